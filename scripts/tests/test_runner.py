# SPDX-License-Identifier: GPL-2.0
"""Boots that run side by side, with stand-ins for the builds and the guests."""

import asyncio
import contextlib
import io
import tempfile
import unittest
from collections.abc import Callable
from pathlib import Path
from unittest import mock

from suite import runner
from suite.plan import Boot
from suite.tally import Tally
from vm.guest import Guest, GuestError

BOOTS = {Boot("stock", machine, ()): ["core/allocation"] for machine in ("a", "b", "c")}


class RunnerTest(unittest.TestCase):
    def setUp(self) -> None:
        top = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.enterContext(mock.patch.object(runner, "TOP", top))
        self.enterContext(mock.patch.object(runner, "supervise", self.guest))
        self.enterContext(mock.patch("asyncio.create_subprocess_exec", self.build))
        self.output = self.enterContext(contextlib.redirect_stdout(io.StringIO()))
        self.running = self.most_running = 0
        self.broken = None

    async def build(self, *command: str) -> mock.Mock:
        return mock.Mock(wait=mock.AsyncMock(return_value=int(self.broken in command)))

    async def guest(self, guest: Guest, on_line: Callable[[str], None]) -> None:
        guest.out.mkdir(parents=True)
        self.running += 1
        self.most_running = max(self.most_running, self.running)
        for line in (f"# ok 1 on {guest.machine}", "# 1..1", "ok 1 selftests"):
            await asyncio.sleep(0)
            on_line(line)
        self.running -= 1
        if guest.machine == self.broken:
            raise GuestError("it warned")

    def run_boots(self, jobs: int, boots: dict[Boot, list[str]] = BOOTS) -> Tally:
        return asyncio.run(runner.Runner(jobs=jobs, deadline=1, vng=False).run(boots, host=False))

    def test_jobs_bounds_the_guests(self) -> None:
        self.assertEqual(self.run_boots(2).summary(), "3 passed, 0 failed")
        self.assertEqual(self.most_running, 2)

    def test_a_test_is_shown_whole_under_its_boot(self) -> None:
        self.run_boots(3)
        for machine in "abc":
            block = f"--- stock {machine}\n# ok 1 on {machine}\n# 1..1\nok 1 selftests\n"
            self.assertIn(block, self.output.getvalue())

    def test_a_failed_guest_counts_and_the_others_go_on(self) -> None:
        self.broken = "a"
        tally = self.run_boots(2)
        self.assertEqual((tally.passed, tally.failed), (3, ["[stock a] it warned"]))

    def test_a_failed_build_counts_and_the_other_kernels_go_on(self) -> None:
        self.broken = "rt"
        tally = self.run_boots(2, {Boot("rt", "a", ()): ["core/allocation"], **BOOTS})
        self.assertEqual((tally.passed, tally.failed), (3, ["the build for the rt kernel"]))
