// SPDX-License-Identifier: GPL-2.0

//! Which typed caches end with a module that is unloaded. May sleep.

use super::{Entry, Record, Stage, State, TypedCaches, TYPED_CACHES};
use crate::{
    api::rcu_drops,
    cache::Cache,
    sys::{
        context,
        module::{GoingModule, SelfPin},
    },
};
use core::sync::atomic::Ordering::Acquire;
use kernel::{
    prelude::*,
    sync::{Arc, MutexGuard},
};

impl TypedCaches {
    /// Starts to deal with a module that is going. Waits until no other is being dealt with.
    pub(in crate::api) fn begin_unloading(module: &GoingModule) -> Option<Unloading<'_>> {
        let typed = TYPED_CACHES.get()?;
        let guard = typed.unloading.lock();

        let mut state = typed.state.lock();
        if let Some(index) = state.holders.iter().position(|&it| it == module.address()) {
            let _ = state.holders.remove(index);
        }
        if !state.entries.is_empty() {
            for holder in module.rust_dependencies() {
                if !state.holders.contains(&holder) {
                    state.unknown_holder |= state.holders.push(holder, GFP_KERNEL).is_err();
                }
            }
        }
        drop(state);
        Some(Unloading {
            typed,
            module,
            _guard: guard,
        })
    }
}

/// The unloading of one module. All of its methods may sleep.
pub(in crate::api) struct Unloading<'a> {
    typed: &'a TypedCaches,
    module: &'a GoingModule,
    _guard: MutexGuard<'a, ()>,
}

impl Unloading<'_> {
    /// Waits for all pending drops, of values and of caches, and for those that they lead to.
    pub(in crate::api) fn finish_drops(&self) {
        loop {
            let queued = self.typed.queued.load(Acquire);
            self.typed.queue.flush();
            rcu_drops::finish_pending();
            if self.typed.queued.load(Acquire) == queued {
                return;
            }
        }
    }

    /// Whether `cache` is a typed cache that nothing can reach once the module is gone.
    pub(in crate::api) fn ends(&self, cache: &Cache) -> bool {
        let state = self.typed.state.lock();
        state
            .entry_of(cache)
            .is_some_and(|entry| self.is_unreachable(&state, entry))
    }

    /// Whether `cache` is a typed cache with a callback in the module.
    pub(in crate::api) fn has_callbacks_of(&self, cache: &Cache) -> bool {
        let state = self.typed.state.lock();
        state
            .entry_of(cache)
            .is_some_and(|entry| entry.has_code_in(self.module))
    }

    fn is_unreachable(&self, state: &State, entry: &Entry) -> bool {
        if self.module.contains(entry.home) {
            return true;
        }
        let creator_stays = entry.creator.is_some_and(|it| it != self.module.address());
        !creator_stays && state.holders.is_empty() && !state.unknown_holder
    }

    /// Destroys the caches that end with the module, and keeps the others that it made.
    ///
    /// Their callbacks must have been silenced, and their pending drops finished.
    pub(in crate::api) fn finish(self) {
        while let Some(record) = self.next_unreachable() {
            self.typed.destroy(&record);
        }
        // Another module may be ending a cache, and still be waiting for its callbacks.
        while self.is_called_elsewhere() {
            context::nap();
        }
        for entry in self.typed.state.lock().entries.iter_mut() {
            if entry.creator == Some(self.module.address()) {
                entry.creator = None;
                entry._pin = Some(SelfPin::new());
            }
        }
    }

    fn next_unreachable(&self) -> Option<Arc<Record>> {
        let state = self.typed.state.lock();
        let entry = state
            .entries
            .iter()
            .find(|entry| entry.stage != Stage::Destroying && self.is_unreachable(&state, entry))?;
        Some(entry.record.clone())
    }

    fn is_called_elsewhere(&self) -> bool {
        let state = self.typed.state.lock();
        state.entries.iter().any(|entry| {
            matches!(entry.stage, Stage::Silencing | Stage::Destroying)
                && entry.has_code_in(self.module)
        })
    }
}
