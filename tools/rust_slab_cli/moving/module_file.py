# SPDX-License-Identifier: GPL-2.0
"""What a .ko file says of itself."""

import os
import re
import tempfile
from pathlib import Path

from .. import Failure
from .compression import decompress
from .programs import ProgramFailed, run

# In the output of `readelf --wide`: a section's name, type, offset and size; an import.
_SECTION = re.compile(r"^ +\[ *\d+\] (\S+) +(\S+) +\w+ (\w+) (\w+) ", re.MULTILINE)
_IMPORT = re.compile(r" UND (\S+)$", re.MULTILINE)


def module_name(text: str) -> str:
    """The kernel's spelling of a name."""
    return text.replace("-", "_")


class ModuleFile:
    """A module, unpacked into a folder of its own under `scratch`. The original is only read."""

    def __init__(self, origin: Path, scratch: Path) -> None:
        self.origin = origin
        self.path = Path(tempfile.mkdtemp(dir=scratch)) / "stock.ko"
        if origin.exists() and not origin.is_file():
            raise Failure(f"{origin} is not a file")
        try:
            self._data = decompress(origin.read_bytes())
            self._listing = self._list()
            self._sections = self._find_sections()
        except ValueError as error:
            raise Failure(f"{origin} is damaged: {error}") from error

        text = (self.section(".modinfo") or b"").decode(errors="replace")
        self.info = [entry for entry in text.split("\0") if entry]
        self.name = self.field("name")
        self.release = self.field("vermagic").partition(" ")[0]
        if not (self.name and self.release and ".gnu.linkonce.this_module" in self._sections):
            raise Failure(f"{origin} is not a kernel module")
        self.imports = frozenset(_IMPORT.findall(self._listing))
        self.depends = [module_name(name) for name in self.field("depends").split(",") if name]
        self.is_big_endian = self._data[5] == 2
        self.is_64_bit = self._data[4] == 2

    def _list(self) -> str:
        if not self._data.startswith(b"\x7fELF"):
            raise Failure(f"{self.origin} is not a kernel module: it is no ELF file")
        self.path.write_bytes(self._data)
        try:
            listing = run("readelf", "--wide", "--sections", "--syms", self.path, strict=True)
        except ProgramFailed as error:
            complaint = str(error).splitlines()[0]
            raise ValueError(complaint.replace(str(self.path), "it")) from error
        return os.fsdecode(listing)

    def _find_sections(self) -> dict[str, slice]:
        sections = {}
        for name, kind, offset, size in _SECTION.findall(self._listing.partition("\nKey to")[0]):
            start = int(offset, 16)
            end = start if kind == "NOBITS" else start + int(size, 16)
            if end > len(self._data):
                raise ValueError(f"the section {name} runs past the end of the file")
            sections[name] = slice(start, end)
        return sections

    def section(self, name: str) -> bytes | None:
        return self._data[self._sections[name]] if name in self._sections else None

    def field(self, key: str) -> str:
        """The first value of a key in .modinfo, as the kernel takes it, or else nothing."""
        for entry in self.info:
            if entry.startswith(f"{key}="):
                return entry.removeprefix(f"{key}=")
        return ""

    def defines(self, symbol: str) -> bool:
        return f" {symbol}\n" in self._listing and symbol not in self.imports
