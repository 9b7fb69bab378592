# SPDX-License-Identifier: GPL-2.0
"""What is measured: each row is a workload of the benchmark module, with its settings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

OURS = "rust_slab"
SLUB = "slub"
SLUB_AGAIN = "slub-again"
UNCOLOURED = "uncoloured"
HEAP_ONLY = "heap-only"
ATTACHED = "attached"
MEMLEAK = "memleak"

SIZES = (16, 64, 256, 1024, 4096)
MEMORY_SIZES = (16, 32, 64, 192, 256, 512, 600, 700, 1024, 4096)
MIB = 1 << 20
PASSES = 16
DEBUG_GUARDS = 1
DEBUG_OWNERS = 2
# As in bench/module/heap.c.
SITES = 512
KNOWN_ROUNDS = 1_000_000
KNOWN_IRQS_OFF = 20_000
TIER_COUNTERS = ("alloc_slowpath", "free_slowpath", "alloc_slab", "node_locks", "slab_atomics")

# The workloads of bench/attach/share, each with its count and the module that it makes grow.
GROWTH = {
    "conntrack": (10_000, "nf_conntrack"),
    "nft": (40_000, "nf_tables"),
    "ext4": (4000, "ext4"),
    "overlay": (4000, "overlay"),
    "e1000e": (1, "e1000e"),
    "virtio_net": (1, "virtio_net"),
}
# What watches the file job, by its variant.
WATCHERS = {
    SLUB: "Nothing",
    ATTACHED: "Everything is attached",
    "alone": "Only ext4 is attached",
    "detached": "Nothing, after `detach`",
    MEMLEAK: "bcc's memleak",
}


@dataclass(frozen=True)
class Row:
    """One workload at one size. `kind` chooses its table; `files` are read from our sysfs.

    With `is_script`, the workload is a command line, which gets the variant as $VARIANT.
    """

    kind: str
    name: str
    workload: str
    settings: dict[str, int | str]
    variants: tuple[str, ...] = (SLUB, OURS)
    files: tuple[str, ...] = ()
    is_script: bool = False
    # For a moved module: whether it is attached, and how many heaps were made before its own.
    is_attached: bool = False
    other_heaps: int = 0


def script(kind: str, name: str, command: str, *variants: str) -> Row:
    return Row(kind, name, command, {}, variants, is_script=True)


def sized(kind: str, family: str, workload: str, size: int, **settings: int) -> Row:
    """A row for both allocators that is named after its family and size."""
    files = TIER_COUNTERS if kind == "speed" and not workload.startswith("malloc") else ()
    return Row(kind, f"{family}/{size}", workload, {"size": size, **settings}, files=files)


def steady(objects: int, depth: int = 1) -> dict[str, int]:
    """Settings that time about `objects` objects, after a quarter as many to warm up."""
    rounds = max(1, objects // PASSES // depth)
    return {"depth": depth, "rounds": rounds, "passes": PASSES, "warmups": PASSES // 4}


def at_most(objects: int, mebibytes: int, size: int) -> int:
    return min(objects, mebibytes * MIB // size)


def one_cpu(objects: int) -> Iterator[Row]:
    for size in SIZES:
        yield sized("speed", "pair", "pair", size, **steady(objects))
        for depth in (10, 100, 1000):
            for order in ("fifo", "lifo", "shuffled"):
                family, workload = f"burst{depth}-{order}", f"burst-{order}"
                yield sized("speed", family, workload, size, **steady(objects, depth))
        yield sized("speed", "bulk16", "bulk", size, **steady(objects, 16))
        many = at_most(50_000, 64, size)
        yield sized("speed", "grow-first", "burst-fifo", size, depth=many)
        yield sized("speed", "grow-again", "burst-fifo", size, depth=many, warmups=1, passes=2)
        yield sized(
            "speed", "replace", "replace", size, live=many, **steady(objects, objects // PASSES)
        )
        passes = objects // 2048
        yield sized(
            "speed", "scatter", "scatter", size,
            live=many, depth=2048, passes=passes, warmups=passes // 4,
        )  # fmt: skip
        yield sized("speed", "teardown", "teardown", size, live=many)
        for workload in ("zeroed", "malloc-constant", "malloc-variable"):
            yield sized("speed", workload, workload, size, **steady(objects))
        yield sized("typed", "typed", "typed", size, **steady(objects))
    # On one CPU, both allocators' slabs have the fewest objects for their cost at this size.
    yield sized("speed", "grow-first", "burst-fifo", 2048, depth=at_most(50_000, 64, 2048))
    for workload in ("typed-keyed", "typed-arc", "typed-prefill"):
        for size in (64, 1024):
            yield sized("typed", workload, workload, size, **steady(objects))
    mixed: dict[str, int | str] = {"live": 4096, **steady(objects, objects // PASSES)}
    yield Row("speed", "malloc-mixed", "malloc-mixed", mixed)
    yield Row("speed", "trace", "replay", {"warmups": 1, "passes": 2})


def moved(family: str, workload: str, size: int, **settings: int) -> Row:
    return Row("heap", f"heap-{family}/{size}", workload, {"size": size, **settings})


def in_a_heap(objects: int) -> Iterator[Row]:
    """The rows of a moved module that need no whole kernel."""
    for size in SIZES:
        yield moved("kmalloc", "malloc-constant", size, **steady(objects))
        yield moved("kmalloc-variable", "malloc-variable", size, **steady(objects))
        yield moved("cache", "pair", size, **steady(objects))
        yield moved("burst100", "burst-shuffled", size, **steady(objects, 100))
        yield moved("bulk16", "bulk", size, **steady(objects, 16))
    yield moved("kmalloc-sites", "kmalloc-sites", 64, **steady(objects, SITES))
    yield moved("cache-sites", "cache-sites", 64, **steady(objects, SITES))
    yield moved("floor", "floor", 64, **steady(objects))
    mixed: dict[str, int | str] = {"live": 4096, **steady(objects, objects // PASSES)}
    yield Row("heap", "heap-mixed", "malloc-mixed", mixed)
    yield Row("heap", "heap-trace", "replay", {"warmups": 1, "passes": 2})


def in_a_kernels_heap(objects: int) -> Iterator[Row]:
    """The rows of a moved module that need ftrace, many modules, or an exact clock."""
    pairs = steady(objects)
    yield moved("core-free", "core-free", 64, **pairs)
    yield replace(moved("attached", "malloc-constant", 64, **pairs), is_attached=True)
    yield replace(moved("101st", "malloc-constant", 64, **pairs), other_heaps=100)
    yield moved("slowest-of-200", "slowest-cache", 64, live=200, **steady(objects // 16))


def idle_heaps() -> Row:
    return script("idle-heap", "idle-heap", "bench/idle-heaps 100", OURS)


def debugged(objects: int) -> Iterator[Row]:
    """Last in their boot, since SLUB's first debugged cache slows all of its caches for good."""
    for letters, debug, share in (("FZP", DEBUG_GUARDS, 4), ("U", DEBUG_OWNERS, 16)):
        for size in (64, 1024):
            work = steady(objects // share)
            yield sized("debug", f"debug-{letters}", "pair", size, debug=debug, **work)


def two_cpus(objects: int) -> Iterator[Row]:
    # One pass: after each the clock is read, which lets the ring run dry.
    for size in SIZES:
        yield sized("speed", "handoff", "handoff", size, cpus=2, rounds=objects, warmups=1)
        yield sized("speed", "shared", "burst-shuffled", size, cpus=2, **steady(objects, 500))


def two_nodes(objects: int) -> Iterator[Row]:
    turns = 2 * objects // 512
    for size in (64, 1024):
        yield sized("nodes", "handoff-nodes", "turns", size, depth=512, passes=turns // 2 * 2,
                    warmups=turns // 8 * 2)  # fmt: skip


def latency() -> Iterator[Row]:
    for size in SIZES:
        yield sized("latency", "latency", "latency", size, depth=4096, rounds=60)


def irqs_off() -> Iterator[Row]:
    """Each several times, since a run's longest stretch may be the scheduler's or RCU's."""
    for workload in ("irqs-off-steady", "irqs-off-growing"):
        for size in (64, 1024):
            yield from [sized("irqs-off", workload, workload, size, depth=4096, rounds=20)] * 5


def method_checks() -> Iterator[Row]:
    loop: dict[str, int | str] = {"rounds": KNOWN_ROUNDS, "passes": PASSES}
    yield Row("check", "known-loop", "known-loop", loop, (SLUB,))
    settings: dict[str, int | str] = {"rounds": KNOWN_IRQS_OFF // 2, "depth": 50}
    yield Row("check", "known-irqs-off", "known-irqs-off", settings, (SLUB,))
    # The timer's own noise, over about as long as a row takes.
    yield Row("check", "no-irqs-off", "known-irqs-off", {"rounds": 1, "depth": 1_000_000}, (SLUB,))


def stepped_checks() -> Iterator[Row]:
    """Short, since each instruction is a trap."""
    yield Row("check", "known-loop", "known-loop", {"rounds": 20_000}, (SLUB,))
    yield Row("check", "stepped-pair", "pair", {"size": 64, "rounds": 250, "warmups": 1})


def timed_checks(objects: int) -> Iterator[Row]:
    yield Row("check", "same-twice", "pair", {"size": 64, **steady(objects)}, (SLUB, SLUB_AGAIN))


def colouring() -> Iterator[Row]:
    for live in (256, 4096):
        for size in (1536, 3072):
            yield Row(
                "colour",
                f"walk{live}/{size}",
                "walk",
                {"size": size, "live": live, "rounds": 500_000, "warmups": 1},
                (SLUB, UNCOLOURED, OURS),
            )


def memory() -> Iterator[Row]:
    for size in MEMORY_SIZES:
        live = max(20_000, at_most(400_000, 24, size))
        yield sized("spike", "spike", "spike", size, live=live, depth=256, rounds=5)
    for size in (64, 256, 1024, 4096):
        live = max(20_000, at_most(100_000, 24, size))
        for depth in (1, 10):
            yield sized("churn", f"churn{depth}", "spike", size, live=live, depth=depth, rounds=5)
    for size in (192, 1024):
        settings: dict[str, int | str] = {"size": size, "live": 64 * MIB // size}
        yield Row("defrag", f"defrag/{size}", "defragment", settings, (OURS,))


def file_jobs() -> Iterator[Row]:
    for filesystem in ("xfs", "btrfs"):
        command = f"bench/file-job {filesystem}"
        yield script("files", f"files/{filesystem}", command, SLUB, OURS, HEAP_ONLY)


def growth() -> Iterator[list[Row]]:
    """Each for a boot of its own, where it finds no free slots that other work has left."""
    yield [script("check", "no-growth", "bench/attach/share idle 0", ATTACHED)] * 3
    for name, (count, _) in GROWTH.items():
        yield [script("share", f"share/{name}", f"bench/attach/share {name} {count}", ATTACHED)] * 3


def watched_file_jobs() -> Iterator[Row]:
    """Once with memleak, which takes minutes to compile its probes under emulation."""
    command = "bench/file-job ext4"
    ours = (variant for variant in WATCHERS if variant != MEMLEAK)
    yield from [script("watched", "watched/ext4", command, *ours)] * 3
    yield script("watched", "memleak/ext4", command, SLUB, MEMLEAK)


def held_objects() -> Iterator[Row]:
    for size in (64, 192, 1024):
        command = f"bench/attach/objects {64 * MIB // size} {size}"
        yield script("records", f"records/{size}", command, ATTACHED)
    for count in (100_000, 1_000_000, 10_000_000):
        command = f"bench/attach/objects {count} 64 scan"
        yield script("many", f"many/{count}", command, SLUB, ATTACHED)


def attached_cpus(cpus: int) -> Iterator[Row]:
    """One CPU makes the pairs, since the clock would also count the other CPUs' ticks."""
    settings: dict[str, int | str] = {"size": 64, **steady(8000)}
    yield Row("attached-pair", f"attached-pair/{cpus}", "pair", settings, (SLUB, ATTACHED))
    idle = script("attached-idle", f"attached-idle/{cpus}", "bench/attach/share idle 0", ATTACHED)
    yield from [idle] * 3


def scaling(cpus: int) -> Iterator[Row]:
    """No warm-up, since the counters cover the cache's whole life."""
    files = ("node_locks", "slab_atomics", "bookkeeping")
    for size in (64, 1024):
        for family, workload, work in (
            ("shared", "burst-shuffled", {"depth": 500, "rounds": 20}),
            ("handoff", "handoff", {"rounds": 20_000}),
        ):
            settings: dict[str, int | str] = {"size": size, "cpus": cpus, **work}
            yield Row("scaling", f"{family}-{size}/{cpus}", workload, settings, (OURS,), files)


def fixed_cost(cpus: int, nodes: int) -> Row:
    settings: dict[str, int | str] = {"size": 64, "live": 2048 // max(cpus, 4)}
    name = f"fixed-cost/{cpus}x{nodes}"
    return Row("fixed-cost", name, "empty-caches", settings, (OURS,), ("bookkeeping",))
