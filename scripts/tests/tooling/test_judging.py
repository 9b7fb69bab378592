# SPDX-License-Identifier: GPL-2.0
"""What counts as a pass, in the console, in KTAP and in the plan."""

import tempfile
import unittest
from pathlib import Path

from suite.plan import Boot, Part, Plan, PlanError, read_plan, repeat, select, without_on_demand
from suite.tally import Tally
from vm.console import Console
from vm.monitor import hotplug


def count(*nested: str, verdict: str | None = "ok 1 selftests: a: b.sh") -> tuple[int, int, int]:
    tally = Tally()
    lines = [f"# {line}" for line in nested] + ([verdict] if verdict else [])
    tally.add_boot("boot", ["a/b"], ["TAP version 13", "1..1", *lines])
    return tally.passed, len(tally.failed), len(tally.skipped)


class TallyTest(unittest.TestCase):
    def test_a_skip_is_no_pass(self) -> None:
        self.assertEqual(count("ok 1 x", "ok 2 y # SKIP why", "1..2"), (1, 0, 1))
        self.assertEqual(count(verdict="ok 1 selftests: a: b.sh # SKIP"), (0, 0, 1))

    def test_a_failure_counts_once(self) -> None:
        self.assertEqual(count("not ok 1 x", "1..1", verdict="not ok 1 t # exit=1"), (0, 1, 0))

    def test_a_missing_or_unmet_plan_fails(self) -> None:
        self.assertEqual(count("ok 1 x"), (1, 1, 0))
        self.assertEqual(count("1..2", "ok 1 x"), (1, 1, 0))
        self.assertEqual(count("1..0"), (0, 1, 0))

    def test_a_bad_status_fails_despite_good_results(self) -> None:
        self.assertEqual(count("ok 1 x", "1..1", verdict="not ok 1 t # exit=1"), (1, 1, 0))

    def test_a_test_that_never_finishes_fails(self) -> None:
        self.assertEqual(count("ok 1 x", "1..1", verdict=None), (0, 1, 0))

    def test_notes_are_no_results(self) -> None:
        self.assertEqual(count("# ok 1 note", "ok 1 x", "1..1"), (1, 0, 0))

    def test_a_host_run_needs_results_and_a_good_status(self) -> None:
        for lines, status, summary in (
            (["test a ... ok", "test b ... ignored"], 0, "1 passed, 0 failed"),
            (["test a ... ok", "test b ... FAILED"], 101, "1 passed, 1 failed"),
            (["test a ... ok"], 101, "1 passed, 1 failed"),
            ([], 0, "0 passed, 1 failed"),
        ):
            tally = Tally()
            tally.add_host_run("host", lines, status)
            self.assertEqual(tally.summary().splitlines()[-1], summary)

    def test_a_host_test_counts_whatever_it_prints(self) -> None:
        lines = ["a ... noise", "ok so far", "ok", "b ... noise", "skipped 'why'", "c ... ok"]
        tally = Tally()
        tally.add_host_run("host", [*lines, "Ran 3 tests in 1.0s"], 0)
        self.assertEqual(tally, Tally(passed=2, skipped=["host: b"]))

    def test_a_host_run_must_account_for_every_test(self) -> None:
        for lines in (
            ["running 2 tests", "test a ... ok"],
            ["a ... noiseok", "b ... ok", "Ran 2 tests in 1.0s"],
        ):
            tally = Tally()
            tally.add_host_run("host", lines, 0)
            self.assertEqual(tally.failed, ["host: status 0 after 1 of 2 tests"])


