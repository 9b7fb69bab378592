// SPDX-License-Identifier: GPL-2.0

//! `modules` and `sites`.

use crate::{
    attached::{stack, stacks, PARTS, PROBE, SINCE, STACKS, WRAPPER},
    fixture::{assert_has, columns, squeezed, Fixture, DEBUGFS, ODD_NAME, PROGRAM},
    terminal::Terminal,
};
use serde_json::{json, Value};

const HEAPS: &str = "sys/module/rust_slab/heaps";
const FILES: [(&str, &str); 21] = [
    ("since", "0"),
    ("heap_bytes", "3072"),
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
    ("guard_every", "0"),
    ("guarded", "0"),
    ("unguarded", "0"),
    ("guard_overflows", "0"),
];
const SITES: &str = "\
1024 16 20 0 open_one+0x1a/0x40 [demo_fs]
0 0 70 0 scratch+0x5/0x20 [demo_fs]
1536 6 6 0 grow+0x30/0x90 [demo_fs]
512 2 4 0 grow+0x30/0x90 [demo_fs]
";

impl Fixture {
    pub fn add_heap(&self, name: &str, changes: &[(&str, &str)]) {
        for part in PARTS.split(' ') {
            self.write(&format!("{HEAPS}/{name}/{part}_bytes"), "0\n");
        }
        let module = [("module", name.split('#').next().unwrap())];
        for (file, value) in FILES.iter().chain(&module).chain(changes) {
            self.write(&format!("{HEAPS}/{name}/{file}"), format!("{value}\n"));
        }
        self.set_sites(name, SITES);
    }

    /// The table of `sites`, without the remark under it.
    fn sites(&self, arguments: &str) -> Vec<String> {
        let output = self.ends(0, &format!("sites {arguments}"));
        output
            .lines()
            .take_while(|it| !it.is_empty())
            .map(squeezed)
            .collect()
    }

    fn sites_json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ends(0, &format!("sites --json {arguments}"))).unwrap()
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
            "old 1 MiB 24 8 KiB 0 2 MiB 4 1 unloaded partial debug=FZ",
            "demo_fs 3 KiB 24 8 KiB 0 - 4 1 partial",
            "",
            "A partial row has only its heap; 'rust-slab attach NAME' counts the rest.",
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
        "demo_fs 3 KiB 24 8 KiB 0 - 4 1 partial no-hooks waiting=1.5KiB"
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
    assert_eq!(table.matches("driver").count(), 300);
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
        "guard_every": 0, "guarded": 0, "unguarded": 0, "guard_overflows": 0,
        "asked_bytes": 3072, "core_bytes": 0, "since": 0, "partial": true, "has_heap": true,
        "kinds": {
            "heap": 3072, "slab": 0, "pages": 0, "vmalloc": 0, "percpu": 0, "dma": 0, "devm": 0,
            "skb": 0, "page_pool": 0,
        },
    });
    let counting = json!({
        "since": 0, "everything": false, "missed_objects": 0, "missed_bytes": 0, "own_bytes": 0,
        "growth_bytes": 0, "unowned_bytes": 0,
    });
    assert_eq!(
        it.json("modules --json -n.05"),
        json!({ "modules": [heap], "counting": counting })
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

    let mut names = Vec::new();
    for family in text.split("# HELP ").skip(1) {
        let lines: Vec<&str> = family.lines().collect();
        let name = lines[0].split(' ').next().unwrap();
        assert!(!names.contains(&name));
        names.push(name);
        assert!(lines[1].starts_with(&format!("# TYPE {name} ")));
        assert_eq!(lines.len(), if name.contains("_attach_") { 3 } else { 4 });
        assert!(lines[2..]
            .iter()
            .all(|it| it.split(['{', ' ']).next() == Some(name)));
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
        "SITE LIVE OBJECTS ALLOCS FAILURES KIND",
        "grow+0x30/0x90 [demo_fs] 2 KiB 8 10 0 heap",
        "open_one+0x1a/0x40 [demo_fs] 1 KiB 16 20 0 heap",
        "scratch+0x5/0x20 [demo_fs] 0 B 0 70 0 heap",
    ];
    assert_eq!(it.sites("demo-fs"), rows[..3]);
    assert_eq!(it.sites("demo_fs --all"), rows);
    let sites = &it.sites_json("demo_fs -n.05")["sites"];
    assert_eq!(
        columns(sites, &["live_bytes", "growth_bytes"])[0],
        json!([2048, 0])
    );
    assert_eq!(
        it.sites_json("demo_fs")["sites"][0].get("growth_bytes"),
        None
    );
}

#[test]
fn sites_say_what_they_do_not_show() {
    let it = Fixture::new();
    it.add_heap("demo_fs", &[("state", "unloaded"), ("left_to_slub", "9")]);
    it.add_heap("demo_fs#2", &[]);
    let (_, _, said) = it.run("sites demo_fs --json");
    assert_has(&said, "the unloaded module demo_fs; see also demo_fs#2");
    assert_has(&said, "9 allocations that SLUB served");
    assert_has(
        &it.ends(0, "sites 'demo_fs#2'"),
        "rust-slab attach demo_fs\n",
    );
}

