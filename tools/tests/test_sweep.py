# SPDX-License-Identifier: GPL-2.0
"""How rust-slab sweep judges its runs. selftests/modules/bugs.sh runs it on a module."""

from rust_slab_cli.heaps import Heap, Site
from rust_slab_cli.moving.sweep import Leak, Outcome, compare, failures_to_try

from .fixture import CommandTest


def outcome(*sites: Site, reports=(), **figures: int) -> Outcome:
    return Outcome("", Heap(**dict.fromkeys(Heap._fields, 0) | figures), [*sites], [*reports])


class SweepTest(CommandTest):
    def test_a_failure_is_blamed_only_for_what_is_new(self) -> None:
        usual = outcome(Site("a", 64, 1, 3, 0), errors=1, reports=["overrun"])
        self.assertFalse(compare("b", 1, usual, usual).is_faulty)
        worse = outcome(Site("a", 192, 3, 3, 0), injected=1, errors=1, reports=["double free"])
        trial = compare("b", 1, worse, usual)
        self.assertEqual((trial.leaks, trial.reports), ([Leak("a", 2, 128)], ["double free"]))
        self.assertTrue(trial.reached)

    def test_depth_stops_at_what_a_site_allocated(self) -> None:
        usual = outcome(Site("b", 0, 0, 9, 0), Site("a", 0, 0, 1, 0), Site("<other>", 0, 0, 1, 0))
        self.assertEqual(failures_to_try(usual, 2), [("a", 1), ("b", 1), ("b", 2)])

    def test_the_command_must_be_set_apart(self) -> None:
        self.assert_fails(["sweep", "demo", "true"], "needs '-- COMMAND'", status=2)
        self.assert_fails(["sweep", "demo", "--"], "needs '-- COMMAND'", status=2)
