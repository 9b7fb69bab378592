# SPDX-License-Identifier: GPL-2.0
"""rust-slab stat."""

import json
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

    def test_json_does_not_import_rich(self) -> None:
        self.environment["PYTHONPROFILEIMPORTTIME"] = "1"
        self.assertNotIn("rich.console", self.run_command("stat", "--json").stderr)
        self.assertIn("rich.console", self.run_command("stat").stderr)
