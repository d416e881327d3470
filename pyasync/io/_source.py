"""The one place that opens input: decompression, decoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from pyasync import _core
from pyasync.io._data import Options, listing, quote
from pyasync.io._workbook import sheet_as_text

BLOCK_CHARACTERS = 1 << 19
MAX_LINE_CHARACTERS = 1 << 28
PARQUET_MARK = b"PAR1\x15"

_FEATHER_MARK, _OLD_WORKBOOK_MARK = b"ARROW1\0", b"\xd0\xcf\x11\xe0"
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_OTHER_FORMATS = {
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip, bzip2, xz or zip",
    rb"\x1f\x8b|\xfd7zXZ\x00": "compressed twice; unpack it once",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive; unpack it and name the file inside",
    rb"\x89HDF|MATLAB \d\.\d MAT": "an HDF5 or MATLAB file; save it as CSV, npz or Matrix Market",
    rb"\x80[\x02-\x05]": "a pickle, which could run code; save the data as CSV or npz",
}
# UTF-32's little-endian mark begins with UTF-16's. Without a mark, the zero bytes give UTF-16 away.
_ENCODINGS = {
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8-sig",
    rb"([^\x00]\x00){2}": "utf-16-le",
    rb"(\x00[^\x00]){2}": "utf-16-be",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
# What the decompressors raise on bad bytes. RuntimeError: an encrypted or unsupported zip member.
_DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def _lookup(table: dict[bytes, Any], start: bytes) -> Any:
    return next((value for mark, value in table.items() if re.match(mark, start)), None)


class Source:
    """A file's uncompressed content, which can be read from its start any number of times."""

    def __init__(self, path: Path, stream: IO[bytes], options: Options) -> None:
        self.path = path
        self._stream = stream
        self._encoding = options.encoding
        self._skipped = _line_ranges(options.skip_lines)
        self._warned: set[str] = set()
        self.start = self.binary().read(512)
        self.is_arrow = self.start.startswith((PARQUET_MARK, _FEATHER_MARK))
        if other := _lookup(_OTHER_FORMATS, self.start):
            raise ValueError(f"this is {other}")

    def binary(self) -> IO[bytes]:
        self._stream.seek(0)
        return self._stream

    def warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(f"{self.path}: {message}", stacklevel=2)

    def blocks(self, first_line: int = 1) -> Iterator[tuple[int, str]]:
        """Runs of whole lines that end in a newline, each with the number of its first line.

        Lines that the user asked to skip are left empty, so that numbers stay the file's own.
        """
        line = 1
        for text in self._decoded():
            text = self._clean(text, line)
            end = line + _core.count_lines(text)
            for span in (range(1, first_line), *self._skipped):
                if (first := max(span.start, line)) < (stop := min(span.stop, end)):
                    lines = text.split("\n", stop - line)
                    text = "\n".join([*lines[: first - line], *[""] * (stop - first), lines[-1]])
            yield line, text
            line = end

    def lines(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, with their numbers."""
        for line, text in self.blocks():
            yield from numbered_lines(line, text)

    def _decoded(self) -> Iterator[str]:
        encoding = _lookup(_ENCODINGS, self.start) or self._encoding or "utf-8"
        try:
            errors = "surrogateescape" if codecs.lookup(encoding).name == "utf-8" else "strict"
            reader = io.TextIOWrapper(_Borrowed(self.binary()), encoding, errors)
        except LookupError:
            raise ValueError(f"--encoding {quote(encoding)} is not a known encoding") from None
        try:
            while text := reader.read(BLOCK_CHARACTERS):
                rest = reader.readline(MAX_LINE_CHARACTERS)
                if len(rest) == MAX_LINE_CHARACTERS:
                    raise ValueError(f"a line is longer than {MAX_LINE_CHARACTERS:,} characters")
                text += rest
                yield text if text.endswith("\n") else text + "\n"
        except UnicodeError:
            raise ValueError(f"this is not valid {encoding} text; check --encoding") from None

    def _clean(self, text: str, line: int) -> str:
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise ValueError(f"line {line} holds a zero byte: the file is damaged, or is not text")
        if text.isascii() or not _UNDECODED.search(text):
            return text
        # Numbers are the same in every code page, so only names and labels rest on this guess.
        self.warn("not UTF-8, so read as Windows-1252; if names look wrong, give --encoding")
        return "\n".join(
            content.encode("utf-8", "surrogateescape").decode("cp1252", "backslashreplace")
            if _UNDECODED.search(content)
            else content
            for content in text.split("\n")
        )


class _Borrowed(io.BytesIO):
    """Reads through to a stream, which stays open when a text wrapper closes this."""

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__()
        self._stream = stream

    def read1(self, size: int | None = -1, /) -> bytes:
        return self._stream.read(-1 if size is None else size)


def numbered_lines(line: int, text: str) -> Iterator[tuple[int, str]]:
    """The lines of a block that are not blank, with their numbers."""
    return (pair for pair in enumerate(text.split("\n"), line) if pair[1].strip())


def _line_ranges(text: str | None) -> list[range]:
    ranges = []
    for part in text.split(",") if text else ():
        match = re.fullmatch(r"\s*(\d+)(?:-(\d+))?\s*", part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise ValueError(
                f"--skip-lines takes line numbers such as 1-3,7, not {quote(text or '')}"
            )
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1))
    return ranges


@contextmanager
def open_source(path: Path, options: Options) -> Iterator[Source]:
    """Open `path`. Whatever is wrong with its content leaves as a ValueError that names it."""
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(open(path, "rb"))
        if not stream.seekable():
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(stream, copy)
            stream = io.BufferedReader(copy)
        try:
            if _is_workbook(stream):
                stream = sheet_as_text(stream, path, options.sheet)
            elif options.sheet is not None:
                raise ValueError("--sheet is for a workbook, and this is none")
            yield Source(path, _unpacked(stream, stack), options)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path}: the file is damaged or cut short ({error})") from None


def _is_workbook(stream: IO[bytes]) -> bool:
    stream.seek(0)
    start = stream.read(4)
    if start != b"PK\x03\x04":
        return start == _OLD_WORKBOOK_MARK
    with zipfile.ZipFile(stream) as archive:
        return not {"[Content_Types].xml", "content.xml"}.isdisjoint(archive.namelist())


def _unpacked(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    stream.seek(0)
    start = stream.read(16)
    stream.seek(0)
    if decompress := _lookup(_DECOMPRESSORS, start):
        return stack.enter_context(decompress(stream))
    if not start.startswith(b"PK\x03\x04"):
        return stream
    archive = stack.enter_context(zipfile.ZipFile(stream))
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]
    if all(name.endswith(".npy") for name in names):
        return stream
    if len(names) != 1:
        raise ValueError(f"the archive holds {listing(names)}; unpack it and name one file")
    return stack.enter_context(archive.open(names[0]))
