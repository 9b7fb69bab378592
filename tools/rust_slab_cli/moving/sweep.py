# SPDX-License-Identifier: GPL-2.0
"""Fails a module's allocations one at a time, and sees what each error path leaves behind."""

import contextlib
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from typing import NamedTuple

from .. import Failure
from ..heaps import Heap, Heaps, Site
from ..kernel import Kernel
from . import kernel_log
from .loader import Crashed, Refused, Step, take
from .module_file import ModuleFile
from .options import Move
from .programs import ProgramFailed, run
from .relink import relink
from .system import System

_REPORT = re.compile(r"rust_slab: (.*), (?:at offset|address) .*, caller (.*)")
# How long the kernel may take to let go of the module, or of its heap.
_PATIENCE_SECONDS = 5.0
# How long memory may outlive the module before it counts as leaked.
_GRACE_SECONDS = 1.0
_TAINT_OOPS = 1 << 7


class Workload(NamedTuple):
    command: list[str]
    timeout: float


class Outcome(NamedTuple):
    """One load, run and unload. `trouble` says how the load or the command failed."""

    trouble: str
    heap: Heap
    sites: list[Site]
    reports: list[str]


class Leak(NamedTuple):
    site: str
    objects: int
    bytes: int


class Trial(NamedTuple):
    """What failing the `nth` allocation of `site` did. The fields are the keys of --json."""

    site: str
    nth: int
    reached: bool
    leaks: list[Leak]
    errors: int
    reports: list[str]

    @property
    def is_faulty(self) -> bool:
        return bool(self.leaks or self.errors or self.reports)


def leaks_beyond(sites: list[Site], usual: list[Site]) -> list[Leak]:
    known = {site.site: site for site in usual}
    leaks = []
    for site in sites:
        before = known.get(site.site, Site(site.site, 0, 0, 0, 0))
        if (objects := site.live_objects - before.live_objects) > 0:
            leaks.append(Leak(site.site, objects, site.live_bytes - before.live_bytes))
    return leaks


def compare(site: str, nth: int, outcome: Outcome, usual: Outcome) -> Trial:
    """Blame the failure only for what does not happen without it."""
    return Trial(
        site=site,
        nth=nth,
        reached=outcome.heap.injected > 0,
        leaks=leaks_beyond(outcome.sites, usual.sites),
        errors=max(outcome.heap.errors - usual.heap.errors, 0),
        reports=[report for report in outcome.reports if report not in usual.reports],
    )


def failures_to_try(usual: Outcome, depth: int) -> list[tuple[str, int]]:
    return [
        (site.site, nth)
        for site in sorted(usual.sites, key=lambda site: site.site)
        if site.site != "<other>"
        for nth in range(1, min(site.allocations, depth) + 1)
    ]


def _patiently(seconds: float = _PATIENCE_SECONDS) -> Iterator[None]:
    """Yield at once, and then now and again for so many seconds."""
    deadline = time.monotonic() + seconds
    yield
    while time.monotonic() < deadline:
        time.sleep(0.1)
        yield


def _run_workload(workload: Workload) -> str:
    """Return how the command failed, with the end of its output, or else nothing."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            workload.command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            process_group=0,
        )
        try:
            status = process.wait(workload.timeout)
            trouble = f"the command ended with status {status}" if status else ""
        except subprocess.TimeoutExpired:
            trouble = f"the command was still running after {workload.timeout:g} s"
        finally:
            # What it left running would keep the module in use.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_PATIENCE_SECONDS)
        output.seek(max(output.seek(0, os.SEEK_END) - 2000, 0))
        last_lines = output.read().decode(errors="replace").splitlines()[-10:]
    return "\n  ".join([trouble, *last_lines]) if trouble else ""


class Sweep:
    """Runs one module again and again. rust_slab and its dependencies must be loaded."""

    def __init__(
        self,
        system: System,
        module: ModuleFile,
        move: Move,
        parameters: list[str],
        workload: Workload,
    ) -> None:
        self._system = system
        self._module = module
        self._move = move
        self._parameters = parameters
        self._workload = workload
        kernel = Kernel(system.root)
        kernel.check_debugfs()
        self._heaps = Heaps(kernel)
        self._had_oopsed = self._has_oopsed()

    def _has_oopsed(self) -> bool:
        return bool(int(self._system.read("proc/sys/kernel/tainted") or 0) & _TAINT_OOPS)

    def run(self, site: str = "", nth: int = 0) -> Outcome:
        """Load, run and unload, while failing the `nth` allocation of `site`, if one is given."""
        name = self._module.name
        place = site.partition("/")[0].partition(" ")[0]
        options = self._move.heap._replace(fail_site=place, fail_nth=nth, keep=True)
        path = relink(self._module, self._move._replace(heap=options), self._system)
        others = self._heaps.names()
        try:
            with kernel_log.recording() as log:
                trouble = self._exercise(Step(name, ["insmod", str(path), *self._parameters]))
            if not (new := self._new_heaps(others)):
                raise Failure(trouble or f"{name} got no heap")
            for _ in _patiently(_GRACE_SECONDS):
                if not (heap := self._heaps.read(new[0])).live_objects:
                    break
            reports = [f"{hit[1]}, in {hit[2]}" for line in log if (hit := _REPORT.match(line))]
            # A cache's name starts with its heap's, which differs from run to run.
            reports = [report.removeprefix(f"{heap.name}:") for report in reports]
            return Outcome(trouble, heap, self._heaps.sites(heap.name), [*dict.fromkeys(reports)])
        finally:
            if name not in self._system.loaded():
                self._forget_new_heaps(others)

    def _forget_new_heaps(self, others: list[str]) -> None:
        for name in self._new_heaps(others):
            self._heaps.forget(name)
        # The next run takes the same name once it is free.
        for _ in _patiently():
            if not self._new_heaps(others):
                return

    def _new_heaps(self, others: list[str]) -> list[str]:
        return [name for name in self._heaps.of_module(self._module.name) if name not in others]

    def _exercise(self, step: Step) -> str:
        try:
            take(step)
        except Refused as error:
            return str(error)
        try:
            return _run_workload(self._workload)
        finally:
            if self._has_oopsed() and not self._had_oopsed:
                raise Crashed("the kernel crashed while the command ran; see dmesg")
            self._unload()

    def _unload(self) -> None:
        name, complaint = self._module.name, ""
        for _ in _patiently():
            if name not in self._system.loaded():
                return
            try:
                run("rmmod", name)
                return
            except ProgramFailed as error:
                if error.status < 0:
                    raise Crashed(f"the kernel crashed in unloading {name}; see dmesg") from error
                complaint = str(error)
        raise Failure(
            f"{name} cannot be unloaded: the command left it in use, "
            f"or it leaked a reference to itself\n  {complaint}"
        )
