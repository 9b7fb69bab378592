# SPDX-License-Identifier: GPL-2.0
"""The command line. Each module here adds some commands, and has their handlers."""

import argparse
from collections.abc import Callable
from typing import Protocol

# Returns the exit status, or None for success.
Handler = Callable[[argparse.Namespace], int | None]


class AddCommand(Protocol):
    def __call__(
        self, name: str, handler: Handler, summary: str, usage: str | None = None
    ) -> argparse.ArgumentParser: ...


def seconds(text: str) -> float:
    try:
        if 0.05 <= float(text) <= 3600:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds from 0.05 to 3600")


def add_interval(parser: argparse.ArgumentParser, meaning: str, default: float | None = 1) -> None:
    parser.add_argument(
        "-n", "--interval", type=seconds, default=default, metavar="SECONDS", help=meaning
    )


def print_json(document: object) -> None:
    import json

    print(json.dumps(document, indent=2))
