// SPDX-License-Identifier: GPL-2.0

use super::*;

fn read(text: &str) -> Reading {
    Reading::of(&text.lines().map(without_stamp).collect::<Vec<_>>())
}

fn names(trace: &Trace) -> Vec<&str> {
    trace
        .iter()
        .map(|it| Frame::parse(&it.0).function)
        .collect()
}

#[test]
fn a_report_has_its_three_stacks_despite_other_lines_between() {
    let reading = read(
        "rust_slab: m#2:kmalloc-64: write after free, at offset 8 of object 12, caller memset+0x0/0x9
rust_slab: allocated by sh/1 on CPU 0, 2 ms ago:
rust_slab:   make+0x1/0x9 [m]
eth0: link up
rust_slab: freed by sh/1 on CPU 0, 1 ms ago:
rust_slab:   drop+0x1/0x9 [m]
rust_slab: bytes by offset, with what may be addresses hidden:
rust_slab: >     0: 00 00
rust_slab: found in:
rust_slab:   memset+0x0/0x9
rust_slab:   wipe+0x5/0x9 [m]
rust_slab: m: unloaded with 1 live objects (8 bytes)
rust_slab:   1 objects (8 bytes) of slab from other+0x1/0x9 [m]",
    );
    let [report] = &reading.symptoms[..] else {
        panic!("{:?}", reading.symptoms);
    };
    assert_eq!(report.what, "m:kmalloc-64: write after free");
    assert_eq!(names(&report.stack), ["memset", "wipe"]);
    let addresses: Vec<_> = report.stack.iter().map(|it| it.1).collect();
    assert_eq!(addresses, [Address::Instruction, Address::Return]);
    assert_eq!(names(&report.allocated), ["make"]);
    assert_eq!(names(&report.freed), ["drop"]);
    assert_eq!((reading.counted, reading.kept.len()), (1, 0));
}

#[test]
fn reports_without_an_object_count_and_traces_do_not() {
    let reading = read(
        "rust_slab: c: allocation that may sleep, in an interrupt, caller f+0x1/0x9 [m]
rust_slab: c: alloc 0012, caller f+0x1/0x9 [m]
rust_slab: notes#17: destroyed with 3 live objects
rust_slab: too many reports; for some seconds, more are only counted
rust_slab: m: no guard pages: not on arm64
rust_slab: m: the kernel still points to 2 objects (8192 bytes) that it allocated
rust_slab:   2 objects (8192 bytes) of pages from f+0x1/0x9 [m]",
    );
    let whats: Vec<_> = reading.symptoms.iter().map(|it| &*it.what).collect();
    let wanted = [
        "c: allocation that may sleep, in an interrupt",
        "notes: destroyed with 3 live objects",
    ];
    assert_eq!(whats, wanted);
    assert!(reading.is_throttled && reading.counted == 1);
    assert_eq!(reading.no_guards.as_deref(), Some("not on arm64"));
    assert_eq!(
        (reading.kept[0].bytes, &*reading.kept[0].kind),
        (8192, "pages")
    );
}

#[test]
fn an_oops_and_its_panic_are_one_crash() {
    let reading = read(
        "[    9.1][  T12] BUG: kernel NULL pointer dereference, address: 0000000000000000
[    9.1] Oops: Oops: 0002 [#1] SMP NOPTI
[    9.1] RIP: 0010:path_null+0x1e/0x30 [m]
[    9.1] Call Trace:
[    9.1]  <TASK>
[    9.1]  ? guess+0x1/0x9 [m]
[    9.1]  vfs_write+0xcf/0x450
[    9.1] RIP: 0033:0x7f12
[    9.1]  </TASK>
[    9.1] RIP: 0010:path_null+0x1e/0x30 [m]
[    9.1] Kernel panic - not syncing: Fatal exception",
    );
    let [crash] = &reading.symptoms[..] else {
        panic!("{:?}", reading.symptoms);
    };
    assert_eq!(crash.kind, Kind::Crash);
    assert_eq!(names(&crash.stack), ["path_null", "vfs_write"]);
}

#[test]
fn a_warning_of_arm64_is_read() {
    let reading = read(
        "WARNING: m.c:7 at f+0x10/0x20 [m], CPU#1: sh/77
pc : f+0x10/0x20 [m]
lr : g+0x4/0x20 [m]
Call trace:
 f+0x10/0x20 [m] (P)
 g+0x4/0x20 [m]
---[ end trace 0000000000000000 ]---",
    );
    assert_eq!(
        reading.symptoms[0].what,
        "WARNING: m.c:7 at f+0x10/0x20 [m]"
    );
    assert_eq!(names(&reading.symptoms[0].stack), ["f", "g"]);
}

#[test]
fn messages_about_the_failure_and_a_drivers_own_words_are_no_faults() {
    let reading = read(
        "WARNING: this driver is experimental
sh: page allocation failure: order:0, mode:0xcc0(GFP_KERNEL)
Call Trace:
 warn_alloc+0x1/0x9
 </TASK>
m: BUG: out of memory
__kmem_cache_create_args(notes) failed with error -12
Call Trace:
 f+0x1/0x9 [m]
 </TASK>
Oops, no memory",
    );
    assert!(reading.symptoms.is_empty(), "{:?}", reading.symptoms);
}
