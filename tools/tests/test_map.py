# SPDX-License-Identifier: GPL-2.0
"""rust-slab map."""

import re
import signal
from xml.etree import ElementTree

from .fixture import MAP, ODD_NAME, CommandTest, node_line
from .terminal import TerminalTest

SVG_TEXT = "{http://www.w3.org/2000/svg}text"
LEAVE_ALTERNATE_SCREEN = "\x1b[?1049l"


def large_map(cpus: int, nodes: int) -> str:
    """100,000 slabs, of which one on each node is retired."""
    share = 100_000 // nodes
    return "".join(
        f"cpu {cpu} node={cpu % nodes} magazine={cpu}/1024 remote=0 active=1/20"
        f" partial={','.join(['9/20'] * 30)}\n"
        for cpu in range(cpus)
    ) + "".join(
        node_line(node, {1: share * 3 // 4 - 1}, full=share // 4, retired=1)
        for node in range(nodes)
    )


class MapTest(CommandTest):
    def lines(self, name: str) -> list[str]:
        return [" ".join(line.split()) for line in self.output("map", name).splitlines()]

    def test_each_cpu_has_its_magazine_active_slab_and_partial_list(self) -> None:
        lines = self.lines("demo")
        self.assertIn("0 0 ━━━━━┄┄┄┄┄ 30/60 3 ━━━┄┄┄┄┄┄┄ 5/20 ▁ ▇", lines)
        self.assertIn("1 1 ┄┄┄┄┄┄┄┄┄┄ 0/60 0 - -", lines)

    def test_a_small_cache_has_a_mark_for_each_slab(self) -> None:
        self.assertIn(
            "node 0 4 full, 5 partial, 1 empty\n█ █ █ █ ▄ ▄ ▁ ▁ ▁ ·\n\n"
            "node 1 0 full, 1 partial, 0 empty, 1 retired\n▇ x\n\none mark: 1 slab ",
            "\n".join(self.lines("demo")),
        )

    def test_100000_slabs_fit_a_screen_in_proportion(self) -> None:
        self.add_cache("large", large_map(cpus=2, nodes=2))
        lines = self.lines("large")
        self.assertLessEqual(len(lines), 24)
        self.assertIn("one mark: up to 500 slabs", lines[-1])
        marks = "".join(line for line in lines if re.fullmatch("[█▁x ]+", line))
        self.assertEqual([marks.count(mark) for mark in "█▁x"], [50, 150, 2])

    def test_the_reserve_shows_once_it_has_slabs(self) -> None:
        self.add_cache("demo", node_line("reserve", {}, empty=2))
        self.assertIn("reserve 0 full, 0 partial, 2 empty", self.lines("demo"))

    def test_a_cache_that_no_cpu_holds_says_so(self) -> None:
        self.add_cache("demo", node_line(0, {3: 1}))
        self.assertIn("No CPU holds anything", self.output("map", "demo"))

    def test_records_and_fields_of_a_newer_module_are_passed_over(self) -> None:
        self.add_cache("newer", MAP.replace("remote=3", "remote=3 age=7") + "zone 0 pages=1\n")
        self.assertEqual(self.lines("newer")[1:], self.lines("demo")[1:])

    def test_names_stay_text_in_the_terminal_and_in_svg(self) -> None:
        self.add_cache(ODD_NAME)
        self.assertIn(ODD_NAME, self.output("map", ODD_NAME))
        svg = ElementTree.fromstring(self.output("map", ODD_NAME, "--svg"))
        self.assertIn(ODD_NAME, [text.text for text in svg.iter(SVG_TEXT)])

    def test_svg_goes_to_a_file_and_fetches_nothing(self) -> None:
        file = self.root / "map.svg"
        self.assertEqual(self.output("map", "demo", "--svg", str(file)), "")
        self.assertEqual(
            re.findall(r"https?://[^\"]*", file.read_text("utf-8")), ["http://www.w3.org/2000/svg"]
        )


class WatchTest(TerminalTest):
    def test_it_follows_the_cache_and_restores_the_terminal(self) -> None:
        self.start("map", "demo")
        self.wait_for("30/60")
        (self.root / "next").write_text(MAP.replace("30/60", "47/60"))
        (self.root / "next").replace(self.debugfs / "demo/map")
        self.wait_for("47/60")
        self.process.send_signal(signal.SIGINT)
        self.wait_for(LEAVE_ALTERNATE_SCREEN)
        self.assertEqual(self.process.wait(), 0)

    def test_it_ends_with_its_cache(self) -> None:
        self.start("map", "demo")
        self.wait_for("30/60")
        (self.sysfs / "demo").rename(self.root / "destroyed")
        self.assertIn(LEAVE_ALTERNATE_SCREEN, self.wait_for("cache 'demo' is gone"))
        self.assertEqual(self.process.wait(), 1)

    def test_64_cpus_and_8_nodes_fit_24_rows(self) -> None:
        self.add_cache("large", large_map(cpus=64, nodes=8))
        self.start("map", "large")
        frame = self.wait_for("one mark")
        for expected in ("63/1024", "61 other CPUs", "node 7"):
            self.assertIn(expected, frame)
