// SPDX-License-Identifier: GPL-2.0

//! Help, and what the command says when it cannot work.

use crate::fixture::{assert_has, Fixture, CHECKOUT, DEBUGFS, SYSFS};
use std::fs;

#[test]
fn module_not_loaded() {
    let it = Fixture::new();
    fs::remove_dir_all(it.path(SYSFS)).unwrap();
    for line in [
        "stat", "map demo", "top -o", "info", "run true", "modules", "sites a",
    ] {
        it.fails(line, "modprobe rust_slab");
    }
}

#[test]
fn no_such_cache() {
    let it = Fixture::new();
    it.fails("map dem", "no such cache: 'dem'; did you mean 'demo'?");
    it.fails(
        "stat ..",
        "no such cache: '..'; 'rust-slab stat' lists them",
    );
}

#[test]
fn debugfs_not_mounted() {
    let it = Fixture::new();
    fs::remove_dir_all(it.path(DEBUGFS)).unwrap();
    it.fails("map demo", "mount -t debugfs");
}

#[test]
fn unreadable_contents() {
    let it = Fixture::new();
    it.set_map("demo", "cpu 0 node=0\n");
    it.fails("map demo", "cannot read: cpu 0 node=0");
    it.add_cache("demo", &[("memory", "")]);
    it.fails("stat", "demo/memory holds no number");
}

#[test]
fn missing_tools_say_where_to_get_them() {
    let mut it = Fixture::new();
    it.environment.push(("PATH", "."));
    it.fails("top", "apt-get install procps");
    it.fails("info", "tools/mm/slabinfo.c");
    it.fails("run absent -x", "no such command: 'absent'");
}

#[test]
fn nowhere_to_draw() {
    let it = Fixture::new();
    it.fails("map demo --watch", "needs a terminal");
    it.fails("map demo --svg .", "cannot write");
}

#[test]
fn version_is_the_packages() {
    let changelog = fs::read_to_string(format!("{CHECKOUT}/packaging/debian/changelog")).unwrap();
    let version = Fixture::new().output("--version");
    assert!(changelog.starts_with(&format!("{}) ", version.trim().replace(' ', " ("))));
}

#[test]
fn bad_usage() {
    let it = Fixture::new();
    it.ends_with(2, "", "COMMAND");
    it.ends_with(2, "stat --jsn", "unexpected argument '--jsn'");
    it.ends_with(2, "map demo --watch --svg", "cannot be used with");
    it.ends_with(2, "modules --json --prometheus", "cannot be used with");
    it.ends_with(2, "map demo -w -n nan", "number of seconds");
    it.ends_with(2, "sweep demo true", "-- <COMMAND>");
    it.ends_with(2, "sweep demo --", "-- <COMMAND>");
}

#[test]
fn each_help_ends_with_examples_and_has_a_clean_man_page() {
    let it = Fixture::new();
    it.output("generate share");
    let whole = it.output("-h");
    let list = whole.split_once("Commands:\n").unwrap().1.lines();
    let names = list.take_while(|line| !line.starts_with("  help"));
    let names: Vec<&str> = names
        .filter_map(|line| line[2..].split(' ').next())
        .collect();
    assert!(names.contains(&"map"));

    for name in names.into_iter().chain([""]) {
        let help = it.output(&format!("{name} --help"));
        let examples = help.split_once("\nExamples:\n").unwrap().1;
        assert!(examples
            .lines()
            .all(|it| it.starts_with(&format!("  rust-slab {name}"))));

        let file = format!("share/man/man8/rust-slab-{name}.8").replace("-.8", ".8");
        let page = it.shell(&format!(
            "groff -man -ww -Tascii -P-cbou -rHY=0 -rLL=200n {file}"
        ));
        assert_has(&page, "EXAMPLES");
        for option in help
            .split([' ', '\n', ',', ';'])
            .filter(|word| word.starts_with("--"))
        {
            assert_has(&page, option);
        }
    }
}

#[test]
fn bash_completes_commands() {
    let it = Fixture::new();
    it.output("generate share");
    let script = ". share/bash-completion/completions/rust-slab; COMP_WORDS=(rust-slab sw); \
        COMP_CWORD=1; $(complete -p rust-slab | grep -o \"_rust[^ ]*\") rust-slab sw; echo $COMPREPLY";
    assert_eq!(it.shell(&format!("bash -c '{script}'")), "sweep\n");
}
