# SPDX-License-Identifier: GPL-2.0
"""Reads modules.toml and known.toml."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Row:
    """One line of modules.toml, which explains the fields."""

    name: str
    group: str
    run: str
    before: str = ""
    parameters: str = ""
    others: str = ""
    qemu: str = ""
    package: str = ""
    folder: str = "."
    kbuild: str = ""


@dataclass(frozen=True)
class Bug:
    """One entry of known.toml, which explains the fields."""

    module: str
    findings: list[str]
    source: str
    cause: str


def rows() -> list[Row]:
    groups = tomllib.loads((HERE / "modules.toml").read_text())
    return [
        Row(name, group, others=keys.pop("with", ""), **keys)
        for group, lines in groups.items()
        for name, keys in lines.items()
    ]


def pick(table: list[Row], names: list[str]) -> list[Row]:
    """The rows of these modules and groups, or all if there are no names."""
    wanted = [name.replace("-", "_") for name in names]
    for name, given in zip(wanted, names, strict=True):
        if not any(name in (row.name, row.group) for row in table):
            raise LookupError(f"hunt/modules.toml has no module or group '{given}'")
    return [row for row in table if not wanted or row.name in wanted or row.group in wanted]


def bugs() -> list[Bug]:
    entries = tomllib.loads((HERE / "known.toml").read_text())
    return [Bug(module, **keys) for module, some in entries.items() for keys in some]
