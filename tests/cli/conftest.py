import json
from dataclasses import dataclass

import pytest
from sklearn.datasets import load_diabetes, load_iris

from pyasync.cli import main


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        assert self.code in (0, 1), self.err
        return json.loads(self.out, parse_constant=refuse)

    @property
    def error(self):
        """The one line that bad input gets."""
        assert (self.code, self.out) == (2, ""), self.err
        assert self.err.startswith("error: ") and self.err.count("\n") == 1, self.err
        return self.err


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: cli("solve", "lasso", path)."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture
def diabetes(tmp_path):
    """A CSV file with the target "target", and its frame."""
    frame = load_diabetes(as_frame=True).frame
    frame.to_csv(tmp_path / "diabetes.csv", index=False)
    return tmp_path / "diabetes.csv", frame


@pytest.fixture
def iris(tmp_path):
    """A CSV file with the text target "species", and its frame."""
    data = load_iris(as_frame=True)
    frame = data.data.assign(species=data.target_names[data.target])
    frame.to_csv(tmp_path / "iris.csv", index=False)
    return tmp_path / "iris.csv", frame
