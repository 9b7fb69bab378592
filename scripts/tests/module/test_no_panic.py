# SPDX-License-Identifier: GPL-2.0
"""A Rust panic is a kernel BUG, so the optimiser must have found every one unreachable."""

import re
import subprocess
import unittest

from vm.guest import SERIES, TOP


def panics_only_in_dead_stubs(module) -> bool:
    """An older kernel's pin_init! checks types with a panic!() that never runs, and rustc may keep
    its stub. True if such stubs alone name panic_explicit, and nothing names a stub."""
    code = subprocess.check_output(["objdump", "-dr", "--demangle", module], text=True)
    stubs = re.findall(r"^\w+ <.*::panic_cold_explicit>:\n(?:.+\n)+", code, re.MULTILINE)
    for stub in stubs:
        code = code.replace(stub, "")
    relocations = subprocess.check_output(["objdump", "-r", "--demangle", module], text=True)
    in_stubs = sum(stub.count("panicking::panic_explicit") for stub in stubs)
    return (
        relocations.count("panicking::panic_explicit") == in_stubs
        and "panic_cold_explicit" not in code + relocations
    )


class NoPanicTest(unittest.TestCase):
    def test_the_module_links_to_no_panic(self) -> None:
        for flavour in ("stock", "portable"):
            with self.subTest(flavour):
                build = [str(TOP / "scripts/build"), "--kernel", flavour]
                subprocess.run(build, check=True, capture_output=True)
                module = TOP / f"build/{SERIES}-{flavour}/modules/rust_slab.ko"
                needed = subprocess.check_output(["nm", "-u", "--demangle", module], text=True)
                self.assertIn("core::fmt::write", needed)
                if "panic_explicit" in needed and panics_only_in_dead_stubs(module):
                    needed = needed.replace("core::panicking::panic_explicit", "")
                self.assertNotRegex(needed, r"core::.*(panic|_fail)|rust_begin_unwind")
