# SPDX-License-Identifier: GPL-2.0
"""Boots a guest until `rust-slab check` gets to its end. Its state file keeps the results."""

import asyncio
import contextlib
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from vm.clock import CpuClock
from vm.guest import Guest, GuestError
from vm.session import boot

STATUS_LINE = "check-job: status "
# The status with which `rust-slab check --state` asks for a new boot.
REBOOT = 6
# What it says then is not for our user, since we follow that advice.
REBOOT_ADVICE = "reboot, and give the same command again"
# A guest whose pulse has stopped for so many seconds is dead. By then its kernel has had the time
# to print where a CPU is stuck.
SILENCE = 60
BOOT_TIME = 600


def stamp_of(path: Path) -> tuple[int, int] | None:
    with contextlib.suppress(FileNotFoundError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size
    return None


async def until_still(path: Path, seconds: float) -> None:
    """Returns once a file has not changed for so long. Its first change may wait for the boot."""
    stamp, deadline = stamp_of(path), time.monotonic() + BOOT_TIME
    while time.monotonic() < deadline:
        await asyncio.sleep(1)
        if (now := stamp_of(path)) != stamp:
            stamp, deadline = now, time.monotonic() + seconds


async def boot_once(guest: Guest, timeout: float, show: Callable[[str], None]) -> int | None:
    """Returns the check's status, or None if the guest crashed or hung."""
    status: asyncio.Future[int] = asyncio.Future()

    def on_line(line: str) -> None:
        text, found, number = line.partition(STATUS_LINE)
        # The next boot repeats the start of a line that a crash has cut off.
        if text and not text.endswith((": ", REBOOT_ADVICE)):
            show(text)
        if found and number.isdigit() and not status.done():
            status.set_result(int(number))

    with tempfile.TemporaryDirectory() as folder:
        running = asyncio.create_task(boot(guest, on_line, Path(folder, "qmp"), CpuClock()))
        watches = [
            asyncio.create_task(until_still(guest.out / "pulse", SILENCE)),
            # The check itself may wait for a lock that the driver holds. It saves before each run.
            asyncio.create_task(until_still(guest.out / "state", 600 + 12 * timeout)),
        ]
        try:
            ends: list[asyncio.Future[Any]] = [status, running, *watches]
            await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in (running, *watches):
                task.cancel()
            await asyncio.wait([running, *watches])
        if not running.cancelled():
            running.result()
    return status.result() if status.done() else None


async def check(guest: Guest, timeout: float) -> int:
    """Returns the status of the whole check."""
    out = guest.out
    (out / "job").write_text(guest.job())
    with (out / "report.txt").open("w", buffering=1) as report:

        def show(line: str) -> None:
            print(line, flush=True)
            print(line, file=report)

        number = 0
        while True:
            number += 1
            again = " again" if number > 1 else ""
            print(f"==> Booting the {guest.flavour} kernel{again}", file=sys.stderr)
            before = stamp_of(out / "state")
            status = await boot_once(guest, timeout, show)
            console = (out / "console.log").rename(out / f"console-{number}.log")
            if status is not None and status != REBOOT:
                for name in ("job", "pulse", "last-console.log"):
                    (out / name).unlink(missing_ok=True)
                return status
            if stamp_of(out / "state") in (before, None):
                last = console.read_text().splitlines()[-5:]
                raise GuestError("\n  ".join(["the guest stopped outside any run", *last]))
            shutil.copy(console, out / "last-console.log")
