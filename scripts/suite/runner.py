# SPDX-License-Identifier: GPL-2.0
"""Runs the host's suites, the builds and the boots in order, several at a time."""

import asyncio
import os
import re
import time
from collections.abc import Awaitable, Callable
from functools import partial
from itertools import groupby
from subprocess import PIPE, STDOUT

from vm.guest import SERIES, TOP, Guest, GuestError
from vm.session import lines_of, supervise

from .plan import Boot, module_folders
from .tally import Tally
from .transcript import Transcript

SELFTESTS = TOP / "selftests"
MAIN_BOOT = Boot("stock", "default", ())
UNITTEST = ["python3", "-m", "unittest", "discover", "-v"]
HOST_SUITES = {
    "selftests/host": ["cargo", "test", "--manifest-path", "selftests/host/Cargo.toml"],
    "scripts/tests": [*UNITTEST, "-s", "scripts/tests", "-t", "scripts"],
    "tools/tests": [*UNITTEST, "-s", "tools/tests", "-t", "tools"],
}


def say(text: str) -> None:
    print(f"==> {text}", flush=True)


class Runner:
    def __init__(self, *, jobs: int, deadline: float, vng: bool) -> None:
        """With `vng`, the main boot goes through virtme-ng."""
        self._slots = asyncio.Semaphore(jobs)
        self._tasks = asyncio.TaskGroup()
        self._deadline = deadline
        self._vng = vng
        self._live = jobs == 1
        self._tally = Tally()

    async def run(self, boots: dict[Boot, list[str]], *, host: bool) -> Tally:
        self._live |= len(boots) == 1 and not host
        async with self._tasks:
            for title in HOST_SUITES if host else ():
                await self._start(partial(self._run_on_host, title))
            for flavour, group in groupby(boots, lambda boot: boot.flavour):
                await self._build_and_boot(flavour, {boot: boots[boot] for boot in group})
        return self._tally

    async def _start(self, job: Callable[[], Awaitable[None]]) -> None:
        """Waits for a slot, but not for the job."""

        async def in_slot() -> None:
            try:
                await job()
            finally:
                self._slots.release()

        await self._slots.acquire()
        self._tasks.create_task(in_slot())

    async def _build_and_boot(self, flavour: str, boots: dict[Boot, list[str]]) -> None:
        folders = module_folders(SELFTESTS, [test for tests in boots.values() for test in tests])
        async with self._slots:
            build = await asyncio.create_subprocess_exec(
                "scripts/build", "--kernel", flavour, *folders
            )
            if await build.wait():
                self._tally.failed.append(f"the build for the {flavour} kernel")
                return
        for boot, tests in boots.items():
            await self._start(partial(self._run_in_guest, boot, tests))

    async def _run_on_host(self, title: str) -> None:
        say(f"Running {title}")
        transcript = Transcript(title, live=self._live)
        environment = {**os.environ, "CARGO_TARGET_DIR": str(TOP / "build/cargo")}
        process = await asyncio.create_subprocess_exec(
            *HOST_SUITES[title], env=environment, stdout=PIPE, stderr=STDOUT
        )
        async for line in lines_of(process.stdout):
            transcript.add(line)
        transcript.show()
        self._tally.add_host_run(title, transcript.lines, await process.wait())

    async def _run_in_guest(self, boot: Boot, tests: list[str]) -> None:
        vng = self._vng and boot == MAIN_BOOT
        say(f"Booting {boot}{' under virtme-ng' if vng else ''}")
        options = [word for test in tests for word in ("-t", f"{test.replace('/', ':')}.sh")]
        guest = Guest(
            command=["selftests/run_kselftest.sh", *options],
            flavour=boot.flavour,
            machine=boot.machine,
            append=list(boot.append),
            deadline=self._deadline,
            out_folder=TOP / "build/logs" / re.sub(r"[^\w.=]+", "-", f"{SERIES} {boot}"),
            vng=vng,
        )
        transcript = Transcript(str(boot), live=self._live)
        started = time.monotonic()
        try:
            await supervise(guest, transcript.add)
        except GuestError as error:
            self._tally.failed.append(f"[{boot}] {error}")
            say(f"[{boot}] {error}")
        finally:
            transcript.show()
        say(f"{boot} ended after {time.monotonic() - started:.0f} s")
        (guest.out / "results.tap").write_text("".join(f"{line}\n" for line in transcript.lines))
        self._tally.add_boot(str(boot), tests, transcript.lines)
