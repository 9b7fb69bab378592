# SPDX-License-Identifier: GPL-2.0
"""The figures in the manual are those that `make bench-docs` makes of the saved results."""

import unittest
from dataclasses import replace

from bench import results, summary
from vm.guest import TOP


class FiguresTest(unittest.TestCase):
    def setUp(self) -> None:
        self.saved = results.load(TOP / "docs/performance.json")

    def test_the_pages_show_the_saved_results(self) -> None:
        for name in summary.PAGES:
            with self.subTest(name):
                page = (TOP / name).read_text()
                emptied, blocks = summary.BLOCK.subn(r"\1\3", page)
                self.assertGreater(blocks, 0)
                self.assertEqual(summary.fill(emptied, self.saved), page)

    def test_a_lane_that_did_not_run_leaves_no_old_figures(self) -> None:
        page = "Before\n<!-- figures: files -->\n{}<!-- figures: end -->\nAfter\n"
        del self.saved["files"]
        self.assertEqual(
            summary.fill(page.format("0.99\n"), self.saved),
            page.format("\nThis has not been measured.\n\n"),
        )

    def test_picked_rows_replace_only_their_namesakes(self) -> None:
        lane = self.saved["icount"]
        row = results.Measured("speed", "pair/64")
        picked = replace(lane, complete=False, rows=[row])
        rows = [row if it.name == row.name else it for it in lane.rows]
        self.assertEqual(
            results.updated(self.saved, {"icount": picked}),
            self.saved | {"icount": replace(lane, rows=rows)},
        )

    def test_rows_of_another_kernel_or_cpu_are_not_mixed_in(self) -> None:
        picked = replace(
            self.saved["silicon"], complete=False, rows=[results.Measured("speed", "pair/64")]
        )
        for other in (replace(picked, kernel="6.0"), replace(picked, host="another")):
            self.assertEqual(results.updated(self.saved, {"silicon": other}), self.saved)
