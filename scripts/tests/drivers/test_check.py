# SPDX-License-Identifier: GPL-2.0
"""`make check` on drivers outside the checkout, in real guests."""

import json
import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

from vm.guest import TOP

HERE = Path(__file__).parent


class CheckTest(unittest.TestCase):
    def setUp(self):
        self.home = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.folder = self.home / "my driver's $ource"
        self.results = TOP / "build/check"

    def make(self, *variables):
        """Returns the status that the check left, and all that was printed."""
        done = subprocess.run(
            ["make", "-C", TOP, "check", *variables],
            env={**os.environ, "PWD": str(self.home)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        status = int((self.results / "status").read_text())
        self.assertEqual(done.returncode == 0, status == 0, done.stdout)
        return status, done.stdout

    def copy_pair(self):
        self.folder.mkdir()
        for name in ("framework.c", "framework.h", "plugin.c"):
            shutil.copy(TOP / "selftests/verdicts" / name, self.folder)
        (self.folder / "Kbuild").write_text("obj-m := plugin.o framework.o\n")

    def test_it_goes_on_after_a_crash_and_after_hangs(self):
        shutil.copytree(HERE / "fragile", self.folder)
        (self.folder / "fragile.o").write_text("left by a build for another kernel")
        before = sorted(self.folder.rglob("*"))
        run = 'for n in $(seq 1); do echo "$n" >/sys/module/fragile/parameters/run; done'
        status, said = self.make(
            f"M={self.folder}", f"RUN={run}", "KBUILD=CONFIG_FRAGILE=m", "TIMEOUT=10"
        )
        self.assertEqual(status, 3, said)
        self.assertEqual(sorted(self.folder.rglob("*")), before)

        source = (self.folder / "fragile.c").read_text().splitlines()

        def line_of(comment):
            number = next(n for n, line in enumerate(source, 1) if f"/* {comment} */" in line)
            return "fragile.c", number

        def place(location):
            return location["file"], location["line"]

        report = json.loads((self.results / "report.json").read_text())
        crash, deadlock, freeze, sound, leak = report["trials"]
        for trial, kind, comment in (
            (crash, "crash", "crash"),
            (deadlock, "hang", "deadlock"),
            (leak, "leak", "leak"),
        ):
            found = [(it["kind"], place(it["at"])) for it in trial["findings"]]
            self.assertEqual(found, [(kind, line_of(comment))], said)
        self.assertEqual(freeze["findings"][0]["kind"], "hang")
        self.assertEqual(place(freeze["location"]), line_of("freeze"))
        self.assertEqual((sound["reached"], sound["findings"]), (True, []))

        failures = ElementTree.parse(self.results / "junit.xml").iter("failure")
        self.assertEqual([it.get("type") for it in failures], ["crash", "hang", "hang", "leak"])
        text = (self.results / "report.txt").read_text()
        self.assertEqual(text.count("failing "), 5, text)
        self.assertNotIn("reboot", text)
        self.assertTrue(text.endswith("FAULTY: 5 error paths taken, 4 faulty\n"), text)

    def test_two_sound_modules_are_checked_together(self):
        self.copy_pair()
        run = "RUN=grep -q gift plugin.c && touch written"
        status, said = self.make(f"M={self.folder.name}/", run, "PARAMETERS=loses=0")
        self.assertEqual(status, 0, said)
        self.assertIn("2 of 2 allocation sites reached", said)
        self.assertFalse((self.folder / "written").exists())

    def test_each_mistake_is_named(self):
        def fails(message, *variables):
            status, said = self.make(f"M={self.folder}", *variables)
            self.assertEqual(status, 1, said)
            self.assertIn(message, said)
            self.assertEqual(
                len(list(ElementTree.parse(self.results / "junit.xml").iter("error"))), 1
            )

        fails("is not a folder", "RUN=true")
        self.copy_pair()
        fails("give the command")
        fails("no module other; it has: framework plugin", "RUN=true", "MODULE=other")
        (self.folder / "Kbuild").write_text("obj-$(CONFIG_PLUGIN) := plugin.o\n")
        fails("built no module", "RUN=true")
        (self.folder / "plugin.c").write_text("no C")
        fails("does not build", "RUN=true", "KBUILD=CONFIG_PLUGIN=m")
        (self.folder / "Kbuild").unlink()
        fails("neither a Kbuild nor a Makefile", "RUN=true")
