# SPDX-License-Identifier: GPL-2.0
"""Parses the command line, runs the command, and explains its errors."""

import argparse
import signal
import sys
from pathlib import Path

from . import Failure
from .commands import Handler, caches, moves, owners, sweep
from .text import printable


class _PrintVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from .installation import version

        print("rust-slab", version())
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rust-slab",
        description="Run modules on the rust_slab allocator, and show who owns its memory.",
        epilog="Most commands need root. 'rust-slab COMMAND --help' and rust-slab(8) say more.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version")
    parser.add_argument(
        "--root",
        type=Path,
        default=Path("/"),
        metavar="DIR",
        help="work on copies of the system's files, in DIR/sys, DIR/proc and so on",
    )
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(
        name: str, handler: Handler, summary: str, usage: str | None = None
    ) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=summary, usage=usage, allow_abbrev=False
        )
        added.set_defaults(handler=handler)
        return added

    for group in (moves, owners, sweep, caches):
        group.add_commands(command)
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    parser = _parser()
    args, unknown = parser.parse_known_args(words)
    if args.command == "sweep":
        # argparse cannot tell the module's parameters from the command after them.
        if "--" not in words[:-1]:
            parser.error("sweep needs '-- COMMAND' at its end; '-- true' tries loading alone")
        split = words.index("--")
        args, unknown = parser.parse_known_args(words[:split])
        args.workload = words[split + 1 :]
    if "parameters" in args and not any(word.startswith("-") for word in unknown):
        # These came after an option that followed the module's name.
        args.parameters, unknown = [*args.parameters, *unknown], []
    if unknown and args.command not in ("top", "info"):
        parser.error(printable(f"unrecognized arguments: {' '.join(unknown)}"))
    args.passed_on = unknown
    return args


def _explain(error: Exception) -> str:
    if isinstance(error, PermissionError):
        return f"{error.filename}: only root may read this; try sudo"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror)
    if isinstance(error, ModuleNotFoundError):
        return f"Python's module '{error.name}' is missing; try: apt-get install python3-rich"
    return str(error)


def main() -> int:
    # Unwind on SIGTERM as well, so that --watch restores the terminal.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    args = None
    try:
        args = _parse(sys.argv[1:])
        if "module" not in args:
            # End quietly under `| head`, and let the tools that we become do the same.
            # The commands that take a module have things to undo first.
            signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        return args.handler(args) or 0
    except (Failure, OSError, ModuleNotFoundError) as error:
        print("rust-slab:", "\n".join(map(printable, _explain(error).split("\n"))), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 0 if getattr(args, "watch", False) else 128 + signal.SIGINT
