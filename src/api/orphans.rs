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
        let live = || orphans().map(|cache| cache.live_objects()).sum::<usize>();
        // The module's RCU callbacks free objects, and may queue more callbacks that do.
        let mut before = live();
        while before > 0 {
            rcu::barrier();
            let after = live();
            before = if after < before { after } else { 0 };
        }
        if orphans().next().is_some() {
            // A callback that has freed the last object may still be running.
            rcu::barrier();
        }
        // Leaks are reported there, and there is nobody to return an error to.
        orphans().for_each(|cache| _ = directory::withdraw(cache));
    }
}
