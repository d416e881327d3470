import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pyasync
from pyasync.cli._terminal import print_json, print_table

ROOT = Path(pyasync.__file__).parents[1]


@pytest.mark.parametrize("command", [[], ["solve"], ["predict"], ["demo"]])
def test_help(cli, command):
    run = cli(*command, "--help")
    assert run.code == 0 and "Usage" in run.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["unknown"], "No such command"),
        (["solve", "lasso"], "FILE"),
        (["solve", "lasso", "a.csv", "--alpha", "much"], "--alpha"),
        (["solve", "lasso", "a.csv", "--threads", "0"], "--threads"),
        (["solve", "lasso", "a.csv", "--fast"], "--fast"),
        (["solve", "lasso", "absent\x1b[2J\n.csv"], r"absent\x1b[2J .csv: No such file"),
    ],
)
def test_usage_errors_are_one_line(cli, arguments, message):
    assert message in cli(*arguments, "--json").error


@pytest.mark.parametrize(
    ("error", "code", "err"),
    [(MemoryError(), 2, "error: out of memory\n"), (KeyboardInterrupt(), 130, "")],
)
def test_memory_and_interrupts(cli, monkeypatch, error, code, err):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr("pyasync.io.read_data", fail)
    run = cli("solve", "lasso", "a.csv")
    assert (run.code, run.out, run.err.lstrip()) == (code, "", err)


def test_a_fault_of_our_own_is_not_taken_for_a_miss(cli, monkeypatch):
    monkeypatch.setattr("pyasync.io.read_data", None)
    run = cli("solve", "lasso", "a.csv")
    assert run.code == 70 and "Traceback" in run.err


def test_json_has_null_for_what_is_not_finite(capsys):
    print_json({"a": np.array([[1.5, np.inf]]), "b": (np.float32("nan"), np.int64(2))})
    assert json.loads(capsys.readouterr().out) == {"a": [[1.5, None]], "b": [None, 2]}


def test_a_table_shows_text_as_text(capsys):
    print_table([["[red]a[/red] :smile: \x1b[2J\u202e"]], ["[/bold]"], "\x9b")
    assert capsys.readouterr().out.split() == [
        r"\x9b",
        "[/bold]",
        "[red]a[/red]",
        ":smile:",
        r"\x1b[2J\u202e",
    ]


def test_a_log_that_takes_standard_output_is_not_replaced(tmp_path):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    command = [sys.executable, "-m", "pyasync", "solve", "lasso", "a.csv", "--output", log]
    with log.open("a") as stream:
        run = subprocess.run(command, stdout=stream, stderr=stream, cwd=ROOT)
    assert run.returncode == 2
    assert log.read_text().startswith("earlier\nerror:") and "standard output" in log.read_text()


def test_help_loads_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "pyasync", "solve", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True)
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"sklearn", "sympy", "matplotlib"}
