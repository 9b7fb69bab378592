// SPDX-License-Identifier: GPL-2.0

//! A system with small stand-in modules.

use crate::fixture::{Fixture, CHECKOUT};
use std::collections::BTreeMap;

pub const RELEASE: &str = "9.9.9-test";
pub const MODULES: &str = "lib/modules/9.9.9-test";
pub const USUAL_IMPORTS: &str = "kfree __kmalloc_noprof";

impl Fixture {
    pub fn with_kernel() -> Self {
        let fixture = Self::new();
        fixture.write("proc/sys/kernel/osrelease", RELEASE);
        fixture.write("proc/modules", "");
        fixture.write(
            &format!("{MODULES}/modules.builtin"),
            "kernel/fs/in-side.ko\n",
        );
        fixture.shell("mkdir -p etc/modprobe.d");
        fixture
    }

    /// `rust_slab`, `base`, `early`, `late`, and `my_fs`, which needs or wishes for the last three.
    pub fn with_modules() -> Self {
        let fixture = Self::with_kernel();
        for name in ["rust_slab", "early", "late"] {
            fixture.build(name, &[]);
        }
        fixture.assemble(
            "base",
            USUAL_IMPORTS,
            ".section __ksymtab_strings,\"a\"\n.asciz \"helper\"",
            &[],
        );
        let info = [
            "depends=base",
            "alias=fs-my",
            "softdep=pre: early post: late",
        ];
        fixture.assemble("my_fs", "kfree helper", "", &info);
        fixture.install("rust_slab base early late my_fs");
        fixture
    }

    /// Assembles NAME.ko, which imports `uses`, has `more` assembly, and says `info` first.
    pub fn assemble(&self, name: &str, uses: &str, more: &str, info: &[&str]) {
        let usual = [
            &format!("name={name}"),
            "license=GPL",
            &format!("vermagic={RELEASE} SMP"),
        ];
        let mut source = String::from(".section .gnu.linkonce.this_module,\"aw\"\n.zero 64\n");
        source += ".section .modinfo,\"a\"\n";
        for entry in info.iter().chain(&usual) {
            source += &format!(".asciz \"{entry}\"\n");
        }
        source += ".data\n";
        for symbol in uses.split_whitespace() {
            source += &format!(".quad {symbol}\n");
        }
        self.write("source.s", source + more + "\n");
        self.shell(&format!("as -o {name}.ko source.s"));
    }

    pub fn build(&self, name: &str, info: &[&str]) {
        self.assemble(name, USUAL_IMPORTS, "", info);
    }

    pub fn install(&self, names: &str) {
        self.shell(&format!(
            "for name in {names}; do xz -0 <$name.ko >{MODULES}/$name.ko.xz; done
             depmod -b . {RELEASE} 2>/dev/null"
        ));
    }

    pub fn configure(&self, lines: &str) {
        self.write("etc/modprobe.d/own.conf", format!("{lines}\n"));
    }

    /// Sorted.
    pub fn imports(&self, file: &str) -> Vec<String> {
        let listing = self.shell(&format!("nm --undefined-only --just-symbols {file}"));
        sorted(listing.lines())
    }

    pub fn section(&self, file: &str, name: &str) -> Vec<u8> {
        self.shell(&format!("objcopy --dump-section={name}=dump {file} unused"));
        self.read("dump")
    }

    /// The renames that the C preprocessor finds in the header of a source build.
    pub fn renames(&self, flags: &str) -> BTreeMap<String, String> {
        let header = format!("{CHECKOUT}/include/rust_slab_heap.h");
        let text = self.shell(&format!("cpp -P {flags} -include {header} /dev/null"));
        let rename = |line: &str| {
            let (old, new) = line
                .strip_prefix("#pragma redefine_extname ")?
                .split_once(' ')?;
            Some((old.to_owned(), new.trim().to_owned()))
        };
        text.lines().filter_map(rename).collect()
    }
}

pub fn sorted(names: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    let mut names: Vec<String> = names.into_iter().map(|name| name.to_string()).collect();
    names.sort();
    names
}
