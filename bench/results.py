# SPDX-License-Identifier: GPL-2.0
"""Measured values, their JSON form, and the statistics that are quoted."""

import json
import re
import statistics
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from .rows import OURS, SLUB


@dataclass
class Measured:
    """A row's values: by variant, then by key, one for each repeat."""

    kind: str
    name: str
    values: dict[str, dict[str, list[int]]] = field(default_factory=dict)

    @property
    def family(self) -> str:
        return self.name.partition("/")[0]

    @property
    def workload(self) -> str:
        """The family without its variation: `burst` for `burst10-lifo` and `heap-burst100`."""
        return re.split("[^a-z]", self.name.removeprefix("heap-"))[0]

    @property
    def column(self) -> str:
        return self.name.partition("/")[2]

    def median(self, key: str, variant: str = OURS) -> float:
        return statistics.median(self.values[variant][key])

    def per_object(self, variant: str, key: str = "ns") -> list[float]:
        values = self.values[variant]
        return [value / count for value, count in zip(values[key], values["objects"], strict=True)]

    def cost(self, variant: str = OURS, key: str = "ns") -> float:
        return statistics.median(self.per_object(variant, key))

    def exact_count(self) -> int:
        """Our instructions per object, in a pass that no tick or other task disturbed."""
        return round(self.cost(key="best_ns"))

    def ratios(self, peer: str = SLUB, variant: str = OURS) -> list[float]:
        """Each repeat's own. Its two runs are neighbours in time, and so meet the same noise."""
        pairs = zip(self.per_object(variant), self.per_object(peer), strict=True)
        return [ours / theirs for ours, theirs in pairs]

    def ratio(self, peer: str = SLUB, variant: str = OURS) -> float:
        return statistics.median(self.ratios(peer, variant))

    def ratio_of(self, key: str) -> float:
        return self.median(key) / self.median(key, SLUB)

    def spread(self, peer: str = SLUB, variant: str = OURS) -> float | None:
        """Half the interquartile range of the repeats' own ratios; None after a single run."""
        ratios = self.ratios(peer, variant)
        if len(ratios) < 2:
            return None
        low, _, high = statistics.quantiles(ratios, method="inclusive")
        return (high - low) / 2


@dataclass
class LaneResult:
    """One lane's rows. It is `complete` once all of them have been measured."""

    kernel: str
    host: str
    repeats: int
    complete: bool
    rows: list[Measured]

    def of_kind(self, kind: str) -> list[Measured]:
        return [row for row in self.rows if row.kind == kind]

    def find(self, name: str) -> Measured | None:
        return next((row for row in self.rows if row.name == name), None)


Results = dict[str, LaneResult]


def is_timed(lane: str) -> bool:
    return lane.startswith(("silicon", "native", "live"))


def updated(old: Results, new: Results) -> Results:
    """`old` with what `new` has measured again.

    Picked rows replace only their namesakes, and only if they were measured in the same way.
    The checks of the method stay, since most rows were measured beside those.
    """
    merged = dict(old)
    for name, lane in new.items():
        before = old.get(name)
        if lane.complete or not before:
            merged[name] = lane
        elif (lane.kernel, lane.repeats) == (before.kernel, before.repeats) and (
            lane.host == before.host or not is_timed(name)
        ):
            rows = {row.name: row for row in (*before.rows, *lane.rows, *before.of_kind("check"))}
            merged[name] = replace(before, rows=list(rows.values()))
        elif not before.complete:
            merged[name] = lane
    return merged


def by_workload(rows: list[Measured]) -> dict[str, list[Measured]]:
    groups: dict[str, list[Measured]] = {}
    for row in rows:
        groups.setdefault(row.workload, []).append(row)
    return groups


def geometric_mean(rows: list[Measured]) -> float:
    """Each kind of workload counts once, however many rows it has."""
    return statistics.geometric_mean(
        statistics.geometric_mean(row.ratio() for row in group)
        for group in by_workload(rows).values()
    )


def load(path: Path) -> Results:
    return {
        name: LaneResult(**{**lane, "rows": [Measured(**row) for row in lane["rows"]]})
        for name, lane in json.loads(path.read_text()).items()
    }


def save(results: Results, path: Path) -> None:
    text = json.dumps({name: asdict(lane) for name, lane in results.items()})
    # One row a line keeps the file short and its changes readable.
    path.write_text(text.replace('{"kind"', '\n{"kind"').replace(", \n", ",\n") + "\n")
