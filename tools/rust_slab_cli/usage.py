# SPDX-License-Identifier: GPL-2.0
"""What a cache holds and which tiers serve it, worked out from sysfs."""

import os
from typing import NamedTuple

from .kernel import Gone, Kernel, Row, read_file, read_number

# In the order in which an allocation tries them.
_TIER_COUNTERS = {
    "cpu_slab": "alloc_from_cpu_slab",
    "depot": "alloc_from_depot",
    "node": "alloc_from_node",
    "new_slab": "alloc_from_new_slab",
    "reserve": "alloc_from_reserve",
}
_ERROR_COUNTERS = (
    "double_frees",
    "interior_frees",
    "wrong_cache_frees",
    "foreign_frees",
    "corrupt_links",
    "redzone_errors",
    "poison_errors",
)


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
    limit_bytes: int = 0
    failures: int = 0
    errors: int = 0
    heap: str | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.memory_bytes or self.live_objects or self.failures or self.errors)


class Totals(NamedTuple):
    """The sum of some rows."""

    slabs: int
    live_objects: int
    memory_bytes: int
    live_bytes: int
    waste_bytes: int
    failures: int
    errors: int
    use: float | None
    waste: float | None


def _share(part: int, whole: int) -> float | None:
    # The files are read one after another, so a busy cache can overshoot.
    return min(part / whole, 1.0) if whole else None


def read_usage(kernel: Kernel, name: str) -> Usage:
    """Read a live cache from sysfs."""

    folder = kernel.sysfs / name

    def total(attribute: str) -> int:
        return read_number(folder / attribute)

    def total_or_zero(attribute: str) -> int:
        """A copy under --root may have only the files that an earlier version read."""
        try:
            return total(attribute)
        except Gone:
            return 0

    try:
        heap = read_file(folder / "heap").strip() or None
    except Gone:
        heap = None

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
        limit_bytes=total_or_zero("limit"),
        failures=total_or_zero("alloc_failed"),
        errors=sum(map(total_or_zero, _ERROR_COUNTERS)),
        heap=heap,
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
        heap=(row.name.rpartition(":")[0] or None) if row.kind == "large" else None,
    )


def read_usages(kernel: Kernel, wanted: list[str], order: str) -> list[Usage]:
    """Read the rows that match `wanted`, or all, by name or else with the largest `order` first."""
    usages = []
    rows = kernel.other_rows()
    for name in kernel.caches(wanted, others=rows):
        try:
            usages.append(_usage_of_row(rows[name]) if name in rows else read_usage(kernel, name))
        except Gone:
            if name in wanted:
                raise
    if order == "name":
        return sorted(usages, key=lambda usage: usage.name)
    return sorted(usages, key=lambda usage: -(getattr(usage, order) or 0))


def total_of(usages: list[Usage]) -> Totals:
    summed = [field for field in Totals._fields if field not in ("use", "waste")]
    sums = {field: sum(getattr(usage, field) for usage in usages) for field in summed}
    use = _share(sums["live_bytes"], sums["memory_bytes"])
    return Totals(**sums, use=use, waste=_share(sums["waste_bytes"], sums["memory_bytes"]))
