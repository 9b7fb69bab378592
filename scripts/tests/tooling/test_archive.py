# SPDX-License-Identifier: GPL-2.0
"""The choice of a kernel, and its set-up with a stand-in for apt.

lists/lagging-signature is an excerpt of Debian 13's backports. The other lists are edits of it.
"""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

from vm.guest import TOP

LISTS = TOP / "scripts/tests/tooling/lists"


def recorded(name, without=None):
    stanzas = (LISTS / name).read_text().split("\n\n")
    return "\n\n".join(it for it in stanzas if not without or f"Package: {without}" not in it)


def choose(lists, *options):
    command = [TOP / "scripts/choose-kernel", "--supported", "7.3", "7.2", *options]
    return subprocess.run(command, input=lists, text=True, capture_output=True)


class ChoiceTest(unittest.TestCase):
    def assert_chosen(self, result, series, release, binary, version):
        names = [f"headers-{release}", f"{binary}-{release}", f"modules-{release}"]
        packages = [f"linux-{name}={version}" for name in [*names, f"source-{series}"]]
        self.assertEqual(result.stdout.split(), [series, release, *packages])

    def test_an_unsigned_binary_serves_while_signing_lags(self):
        result = choose(recorded("lagging-signature"))
        self.assert_chosen(result, "7.3", "7.3.8+deb13-amd64", "binary-unsigned", "7.3.8-1~bpo13+1")
        self.assertEqual(result.stderr, "")

    def test_an_incomplete_upload_is_passed_over(self):
        for part in ("binary-unsigned-7.3.8", "modules-7.3.8", "kbuild-7.3.8", "base-7.3.8"):
            with self.subTest(part):
                result = choose(recorded("lagging-signature", without=f"linux-{part}"))
                self.assert_chosen(result, "7.3", "7.3.4+deb13-amd64", "binary", "7.3.4-1~bpo13+1")

    def test_a_renamed_upload(self):
        result = choose(recorded("renamed-upload"))
        release = "7.3.8+deb13.1-amd64"
        self.assert_chosen(result, "7.3", release, "binary-unsigned", "7.3.8-1~bpo13+2")

    def test_versions_are_compared_as_numbers(self):
        result = choose(recorded("lagging-signature").replace("7.3.4", "7.3.10"))
        self.assertEqual(result.stdout.split()[1], "7.3.10+deb13-amd64")

    def test_a_default_series_that_has_gone(self):
        result = choose(recorded("default-gone"))
        self.assert_chosen(result, "7.2", "7.2.12+deb13-amd64", "binary", "7.2.12-1~bpo13+1")
        self.assertIn("no complete Linux 7.3; using Linux 7.2", result.stderr)

    def assert_refused(self, result, pattern):
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        self.assertRegex(result.stderr, pattern)

    def test_a_named_series_is_never_replaced(self):
        result = choose(recorded("lagging-signature", "linux-source-7.3"), "--series", "7.3")
        self.assert_refused(
            result, r"(?s)lacks linux-source-7.3=7.3.8-1~bpo13\+1.*Run: make run KERNEL=7.2\n$"
        )

    def test_a_series_that_a_later_one_has_replaced_comes_from_source(self):
        result = choose(recorded("lagging-signature", "linux-source-7.2"), "--series", "7.2")
        self.assertEqual((result.returncode, result.stdout), (0, "7.2\n"))
        result = choose(recorded("lagging-signature"), "--series", "7.2")
        self.assert_chosen(result, "7.2", "7.2.12+deb13-amd64", "binary", "7.2.12-1~bpo13+1")

    def test_a_series_that_cannot_be_is_refused_before_any_set_up(self):
        cache = Path(self.enterContext(tempfile.TemporaryDirectory()), "cache")
        for series, said in (("6.19", "too old; rust_slab supports Linux 7.0"), ("7", "a series")):
            environment = {**os.environ, "KERNEL": series, "RUST_SLAB_CACHE": str(cache)}
            command = [TOP / "scripts/in-root", "true"]
            result = subprocess.run(command, env=environment, text=True, capture_output=True)
            self.assert_refused(result, said)
            self.assertFalse(cache.exists())

    def test_only_an_untried_series(self):
        lists = recorded("renamed-upload").replace("7.3", "7.9")
        self.assert_refused(choose(lists), r"untried.*make run KERNEL=7.9\n$")
        self.assertEqual(choose(lists, "--series", "7.9").stdout.split()[0], "7.9")

    def test_empty_lists(self):
        self.assert_refused(choose(""), r"(?s)no complete Linux 7.3 or 7.2.*run: make run\n$")


