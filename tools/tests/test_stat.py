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
            [" ".join(line.split()) for line in self.output("stat").splitlines()],
            [
                "CACHE SIZE LIVE SLABS MEMORY USE WASTE MAG CPU DEPOT NODE",
                "demo 200 1024 100 400 KiB 50% 2% 90% 25% 50% 75%",
                "a-new-one 8 0 0 0 B - - - - - -",
            ],
        )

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
        self.assertTrue(table.endswith("NODE kmalloc-large-1M 1048576 5 5 5 MiB 100% 0% - - - -"))
        self.assert_fails(["map", "kmalloc-large-1M"], "has no map")

    def test_a_damaged_row_is_named(self) -> None:
        self.add_slabinfo(("kmalloc-large-1M", "five", 5))
        self.assert_fails(["stat"], "cannot read: kmalloc-large-1M five")

    def test_json_does_not_import_rich(self) -> None:
        self.environment["PYTHONPROFILEIMPORTTIME"] = "1"
        self.assertNotIn("rich.console", self.run_command("stat", "--json").stderr)
        self.assertIn("rich.console", self.run_command("stat").stderr)
