# SPDX-License-Identifier: GPL-2.0
"""Reads package lists."""

import re
import subprocess

# For each name and version, the kernel packages that it depends on, with their exact versions.
type Packages = dict[tuple[str, str], dict[str, str | None]]

# The kernel's own packages have its version in their names.
KERNEL_DEPENDENCY = re.compile(r"(linux-[a-z-]+-\d\S*)(?: \(= (\S+)\))?")


def parse(text: str) -> Packages:
    packages: Packages = {}
    for stanza in text.split("\n\n"):
        fields = dict(re.findall(r"^(\S+): (.*)$", stanza, re.MULTILINE))
        if "Package" not in fields or "Version" not in fields:
            continue
        # Any alternative may do, so apt is left to choose among them.
        needs = [need for need in fields.get("Depends", "").split(", ") if "|" not in need]
        matches = [match for need in needs if (match := KERNEL_DEPENDENCY.match(need))]
        packages[fields["Package"], fields["Version"]] = {match[1]: match[2] for match in matches}
    return packages


def compare_versions(left: str, right: str) -> int:
    if left == right:
        return 0
    older = subprocess.run(["dpkg", "--compare-versions", left, "lt", right], check=False)
    return -1 if older.returncode == 0 else 1
