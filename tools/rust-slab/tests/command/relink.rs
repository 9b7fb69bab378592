// SPDX-License-Identifier: GPL-2.0

//! `relink`.

use crate::{
    fixture::{assert_has, Fixture, CHECKOUT, PROGRAM},
    modules::{sorted, MODULES, RELEASE, USUAL_IMPORTS},
};
use std::process::Command;

const OPTIONS: &str = ".rodata.rust_slab_relinked";
const SIGNED: &[u8] = b"~Module signature appended~\n";
const CACHES_ONLY: &str = "-DRUST_SLAB_CACHES_ONLY";

fn with_demo() -> Fixture {
    let it = Fixture::with_kernel();
    it.build("demo", &[]);
    it
}

impl Fixture {
    #[track_caller]
    fn relink(&self, line: &str) {
        self.output(&format!("relink {line} -o out.ko"));
    }

    #[track_caller]
    fn refuses(&self, line: &str, message: &str) {
        self.fails(&format!("relink {line} -o refused.ko"), message);
        assert!(!self.path("refused.ko").exists());
    }

    fn definitions(&self, name: &str) -> usize {
        let symbols = self.shell("nm --defined-only --just-symbols out.ko");
        symbols.lines().filter(|&symbol| symbol == name).count()
    }

    fn stock_kernel(&self) -> String {
        let mut release = Command::new(format!("{CHECKOUT}/scripts/packaged-release"));
        let output = release.output().unwrap().stdout;
        format!("/lib/modules/{}", String::from_utf8(output).unwrap().trim())
    }

    /// Makes `key` and `der`, and gives the kernel its sign-file.
    fn make_key(&self) {
        self.shell(&format!(
            "openssl req -new -x509 -newkey rsa:2048 -noenc -outform DER -subj /CN=Tester \
                 -keyout key -out der 2>/dev/null
             ln -s {}/build {MODULES}/build",
            self.stock_kernel()
        ));
    }
}

#[test]
fn the_renames_are_those_of_a_source_build() {
    let it = Fixture::with_kernel();
    let whole = it.renames("");
    let imports = sorted(whole.keys().map(String::as_str).chain(["kfree_skb"]));
    it.assemble("demo", &imports.join(" "), "", &[]);
    for (option, table) in [("", whole), ("--caches-only", it.renames(CACHES_ONLY))] {
        assert!(table.contains_key("kfree"));
        assert_eq!(table.contains_key("__kmalloc_noprof"), option.is_empty());
        it.relink(&format!("{option} demo.ko"));
        let wanted = imports.iter().map(|name| table.get(name).unwrap_or(name));
        assert_eq!(it.imports("out.ko"), sorted(wanted));
        assert_eq!(
            it.definitions("__rust_slab_kmalloc"),
            usize::from(option.is_empty())
        );
    }
}

#[test]
fn a_function_of_the_modules_own_keeps_its_name() {
    let it = Fixture::with_kernel();
    it.assemble("demo", "kfree ksize", ".text\nksize: nop", &[]);
    it.relink("demo.ko");
    assert_eq!(it.definitions("ksize"), 1);
}

#[test]
fn a_stock_module_keeps_its_code_and_its_file() {
    let it = Fixture::with_kernel();
    let stock = format!("{}/kernel/fs/jbd2/jbd2.ko.xz", it.stock_kernel());
    let before = it.read(&stock);
    it.shell(&format!("xz -dc {stock} >plain.ko"));
    it.relink(&stock);

    let (table, imports) = (it.renames(""), it.imports("plain.ko"));
    let wanted = imports.iter().map(|name| table.get(name).unwrap_or(name));
    assert_eq!(it.imports("out.ko"), sorted(wanted));
    for name in [".text", ".BTF"] {
        assert_eq!(it.section("out.ko", name), it.section("plain.ko", name));
    }
    assert_eq!(it.shell("modinfo -Fdepends out.ko"), "rust_slab\n");
    assert_eq!(
        it.shell("modinfo -Fparm out.ko"),
        it.shell("modinfo -Fparm plain.ko")
    );
    it.shell("readelf --all --wide out.ko >/dev/null");
    assert!(it.read("plain.ko").ends_with(SIGNED) && !it.read("out.ko").ends_with(SIGNED));
    assert_eq!(it.read(&stock), before);
}

