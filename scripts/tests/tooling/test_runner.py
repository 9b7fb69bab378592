# SPDX-License-Identifier: GPL-2.0
"""Boots that run side by side, with stand-ins for the builds and the guests."""

import asyncio
import contextlib
import io
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Callable
from pathlib import Path
from subprocess import PIPE
from unittest import mock

from suite import runner
from suite.plan import Boot, Plan
from suite.schedule import Job, run_jobs
from suite.tally import Tally
from vm.clock import CpuClock
from vm.guest import Guest, GuestError

BOOTS = {Boot("stock", name, name): ["core/allocation"] for name in ("a", "b", "c")}
PASS = ["# # a quiet note", "# ok 1 good", "# 1..1", "ok 1 selftests"]
FAILURE = ["# # a quiet note", "# ok 1 good", "# # why", "# not ok 2 bad", "# 1..2", "not ok 1 t"]


class RunnerTest(unittest.TestCase):
    def setUp(self) -> None:
        self.top = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.enterContext(mock.patch.object(runner, "TOP", self.top))
        self.enterContext(mock.patch.object(runner, "supervise", self.guest))
        self.enterContext(mock.patch("asyncio.create_subprocess_exec", self.build))
        self.output = self.enterContext(contextlib.redirect_stdout(io.StringIO()))
        self.running = self.most_running = 0
        self.broken = None
        self.lines = PASS

    async def build(self, *command: str, **_options: object) -> mock.Mock:
        status = int("scripts/build" in command and self.broken in command)
        stdout = asyncio.StreamReader()
        stdout.feed_data(b"\n1.25 2.00\n")
        stdout.feed_eof()
        return mock.Mock(stdout=stdout, wait=mock.AsyncMock(return_value=status))

    async def guest(self, guest: Guest, on_line: Callable[[str], None], _clock: object) -> None:
        self.running += 1
        self.most_running = max(self.most_running, self.running)
        for line in self.lines:
            await asyncio.sleep(0)
            on_line(line)
        self.running -= 1
        if guest.machine == self.broken:
            raise GuestError("it warned")

    def run_boots(self, jobs: int, boots: Plan = BOOTS) -> Tally:
        return asyncio.run(runner.Runner(jobs=jobs, deadline=1, vng=False).run(boots, []))

    def test_jobs_bounds_the_guests(self) -> None:
        self.assertEqual(self.run_boots(2).summary(), "3 passed, 0 failed")
        self.assertEqual(self.most_running, 2)

    def test_a_pass_takes_one_line_and_the_rest_is_logged(self) -> None:
        self.run_boots(3)
        self.assertRegex(
            self.output.getvalue(),
            r"^==> .*\n +\[stock\] the build +\d+ s +3 s CPU\n"
            r"(ok +\[stock [abc]\] core/allocation +\d+ s +0 s CPU  1 passed\n"
            r" +\[stock [abc]\] the whole boot +\d+ s +0 s CPU\n){3}$",
        )
        (log,) = self.top.glob("build/logs/*-stock-a/results.tap")
        self.assertEqual(log.read_text().splitlines(), PASS)

    def test_a_failure_shows_its_own_notes(self) -> None:
        self.lines = FAILURE
        self.assertEqual(len(self.run_boots(1).failed), 3)
        self.assertRegex(self.output.getvalue(), r"FAIL .*1 failed\n +# why\n +not ok 2 bad\n")
        self.assertNotIn("quiet", self.output.getvalue())

    def test_tests_that_a_guest_never_finished_fail(self) -> None:
        self.lines = [*PASS, "# # last words"]
        tally = self.run_boots(1, {Boot("stock", "a", "a"): ["core/a", "core/b", "core/c"]})
        self.assertEqual(tally.failed, [f"[stock a] core/{name}: never finished" for name in "bc"])
        self.assertIn("last words", self.output.getvalue())

    def test_a_boot_can_keep_the_mitigations(self) -> None:
        self.assertEqual(
            runner.arguments_of(Boot("stock", "a", "a", ("mitigations=auto",))),
            ["rcupdate.rcu_expedited=1", "mitigations=auto"],
        )

    def test_a_failed_guest_counts_and_the_others_go_on(self) -> None:
        self.broken = "a"
        tally = self.run_boots(2)
        self.assertEqual((tally.passed, tally.failed), (3, ["[stock a] it warned"]))

    def test_a_failed_build_counts_and_the_other_kernels_go_on(self) -> None:
        self.broken = "rt"
        tally = self.run_boots(2, {Boot("rt", "a", "a"): ["core/allocation"], **BOOTS})
        self.assertEqual((tally.passed, tally.failed), (3, ["the build for the rt kernel"]))


class CpuClockTest(unittest.TestCase):
    def test_it_counts_one_group_and_outlasts_it(self) -> None:
        spin = "import time\nwhile time.process_time() < 0.3: pass\nprint(flush=True)\ninput()"
        clock, other = CpuClock(), CpuClock()
        with subprocess.Popen(
            [sys.executable, "-c", spin], stdin=PIPE, stdout=PIPE, process_group=0
        ) as process:
            clock.group = process.pid
            process.stdout.readline()
            seconds = clock.seconds()
            self.assertGreater(seconds, 0.25)
            self.assertEqual(other.seconds(), 0)
            process.communicate(b"\n")
        self.assertEqual(clock.seconds(), seconds)


class ScheduleTest(unittest.TestCase):
    def test_a_job_that_must_wait_lets_later_ones_by_and_then_goes_first(self) -> None:
        started = []

        def job(name: str, turns: int, *after: Job) -> Job:
            async def work() -> None:
                started.append(name)
                for _ in range(turns):
                    await asyncio.sleep(0)

            return Job(work, list(after))

        build = job("build", 10)
        jobs = [build, job("long", 1, build), job("other", 100), job("short", 1)]
        asyncio.run(run_jobs(jobs, 2))
        self.assertEqual(started, ["build", "other", "long", "short"])
