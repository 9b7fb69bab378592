# SPDX-License-Identifier: GPL-2.0
"""Counts the results in the output of run_kselftest.sh and of the host's test runners."""

import re
from dataclasses import dataclass, field

RESULT = re.compile(r"(not )?ok \d+ ?(.*)")
PLAN = re.compile(r"1\.\.(\d+)")
SKIP = re.compile(r"# SKIP\b", re.IGNORECASE)
# Whatever a host test prints comes between its name and its verdict.
HOST_RESULT = re.compile(
    r"^(?:test )?(.*) \.\.\. (?:.*\n)*?(ok|FAILED|FAIL|ERROR|ignored|skipped)(?:$|, | ['\"])",
    re.MULTILINE,
)
HOST_PLAN = re.compile(r"(?:running|Ran) (\d+) tests?\b")


@dataclass
class Tally:
    passed: int = 0
    skipped: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)

    def summary(self) -> str:
        lines = [f"skipped: {name}" for name in self.skipped]
        lines += [f"FAILED: {name}" for name in self.failed]
        if self.skipped:
            lines.append(f"{len(self.skipped)} skipped")
        return "\n".join([*lines, f"{self.passed} passed, {len(self.failed)} failed"])

    def add(self, other: "Tally") -> None:
        self.passed += other.passed
        self.skipped += other.skipped
        self.failed += other.failed

    def add_host_run(self, title: str, lines: list[str], status: int) -> None:
        """Count the output of `cargo test` or `unittest -v`."""
        results = list(HOST_RESULT.finditer("\n".join(lines)))
        planned = sum(int(match[1]) for line in lines if (match := HOST_PLAN.match(line)))
        failures = len(self.failed)
        for result in results:
            if result[2] == "ok":
                self.passed += 1
            else:
                skipped = result[2] in ("ignored", "skipped")
                (self.skipped if skipped else self.failed).append(f"{title}: {result[1]}")
        if (status or not results or len(results) < planned) and len(self.failed) == failures:
            self.failed.append(f"{title}: status {status} after {len(results)} of {planned} tests")

    def add_boot(self, title: str, tests: list[str], lines: list[str]) -> None:
        """Count the output of run_kselftest.sh, which was asked to run `tests`."""
        waiting = list(tests)
        nested: list[str] = []
        for line in lines:
            if line.startswith("# "):
                nested.append(line.removeprefix("# "))
            elif waiting and (verdict := RESULT.fullmatch(line)):
                self._add_test(f"[{title}] {waiting.pop(0)}", nested, verdict)
                nested = []
        self.failed += [f"[{title}] {test}: never finished" for test in waiting]

    def _add_test(self, name: str, lines: list[str], verdict: re.Match[str]) -> None:
        results = [match for line in lines if (match := RESULT.fullmatch(line))]
        plans = [int(match[1]) for line in lines if (match := PLAN.fullmatch(line))]
        for result in results:
            if result[1]:
                self.failed.append(f"{name}: {result[2]}")
            elif SKIP.search(result[2]):
                self.skipped.append(f"{name}: {result[2]}")
            else:
                self.passed += 1
        if not results and not verdict[1] and SKIP.search(verdict[2]):
            self.skipped.append(name)
        elif not results or plans != [len(results)]:
            planned = f"a plan of {plans[0]}" if plans else "no plan"
            self.failed.append(f"{name}: {len(results)} results and {planned}")
        elif verdict[1] and not any(result[1] for result in results):
            self.failed.append(f"{name}: {verdict[2].rpartition('# ')[2]}")