#[test]
fn a_module_of_the_other_byte_order_moves() {
    let it = with_demo();
    it.shell("llvm-mc -triple=aarch64_be -filetype=obj -o big.ko source.s");
    it.relink("--debug=Z big.ko");
    let table = it.renames("");
    assert_eq!(
        it.imports("out.ko"),
        sorted(USUAL_IMPORTS.split(' ').map(|name| &table[name]))
    );
    assert_has(
        &it.shell(&format!("readelf -p {OPTIONS} out.ko")),
        "debug=Z",
    );
}

#[test]
fn guard_pages_are_asked_for() {
    let it = with_demo();
    it.relink("demo.ko --debug all --guard-every ' 500' --heap-only");
    assert_eq!(
        it.section("out.ko", OPTIONS),
        b"debug=ALL guard_every=500\0"
    );
    for bad in ["1.5", "2000000000", "often"] {
        let line = format!("relink demo.ko -o out.ko --guard-every {bad}");
        it.ends_with(2, &line, "not a whole number from 0 to");
    }
}

#[test]
fn options_are_written_kept_and_replaced() {
    let it = with_demo();
    it.output("relink --debug=fz --limit=2M --fail-every=5 demo.ko -o first.ko");
    let wanted = b"debug=FZ limit=2097152 fail_every=5 attach\0";
    assert_eq!(it.section("first.ko", OPTIONS), wanted);
    it.relink("first.ko");
    assert_eq!(it.section("out.ko", OPTIONS), wanted);
    it.relink("first.ko --limit=7");
    assert_eq!(it.section("out.ko", OPTIONS), b"limit=7 attach\0");
    it.refuses("first.ko --caches-only", "--caches-only cannot undo");
}

#[test]
fn a_module_is_attached_unless_only_a_part_is_asked_for() {
    let it = with_demo();
    it.output("relink --caches-only --attach demo.ko -o asks.ko");
    for (arguments, wanted) in [
        ("demo.ko", "attach\0"),
        ("demo.ko --no-hooks", "attach\0"),
        ("demo.ko --heap-only", "\0"),
        ("demo.ko --caches-only", "\0"),
        ("asks.ko --caches-only --limit=7", "limit=7 attach\0"),
        ("asks.ko --heap-only", "\0"),
    ] {
        it.relink(arguments);
        assert_eq!(
            it.section("out.ko", OPTIONS),
            wanted.as_bytes(),
            "{arguments}"
        );
    }
    it.ends_with(
        2,
        "load --heap-only --attach demo.ko",
        "cannot be used with",
    );
}

#[test]
fn sizes_are_read_as_the_module_reads_them() {
    let it = with_demo();
    for size in ["1.5G", "'1536 MiB'", "0x60000000"] {
        it.relink(&format!("demo.ko --limit {size}"));
        assert_eq!(it.section("out.ko", OPTIONS), b"limit=1610612736 attach\0");
    }
}

#[test]
fn no_hooks_is_marked_once_and_replaces_no_option() {
    let it = with_demo();
    it.output("relink --debug=Z demo.ko -o checked.ko");
    it.relink("checked.ko");
    assert_eq!(it.definitions("__rust_slab_no_hooks"), 0);
    it.output("relink --no-hooks checked.ko -o unhooked.ko");
    for option in ["", "--no-hooks"] {
        it.relink(&format!("unhooked.ko {option}"));
        assert_eq!(it.definitions("__rust_slab_no_hooks"), 1);
        assert_eq!(it.section("out.ko", OPTIONS), b"debug=Z attach\0");
    }
}

#[test]
fn options_in_the_source_give_way() {
    let it = Fixture::with_kernel();
    it.assemble(
        "demo",
        "kfree",
        ".section .rodata\n.byte 1\n__rust_slab_heap: .asciz \"keep\"",
        &[],
    );
    for (option, wanted) in [("", "keep attach\0"), ("--debug=Z", "debug=Z attach\0")] {
        it.relink(&format!("demo.ko {option}"));
        assert_eq!(it.section("out.ko", OPTIONS), wanted.as_bytes());
        assert_eq!(it.definitions("__rust_slab_heap"), 1);
    }
}

