# SPDX-License-Identifier: GPL-2.0
"""The picture of `rust-slab map`: the tiers, top down, as an allocation tries them.

Height carries the meaning and colour repeats it, so the picture survives a pipe.
"""

from collections import Counter
from collections.abc import Iterator
from math import ceil

from rich.console import ConsoleDimensions, Group, RenderableType
from rich.table import Table
from rich.text import Text

from .cache_map import HISTOGRAM_BUCKETS, CacheMap, Cpu, Fill, NodeCache
from .text import binary_size, counted, percent, printable
from .usage import Usage

# Marks for slabs, each a glyph and its colour. The partial ones are emptiest first.
Mark = tuple[str, str]
PARTIAL: list[Mark] = [
    ("▁", "color(203)"),
    ("▂", "color(209)"),
    ("▃", "color(215)"),
    ("▄", "color(221)"),
    ("▅", "color(185)"),
    ("▆", "color(149)"),
    ("▇", "color(113)"),
]
FULL: Mark = ("█", "color(35)")
EMPTY: Mark = ("·", "color(245)")
RETIRED: Mark = ("x", "color(201)")

_MAGAZINE_COLOUR = "color(75)"
_FAINT = "color(245)"
_TRACK = "color(240)"
_BAR_CELLS = 10
_CPU_SLABS_SHOWN = 6
_MOST_ROWS_A_NODE = 5
_ROWS_OF_MARKS = 8
# The summary, the headings, the legend and the gaps between them.
_FIXED_ROWS = 8


def _partial_mark(share: float) -> Mark:
    return PARTIAL[int(share * len(PARTIAL))]


def _slab_mark(slab: Fill) -> Mark:
    if not slab.used:
        return EMPTY
    return FULL if slab.used >= slab.slots else _partial_mark(slab.used / slab.slots)


def _bar(fill: Fill, colour: str) -> Text:
    cells = min(ceil(_BAR_CELLS * fill.used / max(fill.slots, 1)), _BAR_CELLS)
    return Text.assemble(
        ("━" * cells, colour), ("┄" * (_BAR_CELLS - cells), _TRACK), f" {fill.used}/{fill.slots}"
    )


def _marks(marks: list[Mark]) -> Text:
    return Text(" ").join(Text(*mark) for mark in marks)


def _summary(usage: Usage) -> Iterator[Text]:
    yield Text.assemble(
        (printable(usage.name), "bold"),
        f"  {usage.object_size:,} B objects, {usage.objects_per_slab:,} a slab",
    )
    yield Text(
        f"{usage.live_objects:,} live in {counted(usage.slabs, 'slab')}: "
        f"{binary_size(usage.live_bytes)} of {binary_size(usage.memory_bytes)}"
        + (f" ({percent(usage.use)})" if usage.memory_bytes else "")
    )
    rates = (
        f"{tier.replace('_', ' ').replace('cpu', 'CPU')} {percent(usage.hit_rate[tier])}"
        for tier in ("magazine", "cpu_slab", "depot", "node")
    )
    yield Text(f"hits: {' → '.join(rates)} → new slab", _FAINT)


def _cpu_partial_list(slabs: list[Fill]) -> Text:
    text = _marks([_slab_mark(slab) for slab in slabs[:_CPU_SLABS_SHOWN]])
    if len(slabs) > _CPU_SLABS_SHOWN:
        text.append(f" +{len(slabs) - _CPU_SLABS_SHOWN}")
    return text or Text("-", _FAINT)


def _cpus(cpus: list[Cpu], rows: int) -> Iterator[RenderableType]:
    """Give each CPU a row if they fit; else keep the rows for those that hold most."""
    if not cpus:
        yield Text("No CPU holds anything; idle ones hand it back to their node.", _FAINT)
        return
    shown = cpus
    if len(cpus) > rows:
        busy = sorted((cpu for cpu in cpus if not cpu.idle), key=lambda cpu: -cpu.magazine.used)
        shown = sorted(busy[: rows - 1])

    table = Table(box=None, pad_edge=False, header_style="bold")
    for heading in ("CPU", "node", "magazine", "remote", "active slab", "partial list"):
        table.add_column(heading, no_wrap=True)
    for cpu in shown:
        table.add_row(
            str(cpu.number),
            str(cpu.node),
            _bar(cpu.magazine, _MAGAZINE_COLOUR),
            str(cpu.remote),
            _bar(cpu.active, _slab_mark(cpu.active)[1]) if cpu.active else Text("-", _FAINT),
            _cpu_partial_list(cpu.partial),
        )
    yield table

    if rest := [cpu for cpu in cpus if cpu not in shown]:
        objects = sum(cpu.magazine.used + cpu.remote for cpu in rest)
        slabs = sum(len(cpu.partial) + bool(cpu.active) for cpu in rest)
        held = f"{counted(objects, 'free object')}, {counted(slabs, 'slab')}"
        yield Text(f"{counted(len(rest), 'other CPU')}: {held}", _FAINT)


