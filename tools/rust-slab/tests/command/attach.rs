// SPDX-License-Identifier: GPL-2.0

//! `attach`, `detach` and `leaks`. `selftests/attach/command.sh` runs them on a real kernel.

use crate::{
    attached::{stacks, ATTACH, STACKS},
    fixture::{assert_has, columns, Fixture},
};
use serde_json::{json, Value};

#[test]
fn attach_names_modules_as_the_kernel_does() {
    let it = Fixture::attached();
    it.output("attach net-drv kernel");
    assert_eq!(it.ordered("start"), "net_drv kernel\n");
    it.output("attach --debug u");
    assert_eq!(it.ordered("start_whole"), "*\n");
}

#[test]
fn attach_changes_nothing_if_one_name_is_wrong() {
    let it = Fixture::attached();
    it.fails("attach other in-side", "in_side is built into the kernel");
    it.fails("attach in_side", "rust-slab attach kernel");
    it.fails("attach rust_slab", "cannot count its own");
    for name in ["'*'", "''", "other,kernel", "'other kernel'", "absent"] {
        it.fails(
            &format!("attach other {name}"),
            "is loaded; lsmod lists them",
        );
    }
    it.fails(&format!("attach {}", "other ".repeat(700)), "name fewer");
    it.ends_with(2, "attach --debug FZ", "only U works");
    assert_eq!(it.ordered("start"), "0\n");
}

#[test]
fn a_refused_write_is_an_error() {
    let it = Fixture::attached();
    it.shell(&format!(
        "ln -sf /dev/full {ATTACH}/start; ln -sf /dev/full {ATTACH}/scan"
    ));
    it.fails("attach", "cannot attach: No space left");
    it.fails("leaks", "cannot scan: No space left");
    it.shell(&format!("rm -r {ATTACH}"));
    it.fails("attach", "if rust_slab was upgraded");
}

#[test]
fn detach_takes_all_loads_of_a_module_and_never_more() {
    let it = Fixture::attached();
    it.add_owner("net_drv#2", &[]);
    it.add_heap("demo_fs", &[]);
    it.fails("detach demo_fs", "demo_fs is not attached");
    it.fails("detach other", "'other' is neither attached nor moved");
    assert_eq!(it.ordered("stop"), "0\n");
    for (names, written) in [
        ("net-drv", "net_drv net_drv#2"),
        ("'net_drv#2'", "net_drv#2"),
        ("", "*"),
    ] {
        it.output(&format!("detach {names}"));
        assert_eq!(it.ordered("stop").trim(), written);
    }
}

#[test]
fn leaks_are_listed_by_stack() {
    let it = Fixture::attached();
    it.write(STACKS, stacks(100, 24));
    let output = it.ends(3, "leaks net-drv");
    assert_eq!(it.ordered("scan"), "net_drv\n");
    let wanted = "\
net_drv: 3 KiB in 24 objects of slab, the oldest 75 s old
    wrap+0x1a/0x40 [net_drv]
    event+0x9/0x20 [net_drv]
    poll+0x5/0x30 [net_drv]
    run_timers+0x7/0x90
    handle_softirqs+0x7/0x90

Nothing points to 3 KiB in 24 objects of net_drv.
Counted since 2020-09-13T12:26:40Z (";
    assert!(output.starts_with(wanted), "{output}");

    let document: Value = serde_json::from_str(&it.ends(3, "leaks --json")).unwrap();
    assert_eq!(it.ordered("scan"), "*\n");
    let keys = ["name", "kind", "core", "bytes", "objects", "age_seconds"];
    let leak = json!(["net_drv", "slab", false, 3072, 24, 75]);
    assert_eq!(columns(&document["leaks"], &keys), json!([leak]));
    let scanned = json!([{ "name": "net_drv", "since": 1600000000 }]);
    assert_eq!(document["scanned"], scanned);
}

#[test]
fn finding_no_leak_says_what_that_covers() {
    let it = Fixture::attached();
    let output = it.output("leaks");
    assert_has(&output, "No leak found in what was counted of net_drv.");
    assert_has(&output, "nothing was missed");
    it.set_counting(&[("missed_objects", "1200"), ("missed_bytes", "4096")]);
    assert_has(&it.output("leaks"), "missed 1,200 allocations (4 KiB)");
}

#[test]
fn what_is_not_counted_gets_no_all_clear() {
    let it = Fixture::attached();
    it.add_heap("demo_fs", &[]);
    it.fails(
        "leaks net_drv other",
        "'other' is neither attached nor moved",
    );
    it.fails("leaks net_drv demo_fs", "rust-slab attach demo_fs");
    assert_eq!(it.ordered("scan"), "0\n");
    assert_has(&it.run("leaks").2, "left out: demo_fs is not attached");
    it.shell("rm -r sys/module/rust_slab/owners/net_drv");
    it.fails("leaks", "rust-slab leaks kernel");
    it.shell("rm -r sys/module/rust_slab/owners/kernel");
    it.fails("leaks", "nothing is attached");
}

#[test]
fn a_module_that_is_detached_during_the_scan_gets_no_all_clear() {
    let it = Fixture::attached();
    // Opening a pipe waits for its other end, so the owner goes between the scan and its result.
    it.shell(&format!("rm {STACKS}; mkfifo {STACKS}"));
    let detach = format!("exec 3>{STACKS}; rm -r sys/module/rust_slab/owners/net_drv");
    let mut other = it.program("sh").args(["-c", &detach]).spawn().unwrap();
    it.fails("leaks", "net_drv was detached or unloaded meanwhile");
    assert!(other.wait().unwrap().success());
}

#[test]
fn a_damaged_stack_is_an_error() {
    let it = Fixture::attached();
    it.write(STACKS, "net_drv\tslab\tasked\t-1\n");
    for command in ["leaks", "sites net_drv", "profile"] {
        it.fails(command, "cannot read: net_drv");
    }
}
