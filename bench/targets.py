# SPDX-License-Identifier: GPL-2.0
"""The project's targets, and how the results stand against them. Only `make bench` shows these."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from operator import methodcaller

from . import attached
from .results import LaneResult, Measured, Results, by_workload, geometric_mean
from .rows import ATTACHED, PASSES, SLUB, in_a_heap

# From this size on, the objects of `replace` take 32 MiB or more.
LARGE_REPLACE = 1024
# The rows that pass the edge of a table, each with the row of the common case.
CLIFFS = {
    "heap-kmalloc-sites/64": "heap-kmalloc/64",
    "heap-cache-sites/64": "heap-cache/64",
    "heap-101st/64": "heap-kmalloc/64",
    "heap-slowest-of-200/64": "heap-cache/64",
}


@dataclass(frozen=True)
class Target:
    """A figure and the most that it may be; `where` names the row that gave it."""

    measure: str
    limit: float
    value: float
    where: str = ""
    least: float | None = None

    @property
    def bounds(self) -> str:
        return f"≤ {self.limit}" if self.least is None else f"{self.least} to {self.limit}"

    @property
    def met(self) -> bool:
        return self.value <= self.limit and (self.least is None or self.value >= self.least)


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


def mean(measure: str, limit: float, rows: list[Measured]) -> Iterator[Target]:
    if rows:
        yield Target(measure, limit, geometric_mean(rows), f"{len(rows)} rows")


def typical(measure: str, limit: float, rows: list[Measured]) -> Iterator[Target]:
    """For timed rows that differ only by noise, of which the worst says nothing."""
    if rows:
        yield Target(measure, limit, statistics.median(row.ratio() for row in rows), "median")


def irqs_off(architecture: str, lane: LaneResult) -> Iterator[Target]:
    measure = f"Longest stretch with interrupts off, {architecture}"
    yield from worst(measure, 2.0, lane.of_kind("irqs-off"), lambda row: row.ratio_of("irqs_off"))


def moved_calls(lane: LaneResult) -> list[Measured]:
    """The rows of a moved module that a timed lane has too, without the floor."""
    timed = {row.name for row in in_a_heap(PASSES)}
    return [row for row in lane.of_kind("heap") if row.name in timed and row.workload != "floor"]


def moved_pairs(lane: LaneResult) -> list[Measured]:
    return family(lane, "heap-kmalloc") + family(lane, "heap-cache")


def malloc_against_pair(lane: LaneResult) -> list[float]:
    """For each pair by size, its cost ÷ that of our pair on a cache."""
    pairs = {row.column: row.cost() for row in family(lane, "pair")}
    by_size = family(lane, "malloc-constant") + family(lane, "malloc-variable")
    return [row.cost() / pairs[row.column] for row in by_size if row.column in pairs]


def cliff_targets(lane: LaneResult) -> Iterator[Target]:
    for name, common in CLIFFS.items():
        if (row := lane.find(name)) and (usual := lane.find(common)):
            ratio = row.exact_count() / usual.exact_count()
            yield Target("Instructions ÷ those of the common case", 1.1, ratio, name)


def silicon_targets(lane: LaneResult) -> Iterator[Target]:
    speed = lane.of_kind("speed")
    yield from typical("Time, allocate then free", 0.6, family(lane, "pair"))
    yield from mean("Time, geometric mean", 0.6, speed)
    yield from mean("Time, grow and drain", 0.9, by_workload(speed).get("grow", []))
    yield from worst("Time, worst row", 1.0, speed)
    yield from mean("Time, a moved module's calls", 0.75, moved_calls(lane))
    large = [row for row in family(lane, "replace") if int(row.column) >= LARGE_REPLACE]
    yield from worst("Time, replacing at random in 32 MiB or more", 1.0, large)
    if against_pair := malloc_against_pair(lane):
        yield Target("Time, malloc ÷ our own pair", 1.15, statistics.median(against_pair), "median")
    slow_calls = methodcaller("ratio_of", "p99.9")
    yield from worst("Time of a call, 99.9th percentile", 1.5, lane.of_kind("latency"), slow_calls)


def init_targets(lane: LaneResult) -> Iterator[Target]:
    speed = lane.of_kind("speed")
    yield from mean("Time with init_on_alloc, geometric mean", 0.6, speed)
    yield from worst("Time with init_on_alloc, worst row", 1.0, speed)
    yield from mean("Time with init_on_alloc, a moved module's calls", 0.75, moved_calls(lane))


def portable_time_targets(lane: LaneResult) -> Iterator[Target]:
    yield from worst("Time, portable back end, worst row", 1.0, lane.of_kind("speed"))


def typed_against_c(lane: LaneResult) -> dict[str, float]:
    """For each row of boxes from a typed cache, its instructions ÷ those of the same pair in C."""
    in_c = {row.column: row.exact_count() for row in family(lane, "pair")}
    return {
        row.name: row.exact_count() / in_c[row.column]
        for row in lane.of_kind("typed")
        if row.family == "typed" and row.column in in_c
    }


def instruction_targets(lane: LaneResult) -> Iterator[Target]:
    speed = lane.of_kind("speed")
    yield from worst("Instructions, allocate then free", 0.5, family(lane, "pair"))
    yield from mean("Instructions, geometric mean", 0.6, speed)
    yield from worst("Instructions, worst row", 1.0, speed)
    yield from worst("Instructions, scattered frees", 0.7, family(lane, "teardown"))
    yield from worst("Instructions, hand-off between nodes", 0.9, lane.of_kind("nodes"))
    yield from worst("Instructions, a moved module's calls", 0.6, moved_pairs(lane))
    yield from cliff_targets(lane)
    growth = [row for row in family(lane, "grow-first") if row.column == "2048"]
    yield from worst("Instructions, growth at 2 KiB", 0.9, growth)
    yield from worst("Instructions, its bulk calls", 0.8, family(lane, "heap-bulk16"))
    yield from worst("Instructions, when the core frees", 1.5, family(lane, "heap-core-free"))
    yield from worst("Instructions, with FZP", 0.5, family(lane, "debug-FZP"))
    yield from worst("Instructions, with U", 0.15, family(lane, "debug-U"))
    if typed := typed_against_c(lane):
        name = max(typed, key=lambda it: typed[it])
        yield Target("Instructions, typed ÷ C", 1.0, typed[name], name)
    yield from irqs_off("x86-64", lane)


def portable_targets(lane: LaneResult) -> Iterator[Target]:
    yield from worst("Instructions, pair, portable back end", 0.8, family(lane, "pair"))


def arm64_targets(lane: LaneResult) -> Iterator[Target]:
    yield from worst("Instructions, pair, arm64", 0.55, family(lane, "pair"))
    yield from worst("Instructions, a moved module's calls, arm64", 0.7, moved_pairs(lane))
    yield from irqs_off("arm64", lane)


def kernel_time_targets(lane: LaneResult) -> Iterator[Target]:
    speed = lane.of_kind("speed")
    yield from mean("Time in a whole kernel, geometric mean", 0.7, speed)
    yield from worst("Time in a whole kernel, worst row", 1.1, speed)
    yield from worst("Time in a whole kernel, hand-off", 0.7, family(lane, "handoff"))


def kept_by_defrag(row: Measured) -> float:
    return row.median("used_after") / row.median("used_before")


def memory_targets(lane: LaneResult) -> Iterator[Target]:
    for measure, limit, kind, key in (
        ("Memory at the peak", 1.02, "spike", "peak"),
        ("Memory right after a spike", 1.05, "spike", "thinned"),
        ("Memory, survivors replaced 256 at a time", 0.7, "spike", "pinned"),
        ("Memory, survivors replaced 1 to 10 at a time", 0.3, "churn", "pinned"),
    ):
        yield from worst(measure, limit, lane.of_kind(kind), methodcaller("ratio_of", key))
    measure = "Memory after ÷ before defragmentation"
    yield from worst(measure, 0.1, lane.of_kind("defrag"), kept_by_defrag)
    idle = lane.of_kind("idle-heap")
    yield from worst("KiB of an idle heap", 31.3, idle, lambda row: row.cost(key="bytes") / 1024)


def scaling_targets(lane: LaneResult) -> Iterator[Target]:
    handoffs = [row for row in lane.of_kind("scaling") if row.workload == "handoff"]
    on_two = {row.family: row.cost(key="slab_atomics") for row in handoffs if row.column == "2"}
    on_many = [row for row in handoffs if row.column == "64" and row.family in on_two]
    measure = "Slab atomics in the hand-off, 64 CPUs ÷ 2"
    yield from worst(
        measure, 1.5, on_many, lambda row: row.cost(key="slab_atomics") / on_two[row.family]
    )


def share_targets(row: Measured) -> Iterator[Target]:
    modules = attached.modules(row)
    for measure, names in (("modules", modules), ("all owners", [*modules, attached.KERNEL])):
        share = attached.share(row, *names)
        yield Target(f"Share of real growth that {measure} show", 1.1, share, row.name, least=0.9)
    expected = attached.expected_module(row)
    rank = modules.index(expected) + 1 if expected in modules else float("inf")
    yield Target(f"Rank of {expected} among modules", 1, rank, row.name)


def linear_targets(lane: LaneResult) -> Iterator[Target]:
    for what, key in (
        ("Instructions to allocate", "alloc_ns"),
        ("Instructions to free", "free_ns"),
        ("Instructions to list the stacks", "read_ns"),
        ("Instructions to scan", "scan_ns"),
        ("Our own memory", "returned"),
    ):
        for few, many in pairwise(lane.of_kind("many")):
            less, more = attached.per_object(few, key), attached.per_object(many, key)
            if less and more:
                measure = f"{what}, per object ÷ with {few.column} objects"
                yield Target(measure, 1.1, more / less, many.name)
    for few, many in pairwise(lane.of_kind("attached-pair")):
        ratio = many.cost(ATTACHED, "best_ns") / few.cost(ATTACHED, "best_ns")
        yield Target(f"Instructions of a pair ÷ with {few.column} CPUs", 1.1, ratio, many.name)


def attach_targets(lane: LaneResult) -> Iterator[Target]:
    for row in lane.of_kind("share"):
        yield from share_targets(row)
    for row in family(lane, "watched"):
        for state, variant, limit in (
            ("attached", ATTACHED, 1.04),
            ("detached", "detached", 1.005),
        ):
            measure = f"Instructions of a file job, {state}"
            yield Target(measure, limit, row.ratio(SLUB, variant), row.name)
    for row in lane.of_kind("share") + lane.of_kind("records"):
        measure = "Our own memory beyond the fixed part ÷ what is counted"
        yield Target(measure, 0.03, attached.records_share(row), row.name)
    yield from worst(
        "Our own memory that is left after detach ÷ before",
        0.05,
        lane.of_kind("records") + lane.of_kind("many"),
        lambda row: attached.value(row, "left") / attached.value(row, "returned"),
    )
    yield from linear_targets(lane)


def targets(results: Results) -> Iterator[Target]:
    for name, judge in (
        ("silicon", silicon_targets),
        ("silicon-init", init_targets),
        ("silicon-portable", portable_time_targets),
        ("icount", instruction_targets),
        ("icount-portable", portable_targets),
        ("icount-arm64", arm64_targets),
        ("memory", memory_targets),
        ("scaling", scaling_targets),
        ("attach", attach_targets),
        ("native", kernel_time_targets),
        ("live", kernel_time_targets),
    ):
        if name in results:
            yield from judge(results[name])
