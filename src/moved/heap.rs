// SPDX-License-Identifier: GPL-2.0

//! A heap that belongs to one module: size classes of its own, and an account of all that it holds.

use super::{classes::OwnClasses, keeper, kernel_calls::KernelCalls, request::Request, Scope};
use crate::{
    account::Account, cache::Cache, malloc::large::Blocks, policy::name::Name,
    sys::table::Reference,
};
use core::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::{prelude::*, sync::Arc};

/// The heap of one load of one module.
pub(crate) struct ModuleHeap {
    pub(super) classes: OwnClasses,
    pub(crate) scope: Scope,
    /// The addresses of its module's code, without the init code.
    pub(super) text: Range<usize>,
    /// Whether it may serve a `kmem_cache`. If so it has the hooks, or its module has declined them.
    pub(super) replaces_slub: bool,
    /// Whether the hooks are on for it.
    pub(crate) has_hooks: bool,
    pub(crate) account: Arc<Account>,
    pub(crate) blocks: Blocks,
    /// Its module's other calls for memory, if it has the option `kernel_calls` or S.
    pub(crate) kernel_calls: Option<KernelCalls>,
    /// Its debugging options, as they were given.
    pub(crate) letters: Option<Name>,
    /// It stays after its module even if it is empty.
    keep: AtomicBool,
    forgotten: AtomicBool,
}

impl ModuleHeap {
    /// Makes a heap called `name`, for a module whose lasting code lies in `text`. May sleep.
    pub(super) fn new(
        name: Name,
        module: Name,
        request: &Request<'_>,
        text: Range<usize>,
        kernel_calls: Option<KernelCalls>,
    ) -> Result<Arc<Self>> {
        let (scope, options) = (request.scope, &request.options);
        let account = Arc::new(Account::new(name, module, options)?, GFP_KERNEL)?;
        let heap = Self {
            classes: OwnClasses::new(account.clone(), scope != Scope::Caches)?,
            scope,
            text,
            replaces_slub: request.replaces_slub,
            has_hooks: request.needs_hooks(),
            blocks: Blocks::new(account.clone())?,
            account,
            kernel_calls,
            letters: Name::new(options.letters).ok(),
            keep: AtomicBool::new(options.keep),
            forgotten: AtomicBool::new(false),
        };
        heap.classes.tend(true)?;
        Ok(Arc::new(heap, GFP_KERNEL)?)
    }

    /// Its name, as in sysfs.
    pub(crate) fn name(&self) -> &Name {
        &self.account.name
    }

    /// Destroys its size classes. Those with live objects stay, closed. May sleep.
    ///
    /// # Safety
    ///
    /// Nothing allocates from the heap any more.
    pub(crate) unsafe fn destroy_classes(&self) {
        self.blocks.checks.close();
        // SAFETY: Only allocation reads the classes.
        unsafe { self.classes.destroy() }
    }

    /// Checks all of its red zones and poison, so that no damage goes unreported. May sleep.
    pub(super) fn validate(&self) {
        self.blocks.checks.validate();
        for cache in Reference::<Cache>::all() {
            let account = cache.tracker().map(|it| &it.account);
            if account.is_some_and(|it| Arc::ptr_eq(it, &self.account)) {
                // It fails only for a cache that has nothing to check.
                let _ = cache.validate();
            }
        }
    }

    /// Whether it stays after its module even if it is empty.
    pub(crate) fn is_kept(&self) -> bool {
        self.keep.load(Relaxed)
    }

    /// Changes the option `keep`. Without it, the heap ends once its module and its memory are gone.
    pub(crate) fn set_kept(&self, keep: bool) {
        self.keep.store(keep, Relaxed);
        keeper::wake();
    }

    /// Whether the operator has asked not to see it any more.
    pub(crate) fn is_forgotten(&self) -> bool {
        self.forgotten.load(Relaxed)
    }

    /// Has the keeper take it out of sight, empty or not. It still counts what it holds.
    /// Fails while its module is loaded.
    pub(crate) fn forget(&self) -> Result {
        if !self.account.tally.is_unloaded() {
            return Err(EBUSY);
        }
        self.forgotten.store(true, Relaxed);
        keeper::wake();
        Ok(())
    }
}
