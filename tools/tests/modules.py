# SPDX-License-Identifier: GPL-2.0
"""A system with small stand-in modules. Nothing here is ever loaded."""

import lzma
import subprocess
from pathlib import Path

from .fixture import CommandTest

RELEASE = "9.9.9-test"


def tool(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def imports(path: Path) -> list[str]:
    lines = tool("readelf", "-Ws", path).splitlines()
    return sorted(line.split()[-1] for line in lines if "GLOBAL DEFAULT  UND" in line)


def section(path: Path, name: str) -> bytes:
    dump = path.with_name("dump")
    tool("objcopy", f"--dump-section={name}={dump}", path, path.with_name("unused"))
    return dump.read_bytes()


class ModulesTest(CommandTest):
    def setUp(self) -> None:
        super().setUp()
        self.modules = self.root / "lib/modules" / RELEASE
        self.modprobe_d = self.root / "etc/modprobe.d"
        self.out = self.root / "out.ko"
        self.write("proc/sys/kernel/osrelease", RELEASE)
        self.write("proc/modules", "")
        self.write(self.modules / "modules.builtin", "kernel/fs/in-side.ko\n")
        self.modprobe_d.mkdir(parents=True)

    def write(self, path: str | Path, text: str) -> Path:
        path = self.root / path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        return path

    def build(self, name: str, uses="kfree __kmalloc_noprof", more="", **info: str) -> Path:
        """Assemble a module that imports `uses`, has `more` assembly, and says `info`."""
        fields = {"name": name, "license": "GPL", "vermagic": f"{RELEASE} SMP"} | info
        source = [
            '.section .gnu.linkonce.this_module,"aw"\n.zero 64',
            '.section .modinfo,"a"',
            *(f'.asciz "{key}={value}"' for key, value in fields.items()),
            ".data",
            *(f".quad {symbol}" for symbol in uses.split()),
            more,
        ]
        path = self.root / f"{name}.ko"
        tool("as", "-o", path, self.write("source.s", "\n".join(source) + "\n"))
        return path

    def install(self, *files: Path) -> None:
        for file in files:
            (self.modules / f"{file.name}.xz").write_bytes(lzma.compress(file.read_bytes()))
        tool("depmod", "-b", self.root, RELEASE)