#[test]
fn each_compression_is_read_and_written() {
    let it = with_demo();
    it.relink("demo.ko");
    let imports = it.imports("out.ko");
    for (suffix, program) in [("xz", "xz"), ("gz", "gzip"), ("zst", "zstd")] {
        it.output(&format!("relink demo.ko -o packed.ko.{suffix}"));
        it.shell(&format!("{program} -dc packed.ko.{suffix} | cmp - out.ko"));
        it.shell(&format!("{program} <demo.ko >input.ko.{suffix}"));
        it.output(&format!("relink input.ko.{suffix} -o again.ko"));
        assert_eq!(it.imports("again.ko"), imports);
    }
    assert_has(&it.shell("xz --list packed.ko.xz"), "CRC32");
}

#[test]
fn damage_is_named() {
    let it = with_demo();
    for damage in [
        "head -c -100",
        "head -c 20",
        "xz | head -c -9",
        "gzip | head -c 50",
    ] {
        it.shell(&format!("({damage}) <demo.ko >damaged.ko"));
        it.refuses("damaged.ko", "damaged.ko is damaged: ");
    }
}

#[test]
fn no_damaged_byte_makes_it_crash() {
    let it = with_demo();
    let whole = it.read("demo.ko");
    // Each field of the ELF tables starts at an even offset.
    for offset in (0..whole.len()).step_by(2) {
        let mut damaged = whole.clone();
        damaged[offset] ^= 0xa5;
        it.write("damaged.ko", damaged);
        let (status, _, said) = it.run("relink damaged.ko -o /dev/null");
        assert!(matches!(status, Some(0 | 1)), "at {offset}: {said}");
    }
}

#[test]
fn what_is_no_module_is_named() {
    let it = Fixture::with_kernel();
    it.write("empty.ko", "");
    it.refuses("empty.ko", "is not a kernel module");
    it.refuses("/bin/true", "is not a kernel module");
    it.refuses("./", "is not a file");
    it.refuses("absent.ko", "absent.ko: No such file");
}

#[test]
fn a_huge_file_is_refused_in_little_memory() {
    let it = with_demo();
    let mut claims_much = it.read("demo.ko");
    claims_much[0x28..0x30].copy_from_slice(&(2_u64 << 30).to_le_bytes());
    it.write("claim.ko", claims_much);
    it.shell(
        "cp demo.ko padded.ko; truncate -s 3G zeros.ko padded.ko claim.ko
         head -c 100M /dev/zero | zstd -1 >zeros.zst
         (zstd <demo.ko; for _ in $(seq 30); do cat zeros.zst; done) >bomb.ko.zst",
    );
    for (file, message) in [
        ("zeros.ko", "is not a kernel module"),
        ("claim.ko", "at most 1 GiB once unpacked"),
        ("padded.ko", "is too large"),
        ("bomb.ko.zst", "is too large"),
    ] {
        let command = format!("{PROGRAM} relink {file} -o out.ko");
        assert_has(
            &it.shell(&format!("ulimit -v 100000; ! {command} 2>&1")),
            message,
        );
    }
}

#[test]
fn what_may_not_move_is_named() {
    let it = Fixture::with_kernel();
    it.build("demo", &["license=Proprietary"]);
    it.refuses("demo.ko", "'Proprietary', is not GPL");
    it.build("demo", &["livepatch=Y"]);
    it.refuses("demo.ko", "not safe to move: it is a live patch");
    it.assemble("demo", "validate_slab_cache", "", &[]);
    it.refuses("demo.ko", "not safe to move: it inspects");
    it.build("rust_slab", &[]);
    it.refuses("rust_slab.ko", "not safe to move: it is the allocator");
}

#[test]
fn the_original_is_never_overwritten() {
    let it = with_demo();
    let before = it.read("demo.ko");
    it.shell("ln -s demo.ko out.ko");
    it.fails("relink demo.ko -o out.ko", "is the module itself");
    assert_eq!(it.read("demo.ko"), before);
}

