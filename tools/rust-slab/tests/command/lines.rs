// SPDX-License-Identifier: GPL-2.0

//! Files and lines, from real objects of the C compiler's.

use crate::{
    attached::{stack, OWNERS, STACKS},
    fixture::{assert_has, squeezed, Fixture},
    modules::{MODULES, RELEASE},
};
use serde_json::{json, Value};

/// The return address of each call lies on the line after it. `start` has a section of its own.
const SOURCE: &str = r#"void *take(int); void done(void);
static inline __attribute__((always_inline)) void helper(void) {
    take(1);
}
void outer(void) {
    helper();
    done();
}
__attribute__((section(".init.text"))) void start(void) {
    take(2);
    done();
}
"#;
const ID: &str = "0123456789abcdef";
const NOTE: &str = "sys/module/net_drv/notes/.note.gnu.build-id";
const HINT: &str = "no debugging information for net_drv; for files and lines, install \
                    linux-image-9.9.9-test-dbg";

impl Fixture {
    /// Builds `file`, and makes its two calls of `take` the sites of `net_drv`.
    fn compile(&self, file: &str, flags: &str, linking: &str, module: &str) {
        self.write("drv.c", SOURCE);
        let frames = self.shell(&format!(
            r#"mkdir -p "$(dirname {file})"
            cc -O1 -g -fno-pic -fno-optimize-sibling-calls -ffile-prefix-map="$PWD"=/top {flags} -c ./drv.c
            ld {linking} --build-id=0x{ID} drv.o -o {file}
            objcopy --dump-section .note.gnu.build-id=note {file} unused
            for name in outer start; do
                after=$(objdump --disassemble=$name --no-show-raw-insn drv.o |
                    awk '/call|\tbl\t/ {{ getline; sub(":", ""); print $1; exit }}')
                echo "$name+0x$after/0x40{module}"
            done"#
        ));
        let line = |frame| stack("net_drv slab asked 64 1 0 64 1 0 0", &[frame]);
        self.write(STACKS, frames.lines().map(line).collect::<String>());
        let notes = if module.is_empty() {
            "sys/kernel/notes"
        } else {
            NOTE
        };
        self.write(notes, self.read("note"));
    }

    fn compile_module(&self, file: &str) {
        self.compile(file, "", "-r", " [net_drv]");
    }

    /// The sources of the two sites, and the remarks.
    fn sources(&self, arguments: &str) -> (Value, String) {
        let (status, output, remarks) = self.run(&format!("sites net_drv --json {arguments}"));
        assert_eq!(status, Some(0), "{remarks}");
        let document: Value = serde_json::from_str(&output).unwrap();
        let sites = document["sites"].as_array().unwrap().iter();
        (sites.map(|it| it["source"].clone()).collect(), remarks)
    }

    #[track_caller]
    fn has_lines(&self, arguments: &str) {
        let place =
            |function, line| json!({ "function": function, "file": "/top/drv.c", "line": line });
        let wanted = json!([
            [place("helper", 3), place("outer", 6)],
            [place("start", 10)]
        ]);
        assert_eq!(self.sources(arguments), (wanted, String::new()));
    }

    #[track_caller]
    fn has_no_lines(&self, arguments: &str, remark: &str) {
        let (sources, remarks) = self.sources(arguments);
        assert_eq!(sources, json!([[], []]));
        assert_eq!(remarks.matches(remark).count(), 1, "{remarks}");
    }
}

#[test]
fn the_line_is_that_of_the_call_in_each_form_of_dwarf() {
    let it = Fixture::attached();
    for (flags, packing) in [
        ("-gdwarf-4", "none"),
        ("-gdwarf-5", "zlib"),
        ("-ffunction-sections", "zstd"),
    ] {
        let linking = format!("-r --compress-debug-sections={packing}");
        it.compile("out/net-drv.ko", flags, &linking, " [net_drv]");
        it.has_lines("--symbols out");
    }
    it.shell("xz out/net-drv.ko");
    it.has_lines("--symbols out/net-drv.ko.xz");
}

#[test]
fn sites_and_leaks_show_inlined_functions() {
    let it = Fixture::attached();
    it.compile_module("net_drv.ko");
    assert_has(
        &squeezed(&it.output("sites net_drv --symbols .")),
        "slab drv.c:3 in helper < drv.c:6",
    );
    let leaks = it.ends(3, "leaks --symbols .");
    assert_has(&leaks, "    helper (inlined) at /top/drv.c:3\n    outer+0x");
    assert_has(&leaks, "[net_drv] at /top/drv.c:6\n");
}

