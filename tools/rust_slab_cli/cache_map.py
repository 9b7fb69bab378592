# SPDX-License-Identifier: GPL-2.0
"""The parser of a cache's `map` file in debugfs."""

from typing import NamedTuple

from . import Failure

HISTOGRAM_BUCKETS = 16


class Fill(NamedTuple):
    """How much of a slab or magazine is taken."""

    used: int
    slots: int


class Cpu(NamedTuple):
    """One CPU cache."""

    number: int
    node: int
    magazine: Fill
    remote: int
    active: Fill | None
    partial: list[Fill]

    @property
    def idle(self) -> bool:
        return not (self.magazine.used or self.remote or self.active or self.partial)


class NodeCache(NamedTuple):
    """The slabs of a node, of the reserve, or of the emergency pages."""

    name: str
    depot: int
    full: int
    empty: int
    retired: int
    partial: list[int]
    """Slab counts by sixteenths in use, emptiest first."""

    @property
    def slabs(self) -> int:
        return self.full + self.empty + self.retired + sum(self.partial)


class CacheMap(NamedTuple):
    """The whole file."""

    cpus: list[Cpu]
    nodes: list[NodeCache]


def _fill(text: str) -> Fill:
    used, slots = text.split("/")
    return Fill(int(used), int(slots))


def _cpu(number: str, fields: dict[str, str]) -> Cpu:
    active, partial = fields["active"], fields["partial"]
    return Cpu(
        number=int(number),
        node=int(fields["node"]),
        magazine=_fill(fields["magazine"]),
        remote=int(fields["remote"]),
        active=None if active == "-" else _fill(active),
        partial=[] if partial == "-" else [_fill(slab) for slab in partial.split(",")],
    )


def _node(name: str, fields: dict[str, str]) -> NodeCache:
    histogram = [int(count) for count in fields["partial"].split(",")]
    if len(histogram) != HISTOGRAM_BUCKETS:
        raise ValueError
    counts = {key: int(fields[key]) for key in ("depot", "full", "empty", "retired")}
    return NodeCache(f"node {name}" if name.isdigit() else name, partial=histogram, **counts)


def parse_map(text: str) -> CacheMap:
    """Parse the records, passing over kinds and fields that a newer module adds."""
    parsed = CacheMap([], [])
    for line in text.splitlines():
        try:
            kind, name, *words = line.split()
            fields = dict(word.split("=") for word in words)
            if kind == "cpu":
                parsed.cpus.append(_cpu(name, fields))
            elif kind == "node":
                parsed.nodes.append(_node(name, fields))
        except (KeyError, ValueError):
            raise Failure(f"the map has a line that this version cannot read: {line}") from None
    return parsed
