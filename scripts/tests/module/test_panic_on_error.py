# SPDX-License-Identifier: GPL-2.0
"""panic_on_error ends a guest, so no selftest can tell of it from inside."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from vm.guest import TOP, Guest, GuestError
from vm.session import run

SCRIPT = """
. selftests/lib/lib.sh
load rust_slab panic_on_error=1
load checks_reports
run_case checks_reports free_too_often 1
echo survived
"""


class PanicOnErrorTest(unittest.TestCase):
    def test_a_double_free_is_reported_and_then_stops_the_kernel(self) -> None:
        subprocess.run([TOP / "scripts/build", "selftests/checks"], check=True, capture_output=True)
        out = Path(self.enterContext(tempfile.TemporaryDirectory()))
        lines: list[str] = []
        with self.assertRaises(GuestError):
            run(Guest(["bash", "-c", SCRIPT], deadline=180, out_folder=out), lines.append)
        self.assertNotIn("survived", lines)
        self.assertRegex(
            (out / "console.log").read_text(),
            r"(?s)rust_slab: victim: double free.*Kernel panic - not syncing: rust_slab",
        )