#[test]
fn a_write_that_fails_leaves_the_old_file() {
    let it = with_demo();
    it.write("folder/out.ko", "good");
    let command = format!("{PROGRAM} relink demo.ko -o folder/out.ko");
    let said = it.shell(&format!("trap '' XFSZ; ulimit -f 1; ! {command} 2>&1"));
    assert_has(&said, "cannot write folder/out.ko: File too large");
    assert_eq!(it.shell("ls -A folder; cat folder/*"), "out.ko\ngood");
}

#[test]
fn bad_options() {
    let it = Fixture::new();
    for option in [
        "--debug=FX",
        "'--debug=F keep'",
        "--debug=",
        "--limit=0",
        "--limit=1Q",
        "--fail-every=0",
    ] {
        it.ends_with(2, &format!("relink {option} a -o b"), "is not");
    }
    it.fails("relink --cert c a -o b", "--cert needs --key");
}

#[test]
fn both_kinds_of_symbol_version_follow_the_renames() {
    let mut it = Fixture::with_kernel();
    let table = it.renames("");
    let free = &table["kfree"];
    let exports = format!(".section __kcrctab,\"a\"\n__crc_{free}: .long 0xfeedbeef");
    it.assemble("rust_slab", "", &exports, &[]);
    it.environment.push(("RUST_SLAB_KO", "rust_slab.ko"));
    let versions = r#"
        .section __versions,"a"
        .balign 64; .quad 1; .asciz "kfree"
        .balign 64; .quad 2; .asciz "printk"
        .balign 64
        .section __version_ext_crcs,"a"; .long 1, 2
        .section __version_ext_names,"a"; .asciz "kfree", "printk", ""
    "#;
    it.assemble("demo", "kfree printk", versions, &[]);
    it.relink("demo.ko");
    let listed = it.shell("modprobe --show-modversions out.ko");
    assert_eq!(listed, format!("0xfeedbeef\t{free}\n0x00000002\tprintk\n"));
    let checksums = [0xfeedbeef_u32, 2].map(u32::to_ne_bytes).concat();
    assert_eq!(it.section("out.ko", "__version_ext_crcs"), checksums);
    let names = format!("{free}\0printk\0\0");
    assert_eq!(
        it.section("out.ko", "__version_ext_names"),
        names.as_bytes()
    );

    it.assemble("demo", "kvfree", versions, &[]);
    it.refuses("demo.ko", &format!("not export {}", table["kvfree"]));
}

#[test]
fn a_given_key_signs() {
    let it = with_demo();
    it.refuses(
        "demo.ko --key=key",
        &format!("apt-get install linux-headers-{RELEASE}"),
    );
    it.make_key();
    it.refuses("demo.ko --key=der", "cannot sign with the key");
    it.relink("demo.ko --key=key --cert=der");

    let data = it.read("out.ko");
    let (rest, description) = data
        .strip_suffix(SIGNED)
        .unwrap()
        .split_last_chunk::<12>()
        .unwrap();
    let length = u32::from_be_bytes(*description.last_chunk().unwrap());
    let (body, signature) = rest.split_at(rest.len() - length as usize);
    it.write("body", body);
    it.write("signature", signature);
    it.shell(
        "openssl x509 -inform DER -in der -out pem
         openssl cms -verify -noverify -binary -inform DER -out /dev/null \
             -in signature -content body -certfile pem 2>&1",
    );
}

#[test]
fn the_key_of_dkms_does_not_sign_without_the_kernels_word() {
    let it = with_demo();
    it.make_key();
    it.shell("mkdir -p var/lib/dkms; mv key var/lib/dkms/mok.key; mv der var/lib/dkms/mok.pub");
    it.write(
        "sys/kernel/security/lockdown",
        "[none] integrity confidentiality\n",
    );
    it.relink("demo.ko");
    assert!(!it.read("out.ko").ends_with(SIGNED));
    it.write(
        "sys/kernel/security/lockdown",
        "none [integrity] confidentiality\n",
    );
    it.ends_with(0, "relink demo.ko -o out.ko", "will want the copy signed");
    assert!(!it.read("out.ko").ends_with(SIGNED));
}
