# SPDX-License-Identifier: GPL-2.0
"""A tree of files like the module's, and the command run on it as a user would."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

COMMAND = Path(__file__).resolve().parent.parent / "rust-slab"
ODD_NAME = "a b \"c\" 'd' <e>&f; [bold]g[\\] :smile: größe 缓存"

ATTRIBUTES = {
    "object_size": "200",
    "objs_per_slab": "20",
    "slabs": "100 N0=60 N1=40",
    "total_objects": "2000 N0=1200 N1=800",
    "live_objects": "1024",
    "memory": "409600",
    "alloc_fastpath": "900 C0=500 C1=400",
    "alloc_slowpath": "100 C0=100",
    "alloc_from_cpu_slab": "400 C1=400",
    "alloc_from_depot": "600 C0=600",
    "alloc_from_node": "450 C0=450",
    "alloc_from_new_slab": "150 C0=150",
    "alloc_from_reserve": "0",
    "limit": "0",
    "alloc_failed": "0",
    "double_frees": "0",
    "redzone_errors": "0",
}


def node_line(
    name: int | str, partial: dict[int, int], full: int = 0, empty: int = 0, retired: int = 0
) -> str:
    histogram = ",".join(str(partial.get(bucket, 0)) for bucket in range(16))
    return f"node {name} depot=0 full={full} empty={empty} retired={retired} partial={histogram}\n"


MAP = (
    "cpu 0 node=0 magazine=30/60 remote=3 active=5/20 partial=1/20,19/20\n"
    "cpu 1 node=1 magazine=0/60 remote=0 active=- partial=-\n"
    + node_line(0, {0: 3, 8: 2}, full=4, empty=1)
    + node_line(1, {15: 1}, retired=1)
    + node_line("reserve", {})
)


class CommandTest(unittest.TestCase):
    def setUp(self) -> None:
        self.root = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.sysfs = self.root / "sys/kernel/rust_slab"
        self.debugfs = self.root / "sys/kernel/debug/rust_slab"
        self.command = [str(COMMAND), "--root", str(self.root)]
        self.environment = {"PATH": os.defpath, "TERM": "xterm-256color"}
        self.add_cache("demo")

    def add_cache(self, name: str, cache_map: str = MAP, **changes: str) -> None:
        for folder in (self.sysfs, self.debugfs):
            (folder / name).mkdir(parents=True, exist_ok=True)
        for attribute, value in (ATTRIBUTES | changes).items():
            (self.sysfs / name / attribute).write_text(value + "\n")
        (self.debugfs / name / "map").write_text(cache_map)

    def run_command(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [*self.command, *arguments],
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=120,
            check=False,
        )

    def output(self, *arguments: str) -> str:
        result = self.run_command(*arguments)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def assert_fails(self, arguments: list[str], message: str, status: int = 1) -> None:
        result = self.run_command(*arguments)
        self.assertIn(message, result.stderr)
        self.assertNotIn("Traceback", result.stderr)
        self.assertEqual((result.returncode, result.stdout), (status, ""))
