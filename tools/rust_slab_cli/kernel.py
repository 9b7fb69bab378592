# SPDX-License-Identifier: GPL-2.0
"""The module's files in sysfs, debugfs and /proc."""

import errno
import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from . import Failure


class Gone(Failure):
    """The cache or heap went while it was being read."""


class Row(NamedTuple):
    """A row of /proc/rust_slabinfo for memory that has no folder in sysfs."""

    name: str
    kind: str
    live_objects: int
    slots: int
    slot_size: int
    objects_per_slab: int
    pages_per_slab: int
    slabs: int


# The module gives no live cache a name of either form.
_ROW_KINDS = {"large": r"(.*:)?kmalloc-large-[0-9]+[kM]", "destroyed": r".*#[0-9]+-destroyed"}


def _row(kind: str, line: str) -> Row:
    words = line.split()
    try:
        live, slots, size, per_slab, pages = map(int, words[1:6])
        return Row(words[0], kind, live, slots, size, per_slab, pages, slabs=int(words[14]))
    except (IndexError, ValueError):
        raise Failure(f"slabinfo has a line that this version cannot read: {line}") from None


def read_file(path: Path, owner: str = "cache") -> str:
    """Read a file in the folder of a cache, or of another kind of `owner`."""
    try:
        return path.read_text()
    except OSError as error:
        # sysfs gives ENODEV, and debugfs EIO, for an open file that was removed.
        if error.errno in (errno.ENOENT, errno.ENODEV, errno.EIO):
            raise Gone(f"{owner} '{path.parent.name}' is gone: no {path}") from error
        raise


def read_number(path: Path, owner: str = "cache") -> int:
    """Read a plain number, or the total that heads a list by node or CPU."""
    try:
        return int(read_file(path, owner).split()[0])
    except (IndexError, ValueError):
        raise Failure(f"{path} holds no number") from None


def _no_such_cache(name: str, names: list[str]) -> Failure:
    from difflib import get_close_matches

    near = get_close_matches(name, names, n=1)
    hint = f"did you mean '{near[0]}'?" if near else "'rust-slab stat' lists them"
    return Failure(f"no such cache: '{name}'; {hint}")


class Kernel:
    """The running kernel, or a copy of its files under `root`."""

    def __init__(self, root: Path) -> None:
        self.sysfs = root / "sys/kernel/rust_slab"
        self.debugfs = root / "sys/kernel/debug/rust_slab"
        self.heaps = root / "sys/module/rust_slab/heaps"
        self.slabinfo = root / "proc/rust_slabinfo"
        if not self.sysfs.is_dir():
            raise Failure(f"the module is not loaded (no {self.sysfs}); try: modprobe rust_slab")

    def other_rows(self) -> dict[str, Row]:
        """Return the rows of large allocations and of destroyed caches, by name."""
        try:
            text = self.slabinfo.read_text(encoding="utf-8", errors="replace")
        except FileNotFoundError:
            return {}
        rows = {}
        for line in text.splitlines():
            name = line.partition(" ")[0]
            for kind, pattern in _ROW_KINDS.items():
                if re.fullmatch(pattern, name):
                    rows[name] = _row(kind, line)
        return rows

    def cache(self, name: str) -> str:
        """Return `name`, which must be that of a live cache."""
        if name not in (names := os.listdir(self.sysfs)):
            raise _no_such_cache(name, names)
        return name

    def caches(self, wanted: list[str], others: Iterable[str]) -> list[str]:
        """Return the caches and `others` that match the names or globs in `wanted`, or else all."""
        names = sorted([*os.listdir(self.sysfs), *others])
        found = []
        for word in wanted:
            matches = [word] if word in names else [n for n in names if fnmatchcase(n, word)]
            if not matches:
                raise _no_such_cache(word, names)
            found += matches
        return list(dict.fromkeys(found)) or names

    def check_debugfs(self) -> None:
        if not self.debugfs.is_dir():
            # Raises PermissionError for the user who merely may not look inside.
            if self.debugfs.parent.exists() and os.listdir(self.debugfs.parent):
                raise Failure(f"{self.debugfs} is missing; was the kernel booted with debugfs=off?")
            raise Failure("debugfs is not mounted; try: mount -t debugfs none /sys/kernel/debug")

    def map_text(self, cache: str) -> str:
        """Read a cache's `map` file in debugfs."""
        self.check_debugfs()
        return read_file(self.debugfs / cache / "map")
