# SPDX-License-Identifier: GPL-2.0
"""What to boot, and where its files are."""

import os
import shlex
import subprocess
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]
SERIES = os.environ["KERNEL"]
FLAVOURS = ("stock", "portable", "debug", "rt", "cfi", "arm64", "arm64-64k")


class GuestError(Exception):
    """The guest did not start, did not finish, or its kernel complained."""


def prepared(script: str, *arguments: str) -> Path:
    """Run one of the scripts that make something ready and print its path."""
    result = subprocess.run(
        [str(TOP / "scripts" / script), *arguments], stdout=subprocess.PIPE, text=True, check=False
    )
    if result.returncode:
        raise GuestError(f"scripts/{script} {shlex.join(arguments)} failed")
    return Path(result.stdout.strip())


def machine_lines(name: str) -> list[list[str]]:
    """The words of each line of a machine's file, and of the files that it includes."""
    path = TOP / "selftests/machines" / name
    if not path.is_file():
        raise GuestError(f"no machine '{name}' in selftests/machines")
    lines: list[list[str]] = []
    for line in path.read_text().splitlines():
        match words := shlex.split(line, comments=True):
            case ["include", other]:
                lines += machine_lines(other)
            case ["qemu" | "append", *_]:
                lines.append(words)
            case [_, *_]:
                raise GuestError(f"each line of {path} must start with qemu, append or include")
    return lines


@dataclass
class Guest:
    """One boot. scripts/guest --help explains the fields."""

    command: list[str]
    flavour: str = "stock"
    machine: str = "default"
    append: list[str] = field(default_factory=list)
    qemu: list[str] = field(default_factory=list)
    deadline: float | None = 600
    out_folder: Path | None = None
    vng: bool = False
    icount: bool = False
    interactive: bool = False

    @property
    def kernel_flavour(self) -> str:
        return "stock" if self.flavour == "portable" else self.flavour

    @property
    def is_arm64(self) -> bool:
        return self.flavour.startswith("arm64")

    @cached_property
    def kernel(self) -> Path:
        return prepared("kernel", self.kernel_flavour)

    @cached_property
    def boot_files(self) -> Path:
        return prepared("vm/prepare", self.kernel_flavour)

    @cached_property
    def command_folder(self) -> Path:
        return prepared("command")

    @property
    def build(self) -> Path:
        return TOP / "build" / f"{SERIES}-{self.flavour}"

    @property
    def out(self) -> Path:
        return (self.out_folder or self.build / "out").resolve()

    def machine_words(self, key: str) -> list[str]:
        """The words after `key` (qemu or append) in the machine's file."""
        return [word for line in machine_lines(self.machine) if line[0] == key for word in line[1:]]

    def job(self) -> str:
        """The shell text from which vm/run-job learns what to do."""
        variables = {
            "PATH": f"/usr/sbin:/usr/bin:{self.command_folder}:{self.boot_files}",
            "TOP": TOP,
            "BUILD": self.build,
            "MODULES": self.build / "modules",
            "RUST_SLAB_KO": self.build / "modules/rust_slab.ko",
            "KERNEL": SERIES,
            "KERNEL_DIR": self.kernel,
            "HEADER_ARCHIVES": self.boot_files / "headers",
            "FLAVOUR": self.flavour,
            "MACHINE": self.machine,
            "TERM": os.environ.get("TERM", "dumb"),
        }
        lines = [f"export {name}={shlex.quote(str(value))}" for name, value in variables.items()]
        if self.interactive:
            size = os.get_terminal_size() if os.isatty(1) else os.terminal_size((80, 24))
            lines.append(f"terminal=(rows {size.lines} cols {size.columns})")
        return "\n".join([*lines, f"command=({shlex.join(self.command)})", ""])
