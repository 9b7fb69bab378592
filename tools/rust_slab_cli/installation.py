# SPDX-License-Identifier: GPL-2.0
"""Where the command and the source that it came with are: in a checkout, or installed."""

import re
from pathlib import Path

from . import Failure

COMMAND = Path(__file__).resolve().parent.parent / "rust-slab"


def source() -> Path:
    """The checkout around tools/, or PREFIX/src/rust_slab beside PREFIX/share/rust-slab."""
    above = COMMAND.parent.parent
    installed = above.parent / "src/rust_slab"
    for folder in (above, installed):
        if (folder / "include/rust_slab.h").is_file():
            return folder.resolve()
    raise Failure(f"{installed} is missing; install rust_slab again")


def version() -> str:
    changelog = source() / "packaging/debian/changelog"
    if changelog.exists() and (found := re.search(r"\((.*?)\)", changelog.read_text())):
        return found[1]
    return source().name.removeprefix("rust_slab-")
