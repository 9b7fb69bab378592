# SPDX-License-Identifier: GPL-2.0
"""The figures that follow from the values of the attach lane."""

from .results import Measured
from .rows import ATTACHED, GROWTH

KERNEL = "kernel"


def value(row: Measured, key: str) -> float:
    return row.median(key, ATTACHED)


def owners(row: Measured) -> dict[str, float]:
    """The bytes that each owner shows."""
    keys = (key for key in row.values[ATTACHED] if key.startswith("owner:"))
    return {key.removeprefix("owner:"): value(row, key) for key in keys}


def modules(row: Measured) -> list[str]:
    """The owners other than the kernel's built-in code, the largest first."""
    held = owners(row)
    return sorted(held.keys() - {KERNEL}, key=lambda name: (-held[name], name))


def expected_module(row: Measured) -> str:
    return GROWTH[row.column][1]


def share(row: Measured, *names: str) -> float:
    """What these owners show ÷ the real growth."""
    held = owners(row)
    return sum(held.get(name, 0) for name in names) / value(row, "growth")


def records_share(row: Measured) -> float:
    """What `detach` gave back beyond what `attach` took at once ÷ all that was counted."""
    return (value(row, "returned") - value(row, "fixed")) / sum(owners(row).values())


def per_object(row: Measured, key: str) -> float | None:
    return row.cost(ATTACHED, key) if key in row.values[ATTACHED] else None
