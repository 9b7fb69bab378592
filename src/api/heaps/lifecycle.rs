// SPDX-License-Identifier: GPL-2.0

//! Makes a heap when its module is loaded, and ends it once the module and its memory are gone.
//!
//! May sleep. The list's mutex comes before every other lock of the allocator; allocation, free,
//! reclaim and the heaps' own files never take it.

use super::{hooks::Hooks, report};
use crate::{
    api::compat,
    heap::module::{callers::Code, keeper, ModuleHeap, Scope},
    observe::heaps::Shown,
    policy::{heap_options::HeapOptions, name::Name},
    sys::{
        features::not_supported,
        global::{Global, Installed, Loading},
        module::{ComingModule, GoingModule, SelfPin},
        rcu,
    },
};
use core::fmt;
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};

/// A loaded module, as its heap knows it.
struct Loaded {
    address: usize,
    _text: Code,
    init_text: Code,
}

/// One heap, from its module's load until it is empty.
struct Entry {
    module: Option<Loaded>,
    /// Until the heap is forgotten.
    shown: Option<(Shown, SelfPin)>,
    heap: Arc<ModuleHeap>,
}

/// The fields are dropped in this order, so that no hooked free finds a heap gone.
struct State {
    hooks: Hooks,
    entries: KVec<Entry>,
}

/// All heaps.
#[pin_data]
pub(super) struct List {
    #[pin]
    state: Mutex<State>,
}

static LIST: Global<List> = Global::new();

impl List {
    /// Call this once, while the module loads.
    pub(super) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let state = State {
            // SAFETY: There is one list.
            hooks: unsafe { Hooks::new() },
            entries: KVec::new(),
        };
        let list = pin_init!(Self {
            state <- new_mutex!(state, "rust_slab heaps"),
        });
        Ok(LIST.install(KBox::pin_init(list, GFP_KERNEL)?, loading))
    }
}

/// What the module's imports ask for, if anything.
fn scope_of(module: &ComingModule) -> Option<Scope> {
    if !module.imports(c"rust_slab_heap_") {
        None
    } else if module.imports(c"rust_slab_heap_kernel_") {
        Some(Scope::Kmalloc)
    } else if module.imports(c"rust_slab_heap_malloc") || module.imports(c"rust_slab_heap_realloc")
    {
        Some(Scope::Malloc)
    } else {
        Some(Scope::Caches)
    }
}

/// Gives `module` a heap if it asks for one. An error fails its load.
pub(in crate::api) fn module_is_coming(module: &ComingModule) -> Result {
    let (scope, options) = (scope_of(module), module.string(c"__rust_slab_heap"));
    if scope.is_none() && options.is_none() {
        return Ok(());
    }
    let name = Name::lossy(module.name().to_bytes());
    let refuse = |error: Error, cause: fmt::Arguments<'_>| {
        pr_err!("{}: cannot have a heap: {}\n", name.as_str(), cause);
        error
    };
    let options = HeapOptions::parse(options.unwrap_or_default()).map_err(|word| {
        let word = Name::lossy(word);
        refuse(EINVAL, format_args!("bad option '{}'", word.as_str()))
    })?;
    let scope = scope.unwrap_or(Scope::Caches);

    let mut state = LIST.get().ok_or(ENODEV)?.state.lock();
    // A heap that has just become empty must give up its name first.
    state.end_spent_heaps();
    if scope == Scope::Kmalloc {
        if let Err(cause) = state.hooks.start() {
            let cure = "--caches-only needs no hooks";
            return Err(refuse(not_supported(), format_args!("{cause}; {cure}")));
        }
    }
    let added = state.add(module, name, scope, &options);
    state.stop_idle_hooks();
    added.map_err(|error| refuse(error, format_args!("error {}", error.to_errno())))
}

/// Lets go of the init code of the module with this address.
pub(in crate::api) fn module_is_live(module: usize) {
    let Some(list) = LIST.get() else {
        return;
    };
    let mut state = list.state.lock();
    state.save_names();
    if let Some(loaded) = state.entry_of(module).and_then(|it| it.module.as_mut()) {
        loaded.init_text.withdraw();
    }
}

/// Waits for the frees that `module` has begun, and then reports what it leaves behind.
pub(in crate::api) fn module_is_going(module: &GoingModule) {
    let Some(list) = LIST.get() else {
        return;
    };
    let heap = list
        .state
        .lock()
        .entry_of(module.address())
        .map(|it| it.heap.clone());
    if let Some(heap) = heap {
        finish_frees(&heap);
    }

    let mut state = list.state.lock();
    // Even a module without a heap may have called into another's cache.
    state.save_names();
    if let Some(entry) = state.entry_of(module.address()) {
        entry.module = None;
        entry.heap.set_unloaded();
        report::log_leaks(&entry.heap);
        state.end_spent_heaps();
        state.stop_idle_hooks();
    }
}

