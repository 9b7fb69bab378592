# SPDX-License-Identifier: GPL-2.0
"""Checks one module, in a guest of its own, so that no module is blamed for what another left."""

import contextlib
import copy
import io
import shlex
import shutil
import subprocess
from pathlib import Path

from driver.boots import check
from vm.guest import TOP, Guest, GuestError
from vm.session import run_to_end

from .table import HERE, Row

# How long a command may take, in seconds.
TIMEOUT = 30
# Each unload scans all memory that is in use, and a boot sets all of it up.
MEMORY = ["-m", "512M"]
# What a row's device may use as `drive=disk`.
DISK = ["-blockdev", "null-co,node-name=disk,size=16777216,read-zeroes=on"]


def plain_guest() -> Guest:
    """The guest of which each module gets a copy, so that its files are looked up only once."""
    guest = Guest([], machine="single", deadline=None)
    guest.append = ["mitigations=off", "rcupdate.rcu_expedited=1"]
    guest.job()
    return guest


def build_package(row: Row, results: Path) -> Path:
    work = results / "packages" / row.name
    arguments = [row.package, str(work.relative_to(TOP)), row.folder, row.kbuild]
    if subprocess.run([HERE / "build-package", *arguments], check=False).returncode:
        raise GuestError(f"{row.package} does not build")
    return work


def arguments_for(row: Row, results: Path) -> list[str]:
    """Those of `rust-slab check`."""
    options, modules = [f"--timeout={TIMEOUT}"], [row.name, *row.others.split()]
    if row.package:
        work = build_package(row, results)
        files = {it.stem.replace("-", "_"): str(it) for it in work.glob("modules/*.ko")}
        modules = [files.get(name, name) for name in modules]
        options.append(f"--symbols={work / 'symbols'}")
    return [
        *(*options, *(f"--with={name}" for name in modules[1:])),
        *(modules[0], *shlex.split(row.parameters)),
        *("--", "bash", "-c", f". {HERE}/uses.bash; {row.run}"),
    ]


def check_row(row: Row, plain: Guest, results: Path) -> None:
    """Leaves the results in the module's folder. report.txt says why, if there are none."""
    out = results / row.name
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    try:
        guest = copy.copy(plain)
        guest.command = [str(HERE / "job"), row.before, *arguments_for(row, results)]
        guest.qemu = [*MEMORY, *DISK, *shlex.split(row.qemu)]
        guest.out_folder = out
        with contextlib.redirect_stdout(None), contextlib.redirect_stderr(io.StringIO()):
            run_to_end(check(guest, TIMEOUT))
    except GuestError as error:
        with (out / "report.txt").open("a") as report:
            print(error, file=report)
