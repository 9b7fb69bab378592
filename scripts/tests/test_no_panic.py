# SPDX-License-Identifier: GPL-2.0
"""A Rust panic is a kernel BUG, so the optimiser must have found every one unreachable."""

import subprocess
import unittest

from vm.guest import SERIES, TOP


class NoPanicTest(unittest.TestCase):
    def test_the_module_links_to_no_panic(self) -> None:
        for flavour in ("stock", "portable"):
            with self.subTest(flavour):
                build = [str(TOP / "scripts/build"), "--kernel", flavour]
                subprocess.run(build, check=True, capture_output=True)
                module = TOP / f"build/{SERIES}-{flavour}/modules/rust_slab.ko"
                needed = subprocess.check_output(["nm", "-u", "--demangle", module], text=True)
                self.assertIn("core::fmt::write", needed)
                self.assertNotRegex(needed, r"core::.*(panic|_fail)|rust_begin_unwind")
