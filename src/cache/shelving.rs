// SPDX-License-Identifier: GPL-2.0

//! Handing held slabs back to their pool. Needs `may_lock`, and no pool's lock held.

use super::{Cache, Counter};
use crate::{
    debug::Fault,
    slab::{Damaged, FreeList, Slab, SlabList},
};

impl Cache {
    /// Hands a list of held slabs, all of one pool, over to it.
    pub(super) fn shelve_all(&self, slabs: &mut SlabList) {
        let Some(pool) = slabs.iter().next().and_then(|slab| self.pool(slab.pool())) else {
            return;
        };
        self.count(Counter::SlabAtomics, slabs.len());
        let mut locked = self.lock(pool);
        while let Some(slab) = slabs.pop_oldest() {
            locked.shelves().shelve(slab);
        }
    }

    pub(super) fn shelve_free_list(&self, list: FreeList) {
        self.shelve_or_retire(list.into_slab(&self.geometry));
    }

    pub(super) fn shelve_or_retire(&self, slab: Result<Slab, Damaged>) {
        let mut slabs = SlabList::default();
        slab.map_or_else(|damaged| self.retire(damaged), |slab| slabs.push(slab));
        self.shelve_all(&mut slabs);
    }

    #[cold]
    pub(super) fn report_damage(&self, damaged: &Damaged) {
        if let Some(slot) = damaged.slot(&self.geometry) {
            let offset = self.geometry.layout.link as isize;
            self.reporter.in_slot(
                Fault::DamagedLink,
                format_args!("damaged free link"),
                slot,
                offset,
            );
        }
    }

    #[cold]
    pub(super) fn retire(&self, damaged: Damaged) {
        self.report_damage(&damaged);
        if let Some(pool) = self.pool(damaged.pool()) {
            self.lock(pool).shelves().retire(damaged);
        }
    }
}