/// Waits for RCU callbacks until they free nothing more of `heap`, since one may queue another.
fn finish_frees(heap: &ModuleHeap) {
    let mut live = heap.account.live_objects();
    while live > 0 {
        rcu::barrier();
        rcu::kvfree_barrier();
        compat::finish_frees();
        let before = core::mem::replace(&mut live, heap.account.live_objects());
        if live >= before {
            break;
        }
    }
}

/// The keeper's work.
pub(super) fn tend(_: u32) {
    let Some(list) = LIST.get() else {
        return;
    };
    let mut state = list.state.lock();
    for entry in state.entries.iter().filter(|it| it.module.is_some()) {
        // Blocks of pages go on serving that size, and the next request asks again.
        let _ = entry.heap.make_wanted_classes();
    }
    state.end_spent_heaps();
    state.stop_idle_hooks();
}

impl Entry {
    /// Whether nothing is left to wait for.
    fn is_spent(&self) -> bool {
        let is_wanted = self.heap.keep && !self.heap.is_forgotten();
        self.module.is_none() && !is_wanted && self.heap.account.live_objects() == 0
    }

    /// Takes the heap of an unloaded module out of sight. What it still holds can be freed.
    fn hide(&mut self) {
        if self.module.is_some() || self.shown.is_none() {
            return;
        }
        // SAFETY: With its module's `Code` gone, no caller finds the heap.
        unsafe { self.heap.destroy_classes() };
        self.shown = None;
    }
}

impl State {
    fn add(
        &mut self,
        module: &ComingModule,
        module_name: Name,
        scope: Scope,
        options: &HeapOptions<'_>,
    ) -> Result {
        let pin = SelfPin::try_new().ok_or(ENODEV)?;
        let (name, text) = (self.unused_name(module_name)?, module.text());
        let text_bytes = text.end.saturating_sub(text.start);
        let heap = ModuleHeap::new(name, module_name, scope, options, text_bytes)?;
        let loaded = Loaded {
            address: module.address(),
            _text: Code::new(text, &heap)?,
            init_text: Code::for_init(module.init_text(), &heap)?,
        };
        let entry = Entry {
            module: Some(loaded),
            shown: Some((Shown::new(&heap)?, pin)),
            heap,
        };
        Ok(self.entries.push(entry, GFP_KERNEL)?)
    }

    /// The module's name, with the lowest number that it needs, if any.
    fn unused_name(&self, module: Name) -> Result<Name> {
        let (mut name, mut number) = (module, 1);
        let shown = || self.entries.iter().filter(|it| it.shown.is_some());
        while shown().any(|it| *it.heap.name() == name) {
            number += 1;
            name = module.numbered(number).map_err(|_| EINVAL)?;
        }
        Ok(name)
    }

    fn entry_of(&mut self, module: usize) -> Option<&mut Entry> {
        let is_it = |loaded: &Loaded| loaded.address == module;
        let mut entries = self.entries.iter_mut();
        entries.find(|entry| entry.module.as_ref().is_some_and(is_it))
    }

    fn save_names(&self) {
        for entry in self.entries.iter() {
            entry.heap.account.save_names();
        }
    }

    /// Ends the heaps that are spent, hides those that are forgotten, and keeps watch on the rest.
    fn end_spent_heaps(&mut self) {
        while let Some(index) = self.entries.iter().position(Entry::is_spent) {
            // The last free may still be under way.
            rcu::synchronize();
            if let Ok(mut entry) = self.entries.remove(index) {
                entry.hide();
            }
        }
        for entry in self.entries.iter_mut() {
            if entry.heap.is_forgotten() {
                entry.hide();
            }
            if entry.module.is_none() {
                keeper::wake_later();
            }
        }
    }

    /// Turns the hooks off if no heap can have memory that needs them.
    fn stop_idle_hooks(&mut self) {
        let needs_hooks = |entry: &Entry| {
            let may_hold_memory = entry.module.is_some() || entry.heap.account.live_objects() > 0;
            entry.heap.scope == Scope::Kmalloc && may_hold_memory
        };
        if !self.entries.iter().any(needs_hooks) {
            self.hooks.stop();
        }
    }
}
