// SPDX-License-Identifier: GPL-2.0

//! What `load` would do.

use crate::{fixture::Fixture, modules::RELEASE};

impl Fixture {
    #[track_caller]
    pub fn steps(&self, line: &str) -> Vec<String> {
        let output = self.output(&format!("load --dry-run {line}"));
        output.lines().map(str::to_owned).collect()
    }
}

#[test]
fn a_name_or_alias_brings_what_modprobe_would() {
    let it = Fixture::with_modules();
    it.configure("options my-fs depth=2");
    let own = "move my_fs depth=2 a=\"b c\" d=1";
    for name in ["my-fs", "fs-my"] {
        assert_eq!(
            it.steps(&format!("{name} 'a=b c' --debug=Z d=1")),
            [
                "load rust_slab",
                "load early",
                "load base",
                own,
                "load late"
            ]
        );
    }
}

#[test]
fn aliases_and_options_are_those_of_kmod() {
    let it = Fixture::with_modules();
    it.configure("alias nick base\noptions nick a=1\noptions base b=(2)\noptions bas* c=3");
    assert_eq!(it.steps("nick"), ["load rust_slab", "move base a=1 b=(2)"]);
    assert_eq!(it.steps("base"), ["load rust_slab", "move base b=(2)"]);

    it.configure("alias nick base\nalias nick late\nblacklist my_fs");
    it.fails(
        "load --dry-run nick",
        "stands for several modules; name one of: base late",
    );
    it.fails("load --dry-run fs-my", "no module 'fs-my'");
    assert!(it.steps("my_fs").contains(&"move my_fs".to_owned()));
}

#[test]
fn a_file_brings_only_what_it_cannot_do_without() {
    let it = Fixture::with_modules();
    it.configure("options my_fs depth=2");
    assert_eq!(
        it.steps("my_fs.ko"),
        ["load rust_slab", "load base", "move my_fs"]
    );
}

#[test]
fn dependencies_move_on_request_unless_they_are_loaded() {
    let it = Fixture::with_modules();
    assert!(it
        .steps("--with-dependencies my_fs")
        .contains(&"move base".to_owned()));
    it.write("proc/modules", "base 1 0 - Live 0\n");
    assert!(!it
        .steps("--with-dependencies my_fs")
        .concat()
        .contains("base"));
}

#[test]
fn refusals() {
    let it = Fixture::with_modules();
    let refuses = |target, message: &str| it.fails(&format!("load --dry-run {target}"), message);
    refuses("absent", "no module 'absent' in ");
    refuses("in_side", "in_side is built into the kernel");
    it.build("in_side", &[]);
    refuses("in_side.ko", "in_side is built into the kernel");
    it.build("demo", &["vermagic=1.2.3 SMP"]);
    refuses(
        "demo.ko",
        &format!("it was built for Linux 1.2.3, and this is {RELEASE}"),
    );
    it.configure("install late /bin/false");
    refuses("late", "says to run '/bin/false' instead");
    it.write(
        "proc/modules",
        "base 1 0 - Live 0\nrust_slab 1 0 - Live 0\n",
    );
    refuses("base", "base is loaded already");
    it.write("sys/module/module/parameters/sig_enforce", "Y\n");
    refuses("early", "loads only signed modules, and DKMS has no key");
}

#[test]
fn a_missing_rust_slab_is_named() {
    let mut it = Fixture::with_modules();
    it.environment.push(("RUST_SLAB_KO", "/absent.ko"));
    it.fails(
        "load --dry-run base",
        "cannot find rust_slab.ko: /absent.ko is missing",
    );
}

#[test]
fn nothing_is_loaded_under_another_root() {
    let it = Fixture::with_modules();
    it.fails("load base", "nothing can be loaded under --root");
    it.fails("sweep base -- true", "nothing can be loaded under --root");
}
