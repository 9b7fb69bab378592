# SPDX-License-Identifier: GPL-2.0
"""The module's files in sysfs, debugfs and /proc."""

import errno
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from . import Failure


class CacheGone(Failure):
    """The cache was destroyed while it was being read."""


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
_ROW_KINDS = {"large": r"kmalloc-large-[0-9]+[kM]", "destroyed": r".*#[0-9]+-destroyed"}


def _row(kind: str, line: str) -> Row:
    words = line.split()
    try:
        live, slots, size, per_slab, pages = map(int, words[1:6])
        return Row(words[0], kind, live, slots, size, per_slab, pages, slabs=int(words[14]))
    except (IndexError, ValueError):
        raise Failure(f"slabinfo has a line that this version cannot read: {line}") from None


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError as error:
        # sysfs gives ENODEV, and debugfs EIO, for an open file that was removed.
        if error.errno in (errno.ENOENT, errno.ENODEV, errno.EIO):
            raise CacheGone(f"cache '{path.parent.name}' is gone: no {path}") from error
        raise


class Kernel:
    """The running kernel, or a copy of its files under `root`."""

    def __init__(self, root: Path) -> None:
        self.sysfs = root / "sys/kernel/rust_slab"
        self.debugfs = root / "sys/kernel/debug/rust_slab"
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

    def caches(self, wanted: list[str] | None = None, others: Iterable[str] = ()) -> list[str]:
        """Return the names in `wanted`, or else all. Each must be a cache or in `others`."""
        names = sorted([*os.listdir(self.sysfs), *others])
        for name in wanted or ():
            if name not in names:
                from difflib import get_close_matches

                near = get_close_matches(name, names, n=1)
                hint = f"did you mean '{near[0]}'?" if near else "'rust-slab stat' lists them"
                raise Failure(f"no such cache: '{name}'; {hint}")
        return wanted or names

    def total(self, cache: str, attribute: str) -> int:
        """Read a plain number, or the total that heads a list by node or CPU."""
        path = self.sysfs / cache / attribute
        try:
            return int(_read(path).split()[0])
        except (IndexError, ValueError):
            raise Failure(f"{path} holds no number") from None

    def map_text(self, cache: str) -> str:
        """Read a cache's `map` file in debugfs."""
        if not self.debugfs.is_dir():
            # Raises PermissionError for the user who merely may not look inside.
            if self.debugfs.parent.exists() and os.listdir(self.debugfs.parent):
                raise Failure(f"{self.debugfs} is missing; was the kernel booted with debugfs=off?")
            raise Failure("debugfs is not mounted; try: mount -t debugfs none /sys/kernel/debug")
        return _read(self.debugfs / cache / "map")
