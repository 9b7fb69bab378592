// SPDX-License-Identifier: GPL-2.0

//! What a module asks of its heap, as its symbols tell. May sleep.

use crate::{
    policy::{flags::Flags, heap_options::HeapOptions},
    sys::module::ComingModule,
};

/// How much of a module's memory its heap serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Only the objects of its caches.
    Caches,
    /// Also `rust_slab_malloc()`, whose memory only this allocator frees.
    Malloc,
    /// Also `kmalloc()`, whose memory any code may free.
    Kmalloc,
}

/// A module's request for a heap.
pub(super) struct Request<'a> {
    pub(super) scope: Scope,
    /// Whether it takes from us what it believes to be SLUB's, and so may give that to any code.
    pub(super) replaces_slub: bool,
    pub(super) options: HeapOptions<'a>,
}

impl<'a> Request<'a> {
    /// Reads the request of `module`, if it makes one. The error is an option that is wrong.
    pub(super) fn of(module: &'a ComingModule) -> Result<Option<Self>, &'a [u8]> {
        let text = module.string(c"__rust_slab_heap");
        let scope = if module.defines(c"__rust_slab_kmalloc") {
            Scope::Kmalloc
        } else if module.imports(c"rust_slab_heap_malloc")
            || module.imports(c"rust_slab_heap_realloc")
        {
            Scope::Malloc
        } else if module.imports(c"rust_slab_moved_")
            || module.imports(c"rust_slab_heap_")
            || text.is_some()
        {
            Scope::Caches
        } else {
            return Ok(None);
        };
        let mut options = HeapOptions::parse(text.unwrap_or_default())?;
        options.no_hooks |= module.defines(c"__rust_slab_no_hooks");
        Ok(Some(Self {
            scope,
            replaces_slub: scope == Scope::Kmalloc
                || module.imports(c"rust_slab_moved_kmem_cache_create"),
            options,
        }))
    }

    /// Whether its calls for the memory that no heap serves are to be seen.
    pub(super) fn watches_calls(&self) -> bool {
        let checks_context = self.options.debug.flags.any(Flags::SLEEP_CHECKS);
        self.options.kernel_calls || (checks_context && !self.options.no_hooks)
    }

    /// Whether the core kernel must be able to free the heap's memory.
    pub(super) fn needs_hooks(&self) -> bool {
        self.replaces_slub && !self.options.no_hooks
    }
}
