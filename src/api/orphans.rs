// SPDX-License-Identifier: GPL-2.0

//! Destroys the caches that a module leaves behind, before the code of their callbacks goes.

use crate::{
    cache::Cache,
    observe::directory,
    sys::{module::ModuleWatcher, rcu, table::Visit},
};

/// See the module's documentation.
pub(crate) struct Orphans;

impl ModuleWatcher for Orphans {
    fn module_is_going(module: usize) {
        let orphans = || Visit::<Cache>::all().filter(|cache| cache.callbacks.belong_to(module));
        if orphans().next().is_none() {
            return;
        }
        // The module's code may use any of these caches, so all of it must have ended before the
        // first one goes. Destructors get their chance now.
        orphans().for_each(|cache| _ = cache.shrink());
        // Until it is silenced, a callback may make yet another cache.
        let audible = || orphans().filter(|cache| !cache.callbacks.is_silenced());
        while audible().next().is_some() {
            audible().for_each(|cache| cache.callbacks.silence());
        }
        // The module's RCU callbacks free objects, and may queue more callbacks that do.
        let frees = || orphans().fold(0, |sum, cache| cache.frees().wrapping_add(sum));
        loop {
            let before = frees();
            rcu::barrier();
            if frees() == before {
                break;
            }
        }
        // Leaks are reported there, and there is nobody to return an error to.
        orphans().for_each(|cache| _ = directory::withdraw(cache));
    }
}
