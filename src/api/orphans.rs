// SPDX-License-Identifier: GPL-2.0

//! Destroys the caches that their modules leave behind. May sleep.

use crate::{
    cache::Cache,
    observe::directory,
    sys::{module::ModuleWatcher, rcu, table::Visit},
};
use kernel::prelude::*;

/// Destructors may allocate, so emptying a module's caches need not come to an end by itself.
const MOST_SHRINKS: usize = 16;

/// See the module's documentation.
pub(crate) struct Orphans;

impl Orphans {
    /// At unload: destroys the caches of clients that named no owner, and whose code is gone.
    pub(crate) fn destroy_the_rest() {
        let rest = || Visit::<Cache>::all().filter(|cache| !cache.callbacks.is_revoked());
        for cache in rest() {
            pr_err!("{}: never destroyed\n", cache.name().as_str());
            cache.callbacks.silence();
            // Leaks are reported there, and there is nobody to return an error to.
            let _ = directory::withdraw(cache);
        }
    }
}

impl ModuleWatcher for Orphans {
    fn module_is_going(module: usize) {
        let orphans = || Visit::<Cache>::all().filter(|cache| cache.callbacks.belong_to(module));
        if orphans().next().is_none() {
            return;
        }
        // The module's RCU callbacks and destructors free objects, which may lead to more of both.
        let frees = || orphans().fold(0, |sum, cache| cache.frees().wrapping_add(sum));
        let frees_nothing = |step: &dyn Fn()| {
            let before = frees();
            step();
            frees() == before
        };
        let finish_rcu_callbacks = || while !frees_nothing(&rcu::barrier) {};

        // The module's code may use any of these caches, so all of it must have ended before the
        // first one goes. Destructors get their chance now.
        orphans().for_each(|cache| _ = cache.set_reserve(0));
        for _ in 0..MOST_SHRINKS {
            if frees_nothing(&|| {
                orphans().for_each(|cache| _ = cache.shrink());
                finish_rcu_callbacks();
            }) {
                break;
            }
        }
        // Until it is silenced, a callback may make yet another cache.
        let audible = || orphans().filter(|cache| !cache.callbacks.is_silenced());
        while audible().next().is_some() {
            audible().for_each(|cache| cache.callbacks.silence());
        }
        finish_rcu_callbacks();
        // Leaks are reported there, and there is nobody to return an error to.
        orphans().for_each(|cache| _ = directory::withdraw(cache));
    }
}
