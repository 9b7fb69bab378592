# SPDX-License-Identifier: GPL-2.0
"""The heaps in Prometheus's text format."""

from collections.abc import Callable

from .heaps import Heap

# By Prometheus's custom, the name of a counter ends in _total.
_METRICS: list[tuple[str, str, Callable[[Heap], int]]] = [
    ("live_bytes", "Bytes that are allocated and not yet freed.", lambda heap: heap.live_bytes),
    ("live_objects", "Objects that are allocated and not yet freed.", lambda h: h.live_objects),
    ("peak_bytes", "The most live bytes so far.", lambda heap: heap.peak_bytes),
    ("limit_bytes", "The limit on live bytes, or 0 for none.", lambda heap: heap.limit_bytes),
    ("loaded", "1 while the module is loaded.", lambda heap: int(heap.state == "loaded")),
    ("allocations_total", "Allocations.", lambda heap: heap.allocations),
    ("failures_total", "Allocations that failed, on purpose too.", lambda heap: heap.failures),
    ("injected_total", "Allocations that were failed on purpose.", lambda heap: heap.injected),
    ("left_to_slub_total", "Allocations that SLUB served for a cgroup.", lambda h: h.left_to_slub),
    ("errors_total", "Bugs found, such as double frees.", lambda heap: heap.errors),
]


def _label(text: str) -> str:
    return '"' + text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'


def exposition(heaps: list[Heap]) -> str:
    lines = []
    for suffix, meaning, value in _METRICS:
        metric = f"rust_slab_module_{suffix}"
        lines.append(f"# HELP {metric} {meaning}")
        lines.append(f"# TYPE {metric} {'counter' if suffix.endswith('_total') else 'gauge'}")
        for heap in heaps:
            labels = f"module={_label(heap.module)},heap={_label(heap.name)}"
            lines.append(f"{metric}{{{labels}}} {value(heap)}")
    return "\n".join(lines)
