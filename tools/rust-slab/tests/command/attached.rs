// SPDX-License-Identifier: GPL-2.0

//! A system in which the module `net_drv` is attached.

use crate::fixture::Fixture;

pub const ATTACH: &str = "sys/module/rust_slab/attach";
pub const OWNERS: &str = "sys/module/rust_slab/owners";
pub const STACKS: &str = "proc/rust_slab_stacks";
/// That is 2020-09-13T12:26:40Z.
pub const SINCE: &str = "1600000000";

pub const PARTS: &str = "core slab pages vmalloc percpu dma devm skb page_pool";
pub const PROBE: &str = "on_alloc+0x9/0x20 [rust_slab];__kmalloc_noprof+0x9/0x20";
pub const WRAPPER: &str = "wrap+0x1a/0x40 [net_drv]";

/// A line of the stacks file. `head` has its first ten fields, with spaces between.
pub fn stack(head: &str, frames: &[&str]) -> String {
    format!("{}\t{}\n", head.replace(' ', "\t"), frames.join(";"))
}

/// Two callers share a wrapper. `event` holds so many objects of 128 bytes, and has lost `lost`.
pub fn stacks(objects: u64, lost: u64) -> String {
    let (event, poll) = ("event+0x9/0x20 [net_drv]", "poll+0x5/0x30 [net_drv]");
    let outer = "run_timers+0x7/0x90;handle_softirqs+0x7/0x90";
    let amounts = format!("{} {objects} 90 {} {lost} 75", objects * 128, lost * 128);
    let open = "open+0x8/0x50 [net_drv]";
    [
        stack(
            &format!("net_drv slab asked {amounts} 2"),
            &[PROBE, WRAPPER, event, poll, outer],
        ),
        stack(
            "net_drv slab asked 1024 8 5 0 0 0 2",
            &[PROBE, WRAPPER, open],
        ),
        stack(
            "net_drv slab asked 2048 8 5 0 0 0 2",
            &[PROBE, WRAPPER, open],
        ),
        stack(
            "net_drv pages core 4096 1 5 0 0 0 3",
            &[PROBE, "add_file+0x3/0x70", open],
        ),
        stack("net_drv skb asked 0 0 0 0 0 0 2", &[PROBE, poll]),
        stack(
            "kernel slab asked 512 2 5 0 0 0 2",
            &[PROBE, "d_alloc+0x3/0x70"],
        ),
    ]
    .concat()
}

impl Fixture {
    pub fn set_counting(&self, changes: &[(&str, &str)]) {
        let files = "start start_whole stop scan since everything missed_objects missed_bytes \
                     own_bytes growth_bytes unowned_bytes";
        for file in files.split_whitespace() {
            self.write(&format!("{ATTACH}/{file}"), "0\n");
        }
        for (file, value) in changes {
            self.write(&format!("{ATTACH}/{file}"), format!("{value}\n"));
        }
    }

    /// It holds nothing but what `changes` say.
    pub fn add_owner(&self, name: &str, changes: &[(&str, &str)]) {
        let folder = self.path(format!("{OWNERS}/{name}"));
        std::fs::create_dir_all(&folder).unwrap();
        let write = |file: &str, value| std::fs::write(folder.join(file), value).unwrap();
        for part in PARTS.split(' ').chain(["live", "peak"]) {
            write(&format!("{part}_bytes"), "0");
        }
        let usual = [
            ("module", name.split('#').next().unwrap()),
            ("state", "loaded"),
            ("since", SINCE),
            ("live_objects", "0"),
            ("allocations", "0"),
        ];
        for (file, value) in usual.iter().chain(changes) {
            write(file, value);
        }
    }

    pub fn attached() -> Self {
        let it = Self::with_kernel();
        it.write("proc/modules", "net_drv 1 1\nother 1 0\nrust_slab 1 1\n");
        it.shell("mkdir -p sys/module/rust_slab/heaps");
        it.set_counting(&[
            ("since", SINCE),
            ("growth_bytes", "18432"),
            ("unowned_bytes", "-2048"),
        ]);
        let figures = [
            ("live_bytes", "19968"),
            ("live_objects", "117"),
            ("peak_bytes", "20480"),
            ("slab_bytes", "15872"),
            ("pages_bytes", "4096"),
            ("core_bytes", "4096"),
        ];
        it.add_owner("net_drv", &figures);
        it.add_owner("kernel", &[("live_bytes", "512"), ("slab_bytes", "512")]);
        it.write(STACKS, stacks(100, 0));
        it
    }

    /// What was last written to a file of the folder `attach`.
    pub fn ordered(&self, file: &str) -> String {
        String::from_utf8(self.read(&format!("{ATTACH}/{file}"))).unwrap()
    }

    /// Returns the output of a command that ends with this status, and may have made remarks.
    #[track_caller]
    pub fn ends(&self, wanted: i32, line: &str) -> String {
        let (status, output, complaints) = self.run(line);
        assert_eq!(status, Some(wanted), "{line}: {complaints}");
        output
    }
}
