# SPDX-License-Identifier: GPL-2.0
"""The project's targets, and how the results stand against them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .results import LaneResult, Measured, Results, geometric_mean


@dataclass(frozen=True)
class Target:
    """A figure and the most that it may be; `where` names the row that gave it."""

    measure: str
    limit: float
    value: float
    where: str = ""

    @property
    def met(self) -> bool:
        return self.value <= self.limit


def worst(
    measure: str,
    limit: float,
    rows: list[Measured],
    figure: Callable[[Measured], float] = Measured.ratio,
) -> Iterator[Target]:
    if rows:
        row = max(rows, key=figure)
        yield Target(measure, limit, figure(row), row.name)


def family(lane: LaneResult, name: str) -> list[Measured]:
    return [row for row in lane.rows if row.family == name]


def overall(what: str, lane: LaneResult, mean_limit: float, row_limit: float) -> Iterator[Target]:
    if rows := lane.of_kind("speed"):
        where = f"{len(rows)} rows"
        yield Target(f"{what}, geometric mean", mean_limit, geometric_mean(rows), where)
    yield from worst(f"{what}, worst row", row_limit, rows)


def instruction_targets(lane: LaneResult) -> Iterator[Target]:
    yield from worst("Instructions, allocate then free", 0.5, family(lane, "pair"))
    yield from overall("Instructions", lane, 0.6, 1.0)
    in_c = {row.column: row.exact_count() for row in family(lane, "pair")}
    typed = [row for row in lane.of_kind("typed") if row.column in in_c]
    measure = "Instructions, typed ÷ C"
    yield from worst(measure, 1.0, typed, lambda row: row.exact_count() / in_c[row.column])


def time_targets(lane: LaneResult) -> Iterator[Target]:
    yield from overall("Native time", lane, 0.7, 1.1)
    yield from worst("Native time, cross-CPU hand-off", 0.7, family(lane, "handoff"))


def kept_by_defrag(row: Measured) -> float:
    return row.median("used_after") / row.median("used_before")


def memory_targets(lane: LaneResult) -> Iterator[Target]:
    spikes = lane.of_kind("spike")
    yield from worst("Memory at the peak", 1.02, spikes, lambda row: row.ratio_of("peak"))
    yield from worst("Memory after a spike", 0.7, spikes, lambda row: row.ratio_of("pinned"))
    measure = "Memory after ÷ before defragmentation"
    yield from worst(measure, 0.1, lane.of_kind("defrag"), kept_by_defrag)


def targets(results: Results) -> Iterator[Target]:
    for name, judge in (
        ("icount", instruction_targets),
        ("native", time_targets),
        ("live", time_targets),
        ("memory", memory_targets),
    ):
        if name in results:
            yield from judge(results[name])
