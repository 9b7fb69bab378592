// SPDX-License-Identifier: GPL-2.0

//! `modules` and `sites`.

use crate::{
    fixture::{assert_has, columns, squeezed, Fixture, DEBUGFS, ODD_NAME, PROGRAM},
    terminal::Terminal,
};
use serde_json::json;

const HEAPS: &str = "sys/module/rust_slab/heaps";
const FILES: [(&str, &str); 15] = [
    ("state", "loaded"),
    ("live_bytes", "3072"),
    ("live_objects", "24"),
    ("waiting_bytes", "0"),
    ("peak_bytes", "8192"),
    ("allocations", "100"),
    ("failures", "4"),
    ("injected", "3"),
    ("errors", "1"),
    ("limit", "0"),
    ("fail_every", "0"),
    ("debug", ""),
    ("kmalloc", "1"),
    ("hooks", "1"),
    ("left_to_slub", "0"),
];
const SITES: &str = "\
1024 16 20 0 open_one+0x1a/0x40 [demo_fs]
0 0 70 0 scratch+0x5/0x20 [demo_fs]
1536 6 6 0 grow+0x30/0x90 [demo_fs]
512 2 4 0 grow+0x30/0x90 [demo_fs]
";

impl Fixture {
    fn add_heap(&self, name: &str, changes: &[(&str, &str)]) {
        let module = [("module", name.split('#').next().unwrap())];
        for (file, value) in FILES.iter().chain(&module).chain(changes) {
            self.write(&format!("{HEAPS}/{name}/{file}"), format!("{value}\n"));
        }
        self.set_sites(name, SITES);
    }

    fn set_sites(&self, name: &str, sites: &str) {
        self.write(&format!("{DEBUGFS}/{name}:heap/sites"), sites);
    }
}

fn with_heap() -> Fixture {
    let it = Fixture::new();
    it.add_heap("demo_fs", &[]);
    it
}

#[test]
fn table_lists_the_largest_first() {
    let it = with_heap();
    let changes = [
        ("state", "unloaded"),
        ("live_bytes", "1048576"),
        ("debug", "FZ"),
        ("limit", "2097152"),
    ];
    it.add_heap("old", &changes);
    assert_eq!(
        it.rows("modules -n.05"),
        [
            "MODULE LIVE OBJECTS PEAK GROWTH/S LIMIT FAILURES ERRORS NOTES",
            "old 1 MiB 24 8 KiB 0 2 MiB 4 1 unloaded debug=FZ",
            "demo_fs 3 KiB 24 8 KiB 0 - 4 1",
        ]
    );
}

#[test]
fn what_waits_and_missing_hooks_show_in_each_form() {
    let it = Fixture::new();
    let changes = [("waiting_bytes", "1536"), ("hooks", "0"), ("debug", "off")];
    it.add_heap("demo_fs", &changes);
    assert_eq!(
        it.rows("modules -n.05")[1],
        "demo_fs 3 KiB 24 8 KiB 0 - 4 1 no-hooks waiting=1.5KiB"
    );
    let list = &it.json("modules --json -n.05")["modules"];
    assert_eq!(
        columns(list, &["waiting_bytes", "hooks"]),
        json!([[1536, false]])
    );
    let text = it.output("modules --prometheus");
    for (metric, value) in [("waiting_bytes", 1536), ("hooks", 0)] {
        let labels = r#"{module="demo_fs",heap="demo_fs"}"#;
        assert_has(&text, &format!("_module_{metric}{labels} {value}\n"));
    }
}

#[test]
fn three_hundred_heaps_take_less_than_a_second_of_cpu_time() {
    let it = Fixture::new();
    for number in 0..300 {
        it.add_heap(&format!("driver{number}"), &[]);
    }
    let table = it.shell(&format!("ulimit -t 1; {PROGRAM} --root . modules -n.05"));
    assert_eq!(table.lines().count(), 301);
}

#[test]
fn a_heap_that_lacks_a_file_is_not_left_out_in_silence() {
    let it = with_heap();
    it.shell(&format!("rm {HEAPS}/demo_fs/hooks"));
    it.fails("modules --prometheus", "if rust_slab was upgraded");
}

#[test]
fn json_has_each_key_and_leaves_out_a_heap_that_went_meanwhile() {
    let it = with_heap();
    it.shell(&format!("mkdir {HEAPS}/going"));
    let heap = json!({
        "name": "demo_fs", "module": "demo_fs", "state": "loaded", "live_bytes": 3072,
        "live_objects": 24, "peak_bytes": 8192, "allocations": 100, "failures": 4, "injected": 3,
        "errors": 1, "limit_bytes": 0, "fail_every": 0, "debug": "", "kmalloc": true,
        "left_to_slub": 0, "waiting_bytes": 0, "hooks": true, "growth_bytes_per_second": 0.0,
    });
    assert_eq!(
        it.json("modules --json -n.05"),
        json!({ "modules": [heap] })
    );
}

