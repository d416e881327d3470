"""A plugin of `make mutate`: the engine is built again without `Auto`'s safeguards, in a copy of
its source, and each property that needs them must fail."""

import importlib.machinery
import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
COPY = ROOT / "target" / "without-safeguards"
# For each file of `auto`, a test and what takes its place.
CHANGES = {
    # No burst is judged to be too stale.
    "inner/staleness.rs": ("gain > LEAST_GAIN * decrement", "true"),
    # A burst is kept even if the model rose, and so is an extrapolation.
    "inner/round.rs": ("match fall > 0.0", "match true"),
    "inner/model.rs": ("if change < 0.0", "if true"),
    # A round is kept even if the objective rose.
    "step.rs": ("reached <= objective - enough + noise", "true"),
}


def built():
    """The path of the changed extension. Its dependencies are those of the ordinary build."""
    shutil.rmtree(COPY, ignore_errors=True)
    shutil.copytree(ROOT / "rust", COPY / "rust")
    for name in ("Cargo.toml", "Cargo.lock"):
        shutil.copy(ROOT / name, COPY)
    for name, (test, replacement) in CHANGES.items():
        path = COPY / "rust" / "core" / "src" / "auto" / name
        before, after = path.read_text().split(test)
        path.write_text(before + replacement + after)
    # Under a name of its own, so that it never takes the real extension's place.
    manifest = COPY / "rust" / "bindings" / "Cargo.toml"
    manifest.write_text(manifest.read_text().replace('name = "_core"', 'name = "unguarded"'))
    command = ["cargo", "build", "--release", "--locked", "--package", "pyasync-bindings"]
    command += ["--target-dir", ROOT / "target", "--message-format", "json"]
    # Optimising in full would take far longer than the properties do.
    command += ["--config", "profile.release.package.pyasync-core.opt-level=0"]
    command += ["--config", "profile.release.package.pyasync-bindings.opt-level=0"]
    python = {"PYO3_PYTHON": sys.executable, "PYO3_BUILD_EXTENSION_MODULE": "1"}
    printed = subprocess.check_output(command, cwd=COPY, env=os.environ | python, text=True)
    messages = map(json.loads, printed.splitlines())
    return [it["filenames"][0] for it in messages if "filenames" in it][-1]


def pytest_configure():
    loader = importlib.machinery.ExtensionFileLoader("pyasync._core", built())
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader(loader.name, loader))
    sys.modules[loader.name] = module
    loader.exec_module(module)


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.xfail(strict=True, raises=AssertionError))
