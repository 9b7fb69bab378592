# SPDX-License-Identifier: GPL-2.0
"""The heaps of moved modules, and their call sites."""

import contextlib
from typing import NamedTuple

from . import Failure
from .kernel import Gone, Kernel, read_file, read_number


class Heap(NamedTuple):
    """The fields are keys of `modules --json`; rust-slab(8) defines them."""

    name: str
    module: str
    state: str
    live_bytes: int
    live_objects: int
    peak_bytes: int
    allocations: int
    failures: int
    injected: int
    errors: int
    limit_bytes: int
    fail_every: int
    debug: str
    kmalloc: bool
    left_to_slub: int


class Site(NamedTuple):
    """The fields are keys of `sites --json`."""

    site: str
    live_bytes: int
    live_objects: int
    allocations: int
    failures: int


class Growth(NamedTuple):
    bytes: int
    objects: int


def growth_rates(earlier: list[Heap], later: list[Heap], seconds: float) -> dict[str, float]:
    """Bytes a second, by heap. One that is new grew from nothing."""
    before = {heap.name: heap.live_bytes for heap in earlier}
    return {heap.name: (heap.live_bytes - before.get(heap.name, 0)) / seconds for heap in later}


def site_growth(earlier: list[Site], later: list[Site]) -> dict[str, Growth]:
    before = {site.site: site for site in earlier}
    growth = {}
    for site in later:
        old = before.get(site.site, Site(site.site, 0, 0, 0, 0))
        growth[site.site] = Growth(
            site.live_bytes - old.live_bytes, site.live_objects - old.live_objects
        )
    return growth


class Heaps:
    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        if not kernel.heaps.is_dir():
            raise Failure("the rust_slab that is loaded is too old to have heaps; reload it")

    def names(self) -> list[str]:
        return sorted(folder.name for folder in self._kernel.heaps.iterdir())

    def of_module(self, module: str) -> list[str]:
        """A module's heaps are NAME, and NAME#2 and so on while an older one exists."""
        return [name for name in self.names() if name.partition("#")[0] == module]

    def find(self, wanted: str) -> str:
        """The heap of this name, or else the only heap of this module."""
        module = wanted.replace("-", "_")
        for name in (wanted, module):
            if name in self.names():
                return name
        if len(heaps := self.of_module(module)) == 1:
            return heaps[0]
        if heaps:
            raise Failure(f"{module} has several heaps; name one of: {' '.join(heaps)}")
        raise Failure(
            f"no heap '{wanted}'; 'rust-slab modules' lists them, "
            "and 'rust-slab load' gives a module one"
        )

    def read(self, name: str) -> Heap:
        folder = self._kernel.heaps / name

        def text(file: str) -> str:
            return read_file(folder / file, "heap").strip()

        def number(file: str) -> int:
            return read_number(folder / file, "heap")

        return Heap(
            name=name,
            module=text("module"),
            state=text("state"),
            live_bytes=number("live_bytes"),
            live_objects=number("live_objects"),
            peak_bytes=number("peak_bytes"),
            allocations=number("allocations"),
            failures=number("failures"),
            injected=number("injected"),
            errors=number("errors"),
            limit_bytes=number("limit"),
            fail_every=number("fail_every"),
            debug=text("debug"),
            kmalloc=bool(number("kmalloc")),
            left_to_slub=number("left_to_slub"),
        )

    def read_all(self) -> list[Heap]:
        """Those that last long enough; largest first."""
        heaps = []
        for name in self.names():
            with contextlib.suppress(Gone):
                heaps.append(self.read(name))
        return sorted(heaps, key=lambda heap: -heap.live_bytes)

    def sites(self, name: str) -> list[Site]:
        """Largest first. Static functions can share a name, and their lines are summed."""
        self._kernel.check_debugfs()
        sums: dict[str, list[int]] = {}
        for line in read_file(self._kernel.debugfs / f"{name}:heap/sites", "heap").splitlines():
            try:
                *words, site = line.split(maxsplit=4)
                counts = zip(sums.get(site, [0] * 4), map(int, words), strict=True)
                sums[site] = [total + count for total, count in counts]
            except ValueError:
                raise Failure(f"sites has a line that this version cannot read: {line}") from None
        sites = [Site(site, *counts) for site, counts in sums.items()]
        return sorted(sites, key=lambda site: (-site.live_bytes, -site.allocations, site.site))

    def forget(self, name: str) -> None:
        """Have an unloaded module's heap dropped soon. What it holds stays allocated for good."""
        with contextlib.suppress(FileNotFoundError):
            (self._kernel.heaps / name / "forget").write_text("1\n")
