import json
from dataclasses import dataclass

import pytest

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
