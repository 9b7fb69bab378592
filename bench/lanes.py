# SPDX-License-Identifier: GPL-2.0
"""Which rows run on which machine, and the running of them."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from . import rows, trace
from .machines import AttachGuest, Job, Machine, Qemu, RunningKernel, Silicon, UserModeLinux
from .results import LaneResult, Measured, Results
from .rows import ATTACHED, OURS, SLUB, SLUB_AGAIN, Row

COUNTED_OBJECTS = 32_000
TIMED_OBJECTS = 256_000
MOST_IDLE_GROWTH = 64 << 10

Boot = tuple[Machine, list[Row]]


@dataclass(frozen=True)
class Lane:
    """`checks` are boots that only check the method, and run once."""

    boots: Sequence[Boot]
    repeats: int = 1
    checks: Sequence[Boot] = ()


def silicon_lane(machine: Silicon, timed: list[Row]) -> Lane:
    checks = [(replace(machine, clock="count"), list(rows.stepped_checks()))]
    return Lane([(machine, [*rows.timed_checks(TIMED_OBJECTS), *timed])], 15, checks)


def all_lanes() -> dict[str, Lane]:
    counted = [
        *rows.method_checks(),
        *rows.one_cpu(COUNTED_OBJECTS),
        *rows.latency(),
        *rows.irqs_off(),
        *rows.in_a_heap(COUNTED_OBJECTS),
        *rows.in_a_kernels_heap(COUNTED_OBJECTS),
        *rows.debugged(COUNTED_OBJECTS),
    ]
    portable = [row for row in counted if row.kind == "check" or row.name.endswith("/64")]
    speed = [*rows.one_cpu(TIMED_OBJECTS), *rows.two_cpus(TIMED_OBJECTS)]
    timed = [*speed, *rows.latency(), *rows.colouring()]
    moved = list(rows.in_a_heap(TIMED_OBJECTS))
    scaling: list[Boot] = [
        (Qemu(cpus), [*rows.scaling(cpus), rows.fixed_cost(cpus, 1)]) for cpus in (2, 16, 64)
    ]
    attach: list[Boot] = [
        *(
            (AttachGuest(icount=True), list(part))
            for part in (*rows.growth(), rows.watched_file_jobs(), rows.held_objects())
        ),
        *((AttachGuest(cpus, icount=True), list(rows.attached_cpus(cpus))) for cpus in (2, 64)),
    ]
    return {
        "silicon": silicon_lane(Silicon(), timed + moved),
        "silicon-init": silicon_lane(Silicon(init_on_alloc=True), speed + moved),
        "silicon-portable": silicon_lane(Silicon("portable"), speed),
        "icount": Lane(
            [
                (Qemu(icount=True), counted),
                (Qemu(2, nodes=2, icount=True), list(rows.two_nodes(COUNTED_OBJECTS))),
            ]
        ),
        "icount-portable": Lane([(Qemu(icount=True, flavour="portable"), portable)]),
        "icount-arm64": Lane([(Qemu(icount=True, flavour="arm64"), portable)]),
        # Under -icount, the allocator's timers see the same pace on every host.
        "memory": Lane([(Qemu(icount=True), [*rows.memory(), rows.idle_heaps()])]),
        "files": Lane([(Qemu(icount=True), list(rows.file_jobs()))], 3),
        "scaling": Lane([*scaling, (Qemu(2, nodes=8), [rows.fixed_cost(2, 8)])]),
        "attach": Lane(attach),
        "native": Lane([(UserModeLinux(), timed)], repeats=7),
        "live": Lane([(RunningKernel(), timed)], repeats=7),
    }


def has_all_rows(name: str, result: LaneResult) -> bool:
    return all(result.find(row.name) for _, offered in all_lanes()[name].boots for row in offered)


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


def jobs(picked: list[Row], *, backwards: bool) -> Iterator[Job]:
    for row in picked:
        settings = [f"{key}={value}" for key, value in row.settings.items()]
        for variant in row.variants[:: -1 if backwards else 1]:
            allocator = SLUB if variant.startswith(SLUB) or variant == ATTACHED else OURS
            yield Job(row, variant, " ".join((row.workload, allocator, *settings)))


def check_method(row: Measured) -> None:
    # The fastest pass, since a tick or another task may fall into any one of them.
    if row.name == "known-loop" and abs((counted := row.cost(SLUB, "best_ns")) - 2) > 0.02:
        raise SystemExit(f"error: a loop of 2 instructions measured {counted:.3f}")
    if row.name == "same-twice" and abs((ratio := row.ratio(SLUB, SLUB_AGAIN)) - 1) > 0.15:
        raise SystemExit(f"error: SLUB took {ratio:.2f} of its own time; the machine is too busy")
    if row.name == "no-growth" and abs(grown := row.median("growth", ATTACHED)) > MOST_IDLE_GROWTH:
        raise SystemExit(f"error: with no work, the kernel's memory grew by {grown:.0f} bytes")
    if row.name == "known-irqs-off":
        measured = row.median("irqs_off", SLUB)
        if abs(measured / rows.KNOWN_IRQS_OFF - 1) > 0.1:
            raise SystemExit(
                f"error: {rows.KNOWN_IRQS_OFF} instructions with interrupts off measured {measured}"
            )


def check_same_code(results: Results) -> None:
    """Fails unless a pair takes as many instructions in the user process as in the guest."""
    for timed, counted in (("silicon", "icount"), ("silicon-portable", "icount-portable")):
        stepped = results[timed].find("stepped-pair") if timed in results else None
        in_guest = results[counted].find("pair/64") if counted in results else None
        if not stepped or not in_guest:
            continue
        for variant in (SLUB, OURS):
            here, there = stepped.cost(variant), in_guest.cost(variant, "best_ns")
            if abs(here / there - 1) > 0.03:
                raise SystemExit(
                    f"error: a pair of {variant} takes {here:.0f} instructions in lane {timed}, "
                    f"but {there:.0f} in lane {counted}"
                )


def run_boot(
    machine: Machine, picked: list[Row], repeats: int, out: Path
) -> tuple[str, list[Measured]]:
    """Returns the kernel's release, and what was measured."""
    picked = [with_trace(row, machine, out) for row in picked]
    # A row's repeats lie far apart, so that a spell of noise spoils only one.
    rounds = [list(jobs(picked, backwards=repeat % 2 == 1)) for repeat in range(repeats)]
    release, answers = machine.measure(rounds, out)

    measured = {row.name: Measured(row.kind, row.name) for row in picked}
    for name, variant, *pairs in map(str.split, answers):
        for key, _, value in (pair.partition("=") for pair in pairs):
            measured[name].values.setdefault(variant, {}).setdefault(key, []).append(int(value))
    for row in measured.values():
        check_method(row)
    return release, list(measured.values())


def host() -> str:
    """A hypervisor may give all generations of a CPU one name, hence the numbers."""
    cpu = dict(re.findall(r"^(.*?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    name = os.uname().machine
    if "cpu family" in cpu:
        name = f"{cpu['model name']} (family {cpu['cpu family']}, model {cpu['model']})"
    return f"{name}, {os.cpu_count()} CPUs"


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
    if not result.rows:
        return None
    for machine, checks in lane.checks:
        result.rows += run_boot(machine, checks, 1, out)[1]
    return result
