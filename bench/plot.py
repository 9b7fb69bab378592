# SPDX-License-Identifier: GPL-2.0
"""Draws every ratio to SLUB: a line for each workload, and a dot for each size."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .results import Measured, Results, geometric_mean
from .tables import LANE_TITLES

TICKS = (0.03, 0.06, 0.125, 0.25, 0.5, 1, 2, 4, 8)
MARKERS = "os^DvP*"
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#d55e00", "#cc79a7", "#56b4e9", "#000000")


def draw_lane(axes: Axes, title: str, rows: list[Measured], families: list[str]) -> None:
    columns = dict.fromkeys(row.column for row in rows)
    for index, column in enumerate(columns):
        dots = [row for row in rows if row.column == column]
        offset = 0.13 * (index - 2) if column else 0
        axes.errorbar(
            [row.ratio() for row in dots],
            [families.index(row.family) + offset for row in dots],
            xerr=[row.spread() or 0 for row in dots],
            fmt=MARKERS[index],
            color=COLOURS[index],
            markersize=4 if column else 7,
            elinewidth=0.7,
            label=f"{column} B" if column else "mixed sizes",
        )
    mean = geometric_mean(rows)
    axes.axvline(1, color="black", linewidth=1, label="SLUB")
    axes.axvline(mean, color="grey", linestyle="--", linewidth=1, label="geometric mean")
    for line in range(0, len(families), 2):
        axes.axhspan(line - 0.5, line + 0.5, color="#f2f2f2", zorder=0)

    ratios = [1, *(row.ratio() for row in rows)]
    axes.set_xscale("log")
    axes.set_xticks(TICKS, [f"{tick:g}" for tick in TICKS])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(min(ratios) / 1.2, max(ratios) * 1.2)
    axes.set_ylim(len(families) - 0.5, -0.5)
    axes.set_yticks(range(len(families)), families)
    axes.set_title(f"{title}: geometric mean {mean:.2f}")
    axes.set_xlabel("rust_slab ÷ SLUB (less is better)")


def draw(results: Results, path: Path) -> bool:
    """Returns whether there was anything to draw."""
    found = {name: results[name].of_kind("speed") for name in LANE_TITLES if name in results}
    lanes = {name: rows for name, rows in found.items() if rows}
    if not lanes:
        return False
    families = list(dict.fromkeys(row.family for rows in lanes.values() for row in rows))
    size = (2 + 4.5 * len(lanes), 1.8 + 0.3 * len(families))
    figure = Figure(figsize=size, layout="constrained")
    first = None
    for place, (name, rows) in enumerate(lanes.items(), start=1):
        axes = figure.add_subplot(1, len(lanes), place)
        draw_lane(axes, LANE_TITLES[name], rows, families)
        axes.label_outer()
        first = first or axes
    assert first
    handles, labels = first.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4 * len(lanes), frameon=False)
    # The same results give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "rust_slab", "svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})
    return True