#[test]
fn debians_package_and_the_installed_module_are_searched() {
    let it = Fixture::attached();
    it.compile_module("net_drv.ko");
    it.has_no_lines("", HINT);
    it.shell(&format!(
        "mkdir -p {MODULES}/kernel/net; xz <net_drv.ko >{MODULES}/kernel/net/net_drv.ko.xz
         depmod -b . {RELEASE} 2>/dev/null"
    ));
    it.has_lines("");
    it.shell(&format!(
        "strip -g net_drv.ko -o bare; xz <bare >{MODULES}/kernel/net/net_drv.ko.xz"
    ));
    it.has_no_lines("", HINT);
    for file in [
        &format!("{MODULES}/kernel/net/net_drv.ko"),
        ".build-id/01/23456789abcdef.debug",
    ] {
        it.shell(&format!(
            "rm -rf usr; install -D net_drv.ko usr/lib/debug/{file}"
        ));
        it.has_lines("");
    }
}

#[test]
fn the_kernels_own_frames_have_lines() {
    let it = Fixture::attached();
    let linking = "-e start --emit-relocs --unresolved-symbols=ignore-all";
    it.compile(
        &format!("usr/lib/debug/boot/vmlinux-{RELEASE}"),
        "",
        linking,
        "",
    );
    it.has_lines("");
}

#[test]
fn a_wrong_or_damaged_file_gives_no_lines() {
    let it = Fixture::attached();
    it.compile_module("net_drv.ko");
    it.shell("ld -r --build-id=0xff drv.o -o other.ko; head -c 900 net_drv.ko >short.ko");
    it.has_no_lines("--symbols other.ko", "other.ko is of another build");
    it.has_no_lines("--symbols short.ko", "short.ko is damaged");
    it.has_no_lines("--symbols drv.c", "no ELF file");
    it.has_lines("--symbols other.ko --symbols net_drv.ko");
    it.fails("sites net_drv --symbols absent", "absent: No such file");
    it.shell(&format!("rm {NOTE}"));
    it.has_no_lines("--symbols net_drv.ko", "its build ID is unknown");
}

#[test]
fn no_changed_byte_of_a_file_makes_the_command_crash() {
    let it = Fixture::attached();
    it.compile_module("net_drv.ko");
    let good = it.read("net_drv.ko");
    for index in (0..good.len()).step_by(37) {
        let mut bad = good.clone();
        bad[index] ^= 0xff;
        it.write("bad.ko", bad);
        it.ends(0, "sites net_drv --symbols bad.ko");
    }
}

#[test]
fn an_unloaded_module_is_not_taken_for_its_next_build() {
    let it = Fixture::attached();
    it.compile_module("net_drv.ko");
    it.write(&format!("{OWNERS}/net_drv/state"), "unloaded");
    it.has_no_lines("--symbols .", "its build ID is unknown");

    it.write(&format!("{OWNERS}/net_drv/state"), "loaded");
    it.output("attach net_drv");
    it.write(&format!("{OWNERS}/net_drv/state"), "unloaded");
    it.shell(&format!("rm {NOTE}"));
    it.has_lines("--symbols .");

    // Another owner of the same name has another folder.
    it.shell(&format!(
        "mv {OWNERS}/net_drv old; cp -r old {OWNERS}/net_drv"
    ));
    it.has_no_lines("--symbols .", "its build ID is unknown");
}

#[test]
fn debuginfod_is_asked_only_if_a_server_is_named() {
    let mut it = Fixture::attached();
    it.compile_module("fetched");
    it.write(
        "bin/debuginfod-find",
        "#!/bin/sh\necho \"$@\" >>asked; ls fetched\n",
    );
    it.shell("chmod +x bin/debuginfod-find");
    it.environment[0] = ("PATH", "bin:/usr/bin");
    it.has_no_lines("", HINT);
    it.environment.push(("DEBUGINFOD_URLS", "file:///nowhere"));
    it.has_lines("");
    assert_eq!(
        it.shell("cat asked; rm fetched"),
        format!("debuginfo {ID}\n")
    );
    it.has_no_lines("", "debuginfod-find: ls: cannot access");
}
