// SPDX-License-Identifier: GPL-2.0

//! What modprobe makes of the files of `enable`.

use crate::{
    fixture::{assert_has, Fixture, PROGRAM},
    modules::RELEASE,
};

/// What release 0.1.0 wrote for `enable --debug Z --key '/my keys/a' my_fs`.
const RELEASED_FILES: [(&str, &str); 2] = [
    (
        "etc/modprobe.d/zz-rust-slab-my_fs.conf",
        "# Written by 'rust-slab enable'. To undo it: rust-slab disable my_fs\n\
         install my_fs modprobe -qa early; /usr/share/rust-slab/rust-slab load --from-modprobe \
         --debug=Z '--key=/my keys/a' my_fs $CMDLINE_OPTS || modprobe --ignore-install my_fs \
         $CMDLINE_OPTS && { modprobe -qa late || true; }\n",
    ),
    (
        "etc/modprobe.d/00-rust-slab-my_fs.conf",
        "# Written by 'rust-slab enable'. To undo it: rust-slab disable my_fs\n\
         softdep my_fs pre:\nweakdep my_fs early late\n",
    ),
];

impl Fixture {
    /// The lines of `modprobe --show-depends`, without the folders of modules and of the command.
    fn modprobe_would(&self, line: &str) -> Vec<String> {
        let place = format!("-d . -S {RELEASE} -C etc/modprobe.d");
        let steps = self.shell(&format!("modprobe {place} --show-depends {line}"));
        let shorten = |step: &str| match step.split_once(&format!("{RELEASE}/")) {
            Some((_, rest)) => rest.replace(".ko.xz", "").trim().to_owned(),
            None => step.replace(PROGRAM, "rust-slab").trim().to_owned(),
        };
        steps.lines().map(shorten).collect()
    }

    fn configuration_files(&self) -> String {
        self.shell("ls -A etc/modprobe.d")
    }
}

fn helper(arguments: &str) -> String {
    format!("install rust-slab on-modprobe --requester=$PPID {arguments} || true")
}

#[test]
fn the_stock_module_follows_our_command_and_disable_undoes_it() {
    let it = Fixture::with_modules();
    it.output("enable base --debug=Z --limit=1K --caches-only --no-hooks");
    let ours = helper("--caches-only --no-hooks '--debug=Z' '--limit=1024' base");
    assert_eq!(it.modprobe_would("base"), [&ours, "base"]);
    it.output("disable base");
    assert_eq!(it.modprobe_would("base"), ["base"]);
    it.fails("disable base", "base is not enabled");
}

#[test]
fn whether_to_attach_is_kept() {
    let it = Fixture::with_modules();
    for options in ["--heap-only", "--attach --caches-only"] {
        it.output(&format!("enable base {options}"));
        let ours = helper(&format!("{options} base"));
        assert_eq!(it.modprobe_would("base"), [&ours, "base"]);
    }
}

#[test]
fn options_stay_out_of_the_shell_line() {
    let it = Fixture::with_modules();
    it.configure("options base x=(a);b");
    it.output("enable base");
    assert_eq!(
        it.modprobe_would("base 'y=$HOME'"),
        [&helper("base"), "base x=(a);b y=$HOME"]
    );
}

#[test]
fn a_user_of_an_enabled_module_still_lists_its_file() {
    let it = Fixture::with_modules();
    it.output("enable base");
    assert_eq!(
        it.modprobe_would("my_fs"),
        [&helper("base"), "base", "early", "my_fs", "late"]
    );
}

#[test]
fn soft_dependencies_are_kept() {
    let it = Fixture::with_modules();
    let before = it.steps("my_fs");
    for _ in 0..2 {
        it.output("enable my-fs");
        let wanted = ["base", "early", &helper("my_fs"), "my_fs", "late"];
        assert_eq!(it.modprobe_would("fs-my"), wanted);
    }
    assert_eq!(it.steps("my_fs"), before);
    it.output("disable my-fs");
    assert_eq!(it.configuration_files(), "");
}

#[test]
fn enable_refuses_what_load_would() {
    let it = Fixture::with_modules();
    it.build("closed", &["license=Proprietary"]);
    it.install("closed");
    it.fails("enable closed", "is not GPL-compatible");
    it.fails("enable in-side", "built into the kernel");
    it.fails("enable ./base.ko", "modprobe goes by names");
    assert_eq!(it.configuration_files(), "");
}

#[test]
fn enable_yields_to_the_administrator() {
    let it = Fixture::with_modules();
    it.configure("install base /bin/false");
    it.fails("enable base", "says to run '/bin/false' instead");
    it.write("etc/modprobe.d/00-first.conf", "softdep late pre: early\n");
    it.fails("enable late", "would hide ours");
    assert_eq!(it.configuration_files(), "00-first.conf\nown.conf\n");
}

#[test]
fn the_released_files_keep_working_and_are_rewritten() {
    let it = Fixture::with_modules();
    it.configure("options my_fs a=1");
    for (path, text) in RELEASED_FILES {
        it.write(path, text);
    }
    let steps = it.steps("--from-modprobe --debug=Z my_fs a=1");
    assert_eq!(
        steps,
        [
            "load rust_slab",
            "load early",
            "load base",
            "move my_fs a=1",
            "load late"
        ]
    );
    assert_eq!(it.steps("my_fs"), steps);

    for _ in 0..2 {
        it.output("refresh");
        let ours = helper("'--debug=Z' '--key=/my keys/a' my_fs");
        assert_eq!(
            it.modprobe_would("my_fs"),
            ["base", "early", &ours, "my_fs a=1", "late"]
        );
        assert_eq!(
            it.configuration_files(),
            "00-rust-slab-my_fs.conf\nown.conf\n"
        );
    }
}

#[test]
fn an_edited_file_is_kept_and_does_not_hold_up_the_others() {
    let it = Fixture::with_modules();
    it.write(RELEASED_FILES[0].0, RELEASED_FILES[0].1);
    it.write("etc/modprobe.d/zz-rust-slab-base.conf", "install base true");
    it.fails("refresh", "zz-rust-slab-base.conf has been edited");
    assert_eq!(
        it.configuration_files(),
        "00-rust-slab-my_fs.conf\nzz-rust-slab-base.conf\n"
    );
}

#[test]
fn disable_all_takes_the_released_files_too() {
    let it = Fixture::with_modules();
    for (path, text) in RELEASED_FILES {
        it.write(path, text);
    }
    assert_has(&it.output("enable base"), "modprobe moves base from now on");
    for _ in 0..2 {
        it.output("disable --all");
        assert_eq!(it.configuration_files(), "");
    }
}
