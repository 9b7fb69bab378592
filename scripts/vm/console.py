# SPDX-License-Identifier: GPL-2.0
"""Finds the lines of a kernel log that mean trouble."""

import re

TROUBLE = re.compile(
    r"WARNING:|\bBUG\b|\bOops\b|Kernel panic|UBSAN:|general protection fault"
    r"|Unable to handle kernel|rust_kernel: panicked|list_(add|del) (corruption|double add)"
    r"|INFO: (task .* blocked|rcu_\w+ (self-)?detected|trying to register non-static key)"
    r"|Disabling lock debugging|turning off the locking correctness validator"
    r"|invoked oom-killer|page allocation failure|new suspected memory leaks"
    r"|kmemleak: (Cannot|Trying to|Found object by alias|Kernel memory leak detector disabled)"
    r"|rust_slab: .*(, (at offset|address) .*, caller |: allocation that may sleep, "
    r"|(destroyed|unloaded) with \d+ live)"
    r"|rust_slab: .*: (never destroyed|its destructor is gone)"
)
REQUEST = re.compile(r"\bguest-request: (\S+) ?(.*)")


class Console:
    """Sorts a kernel's lines into trouble, trouble that a test announced, and the rest."""

    def __init__(self) -> None:
        self.trouble: list[str] = []
        self._allowed: list[re.Pattern[str]] = []

    def feed(self, line: str) -> tuple[str, str] | None:
        """Take one line. Returns a request that is meant for QEMU, if it holds one."""
        match request.groups() if (request := REQUEST.search(line)) else None:
            case ("allow", pattern):
                self._allow(pattern)
            case ("allow-nothing", _):
                self._allowed.clear()
            case (verb, argument):
                return verb, argument
            case _ if TROUBLE.search(line):
                if not any(pattern.search(line) for pattern in self._allowed):
                    self.trouble.append(line)
        return None

    def _allow(self, pattern: str) -> None:
        try:
            self._allowed.append(re.compile(pattern))
        except re.error as error:
            self.trouble.append(f"a test allowed the bad pattern '{pattern}': {error}")
