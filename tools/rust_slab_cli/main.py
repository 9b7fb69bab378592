# SPDX-License-Identifier: GPL-2.0
"""The command line."""

from __future__ import annotations

import argparse
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from . import Failure
from .kernel import Kernel
from .text import printable

if TYPE_CHECKING:
    from rich.console import ConsoleDimensions, RenderableType


def _top(kernel: Kernel, args: argparse.Namespace) -> None:
    from .existing_tools import find_slabtop, run_on_our_caches

    run_on_our_caches(kernel, [find_slabtop(), *args.passed_on])


def _info(kernel: Kernel, args: argparse.Namespace) -> None:
    from .existing_tools import find_slabinfo, run_on_our_caches

    run_on_our_caches(kernel, [find_slabinfo(), *args.passed_on])


def _run(kernel: Kernel, args: argparse.Namespace) -> None:
    from .existing_tools import run_on_our_caches

    run_on_our_caches(kernel, [args.program, *args.arguments])


def _stat(kernel: Kernel, args: argparse.Namespace) -> None:
    from .usage import read_usages

    usages = read_usages(kernel, args.caches)
    if args.json:
        import json

        print(json.dumps({"caches": [usage._asdict() for usage in usages]}, indent=2))
    else:
        from .console import print_table
        from .table import usage_table

        print_table(usage_table(usages))


def _map(kernel: Kernel, args: argparse.Namespace) -> None:
    if args.cache in kernel.other_rows():
        raise Failure(f"'{args.cache}' is not a live cache, so it has no map")
    (name,) = kernel.caches([args.cache])

    from . import console
    from .cache_map import parse_map
    from .picture import draw_map
    from .usage import read_usage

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


def _seconds(text: str) -> float:
    try:
        if 0.05 <= float(text) <= 3600:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds from 0.05 to 3600")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rust-slab",
        description="Show the caches of the rust_slab allocator. Needs root.",
        epilog="'rust-slab COMMAND --help' and rust-slab(8) say more.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--root",
        type=Path,
        default=Path("/"),
        metavar="DIR",
        help="read copies of the module's files from DIR/sys and DIR/proc",
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, usage: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=summary, usage=usage, allow_abbrev=False
        )

    stat = command("stat", "list each cache's memory, use, waste and hit rate per tier")
    stat.add_argument("caches", nargs="*", metavar="CACHE", help="default: all")
    stat.add_argument("--json", action="store_true", help="print JSON, with exact numbers")
    stat.set_defaults(handler=_stat)

    draw = command("map", "draw a cache's magazines and slabs, and how full each is")
    draw.add_argument("cache", metavar="CACHE")
    output = draw.add_mutually_exclusive_group()
    output.add_argument("-w", "--watch", action="store_true", help="redraw until Ctrl-C")
    output.add_argument(
        "--svg", nargs="?", const="-", metavar="FILE", help="write SVG to FILE or standard output"
    )
    draw.add_argument(
        "-n",
        "--interval",
        type=_seconds,
        default=1.0,
        metavar="SECONDS",
        help="the pause between redraws (default: 1)",
    )
    draw.set_defaults(handler=_map)

    top = command("top", "run slabtop on our caches", "%(prog)s [SLABTOP-OPTION...]")
    top.set_defaults(handler=_top)
    info = command("info", "run the kernel's slabinfo on our caches", "%(prog)s [SLABINFO-ARG...]")
    info.set_defaults(handler=_info)

    run = command("run", "run another tool, such as 'vmstat -m', on our caches")
    run.add_argument("program", metavar="PROGRAM")
    run.add_argument("arguments", nargs=argparse.REMAINDER, metavar="ARG")
    run.set_defaults(handler=_run)
    return parser


def _explain(error: Exception) -> str:
    if isinstance(error, PermissionError):
        return f"{error.filename}: only root may read this; try sudo"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror)
    if isinstance(error, ModuleNotFoundError):
        return f"Python's module '{error.name}' is missing; try: apt-get install python3-rich"
    return str(error)


def main() -> int:
    # End quietly under `| head`, and let the tools that we become do the same.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    # Unwind on SIGTERM as well, so that --watch restores the terminal.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))

    parser = _parser()
    args, unknown = parser.parse_known_args()
    args.passed_on = unknown
    if args.passed_on and args.handler not in (_top, _info):
        parser.error(printable(f"unrecognized arguments: {' '.join(args.passed_on)}"))
    try:
        args.handler(Kernel(args.root), args)
    except (Failure, OSError, ModuleNotFoundError) as error:
        print("rust-slab:", "\n".join(map(printable, _explain(error).split("\n"))), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 0 if getattr(args, "watch", False) else 128 + signal.SIGINT
    return 0
