# SPDX-License-Identifier: GPL-2.0
"""stat, map, top, info and run."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .. import Failure
from ..kernel import Kernel
from . import AddCommand, add_interval, print_json

if TYPE_CHECKING:
    from rich.console import ConsoleDimensions, RenderableType

# The field of Usage for each word of --sort.
_SORT_FIELDS = {
    "name": "name",
    "size": "object_size",
    "live": "live_objects",
    "slabs": "slabs",
    "memory": "memory_bytes",
    "use": "use",
    "waste": "waste",
    "limit": "limit_bytes",
    "failures": "failures",
    "errors": "errors",
}


def _top(args: argparse.Namespace) -> None:
    from ..existing_tools import find_slabtop, run_on_our_caches

    run_on_our_caches(Kernel(args.root), [find_slabtop(), *args.passed_on])


def _info(args: argparse.Namespace) -> None:
    from ..existing_tools import find_slabinfo, run_on_our_caches

    run_on_our_caches(Kernel(args.root), [find_slabinfo(), *args.passed_on])


def _run(args: argparse.Namespace) -> None:
    from ..existing_tools import run_on_our_caches

    run_on_our_caches(Kernel(args.root), [args.program, *args.arguments])


def _stat(args: argparse.Namespace) -> None:
    from ..usage import read_usages, total_of

    kernel, field = Kernel(args.root), _SORT_FIELDS[args.sort]
    if args.json:
        usages = read_usages(kernel, args.caches, field)
        rows = [usage._asdict() for usage in usages]
        print_json({"caches": rows, "totals": total_of(usages)._asdict()})
        return

    from .. import console
    from ..table import usage_table

    def table(most_rows: int | None = None) -> RenderableType:
        usages = read_usages(kernel, args.caches, field)
        shown = [row for row in usages if args.all or row.name in args.caches or not row.is_empty]
        return usage_table(shown, total_of(usages), most_rows)

    if args.watch:
        console.watch(lambda size: table(max(size.height - 2, 1)), args.interval)
    else:
        console.print_table(table())


def _map(args: argparse.Namespace) -> None:
    kernel = Kernel(args.root)
    if args.cache in kernel.other_rows():
        raise Failure(f"'{args.cache}' is not a live cache, so it has no map")
    name = kernel.cache(args.cache)

    from .. import console
    from ..cache_map import parse_map
    from ..picture import draw_map
    from ..usage import read_usage

    def drawing(size: ConsoleDimensions) -> RenderableType:
        return draw_map(read_usage(kernel, name), parse_map(kernel.map_text(name)), size)

    if args.watch:
        console.watch(drawing, args.interval)
    elif args.svg == "-":
        print(console.to_svg(drawing), end="")
    elif args.svg is not None:
        svg = console.to_svg(drawing)
        try:
            Path(args.svg).write_text(svg, encoding="utf-8")
        except OSError as error:
            raise Failure(f"cannot write {args.svg}: {error.strerror}") from error
    else:
        console.print_once(drawing)


def add_commands(command: AddCommand) -> None:
    pause = "the pause between redraws (default: 1)"

    stat = command("stat", _stat, "list each cache's memory, use, waste and hit rate per tier")
    stat.add_argument("caches", nargs="*", metavar="CACHE", help="a name, or a glob like 'ext4*'")
    stat.add_argument("-a", "--all", action="store_true", help="show empty caches too")
    stat.add_argument(
        "-s",
        "--sort",
        choices=_SORT_FIELDS,
        default="memory",
        metavar="COLUMN",
        help="one of %(choices)s (default: memory)",
    )
    output = stat.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print JSON, with exact numbers")
    output.add_argument("-w", "--watch", action="store_true", help="redraw until Ctrl-C")
    add_interval(stat, pause)

    draw = command("map", _map, "draw a cache's magazines and slabs, and how full each is")
    draw.add_argument("cache", metavar="CACHE")
    output = draw.add_mutually_exclusive_group()
    output.add_argument("-w", "--watch", action="store_true", help="redraw until Ctrl-C")
    output.add_argument(
        "--svg", nargs="?", const="-", metavar="FILE", help="write SVG to FILE or standard output"
    )
    add_interval(draw, pause)

    command("top", _top, "run slabtop on our caches", "%(prog)s [SLABTOP-OPTION...]")
    command("info", _info, "run the kernel's slabinfo on our caches", "%(prog)s [SLABINFO-ARG...]")

    run = command("run", _run, "run another tool, such as 'vmstat -m', on our caches")
    run.add_argument("program", metavar="PROGRAM")
    run.add_argument("arguments", nargs=argparse.REMAINDER, metavar="ARG")
