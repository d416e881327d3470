"""Imports point down the layers, and never round in a circle: not even inside a function."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# From the top. Those on one line may use each other, in one direction.
PACKAGE = """__main__
    cli _experiments _tabular io
    estimators
    _solve
    _mpi
    methods executors
    _run
    _result
    _problem
    losses penalties constraints
    theory
    _blocks _functions
    _inputs _storage _blas _launch _core
    _spec"""
BINDINGS = "lib \n solve files \n read \n error"


def package_imports():
    """For each module, those of the package that it imports. Names are tuples."""
    package = ROOT / "pyasync"
    paths = {path.relative_to(package).with_suffix(""): path for path in package.rglob("*.py*")}
    modules = {
        tuple(part for part in name.parts if part != "__init__"): path
        for name, path in paths.items()
        if path.suffix in (".py", ".pyi")
    }
    front = ast.parse(modules.pop(()).read_text())
    # The front page only passes names on, so each counts as imported from its home.
    homes = {name[-1]: name[1:] for name in imported_names(front)}
    found = {}
    for module, path in modules.items():
        names = [name[1:] for name in imported_names(ast.parse(path.read_text()))]
        names = [homes.get(name[0], name) if len(name) == 1 else name for name in names]
        found[module] = {name if name in modules else name[:-1] for name in names} - {()}
    return found


def imported_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (tuple((prefix + alias.name).split(".")) for alias in node.names)
            yield from (name for name in names if name[0] == "pyasync")


def bindings_imports():
    source = ROOT / "rust" / "bindings" / "src"
    paths = {path.relative_to(source).with_suffix(""): path for path in source.rglob("*.rs")}
    modules = {tuple(part for part in name.parts if part != "mod"): paths[name] for name in paths}
    found = {}
    for module, path in modules.items():
        names = []
        for start, ends in re.findall(r"crate::((?:\w+::)*)(\w+|\{[^}]*\})", path.read_text()):
            names += [(*start.split("::")[:-1], end) for end in re.findall(r"\w+", ends)]
        prefixes = ([name[:size] for size in range(1, len(name) + 1)] for name in names)
        found[module] = {max(filter(modules.__contains__, each), key=len) for each in prefixes}
    return found


each_side = pytest.mark.parametrize(
    ("imports", "layers"),
    [(package_imports, PACKAGE), (bindings_imports, BINDINGS)],
    ids=["package", "bindings"],
)


@each_side
def test_imports_point_down(imports, layers):
    depth = {name: at for at, line in enumerate(layers.splitlines()) for name in line.split()}
    graph = imports()
    pairs = [(module, used) for module, uses in graph.items() for used in uses]
    assert {module[0] for module in graph} == set(depth)
    # Or else imports were overlooked. Only these two name nothing by `crate::`.
    assert set(depth) - {module[0] for pair in pairs for module in pair} <= {"lib", "files"}
    assert [(module, used) for module, used in pairs if depth[used[0]] < depth[module[0]]] == []


@each_side
def test_no_files_or_folders_import_each_other_in_a_circle(imports, layers):
    by_file, by_folder = imports(), {}
    for module, uses in by_file.items():
        by_folder.setdefault(module[0], set()).update({used[0] for used in uses} - {module[0]})
    for graph in (by_file, by_folder):
        assert set(TopologicalSorter(graph).static_order()) >= set(graph)
