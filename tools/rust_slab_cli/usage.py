# SPDX-License-Identifier: GPL-2.0
"""What a cache holds and which tiers serve it, worked out from sysfs."""

import os
from typing import NamedTuple

from .kernel import CacheGone, Kernel, Row

# In the order in which an allocation tries them.
_TIER_COUNTERS = {
    "cpu_slab": "alloc_from_cpu_slab",
    "depot": "alloc_from_depot",
    "node": "alloc_from_node",
    "new_slab": "alloc_from_new_slab",
    "reserve": "alloc_from_reserve",
}


class Usage(NamedTuple):
    """One row. The fields are the keys of `stat --json`; rust-slab(8) defines them."""

    name: str
    kind: str
    object_size: int
    objects_per_slab: int
    slabs: int
    slots: int
    live_objects: int
    memory_bytes: int
    live_bytes: int
    waste_bytes: int
    use: float | None
    waste: float | None
    allocations: int
    supplied: dict[str, int]
    hit_rate: dict[str, float | None]


def _share(part: int, whole: int) -> float | None:
    # The files are read one after another, so a busy cache can overshoot.
    return min(part / whole, 1.0) if whole else None


def read_usage(kernel: Kernel, name: str) -> Usage:
    """Read a live cache from sysfs."""

    def total(attribute: str) -> int:
        return kernel.total(name, attribute)

    size, per_slab, slabs = total("object_size"), total("objs_per_slab"), total("slabs")
    memory, slots, live = total("memory"), total("total_objects"), total("live_objects")
    waste = max(memory - slots * size, 0)

    hits = total("alloc_fastpath")
    allocations = hits + total("alloc_slowpath")
    refills = {tier: total(counter) for tier, counter in _TIER_COUNTERS.items()}
    hit_rate = {"magazine": _share(hits, allocations)}
    asked = sum(refills.values())
    for tier, objects in refills.items():
        hit_rate[tier] = _share(objects, asked)
        asked -= objects

    return Usage(
        name=name,
        kind="cache",
        object_size=size,
        objects_per_slab=per_slab,
        slabs=slabs,
        slots=slots,
        live_objects=live,
        memory_bytes=memory,
        live_bytes=live * size,
        waste_bytes=waste,
        use=_share(live * size, memory),
        waste=_share(waste, memory),
        allocations=allocations,
        supplied={"magazine": hits, **refills},
        hit_rate=hit_rate,
    )


def _usage_of_row(row: Row) -> Usage:
    """slabinfo has no counters, and gives the size of a slot for that of an object."""
    memory = row.slabs * row.pages_per_slab * os.sysconf("SC_PAGE_SIZE")
    live_bytes = row.live_objects * row.slot_size
    waste = max(memory - row.slots * row.slot_size, 0)
    tiers = ["magazine", *_TIER_COUNTERS]
    return Usage(
        name=row.name,
        kind=row.kind,
        object_size=row.slot_size,
        objects_per_slab=row.objects_per_slab,
        slabs=row.slabs,
        slots=row.slots,
        live_objects=row.live_objects,
        memory_bytes=memory,
        live_bytes=live_bytes,
        waste_bytes=waste,
        use=_share(live_bytes, memory),
        waste=_share(waste, memory),
        allocations=0,
        supplied=dict.fromkeys(tiers, 0),
        hit_rate=dict.fromkeys(tiers),
    )


def read_usages(kernel: Kernel, wanted: list[str]) -> list[Usage]:
    """Read the rows in `wanted`, or all that last long enough; largest first."""
    usages = []
    rows = kernel.other_rows()
    for name in kernel.caches(wanted, others=rows):
        try:
            usages.append(_usage_of_row(rows[name]) if name in rows else read_usage(kernel, name))
        except CacheGone:
            if wanted:
                raise
    return sorted(usages, key=lambda usage: -usage.memory_bytes)
