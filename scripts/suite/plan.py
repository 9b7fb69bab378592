# SPDX-License-Identifier: GPL-2.0
"""Turns selftests/plan into boots."""

import os
from dataclasses import dataclass, replace
from enum import Flag, auto
from pathlib import Path

from vm.guest import FLAVOURS


class PlanError(Exception):
    """The plan and the tests on disk disagree."""


class Part(Flag):
    """`make test` runs the quick part of the tests, and `make test-all` both parts."""

    QUICK = auto()
    REST = auto()
    ALL = QUICK | REST


@dataclass(frozen=True)
class Boot:
    """One section of the plan, on one kernel."""

    flavour: str
    name: str
    machine: str
    append: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.flavour} {self.name}"


# Each boot with its tests, as group/test, in the order in which to start them.
type Plan = dict[Boot, list[str]]


def group_of(test: str) -> str:
    return test.partition("/")[0]


def tests_in(selftests: Path) -> list[str]:
    scripts = (path for path in sorted(selftests.glob("*/*.sh")) if os.access(path, os.X_OK))
    return [f"{path.parent.name}/{path.stem}" for path in scripts]


def sections_of(text: str) -> list[tuple[list[str], list[list[str]]]]:
    """The words of each heading, with the words of each indented line below it."""
    sections: list[tuple[list[str], list[list[str]]]] = []
    for line in text.splitlines():
        words = line.partition("#")[0].split()
        if not words:
            continue
        if len(words) < 2 or words[0].endswith(":") == line[0].isspace():
            raise PlanError(f"neither 'NAME: MACHINE' nor an indented 'KERNELS TEST...': {line}")
        if words[0].endswith(":"):
            if any(words[0] == heading[0] for heading, _ in sections):
                raise PlanError(f"two boots have the heading {words[0]}")
            sections.append((words, []))
        elif sections:
            sections[-1][1].append(words)
        else:
            raise PlanError(f"no heading comes before: {line}")
    return sections


def read_plan(selftests: Path, part: Part = Part.ALL) -> Plan:
    """Raises PlanError unless the plan runs every test, and names nothing else."""
    sections = sections_of((selftests / "plan").read_text())
    tests = tests_in(selftests)
    named = {name for _, rows in sections for row in rows for name in row[1:]}

    def expand(name: str) -> list[str]:
        if name in tests:
            return [name]
        if name not in map(group_of, tests):
            raise PlanError(f"the plan names {name}, which is no executable test or group")
        return [test for test in tests if group_of(test) == name and test not in named]

    plan: Plan = {}
    for (title, machine, *append), rows in sections:
        for flavours, *names in rows:
            chosen = [test for name in names for test in expand(name)]
            for word in flavours.split(","):
                flavour = word.removeprefix("+")
                if flavour not in FLAVOURS:
                    raise PlanError(f"the plan names the unknown kernel {flavour}")
                if (Part.REST if word.startswith("+") else Part.QUICK) not in part:
                    continue
                boot = Boot(flavour, title.removesuffix(":"), machine, tuple(append))
                planned = plan.setdefault(boot, [])
                planned += [test for test in chosen if test not in planned]
    if forgotten := [test for test in tests if not {test, group_of(test)} & named]:
        raise PlanError(f"selftests/plan never runs {', '.join(forgotten)}")
    return plan


def select(plan: Plan, flavours: list[str], only: set[str]) -> Plan:
    """The part for these kernels. Unless `only` is empty, just its groups and tests."""
    return {
        boot: chosen
        for boot, tests in plan.items()
        if boot.flavour in flavours
        if (chosen := [test for test in tests if not only or {test, group_of(test)} & only])
    }


def setting(selftests: Path, group: str, key: str) -> list[str]:
    """The words after `key=` in a group's settings."""
    path = selftests / group / "settings"
    lines = path.read_text().splitlines() if path.exists() else []
    values = [line.removeprefix(f"{key}=") for line in lines if line.startswith(f"{key}=")]
    return " ".join(values).split()


def without_on_demand(selftests: Path, plan: Plan) -> Plan:
    """The plan without the groups that run only when they are named."""
    return {
        boot: [test for test in tests if not setting(selftests, group_of(test), "on_demand")]
        for boot, tests in plan.items()
    }


def repeat(selftests: Path, plan: Plan, times: int) -> Plan:
    """Runs each test `times` times in its boot. One that can run only `once=` gets more boots."""
    longer: Plan = {}
    extra: Plan = {}
    for boot, tests in plan.items():
        once = [
            test for test in tests if Path(test).name in setting(selftests, group_of(test), "once")
        ]
        longer[boot] = [test for test in tests if test not in once] * (times - 1) + tests
        if once:
            for turn in range(2, times + 1):
                extra[replace(boot, name=f"{boot.name}-{turn}")] = once
    return longer | extra


def module_folders(selftests: Path, tests: list[str]) -> list[str]:
    """What to build for these tests: their groups, and `modules=` of each group's settings."""
    folders: list[str] = []
    for group in dict.fromkeys(map(group_of, tests)):
        if (selftests / group / "Kbuild").exists():
            folders.append(f"selftests/{group}")
        folders += setting(selftests, group, "modules")
    return list(dict.fromkeys(folders))
