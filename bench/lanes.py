# SPDX-License-Identifier: GPL-2.0
"""Which rows run on which machine, and the running of them."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from . import rows, trace
from .machines import Machine, Qemu, RunningKernel, UserModeLinux
from .results import LaneResult, Measured
from .rows import OURS, SLUB, UNCOLOURED, Row

COUNTED_OBJECTS = 32_000
TIMED_OBJECTS = 256_000


@dataclass(frozen=True)
class Lane:
    boots: list[tuple[Machine, list[Row]]]
    repeats: int = 1


def all_lanes() -> dict[str, Lane]:
    counted = [
        *rows.method_checks(),
        *rows.one_cpu(COUNTED_OBJECTS),
        *rows.latency(),
        *rows.irqs_off(),
        *rows.debugged(COUNTED_OBJECTS),
    ]
    timed = [
        *rows.one_cpu(TIMED_OBJECTS),
        *rows.two_cpus(TIMED_OBJECTS),
        *rows.latency(),
        *rows.colouring(),
    ]
    scaling: list[tuple[Machine, list[Row]]] = [
        (Qemu(cpus), [*rows.scaling(cpus), rows.fixed_cost(cpus, 1)]) for cpus in (2, 16, 64)
    ]
    return {
        "icount": Lane([(Qemu(icount=True), counted)]),
        # Under -icount, the allocator's timers see the same pace on every host.
        "memory": Lane([(Qemu(icount=True), list(rows.memory()))]),
        "scaling": Lane([*scaling, (Qemu(2, nodes=8), [rows.fixed_cost(2, 8)])]),
        "native": Lane([(UserModeLinux(), timed)], repeats=7),
        "live": Lane([(RunningKernel(), timed)], repeats=7),
    }


def with_trace(row: Row, machine: Machine, out: Path) -> Row:
    """Gives a replay its trace, which is recorded on first use."""
    if row.workload != "replay":
        return row
    binary = out / "trace.bin"
    if not binary.exists():
        print("==> Recording a trace of the kernel's allocations", file=sys.stderr)
        recorder = machine if isinstance(machine, RunningKernel) else Qemu()
        text = out / "trace.txt"
        recorder.run(out, "bench/record-trace", text)
        trace.write(text, binary)
        text.unlink()
    return replace(row, settings={**row.settings, "file": str(binary), "live": trace.slots(binary)})


def jobs(row: Row, *, backwards: bool) -> Iterator[str]:
    """Lines for bench/run-jobs."""
    for variant in row.variants[:: -1 if backwards else 1]:
        allocator = SLUB if variant == SLUB else OURS
        settings = (f"{key}={value}" for key, value in row.settings.items())
        job = " ".join((row.workload, allocator, *settings))
        line = shlex.join(("measure", row.name, variant, job, *(row.files * (allocator == OURS))))
        if row.kind in ("spike", "defrag", "fixed-cost"):
            yield "shrink_slub"
        if row.kind == "defrag":
            yield "shorten_page_lists"
        yield f"uncoloured {line}" if variant == UNCOLOURED else line


def check_method(row: Measured) -> None:
    # The fastest pass, since a tick or another task may fall into any one of them.
    if row.name == "known-loop" and abs((counted := row.cost(SLUB, "best_ns")) - 2) > 0.02:
        raise SystemExit(f"error: a loop of 2 instructions measured {counted:.3f}")
    if row.name == "known-irqs-off":
        measured = row.median("irqs_off", SLUB)
        if abs(measured / rows.KNOWN_IRQS_OFF - 1) > 0.1:
            raise SystemExit(
                f"error: {rows.KNOWN_IRQS_OFF} instructions with interrupts off measured {measured}"
            )


def run_boot(
    machine: Machine, picked: list[Row], repeats: int, out: Path
) -> tuple[str, list[Measured]]:
    """Returns the kernel's release, and what was measured."""
    lines = machine.prepare()
    picked = [with_trace(row, machine, out) for row in picked]
    # A row's repeats lie far apart, so that a spell of noise spoils only one.
    for repeat in range(repeats):
        lines += (line for row in picked for line in jobs(row, backwards=repeat % 2 == 1))
    (out / "jobs").write_text("\n".join(lines) + "\n")
    machine.run(out, "bench/run-jobs", out / "jobs", out / "answers")

    measured = {row.name: Measured(row.kind, row.name) for row in picked}
    release, *answers = (out / "answers").read_text().splitlines()
    for name, variant, *pairs in map(str.split, answers):
        for key, _, value in (pair.partition("=") for pair in pairs):
            measured[name].values.setdefault(variant, {}).setdefault(key, []).append(int(value))
    for row in measured.values():
        check_method(row)
    return release, list(measured.values())


def host() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{model[1] if model else os.uname().machine}, {os.cpu_count()} CPUs"


def run_lane(name: str, pattern: str, repeats: int | None, out: Path) -> LaneResult | None:
    """Runs the rows that match, with the checks of the method; None if none does."""
    lane = all_lanes()[name]
    repeats = repeats if repeats and lane.repeats > 1 else lane.repeats
    result = LaneResult("", host(), repeats, complete=not pattern, rows=[])
    for machine, offered in lane.boots:
        if not any(re.search(pattern, row.name) for row in offered):
            continue
        picked = [row for row in offered if row.kind == "check" or re.search(pattern, row.name)]
        print(f"==> Lane {name}: {len(picked)} rows", file=sys.stderr)
        result.kernel, measured = run_boot(machine, picked, repeats, out)
        result.rows += measured
    return result if result.rows else None
