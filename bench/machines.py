# SPDX-License-Identifier: GPL-2.0
"""Where jobs run: in a QEMU guest, User-Mode Linux, the running kernel, or a user process."""

import os
import shlex
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from .rows import ATTACHED, OURS, SLUB, UNCOLOURED, Row

TOP = Path(__file__).resolve().parents[1]
SERIES = os.environ["KERNEL"]
MODULE_FOLDERS = ("bench/module", "bench/typed")
MODULES = ("rust_slab", "rust_slab_bench", "rust_slab_bench_typed")
LOAD = f"load_modules {' '.join(MODULES)}"
DEADLINE = "1200"


def call(*command: str | Path) -> None:
    if subprocess.run(command, cwd=TOP, check=False).returncode:
        raise SystemExit(f"error: {command[0]} failed")


@dataclass(frozen=True)
class Job:
    """A row for one variant. `text` is a line for bench/module."""

    row: Row
    variant: str
    text: str

    @property
    def is_moved(self) -> bool:
        """Whether it runs in the copy of bench/module that has a heap."""
        return self.row.kind == "heap" and self.variant == OURS

    def silicon_line(self) -> str:
        """For bench/silicon."""
        return f"{self.row.name} {self.variant} {'moved ' * self.is_moved}{self.text}\n"

    def shell_lines(self) -> Iterator[str]:
        """For bench/run-jobs."""
        if self.row.is_script:
            yield f"measure_script {self.row.name} {self.variant} {self.row.workload}"
            return
        if self.row.kind in ("spike", "churn", "defrag", "fixed-cost"):
            yield "shrink_slub"
        if self.row.kind == "defrag":
            yield "shorten_page_lists"
        files = () if self.variant.startswith(SLUB) else self.row.files
        line = shlex.join(("measure", self.row.name, self.variant, self.text, *files))
        if self.variant == ATTACHED or (self.is_moved and self.row.is_attached):
            line = f"attached {line}"
        if self.is_moved:
            line = f"moved {line}"
        if self.is_moved and self.row.other_heaps:
            line = f"after_heaps {self.row.other_heaps} {line}"
        yield f"uncoloured {line}" if self.variant == UNCOLOURED else line


class Machine(Protocol):
    def measure(self, repeats: list[list[Job]], out: Path) -> tuple[str, list[str]]:
        """Returns the kernel's release, and a line of results for each job."""


class Kernel(ABC):
    """A whole kernel, in which bench/run-jobs runs."""

    @abstractmethod
    def prepare(self) -> list[str]:
        """Builds what is needed, and returns the lines that come before any job."""

    @abstractmethod
    def run(self, out: Path, /, *command: str | Path) -> None:
        """Runs a command that may write in the folder `out`."""

    def measure(self, repeats: list[list[Job]], out: Path) -> tuple[str, list[str]]:
        lines = self.prepare()
        lines += (line for jobs in repeats for job in jobs for line in job.shell_lines())
        (out / "jobs").write_text("\n".join(lines) + "\n")
        self.run(out, "bench/run-jobs", out / "jobs", out / "answers")
        release, *answers = (out / "answers").read_text().splitlines()
        return release, answers


@dataclass(frozen=True)
class Qemu(Kernel):
    """The stock kernel."""

    cpus: int = 1
    nodes: int = 1
    icount: bool = False
    flavour: str = "stock"

    boot_arguments = "slab_nomerge init_on_alloc=0"

    def prepare(self) -> list[str]:
        call("scripts/build", "--kernel", self.flavour, *MODULE_FOLDERS, "bench/heap")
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
            f"--kernel={self.flavour}",
            *("--machine=single", f"--out={out}", f"--deadline={DEADLINE}"),
            *(["--icount"] if self.icount else []),
            f"--qemu={' '.join(self.hardware())}",
            f"--append={self.boot_arguments} rcupdate.rcu_expedited=1",
            *("--", *command),
        )


class AttachGuest(Qemu):
    """The stock kernel as Debian boots it, with the cards and programs of the attach lane."""

    boot_arguments = ""

    def prepare(self) -> list[str]:
        call("bench/attach/prepare")
        call("scripts/build", "selftests/attach")
        return [*super().prepare(), "load_modules test_harness attach_keeper attach_plain"]

    def hardware(self) -> list[str]:
        # The hub joins the two cards to each other, and to nothing else.
        cards = (
            f"-netdev hubport,id={card},hubid=0 -device {card},netdev={card},romfile="
            for card in ("e1000e", "virtio-net-pci")
        )
        return [*super().hardware(), *cards]


class UserModeLinux(Kernel):
    def prepare(self) -> list[str]:
        call("scripts/build", "--kernel", "uml", *MODULE_FOLDERS)
        return [LOAD]

    def run(self, out: Path, /, *command: str | Path) -> None:
        call("bench/uml", DEADLINE, TOP / f"build/{SERIES}-uml/modules", out, *command)


class RunningKernel(Kernel):
    """Its administrator has loaded the modules; we never do."""

    def prepare(self) -> list[str]:
        if not os.access("/proc/rust_slab_bench", os.W_OK):
            raise SystemExit("error: this needs root, and rust_slab_bench.ko loaded")
        return []

    def run(self, _out: Path, /, *command: str | Path) -> None:
        call(*command)


@dataclass(frozen=True)
class Silicon:
    """The stock kernel's allocators and ours in a user process; see bench/silicon."""

    flavour: str = "stock"
    init_on_alloc: bool = False
    clock: str = "time"

    def measure(self, repeats: list[list[Job]], _out: Path) -> tuple[str, list[str]]:
        call("bench/silicon/build", self.flavour)
        program = TOP / f"build/{SERIES}-{self.flavour}/silicon"
        release, answers = "", []
        # A process for each repeat, so that no one layout of memory decides a row.
        for jobs in repeats:
            process = subprocess.run(
                [program, self.clock, str(int(self.init_on_alloc))],
                input="".join(map(Job.silicon_line, jobs)),
                stdout=subprocess.PIPE,
                text=True,
                check=False,
            )
            if process.returncode:
                raise SystemExit(f"error: {program} failed")
            release, *lines = process.stdout.splitlines()
            answers += lines
        return release, answers
