# SPDX-License-Identifier: GPL-2.0
"""Makes plain modprobe move a module, by an `install` line in modprobe.d.

The line relinks at each load, so it outlasts kernel upgrades. It ends in the stock
modprobe, for when relinking fails or the command is absent, as in an initramfs.

modprobe heeds the first `install` line that it finds, so ours sorts last and yields to
an administrator's. It ignores them all for a module with soft dependencies. For such a
module a second file, which sorts first, hides those, and our line loads them.
"""

import shlex
from pathlib import Path

from .. import Failure
from ..installation import COMMAND
from .system import System

FROM_MODPROBE = "--from-modprobe"


def _files(system: System, name: str) -> tuple[Path, Path]:
    """That of the `install` line, and that of the `softdep` line."""
    folder = system.modprobe_d
    return folder / f"zz-rust-slab-{name}.conf", folder / f"00-rust-slab-{name}.conf"


def check_not_replaced(system: System, name: str) -> None:
    for command in system.install_commands(name):
        if FROM_MODPROBE not in command:
            raise Failure(
                f"modprobe.d says to run '{command}' instead of loading {name}; "
                "remove that line, or load the module by its file"
            )


def _install_line(system: System, name: str, options: list[str]) -> str:
    moved = shlex.join([str(COMMAND), "load", FROM_MODPROBE, *options, name])
    if "\\" in moved or not moved.isprintable():
        raise Failure(f"modprobe.d cannot hold a backslash or a control character: {moved}")
    command = f"{moved} $CMDLINE_OPTS || modprobe --ignore-install {name} $CMDLINE_OPTS"
    before, after = system.soft_dependencies(name)
    if before:
        command = f"modprobe -qa {shlex.join(before)}; {command}"
    if after:
        command += f" && {{ modprobe -qa {shlex.join(after)} || true; }}"
    return f"install {name} {command}"


def _write(path: Path, name: str, lines: list[str]) -> None:
    heading = f"# Written by 'rust-slab enable'. To undo it: rust-slab disable {name}"
    # modprobe reads only *.conf, so it never sees half a line.
    draft = path.with_suffix(".new")
    draft.write_text("\n".join([heading, *lines, ""]))
    draft.chmod(0o644)
    draft.replace(path)


def enable(system: System, name: str, options: list[str]) -> Path:
    """Return the file that now makes modprobe run `rust-slab load` with these options."""
    check_not_replaced(system, name)
    install, softdep = _files(system, name)
    line = _install_line(system, name, options)
    before, after = system.soft_dependencies(name)
    system.modprobe_d.mkdir(parents=True, exist_ok=True)
    _write(install, name, [line])
    if before or after:
        # `weakdep` keeps them in an initramfs.
        _write(
            softdep, name, [f"softdep {name} pre:", f"weakdep {name} {' '.join(before + after)}"]
        )
    else:
        softdep.unlink(missing_ok=True)
    return install


def disable(system: System, name: str) -> None:
    install, softdep = _files(system, name)
    if "/" in name or not (install.exists() or softdep.exists()):
        raise Failure(f"{name} is not enabled")
    softdep.unlink(missing_ok=True)
    install.unlink(missing_ok=True)
