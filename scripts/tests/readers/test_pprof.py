# SPDX-License-Identifier: GPL-2.0
"""Go's pprof reads the profiles that the command writes in a real guest."""

import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from vm.guest import TOP, Guest
from vm.session import run

GO = Path("/usr/lib/go-1.24/bin/go")

# The wrapper's objects take 192 bytes each. The way numbered 15 is vmalloc, of 64 pages.
SCRIPT = """
set -e
for name in rust_slab test_harness attach_keeper attach_plain; do insmod "$MODULES/$name.ko"; done
tell() { echo "$*" >/sys/kernel/debug/selftests/attach_plain/run; }
profile() { rust-slab profile --symbols "$BUILD/selftests/attach" "$@"; }
rust-slab attach attach_plain
tell use_wrapper 300 0
tell take 15 2
profile -o "$OUT/before.pb.gz"
tell use_wrapper 0 200
profile >"$OUT/after.pb.gz"
"""


class PprofTest(unittest.TestCase):
    out: Path

    @classmethod
    def setUpClass(cls) -> None:
        if not GO.exists():
            install = [str(TOP / "scripts/apt-install"), "golang-1.24-go"]
            subprocess.run(install, check=True, capture_output=True)
        subprocess.run([TOP / "scripts/build", "selftests/attach"], check=True, capture_output=True)
        cls.out = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        lines: list[str] = []
        if run(Guest(["bash", "-c", SCRIPT], out_folder=cls.out), lines.append):
            raise AssertionError("\n".join(lines))

    def pprof(self, arguments: str) -> str:
        """Return the report. pprof must have no complaint."""
        command = [str(GO), "tool", "pprof", *arguments.split()]
        result = subprocess.run(command, cwd=self.out, capture_output=True, text=True, check=False)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def top(self, arguments: str) -> dict[str, int]:
        """Return what each function holds, with all that it calls."""
        report = self.pprof(f"-top -nodefraction=0 {arguments}")
        rows = re.findall(r"^ *\S+ +\S+% +\S+% +(-?\d+)B? +\S+% +(.+)$", report, re.MULTILINE)
        return {name.removesuffix(" (inline)"): int(value) for value, name in rows}

    def test_bytes_and_objects_are_those_of_the_module(self) -> None:
        sizes = self.top("-unit=B after.pb.gz")
        self.assertEqual(sizes["wrapper"], 500 * 192)
        self.assertEqual(sizes["take_vmalloc"], 2 * 64 * 4096)
        counts = self.top("-inuse_objects after.pb.gz")
        self.assertEqual((counts["tidy_caller"], counts["careless_caller"]), (300, 200))

    def test_labels_pick_a_kind_of_an_owner(self) -> None:
        self.assertNotIn("wrapper", self.top("-unit=B -tagfocus=kind=vmalloc after.pb.gz"))
        self.assertRegex(self.pprof("-tags after.pb.gz"), r"owner: .*\n.*100%\): attach_plain")

    def test_a_difference_has_only_what_grew(self) -> None:
        growth = self.top("-unit=B -diff_base before.pb.gz after.pb.gz")
        self.assertEqual(growth["careless_caller"], 200 * 192)
        self.assertEqual(growth["wrapper"], 200 * 192)
        self.assertNotIn("tidy_caller", growth)

    def test_a_line_is_that_of_the_call(self) -> None:
        names = " ".join(self.top("-unit=B -lines after.pb.gz"))
        (line,) = re.findall(r"careless_caller \S*client\.c:(\d+)", names)
        source = (TOP / "selftests/attach/client.c").read_text().splitlines()
        self.assertEqual(source[int(line) - 1], "\twrapper();")
