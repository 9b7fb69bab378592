# SPDX-License-Identifier: GPL-2.0
"""Runs tools that were written for SLUB on our caches instead."""

import os
import shutil
from pathlib import Path
from typing import NoReturn

from . import Failure
from .kernel import Kernel

# Its arguments are pairs of what to mount and where, then "--" and the command.
_BIND_AND_RUN = """
while [ "$1" != -- ]; do mount --bind "$1" "$2" || exit 1; shift 2; done
shift; exec "$@"
"""

_NO_SLABINFO = """\
slabinfo is not on the PATH, and Debian has no package of it. Build it from the kernel's source:
  apt-get install gcc libc6-dev linux-source-{series}
  tar -xOf /usr/src/linux-source-{series}.tar.xz --wildcards '*/tools/mm/slabinfo.c' |
    gcc -O2 -x c -o /usr/local/sbin/slabinfo -"""


def find_slabtop() -> str:
    if found := shutil.which("slabtop"):
        return found
    raise Failure("slabtop is not on the PATH; try: apt-get install procps")


def find_slabinfo() -> str:
    release = os.uname().release
    # Installing the module builds one there, while it has the kernel's source unpacked.
    if found := shutil.which("slabinfo") or shutil.which(f"/var/lib/rust_slab/{release}/slabinfo"):
        return found
    raise Failure(_NO_SLABINFO.format(series=".".join(release.split(".")[:2])))


def run_on_our_caches(kernel: Kernel, command: list[str]) -> NoReturn:
    """Become `command`, in a mount namespace where our files cover SLUB's."""
    if os.geteuid() != 0:
        raise Failure("a private mount namespace needs root; try sudo")
    if not shutil.which(command[0]):
        raise Failure(f"no such command: '{command[0]}'")

    mounts = [(kernel.slabinfo, Path("/proc/slabinfo")), (kernel.sysfs, Path("/sys/kernel/slab"))]
    for _, target in mounts:
        if not target.exists():
            raise Failure(f"this kernel has no {target} to mount over; it needs CONFIG_SLUB_DEBUG")
    # Only `slabinfo --tracking` looks here, so debugfs need not be mounted.
    traces = Path("/sys/kernel/debug/slab")
    if traces.is_dir() and kernel.debugfs.is_dir():
        mounts.append((kernel.debugfs, traces))

    unshare = ["unshare", "--mount", "--propagation=private", "sh", "-c", _BIND_AND_RUN, "sh"]
    paths = [str(path.absolute()) for mount in mounts for path in mount]
    os.execvp(unshare[0], [*unshare, *paths, "--", *command])
