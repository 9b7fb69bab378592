# SPDX-License-Identifier: GPL-2.0
"""What a run prints: a line for each test, and the details of those that fail."""

import time
from dataclasses import dataclass
from pathlib import Path

from vm.clock import CpuClock

from .tally import RESULT, Tally


@dataclass(frozen=True)
class Cost:
    """Seconds on the wall clock, and of the host's CPUs."""

    wall: float
    cpu: float

    def __sub__(self, earlier: "Cost") -> "Cost":
        return Cost(self.wall - earlier.wall, self.cpu - earlier.cpu)

    def __str__(self) -> str:
        return f"{self.wall:4.0f} s {self.cpu:4.0f} s CPU"


def show_cost(title: str, cost: Cost) -> None:
    """Prints the line of something that has no verdict, such as a build."""
    print(f"{'':4} {title:44} {cost}", flush=True)


def show(title: str, tally: Tally, cost: Cost, details: list[str]) -> None:
    """Prints the line of one test or suite. The details follow only if it failed."""
    verdict = "FAIL" if tally.failed else "ok" if tally.passed else "skip"
    counts = {"passed": tally.passed, "failed": len(tally.failed), "skipped": len(tally.skipped)}
    said = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    lines = [f"{verdict:4} {title:44} {cost}  {said}"]
    if tally.failed:
        lines += [f"     {line}" for line in details]
    print(*lines, sep="\n", flush=True)


def without_passes(lines: list[str]) -> list[str]:
    """A test's output, less each check that passed and the notes that came before it."""
    kept: list[str] = []
    notes: list[str] = []
    for line in lines:
        notes.append(line.removeprefix("# "))
        if result := RESULT.fullmatch(notes[-1]):
            if result[1]:
                kept += notes
            notes = []
    return kept + notes


class BootReport:
    """Takes the output of run_kselftest.sh, which was asked to run `tests`, line by line."""

    def __init__(self, title: str, tests: list[str], log: Path, clock: CpuClock) -> None:
        self.tally = Tally()
        self._title = title
        self._waiting = list(tests)
        self._log = log
        self._lines: list[str] = []
        self._clock = clock
        self._booted = self._started = self._now()

    def add(self, line: str) -> None:
        self._lines.append(line)
        if line.startswith("TAP version"):
            self._started = self._now()
        if self._waiting and RESULT.fullmatch(line):
            self._end_test()

    def end(self) -> None:
        """After the guest has stopped: fails the test that was under way, and those after it."""
        if self._waiting:
            self._end_test()
        self.tally.add_boot(self._title, self._waiting, [])
        show_cost(f"[{self._title}] the whole boot", self._now() - self._booted)

    def _now(self) -> Cost:
        return Cost(time.monotonic(), self._clock.seconds())

    def _end_test(self) -> None:
        test, tally = self._waiting.pop(0), Tally()
        tally.add_boot(self._title, [test], self._lines)
        now = self._now()
        details = [*without_passes(self._lines), f"The logs are in {self._log}"]
        show(f"[{self._title}] {test}", tally, now - self._started, details)
        self.tally.add(tally)
        self._lines = []
        self._started = now
