# SPDX-License-Identifier: GPL-2.0
"""The rust-slab command.

Only `console`, `table` and `picture` import rich. That is most of the start-up
time, so they are imported when a command first draws.
"""


class Failure(Exception):
    """An error for the user to mend. Its text says how."""
