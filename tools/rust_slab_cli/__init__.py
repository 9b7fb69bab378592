# SPDX-License-Identifier: GPL-2.0
"""The rust-slab command.

`commands` holds the command line, and `moving` what puts a module on rust_slab.
Imports are most of the start-up time, so each command imports what it needs when
it runs. Only `console`, `table` and `picture` import rich.
"""


class Failure(Exception):
    """An error for the user to mend. Its text says how."""
