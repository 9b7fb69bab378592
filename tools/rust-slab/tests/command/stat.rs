// SPDX-License-Identifier: GPL-2.0

//! `stat`.

use crate::{
    fixture::{assert_has, columns, squeezed, Fixture, ATTRIBUTES, ODD_NAME, SYSFS},
    terminal::Terminal,
};
use serde_json::{json, Value};

impl Fixture {
    fn caches(&self, line: &str, keys: &[&str]) -> Value {
        columns(&self.json(&format!("stat --json {line}"))["caches"], keys)
    }

    fn names(&self, line: &str) -> Vec<String> {
        let rows = self.rows(&format!("stat {line}"));
        let name = |row: &String| row.split(' ').next().unwrap().to_owned();
        rows[1..rows.len() - 1].iter().map(name).collect()
    }

    fn add_empty_cache(&self, name: &str, changes: &[(&str, &str)]) {
        self.add_cache(
            name,
            &[&ATTRIBUTES.map(|(file, _)| (file, "0")), changes].concat(),
        );
    }

    fn set_slabinfo(&self, rows: &[(&str, &str, u32)]) {
        let mut text = String::from("slabinfo - version: 2.1\n# name <active_objs> <num_objs>\n");
        for (name, numbers, slabs) in rows {
            text += &format!("{name} {numbers} : tunables 0 0 0 : slabdata {slabs} {slabs} 0\n");
        }
        self.write("proc/rust_slabinfo", text);
    }
}

#[test]
fn json_has_use_and_waste() {
    let figures = Fixture::new().caches("", &["live_bytes", "use", "waste_bytes", "waste"]);
    assert_eq!(figures, json!([[204800, 0.5, 9600, 9600.0 / 409600.0]]));
}

#[test]
fn a_hit_rate_counts_only_what_reached_the_tier() {
    let rates = json!({
        "magazine": 0.9, "cpu_slab": 0.25, "depot": 0.5, "node": 0.75, "new_slab": 1.0,
        "reserve": null,
    });
    assert_eq!(Fixture::new().caches("", &["hit_rate"]), json!([[rates]]));
}

#[test]
fn table_lists_the_largest_first_and_an_unused_cache_without_rates() {
    let it = Fixture::new();
    it.add_empty_cache("a-new-one", &[("object_size", "8")]);
    assert_eq!(
        it.rows("stat --all"),
        [
            "CACHE SIZE LIVE SLABS MEMORY USE WASTE MAG CPU DEPOT NODE LIMIT FAIL ERR",
            "demo 200 1024 100 400 KiB 50% 2% 90% 25% 50% 75% - 0 0",
            "a-new-one 8 0 0 0 B - - - - - - - 0 0",
            "total 1024 100 400 KiB 50% 2% 0 0",
        ]
    );
}

#[test]
fn an_empty_cache_is_hidden_unless_named_or_in_trouble() {
    let it = Fixture::new();
    it.add_empty_cache("idle", &[]);
    it.add_empty_cache("starved", &[("alloc_failed", "3 C1=3")]);
    assert_eq!(it.names(""), ["demo", "starved"]);
    assert_eq!(it.names("idle"), ["idle"]);
    assert_eq!(
        it.caches("", &["name"]),
        json!([["demo"], ["idle"], ["starved"]])
    );
}

#[test]
fn limits_failures_and_errors_with_their_totals() {
    let it = Fixture::new();
    it.add_cache(
        "demo",
        &[
            ("limit", "1048576"),
            ("alloc_failed", "7 C0=7"),
            ("double_frees", "2"),
        ],
    );
    it.add_cache("other", &[("redzone_errors", "1"), ("heap", "ext4")]);
    assert_eq!(
        it.caches("", &["limit_bytes", "failures", "errors", "heap"]),
        json!([[1048576, 7, 2, null], [0, 0, 1, "ext4"]])
    );
    let totals = &it.json("stat --json")["totals"];
    assert_eq!([&totals["memory_bytes"], &totals["errors"]], [819200, 3]);
    assert_has(&squeezed(&it.output("stat")), "75% 1 MiB 7 2 other");
}

