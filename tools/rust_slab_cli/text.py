# SPDX-License-Identifier: GPL-2.0
"""Names and numbers as people read them."""


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey or XML would reject."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def binary_size(size: float) -> str:
    units = ["B", "KiB", "MiB", "GiB", "TiB"]
    while size >= 1024 and len(units) > 1:
        size /= 1024
        units.pop(0)
    return f"{size:.1f}".removesuffix(".0") + " " + units[0]


def signed_size(size: float) -> str:
    return f"{'-' if size < 0 else '+'}{binary_size(abs(size))}" if size else "0"


def percent(share: float | None) -> str:
    """Keep 0% and 100% for none and all, which rounding alone would not."""
    if share is None:
        return "-"
    if 0 < share < 0.01:
        return "<1%"
    return "99%" if 0.99 < share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
