// SPDX-License-Identifier: GPL-2.0

//! Walking every object of a debugged cache, whose slabs are all on shelves. May sleep.

use super::Cache;
use crate::{
    debug::{Event, Traces, Track},
    policy::flags::Flags,
    slab::{FreeList, SlabList, SlotView},
    sys::context,
};
use kernel::prelude::*;

impl Cache {
    /// Interrupts are off for a whole pool at a time, which is the price of a consistent walk.
    fn for_each_slot(&self, mut visit: impl FnMut(SlotView<'_>)) {
        for pool in self.pools() {
            let mut locked = self.lock_uncounted(pool);
            for slab in locked.shelves().iter() {
                slab.each_slot(&self.geometry).for_each(&mut visit);
            }
            drop(locked);
            context::cond_resched();
        }
    }

    /// Checks every red zone, all poison and every free list, and reports what is damaged.
    pub(crate) fn validate(&self) -> Result {
        let debugger = self.debugger.as_ref().ok_or(EINVAL)?;
        self.for_each_slot(|slot| debugger.validate(slot, &self.reporter));
        for pool in self.pools() {
            // Under the lock throughout, or allocations would find these slabs missing.
            let mut locked = self.lock_uncounted(pool);
            let mut unchecked: SlabList = locked.shelves().take_all_with_room();
            while let Some(slab) = unchecked.pop() {
                let list = FreeList::of(slab).verified(&self.geometry);
                match list.and_then(|list| list.into_slab(&self.geometry)) {
                    Ok(slab) => locked.shelves().shelve(slab),
                    Err(damaged) => {
                        self.report_damage(&damaged);
                        locked.shelves().retire(damaged);
                    }
                }
            }
        }
        Ok(())
    }

    /// The live objects, by who allocated them or who last freed their slot.
    pub(crate) fn traces(&self, event: Event) -> Result<Traces> {
        if !self.flags().any(Flags::STORE_USER) {
            return Err(EINVAL);
        }
        let mut traces = Traces::new()?;
        self.for_each_slot(|slot| {
            if slot.is_live() {
                traces.add(Track::load(slot, event));
            }
        });
        Ok(traces)
    }
}
