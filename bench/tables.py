# SPDX-License-Identifier: GPL-2.0
"""The results as Markdown, which is what both the terminal and the manual show."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from . import attached
from .results import LaneResult, Measured, Results, is_timed
from .rows import (
    ATTACHED,
    HEAP_ONLY,
    KNOWN_IRQS_OFF,
    MIB,
    OURS,
    SLUB,
    SLUB_AGAIN,
    UNCOLOURED,
    WATCHERS,
)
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
    "attach": "Attaching",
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


def kib(size: float) -> str:
    return f"{round(size / 1024)} KiB"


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
    def cell(row: Measured, variant: str) -> str:
        return f"{figure(row.cost(variant))} ({row.ratio(SLUB, variant):.3f})"

    yield f"A file job on the stock module, in the whole machine's {unit} per file, and the ratio:"
    yield table(
        ["Filesystem", "On SLUB", "`rust-slab load`", "`rust-slab load --heap-only`"],
        (
            [row.column, figure(row.cost(SLUB)), cell(row, OURS), cell(row, HEAP_ONLY)]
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
        case "no-growth":
            grown = row.values[ATTACHED]["growth"]
            return f"with no work, memory grows by {min(grown) // 1024} to {kib(max(grown))}"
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


def idle_heap(rows: list[Measured], _unit: str) -> Iterator[str]:
    for row in rows:
        yield f"A heap whose module has allocated nothing takes {kib(row.cost(key='bytes'))}."


def shares(rows: list[Measured], _unit: str) -> Iterator[str]:
    def line(row: Measured) -> list[str]:
        modules, growth = attached.modules(row), attached.value(row, "growth")
        groups = ([attached.expected_module(row)], modules, [attached.KERNEL], attached.owners(row))
        return [
            f"`{row.column}`",
            kib(growth),
            modules[0] if modules else "",
            *(f"{attached.share(row, *names):.0%}" for names in groups),
            f"{round(100 * attached.value(row, 'free_slots') / growth)}%",
        ]

    yield "The kernel's real growth, and the share of it that the owners show:"
    header = ["Workload", "Growth", "Largest module", "Its own module", "All modules", "`kernel`"]
    yield table([*header, "All owners", "Free slots"], map(line, rows))


def watched(rows: list[Measured], unit: str) -> Iterator[str]:
    measured = {variant: row for row in reversed(rows) for variant in row.values}
    yield f"A file job on ext4, in the whole machine's {unit} per file:"
    yield table(
        ["What watches", "Per file", "Change"],
        (
            [text, figure(row.cost(variant)), f"{row.ratio(SLUB, variant) - 1:+.1%}"]
            for variant, text in WATCHERS.items()
            if (row := measured.get(variant))
        ),
    )


def records(rows: list[Measured], _unit: str) -> Iterator[str]:
    def line(row: Measured) -> list[str]:
        is_chain = row.kind == "records"
        return [
            f"{row.column} B objects" if is_chain else f"`{row.column}`",
            kib(sum(attached.owners(row).values())),
            *(kib(attached.value(row, key)) for key in ("fixed", "returned", "own_bytes")),
            f"{attached.records_share(row):.1%}",
            kib(attached.value(row, "left")) if is_chain else "",
        ]

    yield "Our own memory, by the change in the system's free memory:"
    header = ["Workload", "Counted", "Taken at `attach`", "Returned at `detach`", "`own_bytes`"]
    yield table([*header, "Further share", "Left over"], map(line, rows))


def many(rows: list[Measured], unit: str) -> Iterator[str]:
    def line(row: Measured) -> list[str]:
        alone = (attached.per_object(row, key) for key in ("read_ns", "scan_ns"))
        added = attached.value(row, "returned") - attached.value(row, "fixed")
        return [
            f"{int(row.column):,}",
            *(
                f"{row.cost(ATTACHED, key):.0f} / {row.cost(SLUB, key):.0f}"
                for key in ("alloc_ns", "free_ns")
            ),
            *(figure(cost) if cost else "" for cost in alone),
            f"{added / attached.value(row, 'objects'):.1f} B",
        ]

    yield f"One module's objects of 64 bytes, in {unit} per object, attached / not:"
    header = ["Objects", "Allocate", "Free", "List the stacks", "Scan", "Our memory"]
    yield table(header, map(line, rows))


def attached_pair(rows: list[Measured], unit: str) -> Iterator[str]:
    def cell(row: Measured) -> str:
        return " / ".join(f"{row.cost(variant, 'best_ns'):.0f}" for variant in (ATTACHED, SLUB))

    yield f"A module's pair on SLUB, in {unit}, with everything attached / nothing:"
    yield matrix(rows, cell, "CPUs")


def attached_idle(rows: list[Measured], _unit: str) -> Iterator[str]:
    yield "Our own memory on an idle machine, with everything attached:"
    keys = ("fixed", "returned", "own_bytes", "growth")
    yield table(
        ["CPUs", "Taken at `attach`", "Returned at `detach`", "`own_bytes`", "Left over"],
        ([row.column, *(kib(attached.value(row, key)) for key in keys)] for row in rows),
    )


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
    "idle-heap": idle_heap,
    "share": shares,
    "watched": watched,
    "records": records,
    "many": many,
    "attached-pair": attached_pair,
    "attached-idle": attached_idle,
}


def unit_of(lane: str) -> str:
    return "nanoseconds" if is_timed(lane) else "instructions"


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
        [it.measure, it.bounds, f"{it.value:.3f}", it.where, "met" if it.met else "MISSED"]
        for it in targets(results)
    ]
    if not lines:
        return ""
    return "### Targets\n\n" + table(["Measure", "Target", "Result", "From", "Verdict"], lines)