# Each logs its call. An update makes `fresh` the lists; $GONE is what cannot be downloaded.
STAND_INS = {
    "apt-cache": 'cat "$HERE/lists"',
    "apt-get": """case "$*" in
        update) [ ! -e "$HERE/offline" ] && cp "$HERE/fresh" "$HERE/lists" ;;
        *"$GONE"*) exit 100 ;;
        esac""",
    "dpkg": '[ "$1" != --compare-versions ] || exec /usr/bin/dpkg "$@"',
    "depmod": "",
    "tar": '[ ! -e "$HERE/interrupt" ] || kill -KILL 0',
}


class SetUpTest(unittest.TestCase):
    def setUp(self):
        self.here = Path(self.enterContext(tempfile.TemporaryDirectory()))
        for name, body in STAND_INS.items():
            (self.here / name).write_text(f'#!/bin/sh\necho {name} "$@" >>"$HERE/calls"\n{body}\n')
            (self.here / name).chmod(0o755)
        self.serve("lagging-signature", "lagging-signature")

    def serve(self, at_first, after_an_update):
        (self.here / "lists").write_text(recorded(at_first))
        (self.here / "fresh").write_text(recorded(after_an_update))

    def fetch(self, gone="nothing"):
        (self.here / "calls").write_text("")
        environment = {
            "PATH": f"{self.here}:{os.environ['PATH']}",
            "RUST_SLAB_CACHE": self.here / "cache",
            "HERE": self.here,
            "GONE": gone,
        }
        return subprocess.run(
            TOP / "scripts/fetch-kernel",
            env=environment,
            text=True,
            capture_output=True,
            process_group=0,
        )

    def release(self, series="7.3"):
        return (self.here / "cache/kernels" / series / "release").read_text().strip()

    def test_stale_lists_are_updated(self):
        self.serve("lagging-signature", "renamed-upload")
        self.assertEqual(self.fetch(gone="7.3.8+deb13-").stdout, "7.3\n")
        self.assertEqual(self.release(), "7.3.8+deb13.1-amd64")

    def test_lists_that_stay_stale_give_the_next_release(self):
        (self.here / "offline").touch()
        self.assertEqual(self.fetch(gone="7.3.8").stdout, "7.3\n")
        self.assertEqual(self.release(), "7.3.4+deb13-amd64")

    def test_nothing_can_be_downloaded(self):
        result = self.fetch(gone="linux-")
        self.assertEqual(result.returncode, 1)
        self.assertIn("7.2.12+deb13-amd64 is listed, but could not be downloaded", result.stderr)

    def test_the_default_is_chosen_once(self):
        self.serve("default-gone", "default-gone")
        self.assertEqual(self.fetch().stdout, "7.2\n")
        self.assertEqual(self.fetch().stdout, "7.2\n")
        self.assertEqual((self.here / "calls").read_text(), "")

    def test_an_interrupted_set_up_resumes(self):
        (self.here / "interrupt").touch()
        self.assertEqual(self.fetch().returncode, -9)
        (self.here / "interrupt").unlink()
        self.assertEqual(self.fetch().stdout, "7.3\n")
        self.assertEqual(self.release(), "7.3.8+deb13-amd64")
        self.assertIn("dpkg --configure --pending", (self.here / "calls").read_text())
