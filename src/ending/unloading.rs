// SPDX-License-Identifier: GPL-2.0

//! Cleans up after a module that is unloaded, so that none of its code runs later. May sleep.

use super::typed_caches::{TypedCaches, Unloading};
use crate::{
    cache::{self, registry, Cache},
    policy::steady::until_steady,
    sys::{module::GoingModule, table::Reference},
};
use kernel::prelude::*;

/// A destructor may allocate, so shrinking again and again need not ever empty the caches.
const MOST_SHRINKS: usize = 16;

/// Destroys the caches that their modules leave behind.
pub(crate) struct Orphans;

impl Orphans {
    /// When `rust_slab.ko` unloads: destroys the caches of C clients that named no owner.
    pub(crate) fn destroy_the_rest() {
        for cache in Reference::<Cache>::all() {
            if cache.callbacks().is_closed() {
                continue;
            }
            pr_err!("{}: never destroyed\n", cache.name().as_str());
            // The client is gone, and its callbacks with it.
            cache.callbacks().silence();
            // It logs any leak, and there is nobody to return an error to.
            let _ = registry::destroy(cache);
        }
    }

    /// When `module` unloads: ends its callbacks, and destroys the caches that it owns.
    pub(crate) fn clean_up_after(module: &GoingModule) {
        let Some(typed) = TypedCaches::begin_unloading(module) else {
            return;
        };
        // Even a module that made no cache may have code in a value whose drop is pending.
        typed.finish_drops();
        let cleanup = Cleanup { module, typed };

        // The module's code may use any of its caches, so all of that code must have ended before
        // the first cache is destroyed.
        if Reference::<Cache>::all().any(|cache| cleanup.silences(&cache)) {
            cleanup.run_destructors();
            cleanup.silence_callbacks();
            cleanup.finish_rcu_callbacks();
        }
        cleanup.destroy_caches();
    }
}

/// The steps for one module.
struct Cleanup<'a> {
    module: &'a GoingModule,
    typed: Unloading<'a>,
}

impl Cleanup<'_> {
    /// Whether `cache` is destroyed with the module.
    fn destroys(&self, cache: &Cache) -> bool {
        cache.callbacks().belong_to(self.module.address()) || self.typed.ends(cache)
    }

    /// Whether the callbacks of `cache` have yet to be ended.
    fn silences(&self, cache: &Cache) -> bool {
        let callbacks = cache.callbacks();
        let has_code_here = || {
            !callbacks.is_closed() && callbacks.addresses().any(|code| self.module.contains(code))
        };
        !callbacks.is_silenced() && (self.destroys(cache) || has_code_here())
    }

    /// Whether this is the last chance to run the destructors of `cache`.
    fn empties(&self, cache: &Cache) -> bool {
        self.silences(cache) && cache.callbacks().has_dtor()
    }

    /// The number of frees so far to the caches that are destroyed with the module.
    fn frees(&self) -> usize {
        let mut frees: usize = 0;
        for cache in Reference::<Cache>::all() {
            if self.destroys(&cache) {
                frees = frees.wrapping_add(cache.frees());
            }
        }
        frees
    }

    /// Waits for RCU callbacks until they free nothing more, since one may queue another.
    fn finish_rcu_callbacks(&self) {
        let wait = || {
            cache::finish_deferred_frees();
            self.typed.finish_drops();
        };
        until_steady(usize::MAX, || self.frees(), wait);
    }

    /// Gives back the empty slabs. Their destructors may free objects, and so empty more slabs.
    fn run_destructors(&self) {
        let shrink = || {
            for cache in Reference::<Cache>::all() {
                if self.empties(&cache) {
                    // A reserve of nothing needs no memory, so this cannot fail.
                    let _ = cache.set_reserve(0);
                    cache.shrink_and_wait();
                }
            }
            self.finish_rcu_callbacks();
        };
        until_steady(MOST_SHRINKS, || self.frees(), shrink);
    }

    /// Ends the callbacks, and waits for those that are running.
    fn silence_callbacks(&self) {
        // A callback that is still running may make another cache, so look again after each pass.
        let mut found = true;
        while found {
            found = false;
            for cache in Reference::<Cache>::all() {
                if !self.silences(&cache) {
                    continue;
                }
                found = true;
                cache.callbacks().silence();
                if !self.destroys(&cache) {
                    pr_warn!(
                        "{}: outlives the module with its callbacks, which are now off\n",
                        cache.name().as_str()
                    );
                }
            }
        }
    }

    fn destroy_caches(self) {
        for cache in Reference::<Cache>::all() {
            if cache.callbacks().belong_to(self.module.address()) {
                // It logs any leak, and there is nobody to return an error to.
                let _ = registry::destroy(cache);
            }
        }
        self.typed.finish();
    }
}
