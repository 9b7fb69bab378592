# SPDX-License-Identifier: GPL-2.0
"""The command in a terminal, for the tests of --watch."""

import os
import pty
import select
import signal
import subprocess
import termios

from .fixture import CommandTest


class TerminalTest(CommandTest):
    def start(self, *arguments: str) -> None:
        self.terminal, child_end = pty.openpty()
        self.addCleanup(os.close, self.terminal)
        termios.tcsetwinsize(child_end, (24, 80))
        self.process = self.enterContext(
            subprocess.Popen(
                [*self.command, *arguments, "--watch", "--interval=0.05"],
                env=self.environment,
                stdin=child_end,
                stdout=child_end,
                stderr=child_end,
                # A shell's background jobs inherit an ignored SIGINT.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        )
        self.addCleanup(self.process.kill)
        os.close(child_end)

    def wait_for(self, text: str) -> str:
        seen = b""
        while text.encode() not in seen:
            self.assertLess(len(seen), 1 << 20, f"{text!r} is in no frame")
            self.assertTrue(select.select([self.terminal], [], [], 120)[0], "no output")
            seen += os.read(self.terminal, 65536)
        return seen.decode(errors="replace")
