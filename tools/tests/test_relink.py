# SPDX-License-Identifier: GPL-2.0
"""rust-slab relink."""

import gzip
import lzma
import os
import re
import struct
from pathlib import Path

from rust_slab_cli.moving.renames import read_renames

from .fixture import COMMAND
from .modules import RELEASE, ModulesTest, imports, section, tool

INCLUDE = COMMAND.parents[1] / "include"
WHOLE = read_renames(INCLUDE, caches_only=False)
CACHES = read_renames(INCLUDE, caches_only=True)
OPTIONS = ".rodata.rust_slab_relinked"
SIGNED = b"~Module signature appended~\n"


def stock_kernel() -> Path:
    return Path("/lib/modules", tool(COMMAND.parents[1] / "scripts/packaged-release").strip())


class RelinkTest(ModulesTest):
    def relink(self, path: Path, *options: str) -> Path:
        self.output("relink", *options, str(path), "-o", str(self.out))
        return self.out

    def refuses(self, path: Path, message: str, *options: str) -> None:
        self.assert_fails(["relink", *options, str(path), "-o", str(self.out)], message)
        self.assertFalse(self.out.exists())

    def test_the_renames_are_those_of_a_source_build(self) -> None:
        for table, defines in ((WHOLE, []), (CACHES, ["-DRUST_SLAB_CACHES_ONLY"])):
            text = tool("cpp", "-P", *defines, "-include", INCLUDE / "rust_slab_heap.h", os.devnull)
            compiled = dict(re.findall(r"redefine_extname (\w+) (\w+)", text))
            self.assertIn("kfree", compiled)
            self.assertEqual({old: table[old] for old in compiled}, compiled)
            self.assertEqual([old for old in table.keys() - compiled if "rust_slab" not in old], [])

    def test_a_module_built_with_the_older_header_moves_on(self) -> None:
        moved = self.relink(self.build("demo", "rust_slab_compat_create"))
        self.assertEqual(imports(moved), [WHOLE["__kmem_cache_create_args"]])

    def test_every_import_in_the_headers_moves_and_no_other(self) -> None:
        module = self.build("demo", " ".join([*WHOLE, "kfree_skb"]))
        self.assertEqual(imports(self.relink(module)), sorted([*WHOLE.values(), "kfree_skb"]))

    def test_caches_only_leaves_kmalloc(self) -> None:
        moved = self.relink(self.build("demo"), "--caches-only")
        self.assertEqual(imports(moved), ["__kmalloc_noprof", CACHES["kfree"]])

    def test_a_function_of_the_modules_own_keeps_its_name(self) -> None:
        moved = self.relink(self.build("demo", "kfree ksize", ".text\nksize: nop"))
        self.assertIn(" ksize\n", tool("readelf", "-Ws", moved))

    def test_a_stock_module_keeps_its_code_and_its_file(self) -> None:
        stock = stock_kernel() / "kernel/fs/jbd2/jbd2.ko.xz"
        before = stock.read_bytes()
        plain = self.root / "jbd2.ko"
        plain.write_bytes(lzma.decompress(before))
        moved = self.relink(stock)
        self.assertEqual(imports(moved), sorted(WHOLE.get(name, name) for name in imports(plain)))
        for name in (".text", ".BTF"):
            self.assertEqual(section(moved, name), section(plain, name))
        self.assertEqual(tool("modinfo", "-Fdepends", moved), "rust_slab\n")
        self.assertEqual(tool("modinfo", "-Fparm", moved), tool("modinfo", "-Fparm", plain))
        self.assertFalse(moved.read_bytes().endswith(SIGNED))
        self.assertEqual(stock.read_bytes(), before)

    def test_options_are_written_kept_and_replaced(self) -> None:
        first = self.relink(self.build("demo"), "--debug=fz", "--limit=2M", "--fail-every=5")
        first = first.rename(self.root / "first.ko")
        wanted = b"debug=FZ limit=2097152 fail_every=5\0"
        self.assertEqual(section(first, OPTIONS), wanted)
        self.assertEqual(section(self.relink(first), OPTIONS), wanted)
        self.assertEqual(section(self.relink(first, "--limit=7"), OPTIONS), b"limit=7\0")
        self.out.unlink()
        self.refuses(first, "--caches-only cannot undo", "--caches-only")

    def test_options_in_the_source_give_way(self) -> None:
        module = self.build("demo", more='.section .rodata\n__rust_slab_heap: .asciz "keep"')
        moved = self.relink(module, "--debug=Z")
        self.assertEqual(section(moved, OPTIONS), b"debug=Z\0")
        self.assertEqual(tool("readelf", "-Ws", moved).count(" __rust_slab_heap\n"), 1)

    def test_each_compression_is_read_and_written(self) -> None:
        module = self.build("demo")
        for suffix, program in ((".xz", "xz"), (".gz", "gzip"), (".zst", "zstd")):
            packed = self.root / f"packed.ko{suffix}"
            self.output("relink", str(module), "-o", str(packed))
            tool(program, "--test", packed)
            self.assertIn(WHOLE["kfree"], imports(self.relink(packed)))
        self.assertIn("CRC32", tool("xz", "--list", self.root / "packed.ko.xz"))

    def test_damage_is_named(self) -> None:
        whole = self.build("demo").read_bytes()
        damaged = self.root / "damaged.ko"
        for data in (
            whole[:-100],
            whole[:20],
            lzma.compress(whole)[:-9],
            gzip.compress(whole)[:50],
        ):
            damaged.write_bytes(data)
            self.refuses(damaged, "damaged.ko is damaged: ")

    def test_what_is_no_module_is_named(self) -> None:
        self.refuses(self.write("empty.ko", ""), "is not a kernel module")
        self.refuses(Path("/bin/true"), "is not a kernel module")
        self.refuses(self.root, "is not a file")
        self.refuses(self.root / "absent.ko", "absent.ko: No such file")

    def test_what_may_not_move_is_named(self) -> None:
        self.refuses(self.build("demo", license="Proprietary"), "'Proprietary', is not GPL")
        self.refuses(self.build("demo", livepatch="Y"), "not safe to move: it is a live patch")
        self.refuses(self.build("demo", "validate_slab_cache"), "not safe to move: it inspects")
        self.refuses(self.build("rust_slab"), "not safe to move: it is the allocator")

    def test_the_original_is_never_overwritten(self) -> None:
        module = self.build("demo")
        before = module.read_bytes()
        self.out.symlink_to(module)
        self.assert_fails(["relink", str(module), "-o", str(self.out)], "is the module itself")
        self.assertEqual(module.read_bytes(), before)

    def test_bad_options(self) -> None:
        for option in ("--debug=FX", "--debug=F keep", "--limit=0", "--limit=1Q", "--fail-every=0"):
            self.assert_fails(["relink", option, "a", "-o", "b"], "is not", status=2)

    def test_both_kinds_of_symbol_version_follow_the_renames(self) -> None:
        free = WHOLE["kfree"]
        exports = f'.section __kcrctab,"a"\n__crc_{free}: .long 0xfeedbeef'
        self.environment["RUST_SLAB_KO"] = str(self.build("rust_slab", "", exports))
        versions = """
            .section __versions,"a"
            .balign 64; .quad 1; .asciz "kfree"
            .balign 64; .quad 2; .asciz "printk"
            .balign 64
            .section __version_ext_crcs,"a"; .long 1, 2
            .section __version_ext_names,"a"; .asciz "kfree", "printk", ""
        """
        moved = self.relink(self.build("demo", "kfree printk", versions))
        listed = tool("modprobe", "--show-modversions", moved).split()
        self.assertEqual(listed, ["0xfeedbeef", free, "0x00000002", "printk"])
        self.assertEqual(section(moved, "__version_ext_crcs"), struct.pack("II", 0xFEEDBEEF, 2))
        self.assertEqual(section(moved, "__version_ext_names"), f"{free}\0printk\0\0".encode())
        self.out.unlink()
        self.refuses(self.build("demo", "kvfree", versions), f"not export {WHOLE['kvfree']}")

    def make_key(self, key: Path, certificate: Path) -> None:
        key.parent.mkdir(parents=True, exist_ok=True)
        request = "openssl req -new -x509 -newkey rsa:2048 -noenc -outform DER -subj /CN=Tester"
        tool(*request.split(), "-keyout", key, "-out", certificate)
        (self.modules / "build").symlink_to(stock_kernel() / "build")

    def assert_signed(self, module: Path, certificate: Path) -> None:
        data = module.read_bytes()
        self.assertTrue(data.endswith(SIGNED))
        end = len(data) - len(SIGNED) - 12
        start = end - int.from_bytes(data[end + 8 : end + 12])
        body, signature, pem = (self.root / name for name in ("body", "signature", "pem"))
        body.write_bytes(data[:start])
        signature.write_bytes(data[start:end])
        tool("openssl", "x509", "-inform", "DER", "-in", certificate, "-out", pem)
        verify = "openssl cms -verify -noverify -binary -inform DER -out /dev/null"
        tool(*verify.split(), "-in", signature, "-content", body, "-certfile", pem)

    def test_a_given_key_signs(self) -> None:
        module, key, certificate = self.build("demo"), self.root / "key", self.root / "der"
        self.refuses(module, f"apt-get install linux-headers-{RELEASE}", f"--key={key}")
        self.make_key(key, certificate)
        self.refuses(module, "cannot sign with the key", f"--key={certificate}")
        self.assert_signed(
            self.relink(module, f"--key={key}", f"--cert={certificate}"), certificate
        )

    def test_the_key_of_dkms_signs_only_where_signatures_are_enforced(self) -> None:
        module, dkms = self.build("demo"), self.root / "var/lib/dkms"
        self.make_key(dkms / "mok.key", dkms / "mok.pub")
        self.write("sys/kernel/security/lockdown", "[none] integrity confidentiality\n")
        self.assertFalse(self.relink(module).read_bytes().endswith(SIGNED))
        self.write("sys/kernel/security/lockdown", "none [integrity] confidentiality\n")
        self.assert_signed(self.relink(module), dkms / "mok.pub")

        elsewhere = dkms.rename(self.root / RELEASE)
        settings = "mok_signing_key={0}/mok.key\nmok_certificate={0}/mok.pub\n"
        self.write("etc/dkms/framework.conf.d/a.conf", settings.format(f"{self.root}/$kernelver"))
        self.assert_signed(self.relink(module), elsewhere / "mok.pub")
