# SPDX-License-Identifier: GPL-2.0
"""Chooses which of a folder's modules are loaded."""

import subprocess
from pathlib import Path

from vm.guest import GuestError


def name_of(text: str) -> str:
    return text.removesuffix(".ko").replace("-", "_")


def needs(module: Path) -> set[str]:
    listed = subprocess.check_output(["modinfo", "--field=depends", module], text=True)
    return {name_of(name) for name in listed.strip().split(",")}


def choose(folder: Path, wanted: str, has_parameters: bool) -> list[Path]:
    """The wanted module and those that it needs, or else all. The first gets the parameters."""
    files = {name_of(path.name): path for path in sorted(folder.glob("*.ko"))}
    needed = {name: needs(path) & files.keys() for name, path in files.items()}
    if not wanted:
        tops = [name for name in files if not any(name in others for others in needed.values())]
        if has_parameters and len(tops) > 1:
            raise GuestError(f"say with MODULE= which gets the parameters: {' '.join(tops)}")
        return [files[name] for name in sorted(files, key=lambda name: name not in tops)]
    chosen = [name_of(wanted.strip())]
    if chosen[0] not in files:
        raise GuestError(f"the folder has no module {wanted}; it has: {' '.join(files)}")
    # The list grows while it is walked.
    for name in chosen:
        chosen += sorted(needed[name] - set(chosen))
    return [files[name] for name in chosen]
