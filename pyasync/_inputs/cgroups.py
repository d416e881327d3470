"""The memory limits that Linux's control groups set, as containers, Slurm and systemd use them."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

# By the type of file system, which is "cgroup" for version 1.
_LIMIT_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}
_USUAL_MOUNTS = (("cgroup", "/", "/sys/fs/cgroup/memory"), ("cgroup2", "/", "/sys/fs/cgroup"))


def memory_limits(root: Path = Path("/")) -> Iterator[int]:
    """In bytes: those of this process's group and of each group above it, which all bind."""
    groups = _own_groups(root)
    for kind, top, mount in {*_USUAL_MOUNTS, *_mounts(root)}:
        group = PurePosixPath(groups.get(kind, top))
        # A container may have only its own part of the hierarchy mounted.
        inside = group.is_relative_to(top) and ".." not in group.parts
        below = group.relative_to(top) if inside else PurePosixPath()
        for folder in (below, *below.parents):
            with suppress(ValueError, OSError):
                yield int((root / mount.lstrip("/") / folder / _LIMIT_FILES[kind]).read_text())


def _own_groups(root: Path) -> dict[str, str]:
    groups = {}
    for line in _lines(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if "memory" in controllers.split(","):
            groups["cgroup"] = path
        elif path and not controllers:
            groups["cgroup2"] = path
    return groups


def _mounts(root: Path) -> Iterator[tuple[str, str, str]]:
    """The type, topmost group and folder of each mounted hierarchy."""
    for line in _lines(root / "proc/self/mountinfo"):
        place, _, system = line.partition(" - ")
        kind, paths = system.partition(" ")[0], place.split(" ")[3:5]
        if kind in _LIMIT_FILES and len(paths) == 2:
            yield kind, _unescaped(paths[0]), _unescaped(paths[1])


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).split("\n")
    except OSError:
        return []
