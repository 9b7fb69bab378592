# SPDX-License-Identifier: GPL-2.0
"""Makes the copy of a module that imports our functions in place of SLUB's."""

import os
from pathlib import Path

from .. import Failure
from ..installation import source
from .module_file import ModuleFile
from .options import HeapOptions, Move
from .programs import ProgramFailed, run
from .renames import read_renames
from .signing import sign
from .system import System
from .versions import exported_versions, has_versions, rewrite_versions

_OPTIONS_SYMBOL = "__rust_slab_heap"
_KMALLOC_SYMBOL = "__rust_slab_kmalloc"
_OPTIONS_SECTION = ".rodata.rust_slab_relinked"
# Those to which the kernel gives GPL-only symbols.
_GPL_COMPATIBLE = {"GPL", "GPL v2", "GPL and additional rights"} | {
    f"Dual {other}/GPL" for other in ("BSD", "MIT", "MPL")
}


def _obstacle(module: ModuleFile, move: Move) -> str | None:
    if module.name == "rust_slab":
        return "it is the allocator itself"
    if module.field("livepatch"):
        return "it is a live patch, whose functions stand in for those of code that stays on SLUB"
    if "validate_slab_cache" in module.imports:
        return "it inspects SLUB's own slabs"
    if move.caches_only:
        whole = read_renames(source() / "include", caches_only=False)
        caches = read_renames(source() / "include", caches_only=True)
        if module.imports & (set(whole.values()) - set(caches.values())):
            return "its kmalloc calls are moved already, which --caches-only cannot undo"
    return None


def check_movable(module: ModuleFile, move: Move) -> None:
    if (licence := module.field("license")) not in _GPL_COMPATIBLE:
        raise Failure(
            f"{module.name} cannot be moved: its licence, '{licence or 'none'}', is not "
            "GPL-compatible, and rust_slab exports its functions to GPL modules only"
        )
    if obstacle := _obstacle(module, move):
        raise Failure(f"{module.name} is not safe to move: {obstacle}")


def _modinfo_with_dependency(module: ModuleFile) -> bytes:
    entries = (module.section(".modinfo") or b"").split(b"\0")
    depends = ",".join(filter(None, [module.field("depends"), "rust_slab"]))
    others = [entry for entry in entries if entry and not entry.startswith(b"depends=")]
    return b"\0".join([*others, f"depends={depends}".encode(), b""])


def _rename_passes(renames: dict[str, str]) -> list[list[str]]:
    """objcopy's arguments. One run of it cannot give two symbols the same name."""
    passes: list[dict[str, str]] = [{}]
    for old, new in renames.items():
        if all(new in taken for taken in passes):
            passes.append({})
        next(taken for taken in passes if new not in taken)[new] = old
    return [[f"--redefine-sym={old}={new}" for new, old in taken.items()] for taken in passes]


def _section_argument(verb: str, name: str, contents: bytes, folder: Path) -> str:
    path = folder / f"section{name}"
    path.write_bytes(contents)
    return f"--{verb}-section={name}={path}"


def _options_arguments(module: ModuleFile, options: HeapOptions) -> list[str]:
    """Options that the module has already are replaced only if some are given."""
    has_options = module.defines(_OPTIONS_SYMBOL)
    if has_options and options == HeapOptions():
        return []
    contents, folder = f"{options}\0".encode(), module.path.parent
    if module.section(_OPTIONS_SECTION) is not None:
        return [_section_argument("update", _OPTIONS_SECTION, contents, folder)]
    return [
        *([f"--redefine-sym={_OPTIONS_SYMBOL}=replaced_heap_options"] if has_options else []),
        _section_argument("add", _OPTIONS_SECTION, contents, folder),
        f"--set-section-flags={_OPTIONS_SECTION}=alloc,load,readonly,data,contents",
        f"--add-symbol={_OPTIONS_SYMBOL}={_OPTIONS_SECTION}:0,local,object",
    ]


def relink(module: ModuleFile, move: Move, system: System) -> Path:
    """Return the new file. It lies beside the unpacked one, and replaces an earlier result."""
    check_movable(module, move)
    table = read_renames(source() / "include", caches_only=move.caches_only)
    renames = {old: new for old, new in table.items() if old in module.imports}
    sections = {}
    if "rust_slab" not in module.depends:
        sections[".modinfo"] = _modinfo_with_dependency(module)
    if renames and has_versions(module):
        exports = exported_versions(system.rust_slab(module.release))
        sections |= rewrite_versions(module, renames, exports)

    folder = module.path.parent
    result = folder / "relinked.ko"
    first, *later = _rename_passes(renames)
    first += [_section_argument("update", name, data, folder) for name, data in sections.items()]
    first += _options_arguments(module, move.heap)
    if not (move.caches_only or module.defines(_KMALLOC_SYMBOL)):
        first.append(f"--add-symbol={_KMALLOC_SYMBOL}=1,weak")
    objcopy = os.environ.get("OBJCOPY", "objcopy")
    try:
        run(objcopy, *first, module.path, result)
        for arguments in later:
            run(objcopy, *arguments, result)
    except ProgramFailed as error:
        said = str(error).replace(str(module.path), str(module.origin))
        raise Failure(
            f"cannot relink {module.origin}: it is damaged, or of an architecture "
            f"that needs another $OBJCOPY\n{said}"
        ) from error
    if move.key:
        sign(result, move.key, system, module.release)
    return result
