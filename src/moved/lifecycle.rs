// SPDX-License-Identifier: GPL-2.0

//! Makes a heap when its module is loaded, and ends it once the module and its memory are gone.
//!
//! May sleep. The list's mutex comes before every other lock of the allocator; allocation, free,
//! reclaim and the heaps' own files never take it.

use super::{
    areas::Areas, callers::Code, hooks::Hooks, keeper, leak_report, request::Request, twins,
    ModuleHeap, Scope,
};
use crate::{
    cache,
    policy::{name::Name, steady::until_steady},
    sys::{
        features::not_supported,
        global::{Global, Installed, Loading},
        module::{AfterParameters, ComingModule, GoingModule, SelfPin},
        rcu,
        vmalloc::AreaWatch,
        wait::Waiters,
    },
};
use core::{fmt, sync::atomic::Ordering::Relaxed};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex, MutexGuard},
};

/// Another module may keep using the cache of one that has gone, so its heap need never come to rest.
const MOST_ROUNDS: usize = 256;

/// Is told of each heap, so that it can show it.
pub(crate) trait Observer {
    /// The heap exists, and no other that is shown has its name. An error fails its module's load.
    fn show(heap: &Arc<ModuleHeap>) -> Result;

    /// The heap has ended or was forgotten. This waits for those who are reading it.
    fn hide(heap: &ModuleHeap);
}

/// A loaded module, as its heap knows it.
struct Loaded {
    address: usize,
    _text: Code,
    init_text: Code,
}

/// One heap, from its module's load until it is empty.
struct Listed {
    module: Option<Loaded>,
    /// Takes it out of sysfs and debugfs. It is gone once that is done.
    hide: Option<fn(&ModuleHeap)>,
    /// Anybody may still free the heap's memory, unless the operator has given it up for good.
    pin: Option<SelfPin>,
    heap: Arc<ModuleHeap>,
}

/// The fields are dropped in this order, so that no free finds a heap gone.
struct State {
    hooks: Hooks,
    /// From the first heap that serves `kvmalloc` on.
    area_watch: Option<AreaWatch>,
    heaps: KVec<Listed>,
    show: fn(&Arc<ModuleHeap>) -> Result,
    hide: fn(&ModuleHeap),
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
    pub(super) fn install<O: Observer>(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let state = State {
            hooks: Hooks::take().ok_or(EBUSY)?,
            area_watch: None,
            heaps: KVec::new(),
            show: O::show,
            hide: O::hide,
        };
        let list = pin_init!(Self {
            state <- new_mutex!(state, "rust_slab heaps"),
        });
        Ok(LIST.install(KBox::pin_init(list, GFP_KERNEL)?, loading))
    }
}

fn lock() -> Option<MutexGuard<'static, State>> {
    LIST.get().map(|list| list.state.lock())
}

/// Gives `module` a heap if it asks for one. An error fails its load.
pub(crate) fn module_is_coming(module: &ComingModule) -> Result {
    let name = Name::lossy(module.name().to_bytes());
    let refuse = |error: Error, cause: fmt::Arguments<'_>| {
        pr_err!("{}: cannot have a heap: {}\n", name.as_str(), cause);
        error
    };
    let request = Request::of(module).map_err(|word| {
        let word = Name::lossy(word);
        refuse(EINVAL, format_args!("bad option '{}'", word.as_str()))
    })?;
    let Some(request) = request else {
        return Ok(());
    };

    let mut state = lock().ok_or(ENODEV)?;
    // A heap that has just become empty must give up its name first.
    state.end_spent_heaps();
    let added = if let Some(Err(cause)) = request.needs_hooks().then(|| state.hooks.start()) {
        let cure = "if only moved code ever frees its memory, the option no_hooks loads it anyway";
        Err(refuse(not_supported(), format_args!("{cause}; {cure}")))
    } else {
        let added = state.add(module, name, &request);
        added.map_err(|error| refuse(error, format_args!("error {}", error.to_errno())))
    };
    state.stop_idle_hooks();
    added
}

/// Lets go of the init code of the module with this address.
pub(crate) fn module_is_live(module: usize) {
    let Some(mut state) = lock() else {
        return;
    };
    state.save_names();
    if let Some(loaded) = state.heap_of(module).and_then(|it| it.module.as_mut()) {
        loaded.init_text.withdraw();
    }
}

/// Has the heap of `module` ended, or its leaks reported, once the last of its code has run.
pub(crate) fn module_is_going(module: &GoingModule) {
    let Some(mut state) = lock() else {
        return;
    };
    // Even a module without a heap may have called into another's cache.
    state.save_names();
    if state.heap_of(module.address()).is_some() {
        drop(state);
        module.after_parameters::<Gone>();
    }
}

/// What is done when a module with a heap has run for the last time.
struct Gone;

impl AfterParameters for Gone {
    fn run(module: usize) {
        let Some(heap) = lock().and_then(|mut it| Some(it.heap_of(module)?.heap.clone())) else {
            return;
        };
        twins::leave_caches_to_slub(&heap.account);
        finish_frees(&heap);

        let Some(mut state) = lock() else {
            return;
        };
        if let Some(listed) = state.heap_of(module) {
            listed.module = None;
        }
        heap.set_unloaded();
        leak_report::log_leaks(&heap);
        drop(heap);
        if state.tidy() {
            keeper::start_polling();
        }
    }
}

