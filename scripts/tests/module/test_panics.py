# SPDX-License-Identifier: GPL-2.0
"""A panic ends a guest, so no selftest can tell of one from inside."""

import subprocess
import tempfile
import unittest
from pathlib import Path

from vm.guest import TOP, Guest, GuestError
from vm.session import run


class PanicTest(unittest.TestCase):
    def console_of_panic(self, group: str, *commands: str) -> str:
        subprocess.run(
            [TOP / "scripts/build", f"selftests/{group}"], check=True, capture_output=True
        )
        script = "\n".join([". selftests/lib/lib.sh", *commands, "echo survived"])
        out = Path(self.enterContext(tempfile.TemporaryDirectory()))
        lines: list[str] = []
        with self.assertRaises(GuestError):
            run(Guest(["bash", "-c", script], deadline=180, out_folder=out), lines.append)
        self.assertNotIn("survived", lines)
        return (out / "console.log").read_text()

    def test_a_double_free_is_reported_and_then_stops_the_kernel(self) -> None:
        console = self.console_of_panic(
            "checks",
            "load rust_slab panic_on_error=1",
            "load checks_reports",
            "run_case checks_reports free_too_often 1",
        )
        self.assertRegex(
            console, r"(?s)rust_slab: victim: double free.*Kernel panic - not syncing: rust_slab"
        )

    def test_a_cache_with_slab_panic_is_made_or_stops_the_kernel(self) -> None:
        for module in ("slub_caches", "moved_caches"):
            with self.subTest(module):
                console = self.console_of_panic(
                    "compat",
                    "load compat_unmoved",
                    f"load {module}",
                    f"run_case {module} make_an_impossible_cache_with_slab_panic",
                )
                self.assertRegex(console, r"Kernel panic - not syncing: .*'impossible'")
