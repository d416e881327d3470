"""Columns that Arrow reads as numbers, against the same columns read as text."""

import random

import numpy as np
import pyarrow as pa
import pytest

from pyasync.io import _layout, _source
from pyasync.io._frame import read_frame

NAMES = ["a", "b", "c"]
USUAL = ["1", "-2.5", "1.234", "007", "3e2", "", "NA"]
ODD = [
    "n/a",
    "#DIV/0!",
    " 4 ",
    '"5"',
    '"1,5"',
    '"1,234"',
    "3+",
    "inf",
    "-nan",
    "true",
    "+6",
    "1e999",
]
ODD += [str(2**53 + 1), "−7", "1_0", "0x1p3", "1.2.3", '"x""y"']


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "BLOCK_CHARACTERS", 5)
    monkeypatch.setattr(_layout, "_SAMPLE_LINES", 3)
    return tmp_path / "table.csv"


def outcome(path, as_text):
    try:
        return [
            (it.present.tolist(), it.share_of_numbers if it.present.any() else 1, repr(it.numbers))
            for it in read_frame(path, as_text, header=True).columns
        ]
    except ValueError as error:
        return str(error)


def test_a_cell_of_any_kind_below_the_sample_reads_as_it_would_as_text(path):
    rng, typed = random.Random(0), 0
    for _ in range(400):
        rows = [NAMES, *(rng.choices(USUAL[:5], k=3) for _ in range(3))]
        rows += [rng.choices(USUAL, k=3) for _ in range(5)]
        for _ in range(rng.randrange(3)):
            rng.choice(rows[4:])[rng.randrange(3)] = rng.choice(ODD)
        path.write_text(text := "".join(",".join(row) + "\n" for row in rows), "utf-8")
        assert outcome(path, ()) == outcome(path, NAMES), text
        typed += sum(it.array.type == pa.float64() for it in read_frame(path, header=True).columns)
    assert 600 < typed < 1200


def test_a_named_column_keeps_its_spelling(path):
    path.write_text("Code,x\n007,1.50\n010,2\n")
    code, x = read_frame(path, ["code"]).columns
    assert code.as_written() == ["007", "010"]
    np.testing.assert_array_equal(x.numbers, [1.5, 2])