/// Waits for the frees of `heap` that have been begun, so that none is taken for a leak.
fn finish_frees(heap: &ModuleHeap) {
    let account = &heap.account;
    let held = || (account.live_objects(), account.waiting_bytes());
    until_steady(MOST_ROUNDS, held, || {
        if account.live_objects() > 0 {
            rcu::kvfree_barrier();
        }
        if !account.is_empty() {
            cache::finish_deferred_frees();
        }
    });
    // An area that was freed in atomic context waits for a worker of the kernel's, which no module
    // can flush. So one that is left gets a moment to go.
    Waiters::wait_a_second_for(|| account.areas.load(Relaxed) == 0);
}

/// Makes the size classes that were asked for, and ends the heaps that have become empty.
pub(super) fn tend(_: u32) {
    let Some(mut state) = lock() else {
        return;
    };
    for listed in state.heaps.iter().filter(|it| it.module.is_some()) {
        // Blocks of pages go on serving that size, and the next request asks again.
        let _ = listed.heap.make_wanted_classes();
    }
    if state.tidy() {
        keeper::poll_again();
    }
}

/// The live bytes of the forgotten heaps that keep this module loaded.
pub(crate) fn forgotten_bytes() -> usize {
    let Some((_loaded, state)) = pinned_lock() else {
        return 0;
    };
    let pinning = state.heaps.iter().filter(|it| it.pin.is_some());
    let forgotten = pinning.filter(|it| it.heap.is_forgotten());
    forgotten.map(|it| it.heap.account.live_bytes()).sum()
}

/// Gives up the memory of the forgotten heaps. It stays allocated, and nothing may ever free it.
pub(crate) fn leak_for_good() {
    let Some((_loaded, mut state)) = pinned_lock() else {
        return;
    };
    for listed in state.heaps.iter_mut().filter(|it| it.heap.is_forgotten()) {
        listed.pin = None;
    }
    state.tidy();
}

/// [`lock`] for a parameter, which can be used while this module unloads.
fn pinned_lock() -> Option<(SelfPin, MutexGuard<'static, State>)> {
    Some((SelfPin::try_new()?, lock()?))
}

impl Listed {
    /// Whether nothing is left to wait for.
    fn is_spent(&self) -> bool {
        let is_wanted = self.heap.is_kept() && !self.heap.is_forgotten();
        self.module.is_none() && !is_wanted && self.heap.account.is_empty()
    }

    /// Whether the core kernel may yet be given memory of this heap.
    fn needs_hooks(&self) -> bool {
        let may_hold_memory = self.module.is_some() || self.heap.account.live_objects() > 0;
        self.heap.has_hooks && self.pin.is_some() && may_hold_memory
    }

    /// Takes the heap of an unloaded module out of sight. What it still holds can be freed.
    fn hide(&mut self) {
        if let Some(hide) = self.hide.take_if(|_| self.module.is_none()) {
            // SAFETY: With its module's `Code` gone, no caller finds the heap.
            unsafe { self.heap.destroy_classes() };
            hide(&self.heap);
        }
    }
}

impl State {
    fn add(&mut self, module: &ComingModule, module_name: Name, request: &Request<'_>) -> Result {
        let pin = SelfPin::try_new().ok_or(ENODEV)?;
        if request.scope == Scope::Kmalloc && self.area_watch.is_none() {
            self.area_watch = Some(AreaWatch::new::<Areas>()?);
        }
        let (name, text) = (self.unused_name(module_name)?, module.text());
        let text_bytes = text.end.saturating_sub(text.start);
        let heap = ModuleHeap::new(name, module_name, request, text_bytes)?;
        let loaded = Loaded {
            address: module.address(),
            _text: Code::new(text, &heap)?,
            init_text: Code::for_init(module.init_text(), &heap)?,
        };
        // Nothing may fail once the heap is shown.
        self.heaps.reserve(1, GFP_KERNEL)?;
        (self.show)(&heap)?;
        let listed = Listed {
            module: Some(loaded),
            hide: Some(self.hide),
            pin: Some(pin),
            heap,
        };
        Ok(self.heaps.push_within_capacity(listed)?)
    }

    /// The module's name, with the lowest number that it needs, if any.
    fn unused_name(&self, module: Name) -> Result<Name> {
        let (mut name, mut number) = (module, 1);
        let shown = || self.heaps.iter().filter(|it| it.hide.is_some());
        while shown().any(|it| *it.heap.name() == name) {
            number += 1;
            name = module.numbered(number).map_err(|_| EINVAL)?;
        }
        Ok(name)
    }

    fn heap_of(&mut self, module: usize) -> Option<&mut Listed> {
        let is_it = |loaded: &Loaded| loaded.address == module;
        let mut heaps = self.heaps.iter_mut();
        heaps.find(|listed| listed.module.as_ref().is_some_and(is_it))
    }

    fn save_names(&self) {
        for listed in self.heaps.iter() {
            listed.heap.account.save_names();
        }
    }

    /// Ends what is no longer needed. Says whether the heap of an unloaded module is left.
    fn tidy(&mut self) -> bool {
        self.end_spent_heaps();
        self.stop_idle_hooks();
        self.heaps.iter().any(|it| it.module.is_none())
    }

    /// Ends the heaps that are spent, and hides those that are forgotten.
    fn end_spent_heaps(&mut self) {
        while let Some(index) = self.heaps.iter().position(Listed::is_spent) {
            // The last free may still be under way.
            rcu::synchronize();
            if let Ok(mut listed) = self.heaps.remove(index) {
                // Whoever sees that the last heap is gone may unload this module at once.
                self.stop_idle_hooks();
                listed.hide();
            }
        }
        for listed in self.heaps.iter_mut().filter(|it| it.heap.is_forgotten()) {
            listed.hide();
        }
    }

    fn stop_idle_hooks(&mut self) {
        if !self.heaps.iter().any(Listed::needs_hooks) {
            self.hooks.stop();
        }
    }
}