#[test]
fn errors() {
    let it = with_heap();
    it.fails(
        "sites ../heaps",
        "'../heaps' is neither attached nor moved; 'rust-slab modules' lists",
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

#[test]
fn an_attached_module_has_its_parts_and_what_they_leave_out() {
    let it = Fixture::attached();
    let rows = it.rows("modules -n.05");
    let tables = [
        "net_drv 19.5 KiB 117 20 KiB 0 - - -",
        "kernel 512 B 0 0 B 0 - - -",
        "",
        "MODULE ASKED CORE SLAB PAGES",
        "net_drv 15.5 KiB 4 KiB 15.5 KiB 4 KiB",
        "kernel 512 B 0 B 512 B 0 B",
    ];
    assert_eq!(rows[1..7], tables);
    assert_has(&rows[8], "Counted since 2020-09-13T12:26:40Z");
    assert_has(&rows[9], "+18 KiB, of which -2 KiB has no owner");

    let document = it.json("modules --json -n.05");
    let keys = ["asked_bytes", "core_bytes", "partial", "has_heap", "errors"];
    assert_eq!(
        columns(&document["modules"], &keys)[0],
        json!([15872, 4096, false, false, 0])
    );
    assert_eq!(document["counting"]["unowned_bytes"], -2048);

    let text = it.output("modules --prometheus");
    let labels = r#"{module="net_drv",heap="net_drv""#;
    assert_has(&text, &format!("_module_core_bytes{labels}}} 4096\n"));
    assert_has(
        &text,
        &format!("_module_kind_bytes{labels},kind=\"slab\"}} 15872\n"),
    );
    assert_has(&text, "rust_slab_attach_unowned_bytes -2048\n");
    assert!(!text.contains("_module_hooks{"));
}

#[test]
fn of_three_hundred_owners_only_those_with_memory_are_shown() {
    let it = Fixture::attached();
    for number in 0..300 {
        it.add_owner(&format!("driver{number}"), &[]);
    }
    let table = it.shell(&format!("ulimit -t 1; {PROGRAM} --root . modules -n.05"));
    assert_has(&table, "(300 more modules with nothing live;");
    assert!(!table.contains("driver"));
    assert_eq!(
        it.output("modules --all -n.05").matches("driver").count(),
        300
    );
}

#[test]
fn sites_show_who_called_a_wrapper() {
    let it = Fixture::attached();
    let rows = [
        "wrap+0x1a/0x40 [net_drv] 15.5 KiB 116 slab",
        "< event+0x9/0x20 [net_drv] 12.5 KiB 100",
        "< poll+0x5/0x30 [net_drv] 12.5 KiB 100",
        "< run_timers+0x7/0x90 12.5 KiB 100",
        "< open+0x8/0x50 [net_drv] 3 KiB 16",
        "open+0x8/0x50 [net_drv] 4 KiB 1 pages(core)",
    ];
    assert_eq!(it.sites("net-drv")[1..], rows);
    assert_eq!(it.sites("net_drv --callers 0")[1..], [rows[0], rows[5]]);
    let site = &it.sites_json("net_drv")["sites"][0];
    assert_eq!(
        columns(&site["callers"], &["live_objects"]),
        json!([[100], [16]])
    );
    assert_eq!(site["allocations"], Value::Null);
}

#[test]
fn no_byte_of_an_attached_heap_counts_twice_with_debugfs_or_without() {
    let it = Fixture::attached();
    it.add_heap("demo_fs", &[("since", SINCE)]);
    it.set_sites("demo_fs", &format!("1024 16 20 1 {WRAPPER}\n"));
    let frames = [PROBE, WRAPPER, "caller+0x1/0x9"];
    let heads = [
        "demo_fs heap asked 512 8 0 0 0 0 2",
        "demo_fs slab asked 2048 2 0 0 0 0 2",
    ];
    it.write(STACKS, heads.map(|head| stack(head, &frames)).concat());
    let caller = "< caller+0x1/0x9 2.5 KiB 10";
    assert_eq!(
        it.sites("demo_fs")[1..],
        [&format!("{WRAPPER} 3 KiB 18 20 1 heap,slab"), caller]
    );
    it.shell("rm -r sys/kernel/debug");
    assert_eq!(
        it.sites("demo_fs")[1..],
        [&format!("{WRAPPER} 2.5 KiB 10 - - heap,slab"), caller]
    );
    assert_has(&it.run("sites demo_fs").2, "debugfs is not mounted");
}

#[test]
fn watching_sites_shows_which_caller_grows() {
    let mut it = Fixture::attached();
    it.environment.push(("COLUMNS", "120"));
    let terminal = Terminal::watch(&it, "sites net_drv");
    terminal.wait_for("Counted since");
    it.write(STACKS, stacks(108, 0));
    let screen = terminal.wait_for("+8") + &terminal.wait_for("Counted since");
    assert_has(
        &squeezed(&screen),
        "< event+0x9/0x20 [net_drv] 13.5 KiB 108 +1 KiB +8",
    );
}

#[test]
fn guard_pages_are_counted_where_a_heap_has_them() {
    let it = with_heap();
    assert!(!it.output("modules -n 0.05").contains("guard"));
    let counts = [("guard_every", "500"), ("guarded", "7"), ("unguarded", "2")];
    it.add_heap("demo_fs", &counts);
    assert_has(
        &it.output("modules -n 0.05"),
        "guard-every=500 guarded=7 unguarded=2",
    );
    let metric = "rust_slab_module_unguarded_total{module=\"demo_fs\",heap=\"demo_fs\"} 2\n";
    assert_has(&it.output("modules --prometheus"), metric);
}
