# SPDX-License-Identifier: GPL-2.0
"""The lines that the kernel logs while we act."""

import contextlib
import os
from collections.abc import Iterator

_KMSG = "/dev/kmsg"
# The kernel gives one record to each read, and needs room for all of it.
_LONGEST_RECORD = 8192


@contextlib.contextmanager
def recording() -> Iterator[list[str]]:
    """Yield a list, which holds the new lines once the block has ended."""
    lines: list[str] = []
    try:
        log = os.open(_KMSG, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        # The log only adds detail, and a container may hide it.
        yield lines
        return
    try:
        os.lseek(log, 0, os.SEEK_END)
        yield lines
    finally:
        lines += _read_to_end(log)
        os.close(log)


def _read_to_end(log: int) -> Iterator[str]:
    while True:
        try:
            record = os.read(log, _LONGEST_RECORD)
        except BrokenPipeError:
            # Some records were overwritten. The next read gives the oldest that is left.
            continue
        except BlockingIOError:
            return
        if not record:
            return
        yield record.decode(errors="replace").partition(";")[2].partition("\n")[0]


def warn(message: str) -> None:
    """For a command that the kernel started, whose output goes nowhere."""
    with contextlib.suppress(OSError), open(_KMSG, "w") as log:
        log.write(f"<4>rust-slab: {' '.join(message.split())[:800]}\n")