#[test]
fn prometheus_types_each_metric_once_before_its_samples() {
    let it = with_heap();
    it.add_heap("demo_fs#2", &[("live_bytes", "5")]);
    it.add_cache("other", &[]);
    let text = it.output("modules --prometheus");
    assert_has(
        &text,
        "rust_slab_module_live_bytes{module=\"demo_fs\",heap=\"demo_fs#2\"} 5\n",
    );
    assert_has(&text, "# TYPE rust_slab_module_errors_total counter\n");

    let (lines, mut names): (Vec<&str>, Vec<&str>) = (text.lines().collect(), Vec::new());
    for family in lines.chunks(4) {
        let name = family[0]
            .strip_prefix("# HELP ")
            .unwrap()
            .split(' ')
            .next()
            .unwrap();
        assert!(!names.contains(&name));
        names.push(name);
        assert!(family[1].starts_with(&format!("# TYPE {name} ")));
        assert!(family[2..]
            .iter()
            .all(|it| it.starts_with(&format!("{name}{{"))));
    }
}

#[test]
fn prometheus_covers_caches_and_their_names_stay_text() {
    let it = with_heap();
    it.add_cache(ODD_NAME, &[("heap", "demo_fs")]);
    let text = it.output("modules --prometheus");
    assert_has(
        &text,
        "rust_slab_cache_memory_bytes{cache=\"demo\",heap=\"\"} 409600\n",
    );
    assert_has(
        &text,
        r#"rust_slab_cache_live_objects{cache="a b \"c\" 'd' <e>&f; [bold]g[\\] :smile: größe 缓存",heap="demo_fs"} 1024"#,
    );
}

#[test]
fn sites_sum_namesakes_and_hide_those_with_nothing_live() {
    let it = with_heap();
    let rows = [
        "SITE LIVE OBJECTS ALLOCS FAILURES",
        "grow+0x30/0x90 [demo_fs] 2 KiB 8 10 0",
        "open_one+0x1a/0x40 [demo_fs] 1 KiB 16 20 0",
        "scratch+0x5/0x20 [demo_fs] 0 B 0 70 0",
    ];
    assert_eq!(it.rows("sites demo-fs"), rows[..3]);
    assert_eq!(it.rows("sites demo_fs --all"), rows);
    let sites = &it.json("sites demo_fs --json -n.05")["sites"];
    assert_eq!(
        columns(sites, &["live_bytes", "growth_bytes"])[0],
        json!([2048, 0])
    );
    assert_eq!(
        it.json("sites demo_fs --json")["sites"][0].get("growth_bytes"),
        None
    );
}

#[test]
fn sites_say_what_they_do_not_show() {
    let it = Fixture::new();
    it.add_heap("demo_fs", &[("state", "unloaded"), ("left_to_slub", "9")]);
    it.add_heap("demo_fs#2", &[]);
    let (_, _, said) = it.run("sites demo_fs --json");
    assert_has(&said, "the unloaded heap demo_fs; see also demo_fs#2");
    assert_has(&said, "9 allocations that SLUB served");
}

#[test]
fn errors() {
    let it = with_heap();
    it.fails(
        "sites ../heaps",
        "no heap '../heaps'; 'rust-slab modules' lists",
    );
    it.set_sites("demo_fs", "1 2 f+0x0/0x1 [demo_fs]\n");
    it.fails("sites demo_fs", "cannot read: 1 2 f");
}

#[test]
fn a_wait_shows_progress_on_a_terminal() {
    Terminal::start(&with_heap(), "sites demo_fs --interval 3600").wait_for("Measuring growth");
}

#[test]
fn watching_sites_shows_growth_since_the_start() {
    let it = with_heap();
    let terminal = Terminal::watch(&it, "sites demo_fs");
    terminal.wait_for("open_one");
    it.set_sites("demo_fs", &SITES.replace("1024 16", "6144 96"));
    assert_has(
        &squeezed(&terminal.wait_for("+80")),
        "6 KiB 96 20 0 +5 KiB +80",
    );
}

#[test]
fn watching_modules_shows_a_new_one() {
    let it = with_heap();
    let terminal = Terminal::watch(&it, "modules");
    terminal.wait_for("demo_fs");
    it.add_heap("newcomer", &[]);
    terminal.wait_for("newcomer");
}
