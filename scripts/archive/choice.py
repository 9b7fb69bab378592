# SPDX-License-Identifier: GPL-2.0
"""Chooses the newest release whose packages all exist at one version.

The parts of a release reach the archive at different times, and leave it so. A release's name is
read from its headers, since a re-upload gets a name that its version does not tell.
"""

import re
from dataclasses import dataclass
from functools import cmp_to_key

from .packages import Packages, compare_versions

HEADERS = re.compile(r"linux-headers-((\d+\.\d+)(?:\.\d+)?\+deb[\d.]+-amd64)")


class NothingFits(Exception):
    """Says what is missing, and what to type."""


@dataclass
class Kernel:
    series: str
    release: str
    version: str
    packages: list[str]
    missing: list[str]


def missing_from(packages: Packages, name: str, version: str | None) -> list[str]:
    """Which of a package and its dependencies are not listed."""
    listed = [key for key in packages if key[0] == name and version in (key[1], None)]
    if not listed:
        return [f"{name}={version}" if version else name]
    needs = packages[listed[0]].items()
    return [lack for need in needs for lack in missing_from(packages, *need)]


def describe(packages: Packages, series: str, release: str, version: str) -> Kernel:
    # Signing lags each upload, and no guest checks the kernel's signature.
    binary, unsigned = f"linux-binary-{release}", f"linux-binary-unsigned-{release}"
    if (binary, version) not in packages and (unsigned, version) in packages:
        binary = unsigned
    names = [f"linux-headers-{release}", binary, f"linux-modules-{release}"]
    names.append(f"linux-source-{series}")
    missing = [lack for name in names for lack in missing_from(packages, name, version)]
    return Kernel(series, release, version, names, list(dict.fromkeys(missing)))


def kernels_in(packages: Packages) -> list[Kernel]:
    """Newest first, complete or not."""
    kernels = [
        describe(packages, match[2], match[1], version)
        for name, version in packages
        if (match := HEADERS.fullmatch(name))
    ]
    by_version = cmp_to_key(compare_versions)
    return sorted(kernels, key=lambda kernel: by_version(kernel.version), reverse=True)


def is_dropped(packages: Packages, series: str) -> bool:
    """Whether `series` has no complete release, and a later one has. Its packages will not come."""
    complete = {kernel.series for kernel in kernels_in(packages) if not kernel.missing}
    return series not in complete and any(compare_versions(it, series) > 0 for it in complete)


def choose(
    packages: Packages, supported: list[str], series: str | None, without: list[str]
) -> Kernel:
    """A kernel of `series`, or else of the first supported series that has one."""
    kernels = kernels_in(packages)
    complete = [
        kernel for kernel in kernels if not kernel.missing and kernel.release not in without
    ]
    wanted = [series] if series else supported
    for one in wanted:
        for kernel in complete:
            if kernel.series == one:
                return kernel

    lines = [f"Debian's backports have no complete Linux {' or '.join(wanted)}."]
    for kernel in kernels:
        if kernel.series in wanted and kernel.missing:
            lines.append(f"{kernel.release} lacks {', '.join(kernel.missing)}.")
        elif kernel.series in wanted:
            lines.append(f"{kernel.release} is listed, but could not be downloaded.")
    if others := [kernel.series for kernel in complete if kernel.series in supported]:
        lines.append(f"Linux {others[0]} is there. Run: make run KERNEL={others[0]}")
    elif complete:
        newest = complete[0].series
        lines.append(
            f"Linux {newest} is there, but untried. To try it, run: make run KERNEL={newest}"
        )
    else:
        lines.append("Check the network; an upload can also take some hours. Then run: make run")
    raise NothingFits("\n  ".join(lines))
