// SPDX-License-Identifier: GPL-2.0

//! Makes a heap when its module is loaded, and ends it once the module and its memory are gone.
//!
//! May sleep. The list's mutex comes before every other lock of the allocator; allocation, free,
//! reclaim and the heaps' own files never take it.

use super::{
    areas::Areas, callers::Code, hooks::Hooks, keeper, kernel_calls::KernelCalls, request::Request,
    twins, ModuleHeap, Scope,
};
use crate::{
    attach::{modules as attach, Obstacle},
    cache,
    policy::{name::Name, steady::until_steady},
    sys::{
        features::not_supported,
        ftrace::Hook,
        global::{Global, Installed, Loading},
        module::{ComingModule, Description, SelfPin},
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
    /// While a module whose calls are watched is loaded.
    call_hook: Option<Hook>,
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
            call_hook: None,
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
    let description = module.describe();
    let name = description.name;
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
    let watched = request.watches_calls().then(|| {
        let calls = KernelCalls::new(module, request.options.kernel_calls)?;
        calls
            .watch(name.as_str(), &mut state.call_hook)
            .map(|()| calls)
    });
    let added = if let Some(Err(error)) = watched {
        let cause = if error == ENOMEM {
            "there is too little memory"
        } else {
            "ftrace is off, or a live patch has one of the functions"
        };
        Err(refuse(
            error,
            format_args!("{cause}; it can be loaded without the options kernel_calls and S"),
        ))
    } else if let Some(Err(cause)) = request.needs_hooks().then(|| state.hooks.start()) {
        let cure = "if only moved code ever frees its memory, the option no_hooks loads it anyway";
        Err(refuse(not_supported(), format_args!("{cause}; {cure}")))
    } else {
        state
            .add(&description, &request, watched.and_then(Result::ok))
            .map_err(|Obstacle { error, cause }| match error {
                _ if error == not_supported() => refuse(
                    error,
                    format_args!("{cause}; it can be loaded without the option attach"),
                ),
                _ => refuse(error, format_args!("error {}", error.to_errno())),
            })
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
    // So the classes that its init function has used are in sysfs when the load returns.
    state.tend_classes();
    if let Some(loaded) = state.heap_of(module).and_then(|it| it.module.as_mut()) {
        loaded.init_text.withdraw();
    }
}

/// Saves the names of all call sites, before a module's code goes. Even a module without a heap may
/// have called into another's cache.
pub(crate) fn module_is_going() {
    if let Some(state) = lock() {
        state.save_names();
    }
}

/// Finishes the frees of the module with this address, none of whose code can run any more.
pub(crate) fn module_has_stopped(module: usize) {
    if let Some(heap) = lock().and_then(|mut it| Some(it.heap_of(module)?.heap.clone())) {
        twins::leave_caches_to_slub(&heap.account);
        finish_frees(&heap);
        heap.validate();
    }
}

/// Ends the heap of that module, or has it ended once it is empty.
pub(crate) fn module_is_gone(module: usize) {
    let Some(mut state) = lock() else {
        return;
    };
    if let Some(listed) = state.heap_of(module) {
        listed.module = None;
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

/// Tends the size classes, and ends the heaps that have become empty.
pub(super) fn tend(_: u32) {
    let Some(mut state) = lock() else {
        return;
    };
    state.tend_classes();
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
        let has_other_leaks = self.heap.account.tally.live_bytes() > 0;
        let is_wanted = (self.heap.is_kept() || has_other_leaks) && !self.heap.is_forgotten();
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
            attach::remove_heap(&self.heap.account);
            hide(&self.heap);
        }
    }
}

impl State {
    fn add(
        &mut self,
        module: &Description,
        request: &Request<'_>,
        kernel_calls: Option<KernelCalls>,
    ) -> Result<(), Obstacle> {
        let pin = SelfPin::try_new().ok_or(ENODEV)?;
        if request.scope == Scope::Kmalloc && self.area_watch.is_none() {
            self.area_watch = Some(AreaWatch::new::<Areas>()?);
        }
        let (name, text) = (attach::unused_name(module.name)?, module.text.clone());
        let heap = ModuleHeap::new(name, module.name, request, text.clone(), kernel_calls)?;
        let loaded = Loaded {
            address: module.address,
            _text: Code::new(text, &heap)?,
            init_text: Code::for_init(module.init_text.clone(), &heap)?,
        };
        // Nothing may fail once the heap is shown.
        self.heaps.reserve(1, GFP_KERNEL).map_err(Error::from)?;
        let add_heap = |asks| attach::add_heap(module.address, &heap.account, asks);
        match add_heap(request.options.attach) {
            // What keeps the hooks off usually keeps the probes off too.
            Err(it) if it.error == not_supported() && request.options.no_hooks => {
                pr_notice!("{}: not attached: {}\n", name.as_str(), it.cause);
                add_heap(false)?;
            }
            outcome => outcome?,
        }
        (self.show)(&heap).inspect_err(|_| attach::remove_heap(&heap.account))?;
        let listed = Listed {
            module: Some(loaded),
            hide: Some(self.hide),
            pin: Some(pin),
            heap,
        };
        Ok(self
            .heaps
            .push_within_capacity(listed)
            .map_err(Error::from)?)
    }

    fn heap_of(&mut self, module: usize) -> Option<&mut Listed> {
        let is_it = |loaded: &Loaded| loaded.address == module;
        let mut heaps = self.heaps.iter_mut();
        heaps.find(|listed| listed.module.as_ref().is_some_and(is_it))
    }

    fn tend_classes(&self) {
        for listed in self.heaps.iter() {
            // Blocks of pages go on serving a missing class, and the next request asks again.
            let _ = listed.heap.classes.tend(listed.module.is_some());
        }
    }

    fn save_names(&self) {
        for listed in self.heaps.iter() {
            listed.heap.account.save_names();
            listed
                .heap
                .kernel_calls
                .as_ref()
                .inspect(|calls| calls.save_names());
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
        let has_calls = |it: &Listed| it.module.is_some() && it.heap.kernel_calls.is_some();
        if !self.heaps.iter().any(has_calls) {
            self.call_hook = None;
        }
    }
}
