# SPDX-License-Identifier: GPL-2.0
"""Turns selftests/plan into boots."""

import os
from dataclasses import dataclass
from pathlib import Path

from vm.guest import FLAVOURS


class PlanError(Exception):
    """The plan and the tests on disk disagree."""


@dataclass(frozen=True)
class Boot:
    flavour: str
    machine: str
    append: tuple[str, ...]

    def __str__(self) -> str:
        return " ".join([self.flavour, self.machine, *self.append])


def group_of(test: str) -> str:
    return test.partition("/")[0]


def tests_in(selftests: Path) -> list[str]:
    scripts = (path for path in sorted(selftests.glob("*/*.sh")) if os.access(path, os.X_OK))
    return [f"{path.parent.name}/{path.stem}" for path in scripts]


def read_plan(selftests: Path) -> dict[Boot, list[str]]:
    """Each boot with its tests, as group/test."""
    lines = (selftests / "plan").read_text().splitlines()
    rows = [row for line in lines if (row := line.partition("#")[0].split())]
    if short := [row for row in rows if len(row) < 3]:
        raise PlanError(f"a line needs kernels, a machine and tests: {' '.join(short[0])}")
    tests = tests_in(selftests)
    named = {name.removesuffix(".sh") for row in rows for name in row[2].split(",")}

    def expand(name: str) -> list[str]:
        if name in tests:
            return [name]
        if name not in map(group_of, tests):
            raise PlanError(f"the plan names {name}, which is no executable test or group")
        return [test for test in tests if group_of(test) == name and test not in named]

    boots: dict[Boot, list[str]] = {}
    for flavours, machine, names, *append in rows:
        chosen = [test for name in names.split(",") for test in expand(name.removesuffix(".sh"))]
        for flavour in flavours.split(","):
            if flavour not in FLAVOURS:
                raise PlanError(f"the plan names the unknown kernel {flavour}")
            planned = boots.setdefault(Boot(flavour, machine, tuple(append)), [])
            planned += [test for test in chosen if test not in planned]
    if forgotten := [test for test in tests if not {test, group_of(test)} & named]:
        raise PlanError(f"selftests/plan never runs {', '.join(forgotten)}")
    return boots


def module_folders(selftests: Path, tests: list[str]) -> list[str]:
    """What to build for these tests: their groups, and `modules=` of each group's settings."""
    folders: list[str] = []
    for group in dict.fromkeys(map(group_of, tests)):
        if (selftests / group / "Kbuild").exists():
            folders.append(f"selftests/{group}")
        settings = selftests / group / "settings"
        for line in settings.read_text().splitlines() if settings.exists() else []:
            if line.startswith("modules="):
                folders += line.removeprefix("modules=").split()
    return list(dict.fromkeys(folders))
