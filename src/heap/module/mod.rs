// SPDX-License-Identifier: GPL-2.0

//! A heap that belongs to one module: size classes of its own, and an account of all that it holds.
//!
//! | Part | Does |
//! |---|---|
//! | `callers` | Finds the heap from the address that a call returns to |
//! | `alloc` | Allocates by size |
//! | `classes` | The size classes, of which the rare ones are made on demand |
//! | `blocks`, `areas` | Count what is no object of a cache: blocks of pages, and `vmalloc` areas |
//! | `keeper` | The worker that makes classes, and ends the heaps of unloaded modules |

mod alloc;
pub(crate) mod areas;
mod blocks;
pub(crate) mod callers;
mod classes;
pub(crate) mod keeper;

pub(crate) use blocks::Blocks;

use crate::{
    account::Account,
    policy::{heap_options::HeapOptions, name::Name},
};
use classes::OwnClasses;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use kernel::{prelude::*, sync::Arc};

/// How much of a module's memory its heap serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    Caches,
    /// Also `rust_slab_malloc()`, whose memory only this allocator frees.
    Malloc,
    /// Also `kmalloc()`, whose memory any code may free.
    Kmalloc,
}

/// The heap of one load of one module.
pub(crate) struct ModuleHeap {
    classes: OwnClasses,
    pub(crate) scope: Scope,
    pub(crate) account: Arc<Account>,
    pub(crate) blocks: Blocks,
    /// The name of its module.
    pub(crate) module: Name,
    /// Its debugging options, as they were given.
    pub(crate) letters: Option<Name>,
    /// It stays after its module even if it is empty.
    pub(crate) keep: bool,
    unloaded: AtomicBool,
    forgotten: AtomicBool,
}

impl ModuleHeap {
    /// Makes a heap called `name`, for a module with `text_bytes` of code. May sleep.
    pub(crate) fn new(
        name: Name,
        module: Name,
        scope: Scope,
        options: &HeapOptions<'_>,
        text_bytes: usize,
    ) -> Result<Arc<Self>> {
        let account = Arc::new(Account::new(name, options, text_bytes)?, GFP_KERNEL)?;
        let heap = Self {
            classes: OwnClasses::new(scope != Scope::Caches),
            scope,
            blocks: Blocks::new(account.clone())?,
            account,
            module,
            letters: Name::new(options.letters).ok(),
            keep: options.keep,
            unloaded: AtomicBool::new(false),
            forgotten: AtomicBool::new(false),
        };
        heap.make_wanted_classes()?;
        Ok(Arc::new(heap, GFP_KERNEL)?)
    }

    /// Its name, as in sysfs.
    pub(crate) fn name(&self) -> &Name {
        &self.account.name
    }

    /// Makes the size classes that were asked for and are missing. One caller at a time. May sleep.
    pub(crate) fn make_wanted_classes(&self) -> Result {
        self.classes.make_wanted(&self.account)
    }

    /// Destroys its size classes. Those with live objects stay, closed. May sleep.
    ///
    /// # Safety
    ///
    /// Nothing allocates from the heap any more.
    pub(crate) unsafe fn destroy_classes(&self) {
        // SAFETY: Only allocation reads the classes.
        unsafe { self.classes.destroy() }
    }

    /// Whether its module has gone.
    pub(crate) fn is_unloaded(&self) -> bool {
        self.unloaded.load(Relaxed)
    }

    /// Notes that its module has gone.
    pub(crate) fn set_unloaded(&self) {
        self.unloaded.store(true, Relaxed);
    }

    /// Whether the operator has given up on what it holds.
    pub(crate) fn is_forgotten(&self) -> bool {
        self.forgotten.load(Relaxed)
    }

    /// Has the keeper take it out of sight, empty or not. Fails while its module is loaded.
    pub(crate) fn forget(&self) -> Result {
        if !self.is_unloaded() {
            return Err(EBUSY);
        }
        self.forgotten.store(true, Relaxed);
        keeper::wake();
        Ok(())
    }
}
