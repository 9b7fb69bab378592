# SPDX-License-Identifier: GPL-2.0
"""Sets the results of the checks beside the known bugs."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .table import Bug


def function_of(frame: str) -> str:
    """Without the offset and the compiler's suffixes, which change from build to build."""
    return frame.partition("+")[0].partition(".")[0]


def name_of(finding: dict[str, Any], run: dict[str, Any]) -> str:
    """As in `leak in open_port, failing add_queue`."""
    place = finding["at"] or finding["allocated"]
    where = f" in {function_of(place['frame'])}" if place else ""
    failing = f", failing {function_of(run['site'])}" if run["site"] else ""
    return f"{finding['kind']}{where}{failing}"


@dataclass
class Result:
    module: str
    paths: int = 0
    reached: int = 0
    sites: int = 0
    known: list[Bug] = field(default_factory=list)
    # The known bugs that this check did not find.
    missing: list[Bug] = field(default_factory=list)
    new: list[str] = field(default_factory=list)
    # Why a fault may have gone unseen.
    gaps: list[str] = field(default_factory=list)
    error: str = ""

    @property
    def needs_a_look(self) -> bool:
        return bool(self.new or self.missing or self.error)

    @property
    def verdict(self) -> str:
        verdicts = {
            "NEW FINDINGS": self.new,
            "NOT CHECKED": self.error,
            "BUG NOT FOUND": self.missing,
            "known bugs": self.known,
            "incomplete": self.gaps,
        }
        return next((verdict for verdict, holds in verdicts.items() if holds), "clean")

    def lines(self) -> list[str]:
        figures = f"{self.paths:3} error paths, {self.reached:3} of {self.sites:3} sites"
        details = [
            *(f"new: {finding}" for finding in self.new),
            *([f"error: {self.error}"] if self.error else []),
            *(f"not found: {bug.source}: {bug.cause}" for bug in self.missing),
            *(f"known: {bug.source}: {bug.cause}" for bug in self.known),
            *(f"gap: {gap}" for gap in self.gaps),
        ]
        indented = (f"    {line}" for detail in details for line in detail.splitlines())
        return [f"{self.module:20} {self.verdict:14} {figures}", *indented]


def read(folder: Path, bugs: list[Bug]) -> Result:
    """The result of the module that the folder is named after."""
    result = Result(folder.name)
    try:
        report = json.loads((folder / "report.json").read_text())
    except (FileNotFoundError, json.JSONDecodeError):
        text = folder / "report.txt"
        last = text.read_text().splitlines()[-6:] if text.exists() else []
        result.error = "\n".join(last) or "the check did not get to its end"
        return result

    runs = [run for run in (report["baseline"], *report["controls"], *report["trials"]) if run]
    found = {name_of(it, run): it["what"] for run in runs for it in run["findings"]}
    for bug in (bug for bug in bugs if bug.module == result.module):
        (result.known if found.keys() & bug.findings else result.missing).append(bug)
    explained = {name for bug in result.known for name in bug.findings}
    result.new = [f"{name}: {what}" for name, what in found.items() if name not in explained]
    result.gaps = [gap.partition("\n")[0] for run in runs for gap in run["gaps"]]
    result.paths = sum(run["reached"] for run in report["trials"])
    result.reached, result.sites = report["coverage"]["reached"], report["coverage"]["sites"]
    result.error = report["error"] or ("" if result.paths or found else "no error path was taken")
    return result


def totals(results: list[Result]) -> str:
    figures = {
        "modules checked": sum(not it.error for it in results),
        "not checked": sum(bool(it.error) for it in results),
        "error paths taken": sum(it.paths for it in results),
        "known bugs found": sum(len(it.known) for it in results),
        "not found": sum(len(it.missing) for it in results),
        "new findings": sum(len(it.new) for it in results),
    }
    return ", ".join(f"{name}: {figure}" for name, figure in figures.items())
