"""Writing a file so that a reader, or a crash, sees all of it or none of it."""

import glob
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` if the block ends without an exception.

    A symbolic link is followed, and an existing file keeps its permissions.
    """
    try:
        with _replacing(path) as file:
            yield file
    except OSError as error:
        # A full disk names no file, and other faults name the temporary one.
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        mode = None
    if mode is not None and not stat.S_ISREG(mode):
        # Renaming over a device or a pipe would destroy it.
        with open(path, "wb") as stream:
            yield stream
        return

    final = Path(os.path.realpath(path))
    temporary = final.with_name(f".{final.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if mode is not None:
                os.chmod(temporary, stat.S_IMODE(mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, final)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    _sync_folder(final.parent)


def remove_leftovers(path: str | os.PathLike[str]) -> None:
    """Remove the temporary files of writers of `path` that were killed."""
    final = Path(os.path.realpath(path))
    # A longer name is cut short in them, so they could be another file's.
    if len(final.name) < 40:
        with suppress(OSError):
            for leftover in final.parent.glob(f".{glob.escape(final.name)}.{'[0-9a-f]' * 12}.tmp"):
                leftover.unlink()


def _sync_folder(folder: Path) -> None:
    """Make the rename durable, where the system can open and sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
