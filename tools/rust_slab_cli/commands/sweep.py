# SPDX-License-Identifier: GPL-2.0
"""sweep."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, TextIO

from .. import Failure
from ..text import counted, printable
from . import AddCommand, print_json, seconds
from .moves import add_module_arguments, add_move_options, count, move_of

if TYPE_CHECKING:
    from ..moving.sweep import Sweep, Trial

FOUND_FAULTS = 3


def _describe(trial: Trial) -> str:
    findings = [
        f"leaks {counted(leak.objects, 'object')} ({leak.bytes:,} bytes) from {leak.site}"
        for leak in trial.leaks
    ]
    findings += trial.reports
    if trial.errors > len(trial.reports):
        findings.append(f"{counted(trial.errors, 'error')} in all; see dmesg")
    if findings:
        return "\n    ".join(["FAULTY", *map(printable, findings)])
    return "ok" if trial.reached else "not failed: it was not reached, or may not fail"


def _try_all(sweep: Sweep, depth: int, out: TextIO) -> tuple[Trial, list[Trial]]:
    """Return the run without failures, and those with one each."""
    from ..moving.sweep import Trial, compare, failures_to_try, leaks_beyond

    usual = sweep.run()
    if usual.trouble:
        raise Failure(f"even with no allocation failing, {usual.trouble}")
    plain = Trial("", 0, True, leaks_beyond(usual.sites, []), usual.heap.errors, usual.reports)
    print("with no failure:", _describe(plain), file=out)

    if not usual.sites:
        print("the module allocated nothing, so there is nothing to fail", file=out)

    trials = []
    for site, nth in failures_to_try(usual, depth):
        # Said first, so that the site is known if its error path takes the kernel down.
        which = f", allocation {nth}" if depth > 1 else ""
        print(f"failing {printable(site)}{which}: ", end="", file=out, flush=True)
        try:
            trials.append(compare(site, nth, sweep.run(site, nth), usual))
        except Failure:
            print("STOPPED", file=out, flush=True)
            raise
        print(_describe(trials[-1]), file=out, flush=True)
    return plain, trials


def _as_json(trial: Trial) -> dict[str, object]:
    return trial._asdict() | {"leaks": [leak._asdict() for leak in trial.leaks]}


def _sweep(args: argparse.Namespace) -> int:
    from ..moving import loader
    from ..moving.programs import find
    from ..moving.signing import key_for_loading
    from ..moving.sweep import Sweep, Workload
    from ..moving.system import System, names_a_file

    system, move = System(args.root), move_of(args)
    loader.check_may_load(system)
    workload = Workload([find(args.workload[0]), *args.workload[1:]], args.timeout)
    out = sys.stderr if args.json else sys.stdout
    with loader.scratch_folder() as scratch:
        plan = loader.Plan(system, scratch)
        module = plan.open(args.module)
        if module.defines("init_module") and not module.defines("cleanup_module"):
            raise Failure(f"{module.name} can never be unloaded, so it cannot be swept")
        by_name = not names_a_file(args.module)
        parameters = system.options(module.name) if by_name else []
        parameters += map(loader.quoted, args.parameters)
        move = move._replace(key=key_for_loading(system, move.key))
        own_step = plan.add(module, move, parameters, soft=by_name)
        needed, before = plan.steps[: plan.steps.index(own_step)], system.loaded()
        loader.carry_out(system, needed)
        try:
            sweep = Sweep(system, module, move, parameters, workload)
            plain, trials = _try_all(sweep, args.depth, out)
        finally:
            loader.unload_what_came(system, needed, before)

    faulty, failed = sum(t.is_faulty for t in trials), sum(t.reached for t in trials)
    print(f"{counted(failed, 'error path')} taken, {faulty} faulty", file=out)
    if args.json:
        rows = [_as_json(trial) for trial in trials]
        print_json({"module": module.name, "baseline": _as_json(plain), "trials": rows})
    return FOUND_FAULTS if faulty or plain.is_faulty else 0


def add_commands(command: AddCommand) -> None:
    sweep = command(
        "sweep",
        _sweep,
        "fail each allocation that a command reaches, and report faulty error paths",
        "%(prog)s [OPTION...] NAME|FILE [PARAMETER=VALUE...] -- COMMAND [ARG...]",
    )
    add_move_options(sweep, failures=False)
    add = sweep.add_argument
    add("--depth", type=count, default=1, metavar="N", help="fail each of a site's first N in turn")
    add("--timeout", type=seconds, default=60, metavar="SECONDS", help="for each run (default: 60)")
    add("--json", action="store_true", help="print JSON, and the progress on standard error")
    add_module_arguments(sweep)
