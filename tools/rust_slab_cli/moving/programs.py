# SPDX-License-Identifier: GPL-2.0
"""Runs the programs that do the work."""

import os
import shutil
import subprocess
from pathlib import Path

from .. import Failure

_PACKAGES = {
    **dict.fromkeys(("objcopy", "readelf"), "binutils"),
    **dict.fromkeys(("insmod", "modinfo", "modprobe", "rmmod"), "kmod"),
    "zstd": "zstd",
}


class ProgramFailed(Failure):
    """A program gave an error, which is the text. A negative status is a signal."""

    def __init__(self, said: str, status: int) -> None:
        super().__init__(said)
        self.status = status


def find(program: str) -> str:
    """Look in sbin too, which is not on every user's PATH."""
    path = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    if found := shutil.which(program, path=path):
        return found
    cure = f"; try: apt-get install {_PACKAGES[program]}" if program in _PACKAGES else ""
    raise Failure(f"{program} is not on the PATH{cure}")


def run(program: str, *arguments: str | Path, feed: bytes = b"", strict: bool = False) -> bytes:
    """Return what the program printed. With `strict`, a warning is a failure too."""
    result = subprocess.run(
        [program, *arguments],
        executable=find(program),
        input=feed,
        capture_output=True,
        env=os.environ | {"LC_ALL": "C"},
        check=False,
    )
    said = result.stderr.decode(errors="replace").strip()
    if result.returncode or (strict and said):
        said = said or f"{program} ended with status {result.returncode}"
        raise ProgramFailed(said, result.returncode)
    return result.stdout


def lines(program: str, *arguments: str | Path) -> list[str]:
    return os.fsdecode(run(program, *arguments)).splitlines()
