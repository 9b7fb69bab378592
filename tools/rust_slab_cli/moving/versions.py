# SPDX-License-Identifier: GPL-2.0
"""Symbol versions (CONFIG_MODVERSIONS): each renamed import needs its new name and checksum.

`__versions` has records of 64 bytes, each a checksum in a long and then a name. The
extended form has the checksums, of 32 bits, in one section and the names in another.
"""

import struct
from pathlib import Path

from .. import Failure
from .module_file import ModuleFile
from .programs import lines

_BASIC = "__versions"
_CHECKSUMS = "__version_ext_crcs"
_NAMES = "__version_ext_names"


def has_versions(module: ModuleFile) -> bool:
    return bool(module.section(_BASIC) or module.section(_CHECKSUMS))


def exported_versions(rust_slab: Path) -> dict[str, int]:
    exports = (line.split() for line in lines("modprobe", "--show-exports", rust_slab))
    return {name: int(checksum, 16) for checksum, name in exports}


def rewrite_versions(
    module: ModuleFile, renames: dict[str, str], exports: dict[str, int]
) -> dict[str, bytes]:
    """Return the new contents of the module's version sections."""
    if missing := sorted(set(renames.values()) - exports.keys()):
        raise Failure(f"rust_slab.ko does not export {missing[0]}; build and install it again")
    new = {old.encode(): (exports[name], name.encode()) for old, name in renames.items()}
    order = ">" if module.is_big_endian else "<"
    sections = {}
    try:
        if basic := module.section(_BASIC):
            record = struct.Struct(order + ("Q56s" if module.is_64_bit else "I60s"))
            sections[_BASIC] = b"".join(
                record.pack(*new.get(name.partition(b"\0")[0], (checksum, name)))
                for checksum, name in record.iter_unpack(basic)
            )
        if checksums := module.section(_CHECKSUMS):
            word = struct.Struct(order + "I")
            old_checksums = [checksum for (checksum,) in word.iter_unpack(checksums)]
            names = (module.section(_NAMES) or b"").rstrip(b"\0").split(b"\0")
            entries = [
                new.get(name, (checksum, name))
                for checksum, name in zip(old_checksums, names, strict=True)
            ]
            sections[_CHECKSUMS] = b"".join(word.pack(checksum) for checksum, _ in entries)
            sections[_NAMES] = b"".join(name + b"\0" for _, name in entries) + b"\0"
    except (struct.error, ValueError) as error:
        raise Failure(f"{module.origin} is damaged: its symbol versions are cut short") from error
    return sections
