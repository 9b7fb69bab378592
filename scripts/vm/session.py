# SPDX-License-Identifier: GPL-2.0
"""Runs a guest to its end or its deadline, and judges the run."""

import asyncio
import contextlib
import os
import signal
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from subprocess import DEVNULL, PIPE

from . import lanes
from .clock import CpuClock
from .console import Console
from .guest import TOP, Guest, GuestError
from .monitor import hotplug

LONGEST_LINE = 1 << 26


async def lines_of(stream: asyncio.StreamReader | None) -> AsyncIterator[str]:
    if stream:
        async for line in stream:
            yield line.decode(errors="replace").rstrip("\r\n")


async def watch_console(
    stream: asyncio.StreamReader | None, console: Console, log: Path, monitor: Path
) -> None:
    with log.open("w", buffering=1) as file:
        async for line in lines_of(stream):
            print(line, file=file)
            if (request := console.feed(line)) and (complaint := hotplug(monitor, *request)):
                console.trouble.append(f"QEMU refused '{' '.join(request)}': {complaint}")


async def relay(stream: asyncio.StreamReader | None, on_line: Callable[[str], None]) -> None:
    async for line in lines_of(stream):
        on_line(line)


async def boot(
    guest: Guest, on_line: Callable[[str], None], monitor: Path, clock: CpuClock
) -> list[str]:
    """Returns what went wrong, as far as the console and the clock tell."""
    console = Console()
    process = await asyncio.create_subprocess_exec(
        *(lanes.virtme_ng if guest.vng else lanes.plain_qemu)(guest, monitor),
        stdin=None if guest.interactive else DEVNULL,
        stdout=None if guest.interactive else PIPE,
        stderr=PIPE,
        limit=LONGEST_LINE,
        # virtme-ng forks QEMU, and the two must be stopped together.
        process_group=None if guest.interactive else 0,
    )
    clock.group = process.pid
    try:
        async with asyncio.timeout(guest.deadline):
            await asyncio.gather(
                watch_console(process.stderr, console, guest.out / "console.log", monitor),
                relay(process.stdout, on_line),
                process.wait(),
            )
    except TimeoutError:
        console.trouble.append(f"the guest was still running after {guest.deadline:g} s")
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                (os.kill if guest.interactive else os.killpg)(process.pid, signal.SIGKILL)
            await process.communicate()
    return console.trouble


async def supervise(guest: Guest, on_line: Callable[[str], None], clock: CpuClock) -> int:
    """Boot the guest, pass on each line that its command prints, and return its status."""
    guest.out.mkdir(parents=True, exist_ok=True)
    status, log = guest.out / "status", guest.out / "console.log"
    status.unlink(missing_ok=True)
    # In a thread, since this may have to prepare the kernel while other guests run.
    (guest.out / "job").write_text(await asyncio.to_thread(guest.job))
    with tempfile.TemporaryDirectory() as folder:
        trouble = await boot(guest, on_line, Path(folder, "qmp"), clock)
    if not trouble and not status.exists():
        trouble = ["the guest stopped before its command ended", *log.read_text().splitlines()[-5:]]
    if trouble:
        shown = log.relative_to(TOP) if log.is_relative_to(TOP) else log
        raise GuestError(
            "\n  ".join([f"the guest failed; its console is in {shown}", *trouble[:10]])
        )
    return int(status.read_text())


def run_to_end[Result](work: Awaitable[Result]) -> Result:
    """As asyncio.run, but a signal to end stops the guests first, as Ctrl-C does."""

    async def until_signalled() -> Result:
        task = asyncio.ensure_future(work)
        for number in (signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        return await task

    try:
        return asyncio.run(until_signalled())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


def run(guest: Guest, on_line: Callable[[str], None]) -> int:
    return run_to_end(supervise(guest, on_line, CpuClock()))
