# SPDX-License-Identifier: GPL-2.0
"""Measures rust_slab beside SLUB. `make bench` runs this in the build root."""

import argparse
import re
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

from . import results, rows, summary, tables
from .lanes import all_lanes, check_same_code, has_all_rows, run_boot, run_lane
from .machines import SERIES, TOP, Silicon

DEFAULT_LANES = [name for name in all_lanes() if name != "live"]


def draw(measured: results.Results, path: Path) -> bool:
    # Importing matplotlib takes seconds, and the other commands do not need it.
    from . import plot

    return plot.draw(measured, path)


def run(args: argparse.Namespace) -> None:
    """Measure, print the tables, and keep results.json and plot.png"""
    saved = args.out / "results.json"
    kept = results.load(saved) if saved.exists() else {}
    fresh: results.Results = {}
    for name in args.lane or DEFAULT_LANES:
        if lane := run_lane(name, args.rows, args.repeats, args.out):
            fresh[name] = lane
            kept = results.updated(kept, {name: lane})
            kept[name] = replace(kept[name], complete=has_all_rows(name, kept[name]))
            results.save(kept, saved)
            print(tables.lanes_markdown({name: lane}), end="\n\n", flush=True)
    if not fresh:
        sys.exit(f"error: no row matches '{args.rows}'")
    check_same_code(fresh)
    print(tables.targets_markdown(fresh), end="\n\n")
    written = [saved]
    if not args.rows and draw(fresh, args.out / "plot.png"):
        written.append(args.out / "plot.png")
    print("Wrote", *(path.relative_to(Path.cwd(), walk_up=True) for path in written))


def check(args: argparse.Namespace) -> None:
    """Fail if a fast path takes more instructions than bench/budget.toml allows"""
    budget: dict[str, int] = tomllib.loads((TOP / "bench/budget.toml").read_text())
    lane = run_lane("icount", f"^({'|'.join(map(re.escape, budget))})$", None, args.out)
    over = 0
    for name, most in budget.items():
        row = lane and lane.find(name)
        if not row:
            sys.exit(f"error: the budget names '{name}', which is no row")
        count = row.exact_count()
        over += count > most
        print(f"{'not ok' if count > most else 'ok':6} {name}: {count} instructions of {most}")
    # The timed lane breaks when the module uses a symbol that has no stand-in there.
    timed = Silicon(clock="count")
    kernel, stepped = run_boot(timed, list(rows.stepped_checks()), 1, args.out)
    if lane:
        check_same_code({"icount": lane, "silicon": replace(lane, kernel=kernel, rows=stepped)})
    print("ok     the timed lane runs the same instructions as the guest")
    print(f"{len(budget) + 1 - over} passed, {over} failed")
    sys.exit(1 if over else 0)


def docs(args: argparse.Namespace) -> None:
    """Put the last results in docs/performance.{md,json,svg} and README.md; other figures stay"""
    saved = args.out / "results.json"
    if not saved.exists():
        sys.exit("error: nothing has been measured; first run make bench")
    published = TOP / "docs/performance.json"
    kept = results.updated(results.load(published), results.load(saved))
    measured = {name: kept[name] for name in DEFAULT_LANES if name in kept and kept[name].complete}
    if left_out := [name for name in DEFAULT_LANES if name not in measured]:
        print(f"Left out, since not all of their rows have run: {' '.join(left_out)}")
    check_same_code(measured)
    for name in summary.PAGES:
        page = TOP / name
        page.write_text(summary.fill(page.read_text(), measured))
    results.save(measured, published)
    draw(measured, TOP / "docs/performance.svg")


def regex(text: str) -> str:
    try:
        return re.compile(text).pattern
    except re.error as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m bench", description=__doc__)
    out = TOP / f"build/{SERIES}-bench"
    parser.add_argument("--out", type=Path, default=out, help="folder for the results")
    commands = parser.add_subparsers(required=True)
    parsers = {}
    for command in (run, check, docs):
        parsers[command] = commands.add_parser(command.__name__, help=command.__doc__)
        parsers[command].set_defaults(command=command)
    add = parsers[run].add_argument
    add("--lane", action="append", choices=all_lanes(), help="default: all but live")
    add("--rows", type=regex, default="", help="only rows whose name matches, as in 'pair/64$'")
    add("--repeats", type=int, choices=range(1, 100), metavar="N", help="of timed rows")
    args = parser.parse_args()
    args.out = args.out.resolve()
    args.out.mkdir(parents=True, exist_ok=True)
    args.command(args)


if __name__ == "__main__":
    main()
