# SPDX-License-Identifier: GPL-2.0
"""load, relink, enable and disable, and the options that they share with sweep."""

from __future__ import annotations

import argparse
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from .. import Failure
from ..text import printable
from . import AddCommand

if TYPE_CHECKING:
    from ..moving.options import Move


def _letters(text: str) -> str:
    if not re.fullmatch(r"[FZPUTAQO]+|-", text.upper()):
        raise argparse.ArgumentTypeError(f"{text!r} is not some of the letters FZPUTAQO")
    return text.upper()


def _size(text: str) -> int:
    if found := re.fullmatch(r"([0-9]{1,19}) ?(?:([KMGT])(?:I?B)?|B)?", text.upper()):
        size = int(found[1]) << 10 * " KMGT".index(found[2] or " ")
        if 0 < size < 1 << 63:
            return size
    raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4096, 64K or 2G")


def count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 1 to 999999999")
    return int(text)


def _key_name(text: str) -> str:
    return text if text.startswith("pkcs11:") else os.path.abspath(text)


def move_of(args: argparse.Namespace) -> Move:
    from ..moving.options import HeapOptions, Key, Move

    if args.cert and not args.key:
        raise Failure("--cert needs --key")
    return Move(
        heap=HeapOptions(debug=args.debug or "", limit=args.limit, fail_every=args.fail_every),
        caches_only=args.caches_only,
        key=Key(args.key, args.cert or args.key) if args.key else None,
    )


def _as_options(args: argparse.Namespace) -> list[str]:
    """The options that `enable` was given, for `load`."""
    names = ("caches_only", "debug", "limit", "fail_every", "key", "cert")
    given = {f"--{name.replace('_', '-')}": getattr(args, name) for name in names}
    return [key if value is True else f"{key}={value}" for key, value in given.items() if value]


def _load_or_show(args: argparse.Namespace) -> None:
    from ..moving.loader import Plan, carry_out, check_may_load, quoted, scratch_folder
    from ..moving.signing import key_for_loading
    from ..moving.system import System, names_a_file

    system, move = System(args.root), move_of(args)
    if not args.dry_run:
        check_may_load(system)
    with scratch_folder() as scratch:
        plan = Plan(system, scratch, move_dependencies=args.with_dependencies)
        module = plan.open(args.module)
        by_name = not names_a_file(args.module)
        # modprobe has put the options of modprobe.d among the parameters already.
        configured = system.options(module.name) if by_name and not args.from_modprobe else []
        move = move._replace(key=key_for_loading(system, move.key))
        plan.add(module, move, [*configured, *map(quoted, args.parameters)], soft=by_name)
        if not args.dry_run:
            carry_out(system, plan.steps)
            return
        for name, (program, _, *rest), _ in plan.steps:
            is_moved = program == "insmod" and name != "rust_slab"
            print(printable(" ".join(["move", name, *rest]) if is_moved else f"load {name}"))


def _load(args: argparse.Namespace) -> None:
    try:
        _load_or_show(args)
    except (Failure, OSError) as error:
        if not args.from_modprobe:
            raise
        from ..moving.kernel_log import warn

        warn(message := f"{args.module} stays on SLUB: {error}")
        raise Failure(message) from error


def _relink(args: argparse.Namespace) -> None:
    from ..moving.compression import compress
    from ..moving.loader import scratch_folder
    from ..moving.module_file import ModuleFile
    from ..moving.relink import relink
    from ..moving.signing import dkms_key, is_enforced
    from ..moving.system import System

    system, move, output = System(args.root), move_of(args), args.output
    with scratch_folder() as scratch:
        module = ModuleFile(system.locate(args.module), scratch)
        if output.exists() and output.samefile(module.origin):
            raise Failure(f"{output} is the module itself; write the copy elsewhere")
        if not move.key and is_enforced(system):
            move = move._replace(key=dkms_key(system, module.release))
            if not move.key:
                print("rust-slab: this kernel will want the copy signed", file=sys.stderr)
        contents = compress(relink(module, move, system).read_bytes(), output.suffix)
    try:
        output.write_bytes(contents)
    except OSError as error:
        raise Failure(f"cannot write {output}: {error.strerror}") from error


def _enable(args: argparse.Namespace) -> None:
    from ..moving.enabling import enable
    from ..moving.loader import scratch_folder
    from ..moving.module_file import ModuleFile
    from ..moving.relink import relink
    from ..moving.signing import key_for_loading
    from ..moving.system import System, names_a_file

    system, move = System(args.root), move_of(args)
    if names_a_file(args.module):
        raise Failure("modprobe goes by names: install the file, and enable the module's name")
    with scratch_folder() as scratch:
        module = ModuleFile(system.locate(args.module), scratch)
        # A trial, so that a refusal comes now and not at the next boot.
        relink(module, move._replace(key=key_for_loading(system, move.key)), system)
    try:
        path = enable(system, module.name, _as_options(args))
    except PermissionError as error:
        raise Failure(f"only root may write in {system.modprobe_d}; try sudo") from error
    when = "from its next load on" if module.name in system.loaded() else "from now on"
    print(printable(f"modprobe moves {module.name} {when}; see {path}"))


def _disable(args: argparse.Namespace) -> None:
    from ..moving.enabling import disable
    from ..moving.module_file import module_name
    from ..moving.system import System

    system = System(args.root)
    try:
        disable(system, module_name(args.module))
    except PermissionError as error:
        raise Failure(f"only root may write in {system.modprobe_d}; try sudo") from error


def add_move_options(parser: argparse.ArgumentParser, *, failures: bool = True) -> None:
    """With `failures`, also the options that make allocations fail."""
    add = parser.add_argument
    add("--caches-only", action="store_true", help="move the module's caches, but not kmalloc")
    add("--debug", type=_letters, metavar="LETTERS", help="as in slab_debug=, e.g. FZP")
    parser.set_defaults(limit=0, fail_every=0)
    if failures:
        add("--limit", type=_size, metavar="SIZE", help="fail allocations past so many live bytes")
        add("--fail-every", type=count, metavar="N", help="fail each Nth allocation")
    add("--key", type=_key_name, metavar="FILE", help="sign with it (default: DKMS's, if need be)")
    add("--cert", type=_key_name, metavar="FILE", help="the key's certificate, if it is apart")


def add_module_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("module", metavar="NAME|FILE", help="a module's name, or its file")
    parser.add_argument("parameters", nargs="*", default=[], metavar="PARAMETER=VALUE")


def add_commands(command: AddCommand) -> None:
    load = command("load", _load, "load a module, as modprobe would, with a heap of its own")
    add_move_options(load)
    load.add_argument(
        "--with-dependencies", action="store_true", help="also move those that are not loaded yet"
    )
    load.add_argument("--dry-run", action="store_true", help="check and relink, but load nothing")
    load.add_argument("--from-modprobe", action="store_true", help=argparse.SUPPRESS)
    add_module_arguments(load)

    relink = command("relink", _relink, "write a copy of a module that runs on rust_slab")
    add_move_options(relink)
    relink.add_argument("module", metavar="NAME|FILE")
    relink.add_argument("-o", "--output", type=Path, required=True, metavar="OUT")

    enable = command("enable", _enable, "make modprobe move a module whenever it loads it")
    add_move_options(enable)
    enable.add_argument("module", metavar="NAME")

    disable = command("disable", _disable, "undo enable")
    disable.add_argument("module", metavar="NAME")
