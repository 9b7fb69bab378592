# SPDX-License-Identifier: GPL-2.0
"""The CPU time that a running guest has cost the host."""

import contextlib
import os
from pathlib import Path


class CpuClock:
    """Counts the user and system time of a process group. Other load on the host adds little."""

    def __init__(self) -> None:
        self.group: int | None = None
        self._ticks = 0

    def seconds(self) -> float:
        """The time so far. Once the processes have gone, it is what the last call saw."""
        ticks = 0
        for path in Path("/proc").glob("[0-9]*/stat"):
            # A process may end at any moment.
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                # These are the fields from the third on; see proc_pid_stat(5).
                fields = path.read_bytes().rpartition(b")")[2].split()
                if int(fields[2]) == self.group:
                    ticks += sum(map(int, fields[11:15]))
        self._ticks = max(self._ticks, ticks)
        return self._ticks / os.sysconf("SC_CLK_TCK")
