# SPDX-License-Identifier: GPL-2.0
"""The kernels that jobs run in: QEMU guests, User-Mode Linux, or the running one."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

TOP = Path(__file__).resolve().parents[1]
SERIES = os.environ["KERNEL"]
MODULE_FOLDERS = ("bench/module", "bench/typed")
MODULES = ("rust_slab", "rust_slab_bench", "rust_slab_bench_typed")
LOAD = f"load_modules {' '.join(MODULES)}"
DEADLINE = "1200"


def call(*command: str | Path) -> None:
    if subprocess.run(command, cwd=TOP, check=False).returncode:
        raise SystemExit(f"error: {command[0]} failed")


class Machine(Protocol):
    def prepare(self) -> list[str]:
        """Builds what is needed, and returns the jobs that come before any other."""

    def run(self, out: Path, /, *command: str | Path) -> None:
        """Runs a command that may write in the folder `out`."""


@dataclass(frozen=True)
class Qemu:
    """The stock kernel."""

    cpus: int = 1
    nodes: int = 1
    icount: bool = False

    def prepare(self) -> list[str]:
        call("scripts/build", *MODULE_FOLDERS)
        # Work left over from the boot would be counted. Idle time costs nothing under -icount.
        return [LOAD, "sleep 20"] if self.icount else [LOAD]

    def hardware(self) -> list[str]:
        words = [f"-smp {self.cpus},sockets={self.cpus}"]
        for node in range(self.nodes):
            words += [
                f"-object memory-backend-ram,id=m{node},size={2048 // self.nodes}M",
                f"-numa node,nodeid={node},memdev=m{node}",
            ]
        return words

    def run(self, out: Path, /, *command: str | Path) -> None:
        call(
            "scripts/guest",
            *("--machine=single", f"--out={out}", f"--deadline={DEADLINE}"),
            *(["--icount"] if self.icount else []),
            f"--qemu={' '.join(self.hardware())}",
            "--append=slab_nomerge init_on_alloc=0 rcupdate.rcu_expedited=1",
            *("--", *command),
        )


class UserModeLinux:
    def prepare(self) -> list[str]:
        call("scripts/build", "--kernel", "uml", *MODULE_FOLDERS)
        return [LOAD]

    def run(self, out: Path, /, *command: str | Path) -> None:
        call("bench/uml", DEADLINE, TOP / f"build/{SERIES}-uml/modules", out, *command)


class RunningKernel:
    """Its administrator has loaded the modules; we never do."""

    def prepare(self) -> list[str]:
        if not os.access("/proc/rust_slab_bench", os.W_OK):
            raise SystemExit("error: this needs root, and rust_slab_bench.ko loaded")
        return []

    def run(self, _out: Path, /, *command: str | Path) -> None:
        call(*command)
