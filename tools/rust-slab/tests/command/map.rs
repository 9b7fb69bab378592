// SPDX-License-Identifier: GPL-2.0

//! `map`.

use crate::{
    fixture::{assert_has, node_line, small_map, Fixture, ODD_NAME, SYSFS},
    terminal::{Terminal, LEAVE_ALTERNATE_SCREEN},
};
use rustix::process::Signal;
use std::fs;

/// 100,000 slabs, of which one on each node is retired.
fn large_map(cpus: u32, nodes: u32) -> String {
    let (share, partial, mut map) = (100_000 / nodes, ["9/20"; 30].join(","), String::new());
    for cpu in 0..cpus {
        let node = cpu % nodes;
        map += &format!("cpu {cpu} node={node} magazine={cpu}/1024 remote=0 active=1/20");
        map += &format!(" partial={partial}\n");
    }
    for node in 0..nodes {
        map += &node_line(
            &node.to_string(),
            &[(1, share * 3 / 4 - 1)],
            [share / 4, 0, 1],
        );
    }
    map
}

#[test]
fn each_cpu_has_its_magazine_active_slab_and_partial_list() {
    let lines = Fixture::new().rows("map demo").join("\n");
    assert_has(&lines, "\n0 0 ━━━━━┄┄┄┄┄ 30/60 3 ━━━┄┄┄┄┄┄┄ 5/20 ▁ ▇\n");
    assert_has(&lines, "\n1 1 ┄┄┄┄┄┄┄┄┄┄ 0/60 0 - -\n");
}

#[test]
fn a_small_cache_has_a_mark_for_each_slab() {
    assert_has(
        &Fixture::new().rows("map demo").join("\n"),
        "node 0 4 full, 5 partial, 1 empty\n█ █ █ █ ▄ ▄ ▁ ▁ ▁ ·\n\n\
         node 1 0 full, 1 partial, 0 empty, 1 retired\n▇ x\n\none mark: 1 slab ",
    );
}

#[test]
fn a_hundred_thousand_slabs_fit_a_screen_in_proportion() {
    let it = Fixture::new();
    it.set_map("demo", &large_map(2, 2));
    let mut lines = it.rows("map demo");
    assert!(lines.len() <= 24);
    assert_has(lines.last().unwrap(), "one mark: up to 500 slabs");
    lines.retain(|line| line.chars().all(|mark| "█▁x ".contains(mark)));
    assert_eq!(
        ["█", "▁", "x"].map(|mark| lines.concat().matches(mark).count()),
        [50, 150, 2]
    );
}

#[test]
fn the_reserve_shows_once_it_has_slabs() {
    let it = Fixture::new();
    assert!(!it.output("map demo").contains("reserve"));
    it.set_map("demo", &node_line("reserve", &[], [0, 2, 0]));
    assert_has(
        &it.rows("map demo").join("\n"),
        "reserve 0 full, 0 partial, 2 empty",
    );
}

#[test]
fn a_cache_that_no_cpu_holds_says_so() {
    let it = Fixture::new();
    it.set_map("demo", &node_line("0", &[(3, 1)], [0; 3]));
    assert_has(&it.output("map demo"), "No CPU holds anything");
}

#[test]
fn records_and_fields_of_a_newer_module_are_passed_over() {
    let it = Fixture::new();
    let before = it.output("map demo");
    it.set_map(
        "demo",
        &(small_map().replace("remote=3", "remote=3 age=7") + "zone 0 pages=1\n"),
    );
    assert_eq!(it.output("map demo"), before);
}

#[test]
fn names_stay_text_in_the_terminal_and_in_svg() {
    let it = Fixture::new();
    it.add_cache(ODD_NAME, &[]);
    let line = format!("map {}", shlex::try_quote(ODD_NAME).unwrap());
    assert_has(&it.output(&line), ODD_NAME);
    it.write("map.svg", it.output(&format!("{line} --svg")));
    let reader =
        "from xml.etree import ElementTree as E; print(*E.parse('map.svg').getroot().itertext())";
    assert_has(
        &it.shell(&format!("python3 -Xutf8 -c \"{reader}\"")),
        ODD_NAME,
    );
}

#[test]
fn svg_goes_to_a_file_and_fetches_nothing() {
    let it = Fixture::new();
    assert_eq!(it.output("map demo --svg map.svg"), "");
    assert_eq!(
        it.shell("grep -Eo 'https?://[^\"]*' map.svg"),
        "http://www.w3.org/2000/svg\n"
    );
}

#[test]
fn watching_follows_the_cache_and_restores_the_terminal() {
    for (signal, status) in [(Signal::INT, 0), (Signal::TERM, 143)] {
        let it = Fixture::new();
        let terminal = Terminal::watch(&it, "map demo");
        terminal.wait_for("30/60");
        it.set_map("demo", &small_map().replace("30/60", "47/60"));
        terminal.wait_for("47/60");
        terminal.send(signal);
        terminal.wait_for(LEAVE_ALTERNATE_SCREEN);
        assert_eq!(terminal.status(), Some(status));
    }
}

#[test]
fn watching_ends_with_its_cache() {
    let it = Fixture::new();
    let terminal = Terminal::watch(&it, "map demo");
    terminal.wait_for("30/60");
    fs::rename(it.path(SYSFS).join("demo"), it.path("destroyed")).unwrap();
    assert_has(
        &terminal.wait_for("cache 'demo' is gone"),
        LEAVE_ALTERNATE_SCREEN,
    );
    assert_eq!(terminal.status(), Some(1));
}

#[test]
fn sixty_four_cpus_and_eight_nodes_fit_24_rows() {
    let it = Fixture::new();
    it.set_map("demo", &large_map(64, 8));
    let frame = Terminal::watch(&it, "map demo").wait_for("one mark");
    for part in ["63/1024", "61 other CPUs", "node 7"] {
        assert_has(&frame, part);
    }
}

#[test]
fn no_color_turns_colours_off() {
    let mut it = Fixture::new();
    assert_has(
        &Terminal::start(&it, "map demo").wait_for("one mark"),
        "\x1b[38;5;",
    );
    it.environment.push(("NO_COLOR", "1"));
    assert!(!Terminal::start(&it, "map demo")
        .wait_for("one mark")
        .contains('\x1b'));
}
