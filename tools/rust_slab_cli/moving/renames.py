# SPDX-License-Identifier: GPL-2.0
"""Which imports get which new names. The headers of a source build are the only list."""

import re
from pathlib import Path

_HEADERS = ("rust_slab_compat.h", "rust_slab_heap.h")
_PRAGMA = re.compile(r"^#pragma\s+redefine_extname\s+(\w+)\s+(\w+)", re.MULTILINE)
_KMALLOC_BLOCK = re.compile(r"^#ifndef RUST_SLAB_CACHES_ONLY\b.*?^#endif", re.MULTILINE | re.DOTALL)


def read_renames(include: Path, *, caches_only: bool) -> dict[str, str]:
    """Where the headers rename a symbol more than once, the last line counts."""
    text = "".join((include / name).read_text() for name in _HEADERS)
    pragmas = _PRAGMA.findall(_KMALLOC_BLOCK.sub("", text) if caches_only else text)
    renames = dict(pragmas)
    # A module that was partly moved when it was built has the names of the earlier lines.
    return renames | {new: renames[old] for old, new in pragmas if new != renames[old]}
