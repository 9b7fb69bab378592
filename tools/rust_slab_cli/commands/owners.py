# SPDX-License-Identifier: GPL-2.0
"""modules and sites: who owns the memory."""

from __future__ import annotations

import argparse
import sys
import time
from typing import TYPE_CHECKING

from ..kernel import Kernel
from ..text import counted, printable
from . import AddCommand, add_interval, print_json

if TYPE_CHECKING:
    from rich.console import ConsoleDimensions, RenderableType

    from ..heaps import Growth, Heap, Heaps, Site


def _modules(args: argparse.Namespace) -> None:
    from ..heaps import Heaps, growth_rates

    source = Heaps(Kernel(args.root))
    then, heaps = time.monotonic(), source.read_all()

    def sample() -> tuple[list[Heap], dict[str, float]]:
        """The heaps, and how fast they grew since the last sample."""
        nonlocal then, heaps
        if heaps:
            time.sleep(max(then + args.interval - time.monotonic(), 0))
        earlier, started = heaps, then
        then, heaps = time.monotonic(), source.read_all()
        return heaps, growth_rates(earlier, heaps, max(then - started, args.interval))

    if args.prometheus:
        from ..prometheus import exposition

        print(exposition(heaps))
    elif args.json:
        later, rates = sample()
        rows = [row._asdict() | {"growth_bytes_per_second": rates[row.name]} for row in later]
        print_json({"modules": rows})
    else:
        from .. import console
        from ..table import heap_table

        if args.watch:
            console.watch(lambda _: heap_table(*sample()), args.interval)
        else:
            console.print_table(heap_table(*sample()))


def _say_what_is_missing(heaps: Heaps, heap: Heap) -> None:
    notes = []
    if others := [name for name in heaps.of_module(heap.module) if name != heap.name]:
        notes.append(f"this is the {heap.state} heap {heap.name}; see also {' '.join(others)}")
    if heap.left_to_slub:
        notes.append(
            f"not shown: {counted(heap.left_to_slub, 'allocation')} that SLUB served, to charge a "
            "cgroup; rust_slab's parameter move_accounted=1 moves those too"
        )
    for note in notes:
        print("rust-slab:", printable(note), file=sys.stderr)


def _sites(args: argparse.Namespace) -> None:
    from ..heaps import Heaps, site_growth

    heaps = Heaps(Kernel(args.root))
    name = heaps.find(args.name)
    _say_what_is_missing(heaps, heaps.read(name))
    first = heaps.sites(name)

    def since_first() -> tuple[list[Site], dict[str, Growth]]:
        sites = heaps.sites(name)
        growth = site_growth(first, sites)
        return sorted(sites, key=lambda site: -growth[site.site].bytes), growth

    sites, growth = first, None
    if args.interval and not args.watch:
        time.sleep(args.interval)
        sites, growth = since_first()
    if args.json:
        rows = [site._asdict() for site in sites]
        if growth:
            for row in rows:
                row["growth_bytes"], row["growth_objects"] = growth[row["site"]]
        print_json({"name": name, "sites": rows})
        return

    from .. import console
    from ..table import site_table

    def table(sites: list[Site], growth: dict[str, Growth] | None) -> RenderableType:
        def matters(site: Site) -> bool:
            return bool(site.live_objects or site.failures or (growth and growth[site.site].bytes))

        return site_table([site for site in sites if args.all or matters(site)], growth)

    def drawing(_: ConsoleDimensions) -> RenderableType:
        return table(*since_first())

    if args.watch:
        console.watch(drawing, args.interval or 1)
    else:
        console.print_table(table(sites, growth))


def add_commands(command: AddCommand) -> None:
    modules = command("modules", _modules, "list the memory that each moved module holds")
    output = modules.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print JSON, with exact numbers")
    output.add_argument("--prometheus", action="store_true", help="print Prometheus's text format")
    output.add_argument("-w", "--watch", action="store_true", help="redraw until Ctrl-C")
    add_interval(modules, "the time over which growth is measured (default: 1)")

    sites = command("sites", _sites, "list a moved module's live memory by call site")
    sites.add_argument("name", metavar="NAME", help="as 'rust-slab modules' gives it")
    sites.add_argument("-a", "--all", action="store_true", help="show sites with nothing live too")
    output = sites.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print JSON, with exact numbers")
    output.add_argument(
        "-w", "--watch", action="store_true", help="show growth since the start, until Ctrl-C"
    )
    add_interval(sites, "wait so long, and show what grew meanwhile", default=None)
