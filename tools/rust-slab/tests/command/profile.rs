// SPDX-License-Identifier: GPL-2.0

//! `profile`. `scripts/tests/readers` has Go's pprof read the pprof format.

use crate::{
    attached::{stack, STACKS},
    fixture::{assert_has, Fixture},
    terminal::Terminal,
};

const FOLDED: &str = "\
kernel;d_alloc 512
net_drv;handle_softirqs;run_timers;poll [net_drv];event [net_drv];wrap [net_drv] 12800
net_drv;open [net_drv];add_file 4096
net_drv;open [net_drv];wrap [net_drv] 3072
";

/// The tooltips of a flame graph, as a parser of XML reads them.
fn titles(it: &Fixture, file: &str) -> String {
    it.shell(&format!(
        r#"python3 -X utf8 -c 'import xml.etree.ElementTree as E
for title in E.parse("{file}").iterfind(".//{{*}}title"): print(title.text)'"#
    ))
}

#[test]
fn folded_stacks_run_from_the_owner_to_the_site() {
    let it = Fixture::attached();
    assert_eq!(it.ends(0, "profile --format folded"), FOLDED);
    assert_eq!(
        it.ends(0, "profile kernel -f folded -o -"),
        "kernel;d_alloc 512\n"
    );
    assert_has(
        &it.run("profile -o out.folded").2,
        "Counted since 2020-09-13",
    );
    assert_eq!(it.read("out.folded"), FOLDED.as_bytes());
}

#[test]
fn a_flame_graph_has_each_share() {
    let it = Fixture::attached();
    it.ends(0, "profile -o out.svg");
    let titles = titles(&it, "out.svg");
    assert_has(&titles, "net_drv (19.5 KiB, 98%)\n");
    assert_has(&titles, "open [net_drv] (7 KiB, 35%)\n");
    assert_eq!(titles.lines().count(), 11);
}

#[test]
fn a_flame_graph_has_a_small_share_and_not_an_invisible_one() {
    let it = Fixture::attached();
    let line = |(bytes, frame)| stack(&format!("kernel slab asked {bytes} 1 0 0 0 0 0"), &[frame]);
    let sizes = [(100_000, "large"), (500, "small"), (8, "invisible")];
    it.write(STACKS, sizes.map(line).concat());
    it.ends(0, "profile -o out.svg");
    assert!(titles(&it, "out.svg").ends_with("99%)\nsmall (500 B, <1%)\n"));
}

#[test]
fn names_stay_text() {
    let it = Fixture::attached();
    let frame = "</title><a>&\"\x1b[2J+0x1/0x9";
    it.write(STACKS, stack("kernel slab asked 8 1 0 0 0 0 0", &[frame]));
    let shown = r#"</title><a>&"\x1b[2J"#;
    assert_eq!(
        it.ends(0, "profile -f folded"),
        format!("kernel;{shown} 8\n")
    );
    it.ends(0, "profile -o out.svg");
    assert_has(&titles(&it, "out.svg"), shown);
    it.ends(0, "profile -o out.pb.gz");
    assert_has(&it.shell("zcat out.pb.gz | strings"), shown);
}

#[test]
fn an_empty_profile_is_still_a_file_of_its_format() {
    let it = Fixture::attached();
    it.write(STACKS, "");
    assert_has(&it.run("profile -o out.svg").2, "the profile is empty");
    assert_eq!(titles(&it, "out.svg"), "");
}

#[test]
fn a_failure_keeps_the_old_file() {
    let it = Fixture::attached();
    it.write("out.svg", "old");
    it.fails("profile other -o out.svg", "neither attached nor moved");
    assert_eq!(it.read("out.svg"), b"old");
    it.fails("profile -o absent/out.svg", "cannot write absent/out.svg");
}

#[test]
fn a_terminal_gets_no_binary_data() {
    Terminal::start(&Fixture::attached(), "profile").wait_for("give -o FILE");
}
