# SPDX-License-Identifier: GPL-2.0
"""Turns the text of the kmem tracepoints into the events that bench/module/replay.c plays."""

import re
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

EVENT = struct.Struct("<IHBB")
FREE, ALLOC, ALLOC_ZEROED = range(3)
SIZE_CLASSES = 0
MOST_CACHES = 255
SMALLEST, LARGEST = 8, 8192
LEAST_ALLOCATIONS = 10_000

LINE = re.compile(r"\b(kmalloc|kfree|kmem_cache_alloc|kmem_cache_free): (.*)")
FIELD = re.compile(r"(\w+)=(\S+)")

Event = tuple[int, int, int, int]


def convert(lines: Iterable[str]) -> Iterator[Event]:
    """Yields (slot, size, cache, action), such that each allocation is freed exactly once."""
    caches: dict[str, int] = {}
    live: dict[str, tuple[int, int]] = {}
    spare_slots: list[int] = []

    def free(address: str) -> Event:
        slot, cache = live.pop(address)
        spare_slots.append(slot)
        return slot, 0, cache, FREE

    for match in filter(None, map(LINE.search, lines)):
        fields = dict(FIELD.findall(match[2]))
        address = fields["ptr"]
        # An allocation at a live address follows a free that has no tracepoint (bulk, RCU).
        if address in live:
            yield free(address)
        size = int(fields.get("bytes_req", 0))
        if not 0 < size <= LARGEST:
            continue
        cache = SIZE_CLASSES
        if match[1] == "kmem_cache_alloc":
            cache = caches.setdefault(fields["name"], len(caches) + 1)
        if cache > MOST_CACHES:
            continue
        slot = spare_slots.pop() if spare_slots else len(live)
        live[address] = slot, cache
        action = ALLOC_ZEROED if "__GFP_ZERO" in fields["gfp_flags"] else ALLOC
        yield slot, max(size, SMALLEST), cache, action
    for address in list(live):
        yield free(address)


def write(text: Path, binary: Path) -> None:
    with text.open(errors="replace") as lines:
        events = list(convert(lines))
    if len(events) < 2 * LEAST_ALLOCATIONS:
        raise SystemExit(f"error: the trace holds only {len(events)} events")
    binary.write_bytes(b"".join(EVENT.pack(*event) for event in events))


def slots(binary: Path) -> int:
    return 1 + max(int(event[0]) for event in EVENT.iter_unpack(binary.read_bytes()))
