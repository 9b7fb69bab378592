# SPDX-License-Identifier: GPL-2.0
"""Keeps the output of jobs that run side by side from mixing."""

from .tally import RESULT


class Transcript:
    """Shows a job's lines as they come if `live`, or else a test at a time, under its title."""

    def __init__(self, title: str, *, live: bool) -> None:
        self.lines: list[str] = []
        self._title = title
        self._live = live
        self._shown = 0

    def add(self, line: str) -> None:
        self.lines.append(line)
        if self._live or RESULT.fullmatch(line):
            self.show()

    def show(self) -> None:
        if unseen := self.lines[self._shown :]:
            heading = [] if self._live else [f"--- {self._title}"]
            print(*heading, *unseen, sep="\n", flush=True)
        self._shown = len(self.lines)
