# SPDX-License-Identifier: GPL-2.0
"""The figures that the manual and the README quote. The terminal and the JSON have them all."""

import re
import statistics
from collections.abc import Iterator

from . import tables
from .results import Measured, Results, by_workload, geometric_mean
from .rows import ATTACHED, HEAP_ONLY, OURS, SLUB
from .tables import LANE_TITLES, SECTIONS, table, unit_of
from .targets import family, moved_calls, typed_against_c

PAGES = ("README.md", "docs/performance.md")

# A page names each block of figures that it wants, and keeps its own text around them.
BLOCK = re.compile(r"(<!-- figures: ([a-z0-9-]+) -->\n).*?(<!-- figures: end -->)", re.DOTALL)

MOVED_LANES = ("silicon", "silicon-init", "icount", "icount-arm64")
# The ways to allocate and free 64 bytes, from the cheapest on.
PAIRS = (
    "heap-floor",
    "pair",
    "malloc-constant",
    "heap-cache",
    "heap-slowest-of-200",
    "heap-cache-sites",
    "heap-kmalloc",
    "heap-kmalloc-sites",
    "heap-101st",
    "heap-core-free",
    "heap-attached",
)

# The blocks that show rows in full, each with its lanes and kinds of rows.
DETAILS = {
    "idle-heap": [("memory", "idle-heap")],
    "files": [("files", "files")],
    "memory": [("memory", "spike"), ("memory", "churn")],
    "defrag": [("memory", "defrag")],
    "debug": [("icount", "debug")],
    "nodes": [("icount", "nodes")],
    "latency": [("silicon", "latency")],
    "irqs-off": [("icount", "irqs-off")],
    "arm64": [("icount-arm64", "irqs-off")],
    "scaling": [("scaling", "scaling"), ("scaling", "fixed-cost")],
    "colour": [("silicon", "colour")],
    "share": [("attach", "share")],
    "watched": [("attach", "watched")],
    "many": [("attach", it) for it in ("many", "attached-pair", "attached-idle")],
}


def worst(rows: list[Measured]) -> Measured:
    return max(rows, key=Measured.ratio)


def mean_and_worst(rows: list[Measured]) -> str:
    if not rows:
        return ""
    mean = f"{geometric_mean(rows):.2f}"
    return f"{mean} ({worst(rows).ratio():.2f})" if len(rows) > 1 else mean


def by_lanes(lanes: dict[str, list[Measured]]) -> str:
    """A table with a column for each lane that has rows, and a line for each workload."""
    lanes = {name: rows for name, rows in lanes.items() if rows}
    groups = [by_workload(rows) for rows in lanes.values()]
    lines = [["All", *map(mean_and_worst, lanes.values())]]
    lines.append(["Worst row", *(f"`{worst(rows).name}`" for rows in lanes.values())])
    for workload in dict.fromkeys(workload for group in groups for workload in group):
        lines.append([f"`{workload}`", *(mean_and_worst(it.get(workload, [])) for it in groups)])
    return table(["Workload", *(LANE_TITLES[name] for name in lanes)], lines)


def moved(results: Results) -> Iterator[str]:
    yield by_lanes({name: moved_calls(results[name]) for name in MOVED_LANES if name in results})


def moved_pairs(results: Results) -> Iterator[str]:
    lanes = {name: results[name] for name in MOVED_LANES if name in results}

    def cell(row: Measured | None) -> str:
        digits = 1 if row and row.spread() is not None else 0
        return f"{row.cost():.{digits}f} / {row.cost(SLUB):.{digits}f}" if row else ""

    yield table(
        ["Row", *(LANE_TITLES[name] for name in lanes)],
        ([f"`{row}`", *(cell(it.find(f"{row}/64")) for it in lanes.values())] for row in PAIRS),
    )


def speed(results: Results) -> Iterator[str]:
    yield by_lanes(
        {name: results[name].of_kind("speed") for name in LANE_TITLES if name in results}
    )

    timed = results["silicon"]
    pairs = family(timed, "pair")
    ours, slub = (statistics.median(it.cost(who) for it in pairs) for who in (OURS, SLUB))
    spreads = sorted(row.spread() or 0 for row in timed.of_kind("speed"))
    yield (
        f"The times are medians of {timed.repeats} runs, with the code of Linux {timed.kernel} on "
        f"{timed.host}.\nA pair takes {ours:.1f} ns, and on SLUB {slub:.1f} ns. Half of a typical "
        f"row's runs lie within ±{statistics.median(spreads):.2f} of its ratio, and for the "
        f"noisiest row within ±{spreads[-1]:.2f}."
    )


