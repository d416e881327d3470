"""A file that follows a run, so that a later run can go on from it."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from pyasync._inputs.arrays import Vector, as_vector
from pyasync._problem import Problem
from pyasync._result import Result
from pyasync._run.fingerprint import Fingerprint, fingerprint, has_functions
from pyasync._run.options import Run, Snapshot
from pyasync._storage import archive
from pyasync._storage.atomic import remove_leftovers

_FORMAT, _VERSION = "pyasync-checkpoint", 1
# Between two writes lie this many times the last write's duration, and this share of the run.
_WRITES_APART, _SHARE_AT_RISK = 20, 0.01


class Checkpoint:
    """`evaluate` is the objective of a problem whose fingerprint does not identify it."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        identity: Fingerprint,
        dim: int,
        evaluate: Callable[[Vector], float] | None = None,
    ) -> None:
        self._path, self._evaluate = path, evaluate
        self._identity = {"number of variables": dim} | identity
        self._started = self._due = time.monotonic()
        self._unwritten: Snapshot | None = None
        self._ceiling = math.inf

    @classmethod
    def of(cls, path: str | os.PathLike[str], problem: Problem) -> "Checkpoint":
        # A network's running statistics change its objective, and are not stored.
        module = getattr(problem.loss, "_module", None)
        repeats = has_functions(problem) and not (module is not None and list(module.buffers()))
        evaluate = problem.objective if repeats else None
        return cls(path, fingerprint(problem), problem.loss._dim, evaluate)

    def resumed(self, run: Run) -> Run:
        """`run` from the stored point, if there is one, and writing as it goes."""
        if os.path.exists(self._path) and os.path.getsize(self._path):
            x, epochs = self._read()
            run = replace(run, x0=x, first_epoch=epochs)
        remove_leftovers(self._path)
        return run.watched_by(self._note)

    def following(self, solve: Callable[[], Result]) -> Result:
        """Stores the answer of `solve`, or its last check if it raises."""
        try:
            result = solve()
        except BaseException:
            with suppress(OSError):
                if self._unwritten is not None:
                    self._write(self._unwritten)
            raise
        self._write(result)
        return result

    def _note(self, now: Snapshot) -> None:
        if self._ceiling == math.inf:
            self._ceiling = now.objective + abs(now.objective)
        # A run that is blowing up must not replace a useful point.
        if now.objective <= self._ceiling:
            # A user's callback is given the same array, and may change it.
            self._unwritten = replace(now, x=now.x.copy())
            if time.monotonic() >= self._due:
                self._write(now)

    def _write(self, state: Snapshot | Result) -> None:
        began = time.monotonic()
        header = {"problem": self._identity, "epochs": state.epochs, "objective": state.objective}
        archive.write(self._path, _FORMAT, _VERSION, header, {"x": state.x})
        now, self._unwritten = time.monotonic(), None
        self._due = now + max(_WRITES_APART * (now - began), _SHARE_AT_RISK * (now - self._started))

    def _read(self) -> tuple[Vector, int]:
        with archive.read(self._path, _FORMAT, _VERSION) as (header, arrays):
            stored, objective = header["problem"], float(header["objective"])
            x = as_vector(arrays["x"], "x", stored["number of variables"])
            epochs = max(int(header["epochs"]), 0)
            differing = [name for name, mine in self._identity.items() if stored[name] != mine]
        if not differing and self._evaluate is not None:
            same = math.isclose(self._evaluate(x), objective, rel_tol=1e-5, abs_tol=1e-12)
            differing = [] if same else ["objective"]
        if differing:
            raise ValueError(
                f"the checkpoint {os.fspath(self._path)!r} belongs to another problem, with a "
                f"different {' and '.join(differing)}; name another file, or remove this one"
            )
        return x, epochs


def watched(
    solve: Callable[[Run], Result], run: Run, progress: bool, checkpoint: Checkpoint | None
) -> Result:
    """`solve(run)`, with a progress bar and a checkpoint where they are wanted."""
    with run.showing_progress(progress) as run:
        if checkpoint is None:
            return solve(run)
        run = checkpoint.resumed(run)
        return checkpoint.following(lambda: solve(run)._after(run.first_epoch))