class ConsoleTest(unittest.TestCase):
    def test_complaints_are_trouble(self) -> None:
        lines = [
            "BUG: KASAN: slab-out-of-bounds in f+0x1/0x2",
            "WARNING: possible circular locking dependency detected",
            "INFO: task sh:1 blocked for more than 120 seconds.",
            "rcu: INFO: rcu_preempt self-detected stall on CPU",
            "kmemleak: 1 new suspected memory leaks",
            "sh invoked oom-killer: gfp_mask=0xcc0",
            "rust_slab: c: double free, at offset 0 of object 1234, caller f+0x1/0x2",
            "rust_slab: c: free of a foreign pointer, address 1234, caller f+0x1/0x2",
            "rust_slab: c: destroyed with 2 live objects",
            "rust_slab: m: unloaded with 3 live objects (24 bytes)",
        ]
        console = Console()
        for line in [*lines, "rust_slab: traced: alloc 1234, caller f+0x1/0x2", "DEBUG_VM"]:
            console.feed(line)
        self.assertEqual(console.trouble, lines)

    def test_a_guest_gets_only_hotplug_from_the_monitor(self) -> None:
        self.assertIn("only device_add", hotplug(Path("unused"), "quit", ""))


class PlanTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (self.folder / "g").mkdir()
        for name in ("a.sh", "b.sh"):
            (self.folder / "g" / name).touch(0o755)

    def read(self, plan: str) -> Plan:
        (self.folder / "plan").write_text(plan)
        return read_plan(self.folder)

    def test_a_group_leaves_out_tests_with_lines_of_their_own(self) -> None:
        self.assertEqual(
            self.read("x: m\n stock g\ny: m x=1 # why\n\trt g/b\n"),
            {Boot("stock", "x", "m"): ["g/a"], Boot("rt", "y", "m", ("x=1",)): ["g/b"]},
        )

    def test_a_test_that_would_never_run_is_an_error(self) -> None:
        for rows in (" stock g/a", " stock g g/c", " stock", " stokc g"):
            with self.subTest(rows), self.assertRaises(PlanError):
                self.read(f"x: m\n{rows}")

    def test_a_misplaced_line_is_an_error(self) -> None:
        for plan in (" stock g", "x:\n stock g", "x: m\nstock g", "x: m\n stock g\nx: n\n rt g"):
            with self.subTest(plan), self.assertRaises(PlanError):
                self.read(plan)

    def test_a_selection_keeps_the_order_of_the_plan(self) -> None:
        plan = self.read("x: m\n rt,debug,stock g\ny: m\n stock g/a g/b\n rt g/b")
        self.assertEqual(select(plan, ["debug"], set()), {})
        self.assertEqual(select(plan, ["stock", "rt"], {"g/a"}), {Boot("stock", "y", "m"): ["g/a"]})
        self.assertEqual(
            [str(boot) for boot in select(plan, ["rt", "stock"], {"g"})], ["stock y", "rt y"]
        )

    def test_a_plus_leaves_a_line_to_the_rest(self) -> None:
        stock, portable = Boot("stock", "x", "m"), Boot("portable", "x", "m")
        plan = self.read("x: m\n stock,+portable g\n +stock g/b")
        self.assertEqual(plan, {stock: ["g/a", "g/b"], portable: ["g/a"]})
        self.assertEqual(read_plan(self.folder, Part.QUICK), {stock: ["g/a"]})
        self.assertEqual(read_plan(self.folder, Part.REST), {stock: ["g/b"], portable: ["g/a"]})

    def test_a_group_can_wait_until_it_is_named(self) -> None:
        plan = self.read("x: m\n stock g")
        self.assertEqual(without_on_demand(self.folder, plan), plan)
        (self.folder / "g/settings").write_text("on_demand=yes\n")
        self.assertEqual(select(without_on_demand(self.folder, plan), ["stock"], set()), {})

    def test_repeats_share_a_boot_unless_a_test_can_run_only_once(self) -> None:
        (self.folder / "g/settings").write_text("once=b\n")
        plan = self.read("x: m\n stock g")
        self.assertEqual(repeat(self.folder, plan, 1), plan)
        self.assertEqual(
            {boot.name: tests for boot, tests in repeat(self.folder, plan, 3).items()},
            {"x": ["g/a", "g/a", "g/a", "g/b"], "x-2": ["g/b"], "x-3": ["g/b"]},
        )
