# SPDX-License-Identifier: GPL-2.0
"""`make KDIR=...` and the builds of clients, in a copy of the checkout."""

import os
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from vm.guest import TOP, prepared

RUST_CLIENT = ("-C", "samples/rust")


class KdirTest(unittest.TestCase):
    def setUp(self) -> None:
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.checkout, self.kdir = folder / "checkout", folder / "kdir"
        unwanted = shutil.ignore_patterns("build", ".git", "target", "*.ko", "Module.symvers")
        shutil.copytree(TOP, self.checkout, ignore=unwanted)

    def make(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        command = ["make", "-j2", f"KDIR={self.kdir}", *arguments]
        return subprocess.run(command, cwd=self.checkout, text=True, capture_output=True)

    def fake_kernel(self, config: str, *, metadata: bool) -> None:
        (self.kdir / "include/config").mkdir(parents=True)
        (self.kdir / "include/config/auto.conf").write_text(config)
        if metadata:
            (self.kdir / "rust").mkdir()
            (self.kdir / "rust/libkernel.rmeta").touch()

    def name_release(self, release: str) -> None:
        (self.kdir / "include/generated").mkdir(exist_ok=True)
        text = f'#define UTS_RELEASE "{release}"\n'
        (self.kdir / "include/generated/utsrelease.h").write_text(text)

    def assert_refused(self, cure: str, *arguments: str) -> None:
        result = self.make(*arguments)
        self.assertNotEqual(result.returncode, 0)
        self.assertRegex(result.stderr, cure)

    def run_cure(self, refused: subprocess.CompletedProcess[str]) -> None:
        """Run the command that a failed build names, as the user would."""
        self.assertNotEqual(refused.returncode, 0)
        (command,) = re.findall(r"Run: (.*)", refused.stderr)
        result = subprocess.run(command, shell=True, cwd="/", text=True, capture_output=True)
        self.assertEqual(result.returncode, 0, result.stderr)

    def files(self) -> set[str]:
        paths = (path.relative_to(self.checkout) for path in self.checkout.rglob("*"))
        return {str(path) for path in paths if path.parts[0] != "build"}

    def test_it_leaves_only_the_module_and_its_symbols(self) -> None:
        self.kdir = prepared("kernel", "stock") / "build"
        before = self.files()
        # A client asks for the module, and that command builds it.
        client = self.checkout.parent / "client"
        shutil.copytree(TOP / "samples/c", client)
        build_client = ("-C", str(client), f"RUST_SLAB={self.checkout}")
        self.run_cure(self.make(*build_client))
        result = self.make(*build_client)
        self.assertEqual(result.returncode, 0, result.stderr)
        self.assertEqual(self.files() - before, {"rust_slab.ko", "Module.symvers"})
        exports = (self.checkout / "Module.symvers").read_text().splitlines()
        self.assertGreater(len(exports), 10)
        for export in exports:
            self.assertRegex(export, r"\t_*rust_slab_\w+\t.*\tEXPORT_SYMBOL_GPL")
        self.assertEqual(self.make("clean").returncode, 0)
        self.assertEqual(self.files(), before)

    def test_no_kernel_folder(self) -> None:
        self.assert_refused("Install the kernel's headers")

    def test_no_config_rust(self) -> None:
        self.fake_kernel("CONFIG_MODULES=y\n", metadata=False)
        self.assert_refused("Rebuild it with CONFIG_RUST=y")

    def test_no_crate_metadata(self) -> None:
        self.fake_kernel("CONFIG_RUST=y\n", metadata=False)
        self.assert_refused("scripts/regenerate-metadata")

    def test_an_old_kernel_is_refused_and_a_new_one_is_tried(self) -> None:
        version = subprocess.check_output(["rustc", "--version"], text=True)
        self.fake_kernel(f"CONFIG_RUST=y\nCONFIG_RUSTC_VERSION_TEXT={version}", metadata=True)
        (self.kdir / "Makefile").write_text("$(error reached Kbuild)\n")
        self.name_release("6.19.14")
        self.assert_refused(r"Linux 6\.19\.14 is too old; rust_slab supports Linux 7\.\d to")
        self.name_release("7.10.1")
        self.assert_refused(r"(?s)Linux 7\.10\.1 is untried.*reached Kbuild")

    def test_other_distributions_are_told_their_package(self) -> None:
        self.fake_kernel("CONFIG_RUST=y\n", metadata=False)
        for release, cure in (
            ("7.3.0-9-generic", "Ubuntu.*apt-get install linux-lib-rust-7.3.0-9-generic"),
            ("7.3.2-200.fc45.x86_64", "Fedora.*dnf install kernel-devel-7.3.2-200.fc45.x86_64"),
            ("7.3.2-arch1-1", "Arch Linux.*pacman -S linux-headers"),
        ):
            with self.subTest(release):
                self.name_release(release)
                self.assert_refused(f"untried on {cure}")

    def test_own_kernel_tree_is_told_to_prepare(self) -> None:
        version = subprocess.check_output(["rustc", "--version"], text=True)
        config = f"CONFIG_RUST=y\nCONFIG_CC_IS_CLANG=y\nCONFIG_RUSTC_VERSION_TEXT={version}"
        self.fake_kernel(config, metadata=False)
        (self.kdir / "rust/kernel").mkdir(parents=True)
        (self.kdir / "rust/kernel/lib.rs").touch()
        (self.kdir / "Makefile").write_text(
            "modules_prepare:; test '$(ARCH) $(LLVM)' = 'arm64 1' && touch rust/libkernel.rmeta\n"
            "modules:; $(error reached Kbuild)\n"
        )
        self.run_cure(self.make("ARCH=arm64"))
        self.assert_refused("reached Kbuild")

    def test_rust_client_without_a_kernel_folder(self) -> None:
        self.assert_refused("Install the kernel's headers", *RUST_CLIENT)

    def test_rust_client_without_crate_metadata(self) -> None:
        release = prepared("packaged-release").name
        self.kdir = Path("/lib/modules", release, "build")
        cure = f"no Rust crate metadata.*packaging/prepare-kernel {re.escape(release)}"
        self.assert_refused(cure, *RUST_CLIENT)

    def test_rust_client_with_another_rustc_first_on_the_path(self) -> None:
        self.kdir = prepared("kernel", "stock") / "build"
        other = self.checkout.parent / "rustc"
        other.write_text("#!/bin/sh\necho rustc 99.0.0\n")
        other.chmod(0o755)
        self.enterContext(mock.patch.dict(os.environ, PATH=f"{other.parent}:{os.environ['PATH']}"))
        refused = self.make(*RUST_CLIENT)
        (cure,) = re.findall(r"but rustc is rustc 99\.0\.0\. Pass (RUSTC=\S+)", refused.stderr)
        # Only the object, since rust_slab is not built. A client needs no bindgen.
        target = (
            "-C",
            str(self.kdir),
            f"M={self.checkout}/samples/rust",
            "rust_slab_ramdisk.o",
        )
        result = self.make(*target, f"RUST_SLAB={self.checkout}", cure, "BINDGEN=/absent")
        self.assertEqual(result.returncode, 0, result.stderr)

    def test_wrong_or_missing_rustc(self) -> None:
        self.fake_kernel("CONFIG_RUST=y\nCONFIG_RUSTC_VERSION_TEXT=rustc 0.1.2\n", metadata=True)
        self.assert_refused(r"built by 'rustc 0\.1\.2', but rustc is rustc 1\..*pass RUSTC=")
        self.assert_refused("/absent is missing", "RUSTC=/absent")

    def test_arch_and_llvm_reach_the_kernels_make(self) -> None:
        version = subprocess.check_output(["rustc", "--version"], text=True)
        self.fake_kernel(f"CONFIG_RUST=y\nCONFIG_RUSTC_VERSION_TEXT={version}", metadata=True)
        (self.kdir / "Makefile").write_text("$(error given $(ARCH) and $(LLVM))\n")
        self.assert_refused("given arm64 and 1", "ARCH=arm64", "LLVM=1")