def details(results: Results, parts: list[tuple[str, str]]) -> Iterator[str]:
    for name, kind in parts:
        if name in results and (rows := results[name].of_kind(kind)):
            yield from SECTIONS[kind](rows, unit_of(name))


def typed(results: Results) -> Iterator[str]:
    yield from details(results, [("icount", "typed")])
    if "icount" in results and (ratios := typed_against_c(results["icount"])):
        most = max(ratios.values())
        yield f"A box takes at most {most:.2f} times the instructions of our own pair in C."


def records(results: Results) -> Iterator[str]:
    if lane := results.get("attach"):
        yield from tables.records(lane.of_kind("records") + lane.of_kind("share"), "")


def checks(results: Results) -> Iterator[str]:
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


def times(results: Results) -> Iterator[str]:
    """The README's first table: the time as Debian boots, and without `init_on_alloc`."""

    def cells(rows: list[Measured]) -> list[str]:
        row = worst(rows)
        return [f"{geometric_mean(rows):.2f}", f"{row.ratio():.2f} in `{row.name}`"]

    debian, plain = results["silicon-init"], results["silicon"]
    yield table(
        ["Time ÷ SLUB's", "As Debian boots", "Worst row", "Without `init_on_alloc`", "Worst row"],
        (
            [title, *cells(pick(debian)), *cells(pick(plain))]
            for title, pick in (
                ("A module moved with `--heap-only`", moved_calls),
                ("Our own interface", lambda lane: lane.of_kind("speed")),
            )
        ),
    )
    yield f"Taken with the code of Linux {debian.kernel} on {debian.host}."


def headlines(results: Results) -> Iterator[tuple[str, str]]:
    if kmallocs := [
        f"{row.ratio():.2f} on {architecture}"
        for name, architecture in (("icount", "x86-64"), ("icount-arm64", "arm64"))
        if name in results and (row := results[name].find("heap-kmalloc/64"))
    ]:
        measure = "A moved module, with `--heap-only`: instructions of `kmalloc` and `kfree`"
        yield measure, ", ".join(kmallocs)
    if "icount" in results and (attached := results["icount"].find("heap-attached/64")):
        yield "The same by default, when it is attached too", f"{attached.ratio():.2f} on x86-64"
    if "files" in results:
        for measure, variant in (
            ("A moved filesystem: instructions of a whole file job", OURS),
            ("The same, with `--heap-only`", HEAP_ONLY),
        ):
            jobs = results["files"].rows
            yield measure, ", ".join(f"{it.ratio(SLUB, variant):.2f} on {it.column}" for it in jobs)
    if "attach" in results:
        for row in family(results["attach"], "watched"):
            ratio = f"{row.ratio(SLUB, ATTACHED):.2f} on {row.column}"
            yield "Everything attached, nothing moved: instructions of that job", ratio
    if "memory" in results:
        for measure, kind, key in (
            ("Memory at the peak, for objects of 16 B to 4 KiB", "spike", "peak"),
            ("Memory once 90% of them are freed at random", "spike", "thinned"),
            ("Memory once the rest have been replaced, 1 or 10 at a time", "churn", "pinned"),
            ("The same, 256 at a time", "spike", "pinned"),
        ):
            yield measure, span([row.ratio_of(key) for row in results["memory"].of_kind(kind)])


def fill(page: str, results: Results) -> str:
    """Returns the text of a page, with each of its blocks of figures written anew."""
    blocks = {name: list(details(results, parts)) for name, parts in DETAILS.items()} | {
        "headlines": [table(["Measure", "Ours ÷ SLUB"], headlines(results))],
        "times": list(times(results)),
        "moved": list(moved(results)),
        "moved-pairs": list(moved_pairs(results)),
        "speed": list(speed(results)),
        "typed": list(typed(results)),
        "records": list(records(results)),
        "checks": list(checks(results)),
    }

    def filled(block: re.Match[str]) -> str:
        figures = "\n\n".join(blocks[block[2]]) or "This has not been measured."
        return f"{block[1]}\n{figures}\n\n{block[3]}"

    return BLOCK.sub(filled, page)
