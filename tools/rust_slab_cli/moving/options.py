# SPDX-License-Identifier: GPL-2.0
"""How a module is to be moved."""

from typing import NamedTuple


class HeapOptions(NamedTuple):
    """What the kernel reads from the module's symbol `__rust_slab_heap`."""

    debug: str = ""
    limit: int = 0
    fail_every: int = 0
    fail_site: str = ""
    fail_nth: int = 0
    keep: bool = False

    def __str__(self) -> str:
        chosen = [(key, value) for key, value in self._asdict().items() if value]
        return " ".join(key if value is True else f"{key}={value}" for key, value in chosen)


class Key(NamedTuple):
    """A private key, as a path or a PKCS#11 URI, and the path of its certificate."""

    private: str
    certificate: str


class Move(NamedTuple):
    heap: HeapOptions = HeapOptions()
    caches_only: bool = False
    key: Key | None = None
