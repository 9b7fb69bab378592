// SPDX-License-Identifier: GPL-2.0

//! Decides which typed caches are destroyed when a module is unloaded.
//!
//! A cache in one of the module's statics is destroyed with it. Any other cache that the module
//! made may have been given to a Rust module on which it depends, and is kept until those are gone
//! too.
//!
//! All functions here may sleep.

use super::{Entry, Record, Stage, State, TypedCaches, TYPED_CACHES};
use crate::{
    cache::Cache,
    ending::rcu_drops,
    policy::steady::until_steady,
    sys::module::{GoingModule, SelfPin},
};
use core::sync::atomic::Ordering::Acquire;
use kernel::{
    prelude::*,
    sync::{Arc, MutexGuard},
};

impl TypedCaches {
    /// Begins the unloading of `module`, once that of any other has finished.
    ///
    /// The module can no longer hold a cache, but the modules that it depends on may hold its own.
    pub(in crate::ending) fn begin_unloading(module: &GoingModule) -> Option<Unloading<'_>> {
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

/// The unloading of one module. No other module's can begin while this value exists.
pub(in crate::ending) struct Unloading<'a> {
    typed: &'a TypedCaches,
    module: &'a GoingModule,
    _guard: MutexGuard<'a, ()>,
}

impl Unloading<'_> {
    /// Waits for the pending drops of caches and of `RcuBox`es, and for those that they lead to.
    pub(in crate::ending) fn finish_drops(&self) {
        let queued = || self.typed.queued.load(Acquire);
        until_steady(usize::MAX, queued, || {
            self.typed.queue.flush();
            rcu_drops::finish_pending();
        });
    }

    /// Whether `cache` is a typed cache that nothing can reach once the module is gone.
    pub(in crate::ending) fn ends(&self, cache: &Cache) -> bool {
        let state = self.typed.state.lock();
        state
            .entry_of(cache)
            .is_some_and(|entry| self.is_unreachable(&state, entry))
    }

    /// Whether no module that stays loaded can have the cache.
    fn is_unreachable(&self, state: &State, entry: &Entry) -> bool {
        if self.module.contains(entry.in_static) {
            return true;
        }
        let creator_stays = entry.creator.is_some_and(|it| it != self.module.address());
        !creator_stays && state.holders.is_empty() && !state.unknown_holder
    }

    /// Destroys the caches that end with the module, and keeps the others that it made.
    ///
    /// Their callbacks must have been silenced, and their pending drops finished.
    pub(in crate::ending) fn finish(self) {
        while let Some(record) = self.next_unreachable() {
            self.typed.destroy(&record);
        }
        let mut state = self.typed.state.lock();
        self.wait_for_drops_elsewhere(&mut state);
        for entry in state.entries.iter_mut() {
            if entry.creator == Some(self.module.address()) {
                entry.creator = None;
                entry._pin = Some(SelfPin::new());
            }
        }
    }

    /// Finds a cache to destroy. The lock is not kept, because destroying runs clients' code.
    fn next_unreachable(&self) -> Option<Arc<Record>> {
        let state = self.typed.state.lock();
        let entry = state
            .entries
            .iter()
            .find(|entry| entry.stage != Stage::Destroying && self.is_unreachable(&state, entry))?;
        Some(entry.record.clone())
    }

    /// Waits until no drop in another task can still be running the module's callbacks.
    ///
    /// Another module may be dropping a cache that has this module's callbacks. Unloading does not
    /// see a cache that is being destroyed, and skips one that is silenced already.
    fn wait_for_drops_elsewhere(&self, state: &mut MutexGuard<'_, State>) {
        let may_run_our_code = |entry: &Entry| {
            matches!(entry.stage, Stage::Silencing | Stage::Destroying)
                && entry.has_code_in(self.module)
        };
        while state.entries.iter().any(may_run_our_code) {
            self.typed.stage_changed.wait(state);
        }
    }
}
