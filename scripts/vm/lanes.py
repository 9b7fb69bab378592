# SPDX-License-Identifier: GPL-2.0
"""The command lines that boot a guest: plain QEMU, or virtme-ng.

Both put the command's output on stdout and the kernel's console on stderr.
"""

import os
import re
import shlex
from pathlib import Path

from .guest import TOP, Guest

RUN_JOB = TOP / "scripts/vm/run-job"


def kvm_works(guest: Guest) -> bool:
    # /dev/kvm can open on a CPU with neither flag, and guests then stop dead.
    return (
        not guest.icount
        and not guest.is_arm64
        and "-cpu" not in guest.machine_words("qemu")
        and re.search(r"\b(vmx|svm)\b", Path("/proc/cpuinfo").read_text()) is not None
        and os.access("/dev/kvm", os.R_OK | os.W_OK)
    )


def accelerator(guest: Guest) -> list[str]:
    if kvm_works(guest):
        return ["-accel", "kvm", "-cpu", "host"]
    # Until the kernel's random generator is seeded, each number costs it 11,000 instructions.
    cpu = [] if guest.is_arm64 else ["-cpu", "qemu64,+rdrand"]
    if "-accel" in guest.machine_words("qemu"):
        return cpu
    counts = re.findall(r"-smp (\d+)", " ".join([*guest.machine_words("qemu"), *guest.qemu]))
    # Far more threads than cores spin on each other for minutes; in one thread they take turns.
    crowded = counts and int(counts[-1]) > 4 * (os.cpu_count() or 1)
    return [*cpu, "-accel", "tcg,thread=single" if crowded else "tcg"]


def share(tag: str, folder: Path, *, writable: bool = False) -> list[str]:
    options = f"local,id={Path(tag).name},path={folder},mount_tag={tag}"
    options += ",security_model=none,multidevs=remap"
    return ["-virtfs", options if writable else f"{options},readonly=on"]


def boot_arguments(guest: Guest) -> list[str]:
    ours = ["panic=-1", "oops=panic", "loglevel=5", "printk.devkmsg=on", "cryptomgr.notests"]
    if not guest.is_arm64:
        # An emulated CPU can miss the check's window.
        ours.append("no_timer_check")
    if not guest.is_arm64 and not guest.icount:
        # Otherwise a guest with several sockets falls back on the HPET, which is slow to emulate.
        ours.append("tsc=reliable")
    if guest.flavour == "debug":
        # KASAN otherwise reports only the first error of a boot.
        ours.append("kasan_multi_shot")
    return [*ours, *guest.machine_words("append"), *guest.append]


def hardware(guest: Guest, monitor: Path) -> list[str]:
    return [
        *share("out", guest.out, writable=True),
        *("-qmp", f"unix:{monitor},server=on,wait=off"),
        *(["-icount", "shift=0,sleep=off"] if guest.icount else []),
        *guest.machine_words("qemu"),
        *guest.qemu,
    ]


def plain_qemu(guest: Guest, monitor: Path) -> list[str]:
    boot = guest.boot_files
    # Only the decompressor randomises the kernel's addresses.
    image = guest.kernel / "image" if "kaslr" in boot_arguments(guest) else boot / "image"
    if guest.is_arm64:
        qemu, console = ["qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a72"], "ttyAMA0"
    else:
        qemu, console = ["qemu-system-x86_64", "-machine", "q35,sata=off,smbus=off"], "ttyS0"
    if guest.interactive:
        output = ["-chardev", "stdio,id=job,signal=off", "-device", "virtconsole,chardev=job"]
    else:
        output = ["-chardev", "file,id=job,path=/dev/stdout"]
        output += ["-device", "virtserialport,chardev=job"]
    arguments = [f"console={console}", *boot_arguments(guest), "--", str(RUN_JOB), str(guest.out)]
    return [
        *qemu,
        *accelerator(guest),
        *("-nodefaults", "-no-reboot", "-display", "none", "-serial", "file:/dev/stderr"),
        *("-kernel", str(image), "-initrd", str(boot / "initramfs")),
        *("-append", " ".join(arguments)),
        *("-device", "virtio-serial-pci,max_ports=2", *output),
        *share("/dev/root", Path("/")),
        *hardware(guest, monitor),
    ]


def virtme_ng(guest: Guest, monitor: Path) -> list[str]:
    return [
        "virtme-run",
        *("--kimg", str((guest.kernel / "image").resolve())),
        *("--mods", "auto" if guest.kernel_flavour == "stock" else "none"),
        # Programs on virtiofs crash at random under an emulated KASAN kernel.
        *("--force-9p", "--disable-microvm", "--show-boot-console"),
        *([] if kvm_works(guest) else ["--disable-kvm"]),
        *(f"--kopt={argument}" for argument in boot_arguments(guest)),
        *("--overlay-rwdir", "/etc"),
        *("--script-sh", shlex.join([str(RUN_JOB), str(guest.out)])),
        *("--qemu-opts", *hardware(guest, monitor)),
        # virtme-ng's own initramfs mounts the root with no cache, which makes every exec slow.
        *("-initrd", str(guest.boot_files / "initramfs")),
    ]
