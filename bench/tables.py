# SPDX-License-Identifier: GPL-2.0
"""The results as Markdown, which is what both the terminal and the manual show."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from .results import LaneResult, Measured, Results
from .rows import KNOWN_IRQS_OFF, MIB, OURS, SLUB, SLUB_AGAIN, UNCOLOURED
from .targets import kept_by_defrag, targets

LANE_TITLES = {
    "silicon": "Time",
    "silicon-init": "Time, init_on_alloc",
    "silicon-portable": "Time, portable",
    "icount": "Instructions",
    "icount-portable": "Instructions, portable",
    "icount-arm64": "Instructions, arm64",
    "native": "Time in User-Mode Linux",
    "live": "Time in the running kernel",
    "files": "Whole filesystems",
    "memory": "Memory",
    "scaling": "More CPUs",
}
Section = Callable[[list[Measured], str], Iterator[str]]


def table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    grid = Table(*header, box=box.MARKDOWN)
    for line in lines:
        grid.add_row(*line)
    text = io.StringIO()
    Console(file=text, width=400, markup=False, emoji=False, color_system=None).print(grid)
    return text.getvalue().strip()


def matrix(rows: list[Measured], cell: Callable[[Measured], str], unit: str = "B") -> str:
    """A line for each family, and a column for each size."""
    cells = {(row.family, row.column): cell(row) for row in rows}
    columns = list(dict.fromkeys(row.column for row in rows))
    families = dict.fromkeys(row.family for row in rows)
    return table(
        ["Workload", *(f"{column} {unit}" if column else "Mixed sizes" for column in columns)],
        ([name, *(cells.get((name, column), "") for column in columns)] for name in families),
    )


def figure(value: float) -> str:
    return f"{value:.0f}" if value >= 30 else f"{value:.1f}"


def ratio_text(row: Measured, peer: str = SLUB, variant: str = OURS) -> str:
    spread = row.spread(peer, variant)
    return f"{row.ratio(peer, variant):.2f}" + ("" if spread is None else f" ±{spread:.2f}")


def cost_cell(row: Measured) -> str:
    return f"{ratio_text(row)} ({figure(row.cost())}/{figure(row.cost(SLUB))})"


def both(row: Measured, key: str) -> str:
    return f"{row.median(key):.0f} / {row.median(key, SLUB):.0f}"


def speed(rows: list[Measured], unit: str) -> Iterator[str]:
    yield f"Ours ÷ SLUB, and (ours/SLUB) in {unit} per object:"
    yield matrix(rows, cost_cell)
    losses = sorted((row for row in rows if row.ratio() > 1), key=Measured.ratio, reverse=True)
    names = ", ".join(f"`{row.name}` {row.ratio():.2f}" for row in losses)
    yield f"Rows where we lose: {names or 'none'}."


def costs(what: str) -> Callable[[list[Measured], str], Iterator[str]]:
    """A table of ratios and costs, under a caption whose first sentence is `what`."""

    def show(rows: list[Measured], unit: str) -> Iterator[str]:
        yield f"{what}. Each cell is the ratio, then (ours/SLUB's) in {unit} per object:"
        yield matrix(rows, cost_cell)

    return show


def files(rows: list[Measured], unit: str) -> Iterator[str]:
    yield f"A file job on the stock module, in the whole machine's {unit} per file:"
    yield table(
        ["Filesystem", "Moved", "On SLUB", "Ratio"],
        (
            [row.column, figure(row.cost()), figure(row.cost(SLUB)), f"{row.ratio():.3f}"]
            for row in rows
        ),
    )


def latency(rows: list[Measured], unit: str) -> Iterator[str]:
    yield f"Percentiles of single calls, ours / SLUB, in {unit}:"
    keys = ("p50", "p99.9", "p99.99")
    lines = ([f"{row.column} B", *(both(row, key) for key in keys)] for row in rows)
    yield table(["Size", "50th", "99.9th", "99.99th"], lines)


def irqs_off(rows: list[Measured], unit: str) -> Iterator[str]:
    yield f"Longest stretch with interrupts off, ours / SLUB, in {unit}:"
    yield matrix(rows, lambda row: both(row, "irqs_off"))


def check_text(row: Measured) -> str:
    match row.name:
        case "known-loop":
            return f"a loop of 2 instructions measures {row.cost(SLUB):.3f}"
        case "known-irqs-off":
            measured = row.median("irqs_off", SLUB)
            return f"{KNOWN_IRQS_OFF} instructions with interrupts off measure {measured:.0f}"
        case "no-irqs-off":
            return f"next to none measure {row.median('irqs_off', SLUB):.0f}"
        case "stepped-pair":
            return f"a pair takes {row.cost():.0f} instructions, and SLUB's {row.cost(SLUB):.0f}"
        case _:
            return f"SLUB ÷ SLUB measures {ratio_text(row, SLUB, SLUB_AGAIN)}"


def checks(rows: list[Measured], _unit: str) -> Iterator[str]:
    yield f"Checks of the method: {'; '.join(map(check_text, rows))}."


def colour(rows: list[Measured], unit: str) -> Iterator[str]:
    yield f"A walk over the first line of 256 or 4096 objects, in {unit} per step:"
    yield table(
        ["Row", "Coloured", "Uncoloured", "Coloured ÷ uncoloured", "SLUB"],
        (
            [
                row.name,
                figure(row.cost()),
                figure(row.cost(UNCOLOURED)),
                ratio_text(row, UNCOLOURED),
                figure(row.cost(SLUB)),
            ]
            for row in rows
        ),
    )


def memory_cell(row: Measured, key: str) -> str:
    live = row.median("peak_live" if key == "peak" else "pinned_live")
    ours, slub = (row.median(key, who) / live for who in (OURS, SLUB))
    return f"{row.ratio_of(key):.2f} ({ours:.2f}/{slub:.2f})"


def spike(rows: list[Measured], _unit: str) -> Iterator[str]:
    yield "Each cell is the ratio, then the memory (ours/SLUB's) in multiples of what is live:"
    yield table(
        ["Size", "Peak size", "At the peak", "90% freed", "Survivors replaced, 256 at a time"],
        (
            [
                f"{row.column} B",
                f"{row.median('peak_live') / MIB:.0f} MiB",
                *(memory_cell(row, key) for key in ("peak", "thinned", "pinned")),
            ]
            for row in rows
        ),
    )


def churn(rows: list[Measured], _unit: str) -> Iterator[str]:
    yield "The same, with the survivors replaced 1 or 10 at a time:"
    yield matrix(rows, lambda row: memory_cell(row, "pinned"))


def defrag(rows: list[Measured], _unit: str) -> Iterator[str]:
    def change(row: Measured, key: str, per: int = 1) -> str:
        return " → ".join(f"{row.median(f'{key}_{at}') / per:.0f}" for at in ("before", "after"))

    yield "Defragmenting a cache with 2% of its objects left, and the system's free blocks:"
    yield table(
        ["Size", "Pages held", "Returned", "32 KiB blocks", "256 KiB blocks", "2 MiB blocks"],
        (
            [
                f"{row.column} B",
                change(row, "used", 4096),
                f"{1 - kept_by_defrag(row):.1%}",
                *(change(row, f"order{order}") for order in (3, 6, 9)),
            ]
            for row in rows
        ),
    )


def scaling(rows: list[Measured], _unit: str) -> Iterator[str]:
    def cell(row: Measured) -> str:
        keys = ("node_locks", "slab_atomics")
        return " / ".join(f"{1000 * row.cost(key=key):.1f}" for key in keys)

    yield "Node locks taken / atomic updates of slabs, per 1000 objects:"
    yield matrix(rows, cell, "CPUs")


def fixed_cost(rows: list[Measured], _unit: str) -> Iterator[str]:
    keys = ("bookkeeping", "taken")
    shapes = {tuple(map(int, row.column.split("x"))): row for row in rows}
    lines = [
        [f"{cpus} CPUs, {nodes} node{'s' * (nodes > 1)}", *(f"{row.median(k):.0f}" for k in keys)]
        for (cpus, nodes), row in shapes.items()
    ]
    least = min(shapes)
    for axis, name in enumerate(("CPU", "node")):
        most = max(shapes, key=lambda shape: shape[axis])
        if added := most[axis] - least[axis]:
            steps = ((shapes[most].median(k) - shapes[least].median(k)) / added for k in keys)
            lines.append([f"Each further {name}", *(f"{step:.0f}" for step in steps)])
    yield "Bytes that an unused cache of 64-byte objects costs:"
    yield table(["Machine", "`bookkeeping` file", "Fall in free memory"], lines)


SECTIONS: dict[str, Section] = {
    "speed": speed,
    "files": files,
    "nodes": costs("Objects that are freed on another node"),
    "typed": costs("From Rust, a typed cache against `KBox` or `Arc`"),
    "heap": costs("In a module's heap, which counts each call site"),
    "debug": costs("With the same debugging options on both allocators"),
    "latency": latency,
    "irqs-off": irqs_off,
    "check": checks,
    "colour": colour,
    "spike": spike,
    "churn": churn,
    "defrag": defrag,
    "scaling": scaling,
    "fixed-cost": fixed_cost,
}


def unit_of(lane: str) -> str:
    return "instructions" if lane.startswith(("icount", "files")) else "nanoseconds"


def lane_tables(name: str, lane: LaneResult) -> Iterator[str]:
    yield f"### {LANE_TITLES[name]}"
    repeats = f" Medians of {lane.repeats} runs." if lane.repeats > 1 else ""
    yield f"Linux {lane.kernel}. Host: {lane.host}.{repeats}"
    for kind, section in SECTIONS.items():
        if rows := lane.of_kind(kind):
            yield from section(rows, unit_of(name))


def lanes_markdown(results: Results) -> str:
    names = (name for name in LANE_TITLES if name in results)
    return "\n\n".join(part for name in names for part in lane_tables(name, results[name]))


def targets_markdown(results: Results) -> str:
    lines = [
        [it.measure, f"≤ {it.limit}", f"{it.value:.3f}", it.where, "met" if it.met else "MISSED"]
        for it in targets(results)
    ]
    if not lines:
        return ""
    return "### Targets\n\n" + table(["Measure", "Target", "Result", "From", "Verdict"], lines)
