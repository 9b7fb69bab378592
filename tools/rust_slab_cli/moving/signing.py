# SPDX-License-Identifier: GPL-2.0
"""Relinking drops a module's signature. This gives it a new one."""

import re
from pathlib import Path
from typing import NamedTuple

from .. import Failure
from .options import Key
from .programs import ProgramFailed, lines, run
from .system import System

# DKMS's settings are shell code, which may use $kernelver.
_READ_DKMS_SETTINGS = """
kernelver=$2
for file in "$1"/framework.conf "$1"/framework.conf.d/*.conf; do
    [ ! -r "$file" ] || . "$file" >/dev/null
done
printf '%s\\n' "$mok_signing_key" "$mok_certificate" "$sign_file"
"""
# Where DKMS keeps its key if the settings name none: anywhere, and on Ubuntu.
_DKMS_KEYS = [
    ("var/lib/dkms/mok.key", "var/lib/dkms/mok.pub"),
    ("var/lib/shim-signed/mok/MOK.priv", "var/lib/shim-signed/mok/MOK.der"),
]


class _DkmsSettings(NamedTuple):
    key: str
    certificate: str
    sign_file: str


def _dkms_settings(system: System, release: str) -> _DkmsSettings:
    folder = system.root / "etc/dkms"
    return _DkmsSettings(*lines("bash", "-c", _READ_DKMS_SETTINGS, "bash", folder, release)[-3:])


def is_enforced(system: System) -> bool:
    if system.read("sys/module/module/parameters/sig_enforce").startswith("Y"):
        return True
    lockdown = system.read("sys/kernel/security/lockdown")
    return bool(lockdown) and "[none]" not in lockdown


def dkms_key(system: System, release: str) -> Key | None:
    settings = _dkms_settings(system, release)
    if settings.key:
        return Key(settings.key, settings.certificate or str(system.root / _DKMS_KEYS[0][1]))
    for private, certificate in _DKMS_KEYS:
        if (system.root / private).exists():
            return Key(str(system.root / private), str(system.root / certificate))
    return None


def key_for_loading(system: System, given: Key | None) -> Key | None:
    """The given key, or DKMS's if this kernel would take no unsigned module."""
    if given or not is_enforced(system):
        return given
    if key := dkms_key(system, system.release):
        return key
    raise Failure(
        "this kernel loads only signed modules, and DKMS has no key here; "
        "give one that the kernel trusts with --key and --cert"
    )


def _hash_algorithm(system: System, release: str) -> str:
    config = system.read(f"lib/modules/{release}/build/.config")
    found = re.search(r'^CONFIG_MODULE_SIG_HASH="(.+)"', config, re.MULTILINE)
    return found[1] if found else "sha256"


def sign(module: Path, key: Key, system: System, release: str) -> None:
    program = system.root / f"lib/modules/{release}/build/scripts/sign-file"
    if not program.exists():
        program = Path(_dkms_settings(system, release).sign_file or program)
    if not program.exists():
        raise Failure(f"signing needs {program}; try: apt-get install linux-headers-{release}")
    try:
        run(str(program), _hash_algorithm(system, release), key.private, key.certificate, module)
    except ProgramFailed as error:
        raise Failure(f"cannot sign with the key {key.private}:\n{error}") from error
