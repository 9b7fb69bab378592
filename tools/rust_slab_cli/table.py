# SPDX-License-Identifier: GPL-2.0
"""The table of `rust-slab stat`."""

from rich.table import Table
from rich.text import Text

from .text import binary_size, percent, printable
from .usage import Usage

_TIER_HEADINGS = {"magazine": "MAG", "cpu_slab": "CPU", "depot": "DEPOT", "node": "NODE"}


def usage_table(usages: list[Usage]) -> Table:
    table = Table(box=None, pad_edge=False, collapse_padding=True)
    table.add_column("CACHE", overflow="fold")
    for heading in ("SIZE", "LIVE", "SLABS", "MEMORY", "USE", "WASTE", *_TIER_HEADINGS.values()):
        table.add_column(heading, justify="right", no_wrap=True)
    for usage in usages:
        table.add_row(
            Text(printable(usage.name)),
            str(usage.object_size),
            str(usage.live_objects),
            str(usage.slabs),
            binary_size(usage.memory_bytes),
            percent(usage.use),
            percent(usage.waste),
            *(percent(usage.hit_rate[tier]) for tier in _TIER_HEADINGS),
        )
    return table
