# SPDX-License-Identifier: GPL-2.0
"""Real guests that go wrong must fail their run."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from vm.guest import TOP, Guest, GuestError
from vm.session import run

PRELUDE = 'warn() { insmod "$MODULES/provoke.ko" "$@"; rmmod provoke; }; . selftests/lib/lib.sh; '


class GuestTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls) -> None:
        build = [TOP / "scripts/build", "scripts/tests/tooling/provoke"]
        subprocess.run(build, check=True, capture_output=True)

    def setUp(self) -> None:
        self.out = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.lines: list[str] = []

    def boot(self, script: str, deadline: float = 180, machine: str = "single") -> int:
        command = ["bash", "-c", PRELUDE + script]
        guest = Guest(command, machine=machine, deadline=deadline, out_folder=self.out)
        return run(guest, self.lines.append)

    def test_an_announced_warning_leaves_the_status_alone(self) -> None:
        self.assertEqual(self.boot("allow_splat 'WARNING.*provoke'; warn; exit 7"), 7)
        self.assertIn("WARNING", (self.out / "console.log").read_text())

    def test_a_warning_fails_the_run(self) -> None:
        with self.assertRaisesRegex(GuestError, "WARNING.*provoke"):
            self.boot("allow_splat WARNING; allow_no_splat; allow_splat KASAN; warn")

    def test_a_panic_fails_the_run(self) -> None:
        with self.assertRaisesRegex(GuestError, "Kernel panic.*provoked"):
            self.boot("warn fatal=1")

    def test_a_hang_fails_the_run_at_its_deadline(self) -> None:
        with self.assertRaisesRegex(GuestError, "still running after 15 s"):
            self.boot("sleep infinity", deadline=15)
        self.assertTrue((self.out / "console.log").exists())

    def test_a_boot_word_that_the_kernel_does_not_know_is_not_run(self) -> None:
        self.assertEqual(self.boot("grep -qw kaslr /proc/cmdline", machine="five-level"), 0)

    def test_each_line_of_a_check_asserts(self) -> None:
        script = "f() { expect 1 -eq 2; true; }; check bad f; check good true; finish"
        self.assertEqual(self.boot(script), 1)
        self.assertEqual(self.lines[-4:-1], ["not ok 1 bad", "ok 2 good", "1..2"])
