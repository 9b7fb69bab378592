# SPDX-License-Identifier: GPL-2.0
"""What a cache holds and which tiers serve it, worked out from sysfs."""

from typing import NamedTuple

from .kernel import CacheGone, Kernel

# In the order in which an allocation tries them.
_TIER_COUNTERS = {
    "cpu_slab": "alloc_from_cpu_slab",
    "depot": "alloc_from_depot",
    "node": "alloc_from_node",
    "new_slab": "alloc_from_new_slab",
    "reserve": "alloc_from_reserve",
}


class Usage(NamedTuple):
    """One cache. The fields are the keys of `stat --json`; rust-slab(8) defines them."""

    name: str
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


def read_usages(kernel: Kernel, wanted: list[str]) -> list[Usage]:
    """Read the caches in `wanted`, or all that last long enough; largest first."""
    usages = []
    for name in kernel.caches(wanted):
        try:
            usages.append(read_usage(kernel, name))
        except CacheGone:
            if wanted:
                raise
    return sorted(usages, key=lambda usage: -usage.memory_bytes)
