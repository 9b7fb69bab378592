# SPDX-License-Identifier: GPL-2.0
"""Loads a relinked module. All checks and all relinking come before the first change."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import Failure
from . import kernel_log
from .enabling import check_not_replaced
from .module_file import ModuleFile
from .options import HeapOptions, Move
from .programs import ProgramFailed, run
from .relink import relink
from .system import SoftDependencies, System, built_in, names_a_file
from .versions import has_versions

_KEY_HINT = "The kernel does not trust the key; enrol its certificate with: mokutil --import FILE"


class Step(NamedTuple):
    """A command that loads the module `name`. A soft dependency is `optional`."""

    name: str
    command: list[str]
    optional: bool = False


class Refused(Failure):
    """The kernel did not take a module, or its init failed."""


class Crashed(Failure):
    """The kernel killed the task that ran the module's code."""


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    """In /run if we may, since /tmp can be read-only early in a boot."""
    parent = "/run" if "TMPDIR" not in os.environ and os.access("/run", os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="rust-slab.", dir=parent) as folder:
        yield Path(folder)


def check_may_load(system: System) -> None:
    if not system.is_live:
        raise Failure("nothing can be loaded under --root")
    if os.geteuid() != 0:
        raise Failure("loading a module needs root; try sudo")


def quoted(parameter: str) -> str:
    """The kernel splits at spaces. Put back the quotes that the shell took, as modprobe does."""
    name, _, value = parameter.partition("=")
    needs_quotes = value.split() != [value] and value and not value.startswith(('"', "'"))
    return f'{name}="{value}"' if needs_quotes else parameter


class Plan:
    """The steps that load a module, and what it needs first."""

    def __init__(self, system: System, scratch: Path, *, move_dependencies: bool = False) -> None:
        self.steps: list[Step] = []
        self._system = system
        self._scratch = scratch
        self._move_dependencies = move_dependencies
        self._present = set(system.loaded())

    def open(self, target: str) -> ModuleFile:
        """Find and read a module that this kernel could load now."""
        system = self._system
        module = ModuleFile(system.locate(target), self._scratch)
        if module.name in system.loaded():
            raise Failure(f"{module.name} is loaded already; unload it first: rmmod {module.name}")
        if system.is_built_in(module.name):
            raise built_in(module.name)
        # With symbol versions, the kernel goes by those and not by the release.
        if module.release != system.release and not has_versions(module):
            raise Failure(
                f"{module.origin} is for another kernel: it was built for Linux "
                f"{module.release}, and this is {system.release}"
            )
        if not names_a_file(target):
            check_not_replaced(system, module.name)
        return module

    def add(self, module: ModuleFile, move: Move, parameters: list[str], *, soft: bool) -> Step:
        """With `soft`, also load the soft dependencies. Returns the module's own step."""
        step = Step(module.name, ["insmod", str(relink(module, move, self._system)), *parameters])
        self._present.add(module.name)
        wishes = self._system.soft_dependencies(module.name) if soft else SoftDependencies([], [])
        self._add_rust_slab()
        for name in wishes.before:
            self._add_stock(name, optional=True)
        for name in module.depends:
            if self._move_dependencies and name not in self._present:
                plain = move._replace(heap=HeapOptions())
                self.add(self.open(name), plain, self._system.options(name), soft=True)
            else:
                self._add_stock(name)
        self.steps.append(step)
        for name in wishes.after:
            self._add_stock(name, optional=True)
        return step

    def _add_stock(self, name: str, *, optional: bool = False) -> None:
        if name not in self._present:
            self._present.add(name)
            self.steps.append(Step(name, ["modprobe", "--", name], optional))

    def _add_rust_slab(self) -> None:
        system = self._system
        if "rust_slab" in system.loaded():
            if not (system.root / "sys/module/rust_slab/heaps").is_dir():
                raise Failure("the rust_slab that is loaded is too old to have heaps; reload it")
        elif "rust_slab" not in self._present:
            path = system.rust_slab(system.release)
            if path == system.installed_rust_slab(system.release):
                self._add_stock("rust_slab")
            else:
                self._present.add("rust_slab")
                self.steps.append(Step("rust_slab", ["insmod", str(path)]))


def take(step: Step) -> None:
    try:
        with kernel_log.recording() as log:
            run(*step.command)
    except ProgramFailed as error:
        if error.status < 0:
            raise Crashed(f"the kernel crashed while loading {step.name}; see dmesg") from error
        if step.optional:
            return
        reason = str(error).rpartition(": ")[2]
        ours = (f"{step.name}:", "rust_slab:", "Loading of", "Lockdown:")
        details = [line for line in log if line.startswith(ours) and "taint" not in line]
        if "Key was rejected" in reason:
            details.append(_KEY_HINT)
        raise Refused("\n  ".join([f"cannot load {step.name}: {reason}", *details])) from error


def unload_what_came(system: System, steps: list[Step], before: list[str]) -> None:
    """Unload what these steps loaded, as far as nothing else has begun to use it."""
    ours = {step.name for step in steps}
    for step in steps:
        if step.command[0] == "modprobe":
            ours.update(system.with_dependencies(step.name))
    for name in system.loaded():
        if name in ours and name not in before:
            with contextlib.suppress(ProgramFailed):
                run("rmmod", name)


def carry_out(system: System, steps: list[Step]) -> None:
    """Take all the steps, or else leave the same modules loaded as before."""
    before = system.loaded()
    for done, step in enumerate(steps):
        try:
            take(step)
        except Refused:
            # If another task loaded the module meanwhile, it is not ours to unload.
            tried = steps[: done + 1] if step.command[0] == "modprobe" else steps[:done]
            unload_what_came(system, tried, before)
            raise
