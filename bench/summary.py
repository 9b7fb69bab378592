# SPDX-License-Identifier: GPL-2.0
"""The few figures that the manual and the README quote. The terminal and the JSON have them all."""

import statistics
from collections.abc import Iterator

from . import tables
from .results import Measured, Results, by_workload, geometric_mean
from .rows import OURS, SLUB
from .tables import LANE_TITLES, SECTIONS, table, unit_of
from .targets import family

# Each heading, with the lanes and kinds of rows that are shown in full under it.
DETAILS = {
    "Whole filesystems": [("files", "files")],
    "Memory": [("memory", "spike"), ("memory", "churn"), ("memory", "defrag")],
    "Other ways to call": [("icount", it) for it in ("header", "heap", "typed", "debug", "nodes")],
    "Slow calls and interrupts": [("silicon", "latency"), ("icount", "irqs-off")],
    "On arm64": [("icount-arm64", it) for it in ("header", "heap", "irqs-off")],
    "More CPUs": [("scaling", "scaling"), ("scaling", "fixed-cost")],
    "Colouring": [("silicon", "colour")],
}


def mean_and_worst(rows: list[Measured]) -> str:
    if not rows:
        return ""
    worst = f" ({max(row.ratio() for row in rows):.2f})" if len(rows) > 1 else ""
    return f"{geometric_mean(rows):.2f}{worst}"


def speed(results: Results) -> Iterator[str]:
    found = {name: results[name].of_kind("speed") for name in LANE_TITLES if name in results}
    lanes = {name: rows for name, rows in found.items() if rows}
    groups = [by_workload(rows) for rows in lanes.values()]
    lines = [["All", *map(mean_and_worst, lanes.values())]]
    for workload in dict.fromkeys(workload for group in groups for workload in group):
        lines.append([f"`{workload}`", *(mean_and_worst(it.get(workload, [])) for it in groups)])
    yield "### Speed"
    yield "Ours ÷ SLUB: the geometric mean of a workload's rows, and (its worst row)."
    yield table(["Workload", *(LANE_TITLES[name] for name in lanes)], lines)

    timed = results["silicon"]
    pairs = family(timed, "pair")
    ours, slub = (statistics.median(it.cost(who) for it in pairs) for who in (OURS, SLUB))
    spreads = sorted(row.spread() or 0 for row in lanes["silicon"])
    yield (
        f"Linux {timed.kernel} on {timed.host}; medians of {timed.repeats} runs. A pair takes "
        f"{ours:.1f} ns, and SLUB's {slub:.1f}. Half of a row's runs lie within "
        f"±{statistics.median(spreads):.2f} of its ratio, and for the noisiest row within "
        f"±{spreads[-1]:.2f}."
    )


def page(results: Results) -> Iterator[str]:
    yield from speed(results)
    yield tables.targets_markdown(results)
    for heading, parts in DETAILS.items():
        shown = [
            text
            for name, kind in parts
            if name in results and (rows := results[name].of_kind(kind))
            for text in SECTIONS[kind](rows, unit_of(name))
        ]
        if shown:
            yield from (f"### {heading}", *shown)
    yield "### Checks of the method"
    yield table(
        ["Lane", "Result"],
        (
            [f"`{name}`", "; ".join(map(tables.check_text, rows))]
            for name, lane in results.items()
            if (rows := lane.of_kind("check"))
        ),
    )


def span(values: list[float]) -> str:
    low, high = f"{min(values):.2f}", f"{max(values):.2f}"
    return low if low == high else f"{low} to {high}"


def headlines(results: Results) -> Iterator[tuple[str, str]]:
    for name, measure in (
        ("silicon", "Time on real CPUs, mean of all workloads, without `init_on_alloc`"),
        ("silicon-init", "The same with it, as Debian boots"),
    ):
        if name in results:
            rows = results[name].of_kind("speed")
            worst = max(rows, key=Measured.ratio)
            mean = geometric_mean(rows)
            yield measure, f"{mean:.2f}; worst row {worst.ratio():.2f}, `{worst.name}`"
    if "icount" in results:
        pairs = [row.ratio() for row in family(results["icount"], "pair")]
        yield "Instructions to allocate and free", span(pairs)
    if "files" in results:
        ratios = (f"{row.ratio():.2f} on {row.column}" for row in results["files"].rows)
        yield "Instructions of a whole file job, once the filesystem is moved", ", ".join(ratios)
    if "memory" in results:
        for measure, kind, key in (
            ("Memory at the peak, for objects of 16 B to 4 KiB", "spike", "peak"),
            ("Memory once 90% of them are freed at random", "spike", "thinned"),
            ("Memory once the rest have been replaced, 1 or 10 at a time", "churn", "pinned"),
            ("The same, 256 at a time", "spike", "pinned"),
        ):
            yield measure, span([row.ratio_of(key) for row in results["memory"].of_kind(kind)])


def readme(results: Results) -> str:
    return table(["Measure", "Ratio"], headlines(results))
