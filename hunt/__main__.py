# SPDX-License-Identifier: GPL-2.0
"""In the build root: run `rust-slab check` on the modules of hunt/modules.toml.

The status is 1 after a new finding, a known bug that was not found, or a check that failed.
"""

import argparse
import subprocess
import sys

from vm.guest import SERIES, TOP, GuestError

from . import summary, table
from .checking import check_row, plain_guest

RESULTS = TOP / "build" / f"{SERIES}-hunt"


def main() -> int:
    parser = argparse.ArgumentParser(prog="hunt", description=__doc__)
    parser.add_argument("--judge", action="store_true", help="only judge the last results again")
    parser.add_argument("names", nargs="*", help="modules and groups (default: all)")
    args = parser.parse_args()
    rows, bugs = table.rows(), table.bugs()
    try:
        picked = table.pick(rows, " ".join(args.names).replace(",", " ").split())
    except LookupError as error:
        parser.error(str(error))
    if not args.judge and subprocess.run([table.HERE / "prepare"], check=False).returncode:
        return 1

    guest, results = None if args.judge else plain_guest(), []
    for row in picked:
        if guest:
            check_row(row, guest, RESULTS)
        results.append(summary.read(RESULTS / row.name, bugs))
        print(*results[-1].lines(), sep="\n", flush=True)

    lines = [line for result in results for line in result.lines()]
    RESULTS.mkdir(parents=True, exist_ok=True)
    (RESULTS / "summary.txt").write_text("\n".join([*lines, summary.totals(results), ""]))
    print(summary.totals(results))
    print(f"==> The summary and each module's report are in {RESULTS.relative_to(TOP)}")
    return int(any(result.needs_a_look for result in results))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except GuestError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
