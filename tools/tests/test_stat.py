# SPDX-License-Identifier: GPL-2.0
"""rust-slab stat."""

import json
import os
from typing import Any

from .fixture import ATTRIBUTES, ODD_NAME, CommandTest


class StatTest(CommandTest):
    def caches(self, *names: str) -> list[dict[str, Any]]:
        return list(json.loads(self.output("stat", "--json", *names))["caches"])

    def test_json_has_use_and_waste(self) -> None:
        (cache,) = self.caches()
        self.assertEqual((cache["live_bytes"], cache["use"]), (204800, 0.5))
        self.assertEqual((cache["waste_bytes"], cache["waste"]), (9600, 9600 / 409600))

    def test_a_hit_rate_counts_only_what_reached_the_tier(self) -> None:
        self.assertEqual(
            self.caches()[0]["hit_rate"],
            {
                "magazine": 0.9,
                "cpu_slab": 0.25,
                "depot": 0.5,
                "node": 0.75,
                "new_slab": 1.0,
                "reserve": None,
            },
        )

    def test_table_lists_the_largest_first_and_an_unused_cache_without_rates(self) -> None:
        self.add_cache("a-new-one", **dict.fromkeys(ATTRIBUTES, "0") | {"object_size": "8"})
        self.assertEqual(
            [" ".join(line.split()) for line in self.output("stat", "--all").splitlines()],
            [
                "CACHE SIZE LIVE SLABS MEMORY USE WASTE MAG CPU DEPOT NODE LIMIT FAIL ERR",
                "demo 200 1024 100 400 KiB 50% 2% 90% 25% 50% 75% - 0 0",
                "a-new-one 8 0 0 0 B - - - - - - - 0 0",
                "total 1024 100 400 KiB 50% 2% 0 0",
            ],
        )

    def names(self, *arguments: str) -> list[str]:
        return [line.split()[0] for line in self.output("stat", *arguments).splitlines()[1:-1]]

    def test_an_empty_cache_is_hidden_unless_named_or_in_trouble(self) -> None:
        empty = dict.fromkeys(ATTRIBUTES, "0")
        self.add_cache("idle", **empty)
        self.add_cache("starved", **empty | {"alloc_failed": "3 C1=3"})
        self.assertEqual(self.names(), ["demo", "starved"])
        self.assertEqual(self.names("idle"), ["idle"])
        self.assertEqual([cache["name"] for cache in self.caches()], ["demo", "idle", "starved"])

    def test_limits_failures_and_errors_with_their_totals(self) -> None:
        self.add_cache("demo", limit="1048576", alloc_failed="7 C0=7", double_frees="2")
        self.add_cache("other", redzone_errors="1", heap="ext4")
        document = json.loads(self.output("stat", "--json"))
        keys = ("limit_bytes", "failures", "errors", "heap")
        self.assertEqual(
            [[cache[key] for key in keys] for cache in document["caches"]],
            [[1048576, 7, 2, None], [0, 0, 1, "ext4"]],
        )
        totals = document["totals"]
        self.assertEqual((totals["memory_bytes"], totals["errors"]), (819200, 3))
        self.assertIn("75% 1 MiB 7 2 other", " ".join(self.output("stat").split()))

    def test_globs_and_sorting(self) -> None:
        self.add_cache("ext4_a", live_objects="1")
        self.add_cache("ext4_b", live_objects="2000", memory="4096")
        self.assertEqual(self.names("ext4*", "ext4_a"), ["ext4_a", "ext4_b"])
        self.assertEqual(self.names("--sort", "live"), ["ext4_b", "demo", "ext4_a"])
        self.assertEqual(self.names("--sort=name", "*_b", "d*"), ["demo", "ext4_b"])
        self.assert_fails(["stat", "xfs*"], "no such cache: 'xfs*'")

    def test_the_large_blocks_of_a_heap_have_rows(self) -> None:
        self.add_slabinfo(("xfs#2:kmalloc-large-16k", "1 1 16384 1 4", 1))
        (row,) = self.caches("xfs*")
        self.assertEqual((row["kind"], row["heap"]), ("large", "xfs#2"))

    def test_names_stay_text(self) -> None:
        self.add_cache(ODD_NAME)
        self.assertEqual([cache["name"] for cache in self.caches(ODD_NAME)], [ODD_NAME])
        self.assertIn(ODD_NAME, self.output("stat"))

    def test_a_name_cannot_steer_the_terminal(self) -> None:
        self.add_cache("x\x1b[2J\u202ey")
        self.assertIn(r"x\x1b[2J\u202ey", self.output("stat"))

    def test_a_cache_destroyed_meanwhile_is_left_out_unless_asked_for(self) -> None:
        (self.sysfs / "dying").mkdir()
        self.assertEqual([cache["name"] for cache in self.caches()], ["demo"])
        self.assert_fails(["stat", "dying"], "cache 'dying' is gone")

    def add_slabinfo(self, *rows: tuple[str, str, int]) -> None:
        lines = ["slabinfo - version: 2.1", "# name <active_objs> <num_objs>"]
        for name, numbers, slabs in rows:
            lines.append(f"{name} {numbers} : tunables 0 0 0 : slabdata {slabs} {slabs} 0")
        (self.root / "proc").mkdir()
        (self.root / "proc/rust_slabinfo").write_text("\n".join(lines) + "\n")

    def test_large_allocations_and_destroyed_caches_have_rows(self) -> None:
        page = os.sysconf("SC_PAGE_SIZE")
        self.add_slabinfo(
            ("demo", "1024 2000 200 20 1", 100),
            ("kmalloc-large-1M#40", "0 0 64 64 1", 0),
            ("demo#27-destroyed", f"3 8 {page // 2} 4 2", 2),
            ("kmalloc-large-1M", f"5 5 {2**20} 1 {2**20 // page}", 5),
        )
        self.assertEqual(
            [(row["name"], row["kind"], row["memory_bytes"], row["use"]) for row in self.caches()],
            [
                ("kmalloc-large-1M", "large", 5 * 2**20, 1.0),
                ("demo", "cache", 409600, 0.5),
                ("demo#27-destroyed", "destroyed", 4 * page, 0.375),
            ],
        )
        table = " ".join(self.output("stat", "kmalloc-large-1M").split())
        self.assertIn("ERR kmalloc-large-1M 1048576 5 5 5 MiB 100% 0% - - - - - 0 0 total", table)
        self.assert_fails(["map", "kmalloc-large-1M"], "has no map")

    def test_a_damaged_row_is_named(self) -> None:
        self.add_slabinfo(("kmalloc-large-1M", "five", 5))
        self.assert_fails(["stat"], "cannot read: kmalloc-large-1M five")

    def test_json_does_not_import_rich(self) -> None:
        self.environment["PYTHONPROFILEIMPORTTIME"] = "1"
        self.assertNotIn("rich.console", self.run_command("stat", "--json").stderr)
        self.assertIn("rich.console", self.run_command("stat").stderr)
