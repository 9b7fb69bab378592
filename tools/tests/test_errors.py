# SPDX-License-Identifier: GPL-2.0
"""Help, and what rust-slab says when it cannot work."""

import re
import shutil
import subprocess

from .fixture import COMMAND, CommandTest


class ErrorTest(CommandTest):
    def test_module_not_loaded(self) -> None:
        shutil.rmtree(self.sysfs)
        for arguments in ("stat", "map demo", "top -o", "info", "run true", "modules", "sites a"):
            self.assert_fails(arguments.split(), "modprobe rust_slab")

    def test_no_such_cache(self) -> None:
        self.assert_fails(["map", "dem"], "no such cache: 'dem'; did you mean 'demo'?")
        self.assert_fails(["stat", ".."], "no such cache: '..'; 'rust-slab stat' lists them")

    def test_debugfs_not_mounted(self) -> None:
        shutil.rmtree(self.debugfs)
        self.assert_fails(["map", "demo"], "mount -t debugfs")

    def test_unreadable_contents(self) -> None:
        self.add_cache("demo", "cpu 0 node=0\n")
        self.assert_fails(["map", "demo"], "cannot read: cpu 0 node=0")
        self.add_cache("demo", memory="")
        self.assert_fails(["stat"], "demo/memory holds no number")

    def test_missing_tools_say_where_to_get_them(self) -> None:
        self.environment["PATH"] = str(self.root)
        self.assert_fails(["top"], "apt-get install procps")
        self.assert_fails(["info"], "tools/mm/slabinfo.c")

    def test_nowhere_to_draw(self) -> None:
        self.assert_fails(["map", "demo", "--watch"], "needs a terminal")
        self.assert_fails(["map", "demo", "--svg", str(self.root)], "cannot write")

    def test_version_is_the_packages(self) -> None:
        changelog = (COMMAND.parents[1] / "packaging/debian/changelog").read_text()
        name, version = self.output("--version").split()
        self.assertTrue(changelog.startswith(f"{name} ({version}) "))

    def test_bad_usage(self) -> None:
        self.assert_fails([], "COMMAND", status=2)
        self.assert_fails(["stat", "--jsn"], "unrecognized arguments: --jsn", status=2)
        self.assert_fails(["map", "demo", "--watch", "--svg"], "not allowed with", status=2)
        self.assert_fails(["map", "demo", "-w", "-n", "nan"], "number of seconds", status=2)

    def test_the_man_page_is_clean_and_has_all_that_help_has(self) -> None:
        page = subprocess.run(
            ["groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rHY=0", f"{COMMAND}.8"],
            capture_output=True,
            text=True,
            check=True,
        )
        self.assertEqual(page.stderr, "")
        helps = self.output("--help")
        commands = re.findall(r"^    (\w+) ", helps, re.MULTILINE)
        self.assertIn("map", commands)
        for command in commands:
            self.assertRegex(page.stdout, rf"rust-slab +{command}")
            helps += self.output(command, "--help")
        for option in re.findall(r"--[\w-]+", helps):
            self.assertIn(option, page.stdout)
