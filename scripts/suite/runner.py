# SPDX-License-Identifier: GPL-2.0
"""Runs the builds, the host's suites and the boots, and keeps their logs."""

import asyncio
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from subprocess import DEVNULL, PIPE, STDOUT

from vm.clock import CpuClock
from vm.guest import SERIES, TOP, Guest, GuestError
from vm.session import lines_of, supervise

from .plan import Boot, Part, Plan, module_folders
from .report import BootReport, Cost, show, show_cost
from .schedule import Job, run_jobs
from .tally import Tally

SELFTESTS = TOP / "selftests"
LOGS = Path("build/logs")
VNG_BOOT = "stock plain"
# These spare an emulated CPU work and waiting.
QUICK = ["mitigations=off", "rcupdate.rcu_expedited=1"]
UNITTEST = ["python3", "-m", "unittest", "discover", "-v"]
HOST_SUITES = {
    "selftests/host": ["cargo", "test", "--manifest-path", "selftests/host/Cargo.toml"],
    "scripts/tests/module": [*UNITTEST, "-s", "scripts/tests/module", "-t", "scripts"],
    "scripts/tests/tooling": [*UNITTEST, "-s", "scripts/tests/tooling", "-t", "scripts"],
    "scripts/tests/drivers": [*UNITTEST, "-s", "scripts/tests/drivers", "-t", "scripts"],
    "scripts/tests/readers": [*UNITTEST, "-s", "scripts/tests/readers", "-t", "scripts"],
    "tools/rust-slab": ["scripts/command", "test"],
}
# The first tests our own scripts, which no user of the module runs. The second boots many times,
# and the third installs Go.
SUITES_OF_THE_REST = {"scripts/tests/tooling", "scripts/tests/drivers", "scripts/tests/readers"}
# Runs a command, and then prints its user and system time as a line of its own.
TIMED = ["bash", "-c", "TIMEFORMAT=$'\\n%U %S'; time \"$@\"", "timed"]


def host_suites(part: Part) -> list[str]:
    return [
        title
        for title in HOST_SUITES
        if (Part.REST if title in SUITES_OF_THE_REST else Part.QUICK) in part
    ]


def log_name(title: str) -> str:
    return f"{SERIES} {title}".replace(" ", "-").replace("/", "-")


def arguments_of(boot: Boot) -> list[str]:
    """The boot's own, and those of QUICK that it does not set. A later word cannot undo `off`."""
    own = {argument.partition("=")[0] for argument in boot.append}
    return [word for word in QUICK if word.partition("=")[0] not in own] + list(boot.append)


class Runner:
    """One run of tests."""

    def __init__(self, *, jobs: int, deadline: float, vng: bool, verbose: bool = False) -> None:
        """With `vng`, one boot goes through virtme-ng. With `verbose`, the logs are printed too."""
        self._slots = jobs
        self._deadline = deadline
        self._vng = vng
        self._verbose = verbose
        self._built: set[str] = set()
        self._tally = Tally()

    async def run(self, plan: Plan, on_host: list[str]) -> Tally:
        tests: dict[str, list[str]] = {}
        for boot in plan:
            tests.setdefault(boot.flavour, []).extend(plan[boot])
        builds = {flavour: Job(partial(self._build, flavour, tests[flavour])) for flavour in tests}
        suites = {title: Job(partial(self._run_on_host, title)) for title in on_host}
        # These would fill a slot only to wait for the lock on a build's folder.
        if "portable" in builds and "stock" in builds:
            builds["portable"].after = [builds["stock"]]
        for title, suite in suites.items():
            if title.startswith("scripts/tests/"):
                suite.after = list(builds.values())
        boots = [
            Job(partial(self._run_in_guest, boot, plan[boot]), [builds[boot.flavour]])
            for boot in plan
        ]
        await run_jobs([*builds.values(), *suites.values(), *boots], self._slots)
        return self._tally

    @contextmanager
    def _log(self, path: Path) -> Iterator[Callable[[str], None]]:
        """Yields a function that adds a line to this log."""
        (TOP / path).parent.mkdir(parents=True, exist_ok=True)
        with (TOP / path).open("w", buffering=1) as file:

            def write(line: str) -> None:
                print(line, file=file)
                if self._verbose:
                    print(line, flush=True)

            yield write

    async def _output_of(self, title: str, command: list[str]) -> tuple[list[str], int, Cost]:
        """Runs and logs a command. Returns its lines, its status and what it took."""
        started = time.monotonic()
        environment = {**os.environ, "CARGO_TARGET_DIR": str(TOP / "build/cargo")}
        process = await asyncio.create_subprocess_exec(
            *TIMED, *command, env=environment, stdout=PIPE, stderr=STDOUT
        )
        lines = []
        with self._log(LOGS / f"{log_name(title)}.log") as write:
            async for line in lines_of(process.stdout):
                write(line)
                lines.append(line)
        status = await process.wait()
        cpu = sum(map(float, lines.pop().split()))
        return [line for line in lines if line], status, Cost(time.monotonic() - started, cpu)

    async def _build(self, flavour: str, tests: list[str]) -> None:
        print(f"==> Building for the {flavour} kernel", flush=True)
        # A kernel may take many minutes to build, so its progress is not hidden in a log.
        kernel = await asyncio.create_subprocess_exec(
            "scripts/kernel", Guest([], flavour).kernel_flavour, stdout=DEVNULL
        )
        if not (status := await kernel.wait()):
            command = ["scripts/build", "--kernel", flavour, *module_folders(SELFTESTS, tests)]
            lines, status, cost = await self._output_of(f"{flavour} build", command)
            show_cost(f"[{flavour}] the build", cost)
            if complaints := [line for line in lines if not line.startswith("==> ")]:
                print(*complaints, sep="\n", flush=True)
        if status:
            self._tally.failed.append(f"the build for the {flavour} kernel")
        else:
            self._built.add(flavour)

    async def _run_on_host(self, title: str) -> None:
        tally = Tally()
        lines, status, cost = await self._output_of(title, HOST_SUITES[title])
        tally.add_host_run(title, lines, status)
        details = [line for line in lines if not line.endswith(" ... ok")]
        show(f"[host] {title}", tally, cost, details)
        self._tally.add(tally)

    async def _run_in_guest(self, boot: Boot, tests: list[str]) -> None:
        if boot.flavour not in self._built:
            return
        folder = LOGS / log_name(str(boot))
        options = [word for test in tests for word in ("-t", f"{test.replace('/', ':')}.sh")]
        guest = Guest(
            command=["selftests/run_kselftest.sh", *options],
            flavour=boot.flavour,
            machine=boot.machine,
            append=arguments_of(boot),
            deadline=self._deadline,
            out_folder=TOP / folder,
            vng=self._vng and str(boot) == VNG_BOOT,
        )
        clock = CpuClock()
        report = BootReport(str(boot), tests, folder, clock)
        with self._log(folder / "results.tap") as write:

            def on_line(line: str) -> None:
                write(line)
                report.add(line)

            try:
                await supervise(guest, on_line, clock)
            except GuestError as error:
                self._tally.failed.append(f"[{boot}] {error}")
                print(f"FAIL [{boot}] {error}", flush=True)
        report.end()
        self._tally.add(report.tally)
