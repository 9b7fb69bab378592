# SPDX-License-Identifier: GPL-2.0
"""rust-slab modules and sites."""

import json
import re

from rust_slab_cli.heaps import Heaps, Site, growth_rates, site_growth
from rust_slab_cli.kernel import Kernel

from .terminal import TerminalTest

FILES = {
    "state": "loaded",
    "live_bytes": "3072",
    "live_objects": "24",
    "peak_bytes": "8192",
    "allocations": "100",
    "failures": "4",
    "injected": "3",
    "errors": "1",
    "limit": "0",
    "fail_every": "0",
    "debug": "",
    "kmalloc": "1",
    "left_to_slub": "0",
}
SITES = """\
1024 16 20 0 open_one+0x1a/0x40 [demo_fs]
0 0 70 0 scratch+0x5/0x20 [demo_fs]
1536 6 6 0 grow+0x30/0x90 [demo_fs]
512 2 4 0 grow+0x30/0x90 [demo_fs]
"""


class OwnersTest(TerminalTest):
    def setUp(self) -> None:
        super().setUp()
        self.heaps = self.root / "sys/module/rust_slab/heaps"
        self.add_heap("demo_fs")

    def replace(self, path, text: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        (self.root / "next").write_text(text)
        (self.root / "next").replace(path)

    def add_heap(self, name: str, sites: str = SITES, **changes: str) -> None:
        for file, value in (FILES | {"module": name.partition("#")[0]} | changes).items():
            self.replace(self.heaps / name / file, value + "\n")
        self.replace(self.debugfs / f"{name}:heap/sites", sites)

    def rows(self, *arguments: str) -> list[str]:
        return [" ".join(line.split()) for line in self.output(*arguments).splitlines()]

    def test_table_lists_the_largest_first(self) -> None:
        self.add_heap("old", state="unloaded", live_bytes="1048576", debug="FZ", limit="2097152")
        self.assertEqual(
            self.rows("modules", "-n.05"),
            [
                "MODULE LIVE OBJECTS PEAK GROWTH/S LIMIT FAILURES ERRORS NOTES",
                "old 1 MiB 24 8 KiB 0 2 MiB 4 1 unloaded debug=FZ",
                "demo_fs 3 KiB 24 8 KiB 0 - 4 1",
            ],
        )

    def test_json_leaves_out_a_heap_that_went_meanwhile(self) -> None:
        (self.heaps / "going").mkdir()
        (heap,) = json.loads(self.output("modules", "--json", "-n.05"))["modules"]
        keys = ("name", "live_bytes", "live_objects", "peak_bytes", "growth_bytes_per_second")
        self.assertEqual([heap[key] for key in keys], ["demo_fs", 3072, 24, 8192, 0])

    def test_prometheus_types_each_metric_once_before_its_samples(self) -> None:
        self.add_heap("demo_fs#2", live_bytes="5")
        text = self.output("modules", "--prometheus")
        self.assertIn('rust_slab_module_live_bytes{module="demo_fs",heap="demo_fs#2"} 5\n', text)
        self.assertIn("# TYPE rust_slab_module_errors_total counter\n", text)
        family = r"# HELP (\w+) .+\n# TYPE \1 (gauge|counter)\n(\1\{.+\} \d+\n){2}"
        self.assertEqual(re.sub(family, "", text), "")

    def test_growth_is_the_change_over_the_time(self) -> None:
        heaps = Heaps(Kernel(self.root))
        earlier = heaps.read_all()
        self.add_heap("demo_fs", live_bytes="1072")
        self.add_heap("new")
        self.assertEqual(
            growth_rates(earlier, heaps.read_all(), 2), {"demo_fs": -1000, "new": 1536}
        )
        growth = site_growth(
            [Site("a", 64, 1, 1, 0)], [Site("a", 0, 0, 1, 0), Site("b", 8, 1, 1, 0)]
        )
        self.assertEqual(growth, {"a": (-64, -1), "b": (8, 1)})

    def test_sites_sum_namesakes_and_hide_those_with_nothing_live(self) -> None:
        rows = [
            "SITE LIVE OBJECTS ALLOCS FAILURES",
            "grow+0x30/0x90 [demo_fs] 2 KiB 8 10 0",
            "open_one+0x1a/0x40 [demo_fs] 1 KiB 16 20 0",
            "scratch+0x5/0x20 [demo_fs] 0 B 0 70 0",
        ]
        self.assertEqual(self.rows("sites", "demo-fs"), rows[:3])
        self.assertEqual(self.rows("sites", "demo_fs", "--all"), rows)
        sites = json.loads(self.output("sites", "demo_fs", "--json", "-n.05"))["sites"]
        self.assertEqual([(s["live_bytes"], s["growth_bytes"]) for s in sites[:1]], [(2048, 0)])

    def test_sites_say_what_they_do_not_show(self) -> None:
        self.add_heap("demo_fs", state="unloaded", left_to_slub="9")
        self.add_heap("demo_fs#2")
        said = self.run_command("sites", "demo_fs", "--json").stderr
        self.assertIn("the unloaded heap demo_fs; see also demo_fs#2", said)
        self.assertIn("9 allocations that SLUB served", said)

    def test_errors(self) -> None:
        self.assert_fails(["sites", "../heaps"], "no heap '../heaps'; 'rust-slab modules' lists")
        self.add_heap("demo_fs", sites="1 2 f+0x0/0x1 [demo_fs]\n")
        self.assert_fails(["sites", "demo_fs"], "cannot read: 1 2 f")

    def test_watching_sites_shows_growth_since_the_start(self) -> None:
        self.start("sites", "demo_fs")
        self.wait_for("open_one")
        self.add_heap("demo_fs", SITES.replace("1024 16", "6144 96"))
        self.assertRegex(self.wait_for("+80"), r"open_one.*\+5 KiB +\+80")

    def test_watching_modules_shows_a_new_one(self) -> None:
        self.start("modules")
        self.wait_for("demo_fs")
        self.add_heap("newcomer")
        self.wait_for("newcomer")

    def test_watching_stat_keeps_the_totals_on_the_screen(self) -> None:
        for number in range(39):
            self.add_cache(f"c{number}")
        self.start("stat")
        self.assertRegex(self.wait_for("40960"), r"total.*40960")
