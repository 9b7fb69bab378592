// SPDX-License-Identifier: GPL-2.0

//! What a cache holds, and which tiers serve it.

use super::{slabinfo::Row, unless_gone, Folder, Kernel};
use anyhow::Result;
use serde::Serialize;

const ERROR_COUNTERS: [&str; 10] = [
    "double_frees",
    "interior_frees",
    "wrong_cache_frees",
    "foreign_frees",
    "corrupt_links",
    "redzone_errors",
    "poison_errors",
    "guard_errors",
    "pending_errors",
    "sleep_errors",
];

/// A share from 0 to 1, or `None` for a share of nothing.
pub(crate) type Share = Option<f64>;

fn share(part: u64, whole: u64) -> Share {
    // The files are read one after another, so a busy cache can overshoot.
    (whole != 0).then(|| (part as f64 / whole as f64).min(1.0))
}

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    #[default]
    Cache,
    Large,
    Destroyed,
}

/// A figure for each place that objects come from, in the order in which an allocation tries them.
#[derive(Default, Serialize)]
pub(crate) struct Tiers<T> {
    pub(crate) magazine: T,
    pub(crate) cpu_slab: T,
    pub(crate) depot: T,
    pub(crate) node: T,
    pub(crate) new_slab: T,
    pub(crate) reserve: T,
}

impl Tiers<u64> {
    /// The share that each tier supplied of what reached it.
    fn hit_rates(&self, allocations: u64) -> Tiers<Share> {
        let past_depot = self.node + self.new_slab + self.reserve;
        Tiers {
            magazine: share(self.magazine, allocations),
            cpu_slab: share(self.cpu_slab, self.cpu_slab + self.depot + past_depot),
            depot: share(self.depot, self.depot + past_depot),
            node: share(self.node, past_depot),
            new_slab: share(self.new_slab, self.new_slab + self.reserve),
            reserve: share(self.reserve, self.reserve),
        }
    }
}

/// One row of `stat`. The fields are its JSON keys, which its help defines.
#[derive(Default, Serialize)]
pub(crate) struct Usage {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) object_size: u64,
    pub(crate) objects_per_slab: u64,
    pub(crate) slabs: u64,
    pub(crate) slots: u64,
    pub(crate) live_objects: u64,
    pub(crate) memory_bytes: u64,
    pub(crate) live_bytes: u64,
    pub(crate) waste_bytes: u64,
    pub(crate) r#use: Share,
    pub(crate) waste: Share,
    pub(crate) allocations: u64,
    pub(crate) supplied: Tiers<u64>,
    pub(crate) hit_rate: Tiers<Share>,
    pub(crate) limit_bytes: u64,
    pub(crate) failures: u64,
    pub(crate) errors: u64,
    pub(crate) heap: Option<String>,
}

impl Usage {
    /// Reads a live cache from sysfs.
    pub(crate) fn read(kernel: &Kernel, name: &str) -> Result<Self> {
        let folder = Folder::new("cache", name, kernel.sysfs.join(name));
        let supplied = Tiers {
            magazine: folder.number("alloc_fastpath")?,
            cpu_slab: folder.number("alloc_from_cpu_slab")?,
            depot: folder.number("alloc_from_depot")?,
            node: folder.number("alloc_from_node")?,
            new_slab: folder.number("alloc_from_new_slab")?,
            reserve: folder.number("alloc_from_reserve")?,
        };
        let allocations = supplied.magazine + folder.number("alloc_slowpath")?;
        // A copy under --root need not have these files.
        let or_zero = |file: &str| unless_gone(folder.number(file)).map(Option::unwrap_or_default);
        let usage = Self {
            name: name.to_owned(),
            object_size: folder.number("object_size")?,
            objects_per_slab: folder.number("objs_per_slab")?,
            slabs: folder.number("slabs")?,
            slots: folder.number("total_objects")?,
            live_objects: folder.number("live_objects")?,
            memory_bytes: folder.number("memory")?,
            allocations,
            hit_rate: supplied.hit_rates(allocations),
            supplied,
            limit_bytes: or_zero("limit")?,
            failures: or_zero("alloc_failed")?,
            errors: ERROR_COUNTERS
                .into_iter()
                .map(or_zero)
                .sum::<Result<u64>>()?,
            heap: unless_gone(folder.text("heap"))?.filter(|heap| !heap.is_empty()),
            ..Self::default()
        };
        Ok(usage.with_shares())
    }

    /// slabinfo has no counters, and gives the size of a slot for that of an object.
    pub(crate) fn of_row(name: &str, row: &Row) -> Self {
        let heap = name.rsplit_once(':').filter(|_| row.kind == Kind::Large);
        let usage = Self {
            name: name.to_owned(),
            kind: row.kind,
            object_size: row.slot_size,
            objects_per_slab: row.objects_per_slab,
            slabs: row.slabs,
            slots: row.slots,
            live_objects: row.live_objects,
            memory_bytes: row.slabs * row.pages_per_slab * rustix::param::page_size() as u64,
            heap: heap.map(|(heap, _)| heap.to_owned()),
            ..Self::default()
        };
        usage.with_shares()
    }

    fn with_shares(mut self) -> Self {
        let slot_bytes = self.slots * self.object_size;
        self.live_bytes = self.live_objects * self.object_size;
        self.waste_bytes = self.memory_bytes.saturating_sub(slot_bytes);
        self.r#use = share(self.live_bytes, self.memory_bytes);
        self.waste = share(self.waste_bytes, self.memory_bytes);
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        [
            self.memory_bytes,
            self.live_objects,
            self.failures,
            self.errors,
        ] == [0; 4]
    }
}

/// The sum of some rows.
#[derive(Serialize)]
pub(crate) struct Totals {
    pub(crate) slabs: u64,
    pub(crate) live_objects: u64,
    pub(crate) memory_bytes: u64,
    pub(crate) live_bytes: u64,
    pub(crate) waste_bytes: u64,
    pub(crate) failures: u64,
    pub(crate) errors: u64,
    pub(crate) r#use: Share,
    pub(crate) waste: Share,
}

impl Totals {
    pub(crate) fn of(usages: &[Usage]) -> Self {
        let sum = |field: fn(&Usage) -> u64| usages.iter().map(field).sum();
        let memory_bytes = sum(|usage| usage.memory_bytes);
        let live_bytes = sum(|usage| usage.live_bytes);
        let waste_bytes = sum(|usage| usage.waste_bytes);
        Self {
            slabs: sum(|usage| usage.slabs),
            live_objects: sum(|usage| usage.live_objects),
            memory_bytes,
            live_bytes,
            waste_bytes,
            failures: sum(|usage| usage.failures),
            errors: sum(|usage| usage.errors),
            r#use: share(live_bytes, memory_bytes),
            waste: share(waste_bytes, memory_bytes),
        }
    }
}
