// SPDX-License-Identifier: GPL-2.0

//! `/proc/rust_slabinfo`, in the format of `/proc/slabinfo`, version 2.1.
//!
//! Each page that the module holds is in one row, so `num_slabs * pagesperslab` over all rows adds
//! up to the `memory` parameter.

use super::heaps;
use crate::{
    cache::Cache,
    malloc::large::LargeClass,
    policy::{row_name::RowName, tag::LARGE_ID},
    sys::{page::MACHINE, proc::Lines, table::Reference},
};
use kernel::{seq_file::SeqFile, seq_print};

const HEADING: &str = "slabinfo - version: 2.1\n\
    # name            <active_objs> <num_objs> <objsize> <objperslab> <pagesperslab> \
    : tunables <limit> <batchcount> <sharedfactor> \
    : slabdata <active_slabs> <num_slabs> <sharedavail>\n";

/// The contents of the file: the caches by id, and then the large allocations, as `LARGE_ID`.
pub(super) struct Slabinfo;

impl Lines for Slabinfo {
    fn find(from: u32) -> Option<u32> {
        match Reference::<Cache>::at_least(from) {
            Some(cache) => Some(cache.geometry().id),
            None if from <= LARGE_ID => Some(LARGE_ID),
            None => None,
        }
    }

    fn heading(file: &SeqFile) {
        seq_print!(file, "{}", HEADING);
    }

    fn line(file: &SeqFile, id: u32) {
        if id == LARGE_ID {
            for order in 0..=MACHINE.max_order {
                print_large(file, order);
            }
        } else if let Some(cache) = Reference::<Cache>::to(id) {
            let row = Row::of_cache(&cache);
            if row.slabs > 0 || !cache.callbacks().is_closed() {
                row.print(file);
            }
        }
    }
}

/// Prints the rows of the large allocations of one order: each heap's, and then the rest.
fn print_large(file: &SeqFile, order: u32) {
    let class = LargeClass::of_order(order);
    let mut rest = class.count();
    heaps::for_each(|heap| {
        let count = heap.blocks.count(order);
        let name = RowName::LargeOfHeap {
            heap: heap.name().as_c_str().to_bytes(),
            bytes: class.bytes(),
        };
        if count > 0 {
            Row::of_large(name, class, count).print(file);
        }
        rest = rest.saturating_sub(count);
    });
    if rest > 0 {
        Row::of_large(class.row_name(), class, rest).print(file);
    }
}

/// Returns the name of a cache's row.
pub(super) fn row_name(cache: &Cache) -> RowName<'_> {
    let (name, id) = (cache.name().as_c_str().to_bytes(), cache.geometry().id);
    if cache.callbacks().is_closed() {
        RowName::Destroyed { name, id }
    } else {
        RowName::Cache { name, id }
    }
}

/// The columns of one row.
struct Row<'a> {
    name: RowName<'a>,
    live_objects: usize,
    slots: usize,
    slot_bytes: usize,
    slots_per_slab: usize,
    pages_per_slab: usize,
    active_slabs: usize,
    slabs: usize,
}

impl<'a> Row<'a> {
    fn of_cache(cache: &'a Cache) -> Self {
        let (preferred, fallback) = (&cache.geometry().preferred, &cache.geometry().fallback);
        let (pages, slabs, slots) = (
            cache.bytes() / MACHINE.page_size,
            cache.slabs(),
            cache.slots(),
        );
        // The format has one size of slab. A cache with two is counted in the smaller, which
        // divides the larger.
        let has_two_sizes =
            slots != slabs * preferred.packing.slots || pages & (preferred.pages() - 1) != 0;
        let shape = if has_two_sizes { fallback } else { preferred };

        // Slabs that are pending release are in `pages`, but in no node cache.
        let counted_slabs = pages >> shape.order;
        let empty: usize = cache.node_caches().map(|node| node.empty_slabs()).sum();
        let mut active_slabs = slabs.saturating_sub(empty);
        if has_two_sizes {
            // The sizes of the empty slabs are not known, so this is an estimate.
            active_slabs = (active_slabs * counted_slabs)
                .checked_div(slabs)
                .unwrap_or(0);
        }
        Self {
            name: row_name(cache),
            live_objects: cache.live_objects(),
            slots: slots + cache.guarded_objects(),
            slot_bytes: cache.geometry().layout.stride,
            slots_per_slab: shape.packing.slots,
            pages_per_slab: shape.pages(),
            active_slabs: active_slabs.min(counted_slabs),
            slabs: counted_slabs,
        }
    }

    /// Makes the row of `count` large allocations, each shown as a full slab of one object.
    fn of_large(name: RowName<'a>, class: LargeClass, count: usize) -> Self {
        Self {
            name,
            live_objects: count,
            slots: count,
            slot_bytes: class.bytes(),
            slots_per_slab: 1,
            pages_per_slab: class.pages(),
            active_slabs: count,
            slabs: count,
        }
    }

    fn print(&self, file: &SeqFile) {
        file.call_printf(format_args!(
            "{:17} {:6} {:6} {:6} {:4} {:4} : tunables    0    0    0 : slabdata {:6} {:6}      0\n",
            self.name,
            self.live_objects,
            self.slots,
            self.slot_bytes,
            self.slots_per_slab,
            self.pages_per_slab,
            self.active_slabs,
            self.slabs,
        ));
    }
}