#[test]
fn patterns_and_sorting() {
    let it = Fixture::new();
    it.add_cache("ext4_a", &[("live_objects", "1")]);
    it.add_cache("ext4_b", &[("live_objects", "2000"), ("memory", "4096")]);
    assert_eq!(it.names("ext4* ext4_a"), ["ext4_a", "ext4_b"]);
    assert_eq!(it.names("--sort live"), ["ext4_b", "demo", "ext4_a"]);
    assert_eq!(it.names("--sort=name *_b d*"), ["demo", "ext4_b"]);
    it.fails("stat xfs*", "no such cache: 'xfs*'");
}

#[test]
fn the_large_blocks_of_a_heap_have_rows() {
    let it = Fixture::new();
    it.set_slabinfo(&[("xfs#2:kmalloc-large-16k", "1 1 16384 1 4", 1)]);
    assert_eq!(
        it.caches("xfs*", &["kind", "heap"]),
        json!([["large", "xfs#2"]])
    );
}

#[test]
fn names_stay_text() {
    let it = Fixture::new();
    it.add_cache(ODD_NAME, &[]);
    assert_eq!(
        it.caches(&shlex::try_quote(ODD_NAME).unwrap(), &["name"]),
        json!([[ODD_NAME]])
    );
    assert_has(&it.output("stat"), ODD_NAME);
}

#[test]
fn a_name_cannot_steer_the_terminal() {
    let (it, name) = (Fixture::new(), "x\x1b[2J\u{202e}y\u{1f600}");
    it.add_cache(name, &[]);
    assert_has(&it.output("stat"), r"x\x1b[2J\u202ey");
    assert!(it.output("stat --json").is_ascii());
    assert_eq!(it.caches("x*", &["name"]), json!([[name]]));
}

#[test]
fn a_cache_destroyed_meanwhile_is_left_out_unless_asked_for() {
    let it = Fixture::new();
    it.shell(&format!("mkdir {SYSFS}/dying"));
    assert_eq!(it.names(""), ["demo"]);
    it.fails("stat dying", "cache 'dying' is gone");
}

#[test]
fn large_allocations_and_destroyed_caches_have_rows() {
    let (it, page) = (Fixture::new(), rustix::param::page_size());
    it.set_slabinfo(&[
        ("demo", "1024 2000 200 20 1", 100),
        ("kmalloc-large-1M#40", "0 0 64 64 1", 0),
        ("demo#27-destroyed", &format!("3 8 {} 4 2", page / 2), 2),
        (
            "kmalloc-large-1M",
            &format!("5 5 1048576 1 {}", (1 << 20) / page),
            5,
        ),
    ]);
    assert_eq!(
        it.caches("", &["name", "kind", "memory_bytes", "use"]),
        json!([
            ["kmalloc-large-1M", "large", 5 << 20, 1.0],
            ["demo", "cache", 409600, 0.5],
            ["demo#27-destroyed", "destroyed", 4 * page, 0.375],
        ])
    );
    let row = "kmalloc-large-1M 1048576 5 5 5 MiB 100% 0% - - - - - 0 0";
    assert_eq!(it.rows("stat kmalloc-large-1M")[1], row);
    it.fails("map kmalloc-large-1M", "has no map");
}

#[test]
fn a_damaged_row_is_named() {
    let it = Fixture::new();
    it.set_slabinfo(&[("kmalloc-large-1M", "five", 5)]);
    it.fails("stat", "cannot read: kmalloc-large-1M five");
}

#[test]
fn watching_keeps_the_totals_on_the_screen() {
    let it = Fixture::new();
    for number in 0..39 {
        it.add_cache(&format!("c{number}"), &[]);
    }
    assert_has(
        &squeezed(&Terminal::watch(&it, "stat").wait_for("40960")),
        "total 40960",
    );
}