def _node_marks(node: NodeCache, scale: int) -> list[Mark]:
    """One mark for `scale` slabs, fullest first. No kind of slab is rounded away."""
    slabs = Counter({FULL: node.full})
    for bucket in reversed(range(HISTOGRAM_BUCKETS)):
        slabs[_partial_mark((bucket + 0.5) / HISTOGRAM_BUCKETS)] += node.partial[bucket]
    slabs.update({EMPTY: node.empty, RETIRED: node.retired})
    return [mark for mark, count in slabs.items() for _ in range(ceil(count / scale))]


def _scale(nodes: list[NodeCache], room: int) -> int:
    """The least of 1, 2, 5, 10, 20... slabs a mark at which each node fits in `room` marks."""
    decade = 1
    largest = max((node.slabs for node in nodes), default=0)
    while True:
        for scale in (decade, 2 * decade, 5 * decade):
            if scale >= largest:
                return scale
            if largest <= scale * room and all(len(_node_marks(it, scale)) <= room for it in nodes):
                return scale
        decade *= 10


def _node(node: NodeCache, scale: int, columns: int) -> Iterator[Text]:
    counts = f"{node.full:,} full, {sum(node.partial):,} partial, {node.empty:,} empty"
    if node.retired:
        counts += f", {node.retired:,} retired"
    if node.depot:
        counts += f"; {counted(node.depot, 'object')} in the depot"
    yield Text.assemble((printable(node.name), "bold"), "  ", counts)
    marks = _node_marks(node, scale)
    for start in range(0, len(marks), columns):
        yield _marks(marks[start : start + columns])


def _nodes(nodes: list[NodeCache], width: int, rows: int) -> tuple[list[Text], int]:
    """Return the lines, and the slabs a mark. Short of rows, drop gaps, then headings."""
    rows_each = rows // max(len(nodes), 1)
    lines: list[Text] = []
    if rows_each < 2:
        label_width = max((len(node.name) for node in nodes), default=0) + 2
        scale = _scale(nodes, max((width - label_width) // 2, 1))
        for node in nodes:
            label = (printable(node.name).ljust(label_width), "bold")
            lines.append(Text.assemble(label, _marks(_node_marks(node, scale))))
        return lines, scale

    columns = max(width // 2, 1)
    mark_rows = min(rows_each - 1, _MOST_ROWS_A_NODE, ceil(_ROWS_OF_MARKS / max(len(nodes), 1)))
    scale = _scale(nodes, columns * mark_rows)
    for node in nodes:
        if lines and rows_each > mark_rows + 1:
            lines.append(Text())
        lines.extend(_node(node, scale, columns))
    return lines, scale


def _legend(scale: int, retired: bool) -> Text:
    parts = [
        Text(f"one mark: {'up to ' if scale > 1 else ''}{counted(scale, 'slab')}"),
        Text.assemble(FULL, " full"),
        Text.assemble(*reversed(PARTIAL), " partly used"),
        Text.assemble(EMPTY, " empty"),
    ]
    if retired:
        parts.append(Text.assemble(RETIRED, " retired"))
    return Text("  ", _FAINT).join(parts)


def draw_map(usage: Usage, cache_map: CacheMap, size: ConsoleDimensions) -> RenderableType:
    """Draw a cache within `size`, however many slabs and CPUs it has."""
    nodes = [node for node in cache_map.nodes if node.slabs or node.name.startswith("node")]
    rows = size.height - _FIXED_ROWS
    cpu_rows = min(len(cache_map.cpus), max((rows - len(nodes)) // 2, 2))
    node_lines, scale = _nodes(nodes, size.width, rows - cpu_rows)

    return Group(
        *_summary(usage),
        "",
        *_cpus(cache_map.cpus, cpu_rows),
        "",
        *node_lines,
        "",
        _legend(scale, any(node.retired for node in nodes)),
    )
