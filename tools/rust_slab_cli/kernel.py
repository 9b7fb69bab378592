# SPDX-License-Identifier: GPL-2.0
"""The module's files in sysfs, debugfs and /proc."""

import errno
import os
from pathlib import Path

from . import Failure


class CacheGone(Failure):
    """The cache was destroyed while it was being read."""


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

    def caches(self, wanted: list[str] | None = None) -> list[str]:
        """Return the caches named in `wanted`, which must exist, or else all."""
        names = sorted(os.listdir(self.sysfs))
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
        if not self.debugfs.is_dir():
            # Raises PermissionError for the user who merely may not look inside.
            if self.debugfs.parent.exists() and os.listdir(self.debugfs.parent):
                raise Failure(f"{self.debugfs} is missing; was the kernel booted with debugfs=off?")
            raise Failure("debugfs is not mounted; try: mount -t debugfs none /sys/kernel/debug")
        return _read(self.debugfs / cache / "map")
