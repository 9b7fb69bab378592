# SPDX-License-Identifier: GPL-2.0
"""The machine's modules, and what modprobe is told about them."""

import os
import re
import subprocess
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from .. import Failure
from ..installation import source
from .module_file import module_name
from .programs import ProgramFailed, find, lines


class SoftDependencies(NamedTuple):
    before: list[str]
    after: list[str]


def names_a_file(target: str) -> bool:
    return "/" in target or re.search(r"\.ko(\.\w+)?$", target) is not None


def built_in(name: str) -> Failure:
    return Failure(f"{name} is built into the kernel; only a loadable module can be moved")


class System:
    """The running system, or a copy of its files under `root`."""

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.is_live = self.root.resolve() == Path("/")
        self.release = self.read("proc/sys/kernel/osrelease").strip() or os.uname().release
        self.modprobe_d = self.root / "etc/modprobe.d"
        self._modprobe_options = []
        if not self.is_live:
            self._modprobe_options = [f"-d{self.root}", f"-S{self.release}", f"-C{self.modprobe_d}"]

    def read(self, path: str) -> str:
        """A file's text, or nothing if this system lacks it."""
        try:
            return (self.root / path).read_text(errors="replace")
        except (FileNotFoundError, NotADirectoryError):
            return ""

    def loaded(self) -> list[str]:
        """The loaded modules, newest first."""
        return [line.split()[0] for line in self.read("proc/modules").splitlines()]

    def is_built_in(self, name: str) -> bool:
        paths = self.read(f"lib/modules/{self.release}/modules.builtin").split()
        return name in (module_name(Path(path).stem) for path in paths)

    def _files_of(self, name: str, release: str) -> list[str]:
        try:
            found = lines("modinfo", f"-b{self.root}", f"-k{release}", "-Ffilename", "--", name)
        except ProgramFailed:
            return []
        return list(dict.fromkeys(found))

    def locate(self, target: str) -> Path:
        """The file for a module's name, an alias or a path."""
        if names_a_file(target):
            return Path(target)
        files = self._files_of(target, self.release)
        if "(builtin)" in files or self.is_built_in(module_name(target)):
            raise built_in(target)
        if not files:
            raise Failure(f"no module '{target}' in {self.root / 'lib/modules' / self.release}")
        if len(files) > 1:
            raise Failure(f"'{target}' stands for several modules; name one of: {' '.join(files)}")
        return Path(files[0])

    def installed_rust_slab(self, release: str) -> Path | None:
        files = self._files_of("rust_slab", release)
        return Path(files[0]) if files else None

    def rust_slab(self, release: str) -> Path:
        """rust_slab.ko: $RUST_SLAB_KO, or the installed one, or what `make` left in a checkout."""
        chosen = os.environ.get("RUST_SLAB_KO")
        path = Path(chosen or self.installed_rust_slab(release) or source() / "rust_slab.ko")
        if not path.is_file():
            what = f"{path} is missing" if chosen else f"it is not installed for Linux {release}"
            raise Failure(f"cannot find rust_slab.ko: {what}; install it, or set $RUST_SLAB_KO")
        return path.absolute()

    def with_dependencies(self, name: str) -> list[str]:
        """The names of all that `modprobe name` would insert."""
        try:
            steps = lines("modprobe", *self._modprobe_options, "-i", "--show-depends", "--", name)
        except ProgramFailed:
            return []
        paths = [Path(step.split()[1]) for step in steps if step.startswith("insmod ")]
        return [module_name(path.name.partition(".")[0]) for path in paths]

    @cached_property
    def _configuration(self) -> list[list[str]]:
        """modprobe's directives, from its files and the kernel's command line."""
        directives = []
        command = [find("modprobe"), *self._modprobe_options, "--showconfig"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as kmod:
            for line in kmod.stdout or ():
                # Tens of thousands of aliases follow.
                if line.startswith(b"# End of configuration"):
                    break
                if len(words := os.fsdecode(line).strip().split(maxsplit=2)) == 3:
                    directives.append(words)
        return directives

    def _directives(self, kind: str, name: str) -> list[str]:
        return [
            rest
            for directive, pattern, rest in self._configuration
            if directive == kind and fnmatchcase(name, pattern)
        ]

    def options(self, name: str) -> list[str]:
        return self._directives("options", name)

    def install_commands(self, name: str) -> list[str]:
        return self._directives("install", name)

    def soft_dependencies(self, name: str) -> SoftDependencies:
        """Like modprobe, heed one directive. An empty one, as `enable` writes, is passed over."""
        for directive in self._directives("softdep", name):
            before, _, after = directive.removeprefix("pre:").partition("post:")
            return SoftDependencies(before.split(), after.split())
        return SoftDependencies([], [])
