# SPDX-License-Identifier: GPL-2.0
"""What a run prints: a line for each test, and the details of those that fail."""

import time
from pathlib import Path

from .tally import RESULT, Tally


def show(title: str, tally: Tally, seconds: float, details: list[str]) -> None:
    """Prints the line of one test or suite. The details follow only if it failed."""
    verdict = "FAIL" if tally.failed else "ok" if tally.passed else "skip"
    counts = {"passed": tally.passed, "failed": len(tally.failed), "skipped": len(tally.skipped)}
    said = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
    lines = [f"{verdict:4} {title:48} {seconds:4.0f} s  {said}"]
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

    def __init__(self, title: str, tests: list[str], log: Path) -> None:
        self.tally = Tally()
        self._title = title
        self._waiting = list(tests)
        self._log = log
        self._lines: list[str] = []
        self._started = time.monotonic()

    def add(self, line: str) -> None:
        self._lines.append(line)
        if line.startswith("TAP version"):
            self._started = time.monotonic()
        if self._waiting and RESULT.fullmatch(line):
            self._end_test()

    def end(self) -> None:
        """After the guest has stopped: fails the test that was under way, and those after it."""
        if self._waiting:
            self._end_test()
        self.tally.add_boot(self._title, self._waiting, [])

    def _end_test(self) -> None:
        test, tally = self._waiting.pop(0), Tally()
        tally.add_boot(self._title, [test], self._lines)
        seconds = time.monotonic() - self._started
        details = [*without_passes(self._lines), f"The logs are in {self._log}"]
        show(f"[{self._title}] {test}", tally, seconds, details)
        self.tally.add(tally)
        self._lines = []
        self._started = time.monotonic()
