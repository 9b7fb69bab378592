# SPDX-License-Identifier: GPL-2.0
"""The tables of `rust-slab stat`, `modules` and `sites`."""

from collections.abc import Iterable

from rich.table import Table
from rich.text import Text

from .heaps import Growth, Heap, Site
from .text import binary_size, percent, printable, signed_size
from .usage import Totals, Usage

_TIER_HEADINGS = {"magazine": "MAG", "cpu_slab": "CPU", "depot": "DEPOT", "node": "NODE"}


def _table(name_heading: str, number_headings: Iterable[str]) -> Table:
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    table.add_column(name_heading, overflow="fold")
    for heading in number_headings:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _limit(size: int) -> str:
    return binary_size(size) if size else "-"


def usage_table(usages: list[Usage], totals: Totals, most_rows: int | None = None) -> Table:
    """With `most_rows`, the rows beyond it count only in the totals."""
    headings = ("SIZE", "LIVE", "SLABS", "MEMORY", "USE", "WASTE", *_TIER_HEADINGS.values())
    table = _table("CACHE", (*headings, "LIMIT", "FAIL", "ERR"))
    for usage in usages[:most_rows]:
        table.add_row(
            Text(printable(usage.name)),
            str(usage.object_size),
            str(usage.live_objects),
            str(usage.slabs),
            binary_size(usage.memory_bytes),
            percent(usage.use),
            percent(usage.waste),
            *(percent(usage.hit_rate[tier]) for tier in _TIER_HEADINGS),
            _limit(usage.limit_bytes),
            str(usage.failures),
            str(usage.errors),
        )
    table.add_row(
        "total",
        "",
        str(totals.live_objects),
        str(totals.slabs),
        binary_size(totals.memory_bytes),
        percent(totals.use),
        percent(totals.waste),
        *[""] * (len(_TIER_HEADINGS) + 1),
        str(totals.failures),
        str(totals.errors),
        style="bold",
    )
    return table


def heap_table(heaps: list[Heap], rates: dict[str, float]) -> Table:
    headings = ("LIVE", "OBJECTS", "PEAK", "GROWTH/S", "LIMIT", "FAILURES", "ERRORS")
    table = _table("MODULE", headings)
    table.add_column("NOTES", overflow="fold")
    for heap in heaps:
        notes = [
            "" if heap.state == "loaded" else heap.state,
            "" if heap.kmalloc else "no-kmalloc",
            f"left-to-slub={heap.left_to_slub}" if heap.left_to_slub else "",
            f"debug={heap.debug}" if heap.debug.strip("-") else "",
            f"fail-every={heap.fail_every}" if heap.fail_every else "",
        ]
        table.add_row(
            Text(printable(heap.name)),
            binary_size(heap.live_bytes),
            str(heap.live_objects),
            binary_size(heap.peak_bytes),
            signed_size(rates[heap.name]) if heap.name in rates else "-",
            _limit(heap.limit_bytes),
            str(heap.failures),
            str(heap.errors),
            Text(printable(" ".join(filter(None, notes)))),
        )
    return table


def site_table(sites: list[Site], growth: dict[str, Growth] | None) -> Table:
    headings = ["LIVE", "OBJECTS", "ALLOCS", "FAILURES"]
    table = _table("SITE", headings if growth is None else [*headings, "GROWTH", "+OBJECTS"])
    for site in sites:
        counts = (site.live_objects, site.allocations, site.failures)
        cells = [binary_size(site.live_bytes), *map(str, counts)]
        if growth is not None:
            size, objects = growth[site.site]
            cells += [signed_size(size), f"{objects:+}" if objects else "0"]
        table.add_row(Text(printable(site.site)), *cells)
    return table
