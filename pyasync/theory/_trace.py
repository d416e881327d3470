"""The record of every update of a run."""

from dataclasses import astuple
from typing import Any, NamedTuple

from typing_extensions import Self

from pyasync.theory._empirical import Empirical
from pyasync.theory._law import Integers, Law
from pyasync.theory._named_laws import Constant, Geometric, Poisson, Uniform
from pyasync.theory._workers import Workers

COLUMNS = ("delay", "block", "worker")
_BY_ARGUMENTS = {law.__name__: law for law in (Constant, Geometric, Poisson, Uniform, Workers)}


class Source(NamedTuple):
    """The executor that a run planned its steps for: a simulated `law`, or else real threads."""

    law: Law | None
    is_drawn: bool = False
    """Whether the delays came from `law` itself, and not from a sequence with that law."""
    threads: int = 1
    synchronous: bool = False
    max_delay: int | None = None

    def document(self) -> dict[str, Any]:
        """For JSON."""
        law, arguments = self.law, None
        if isinstance(law, Workers):
            arguments = list(law._arguments)
        elif isinstance(law, Empirical):
            arguments = list(law.counts.items())
        elif isinstance(law, Constant | Geometric | Poisson | Uniform):
            arguments = list(astuple(law))
        return self._asdict() | {"law": law and [type(law).__name__, arguments]}

    @classmethod
    def read(cls, document: dict[str, Any]) -> Self:
        law: Law | None = None
        if document["law"] is not None:
            name, given = document["law"]
            law = Empirical(dict(given)) if name == "Empirical" else _BY_ARGUMENTS[name](*given)
        return cls(**document)._replace(law=law)


class Trace(dict[str, Integers]):
    """The arrays of `COLUMNS`. It remembers its executor, so that a replay takes the same steps."""

    _source: Source

    @classmethod
    def of(cls, columns: Integers, source: Source) -> Self:
        trace = cls(zip(COLUMNS, columns.reshape(len(COLUMNS), -1), strict=True))
        trace._source = source
        return trace
