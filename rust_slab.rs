// SPDX-License-Identifier: GPL-2.0

//! A slab allocator. `docs/design.md` explains the whole; this file only loads and unloads it.

// A panic is a kernel BUG.
#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

// Each uses only those below it.
#[path = "src/api/mod.rs"]
mod api;

#[path = "src/observe/mod.rs"]
mod observe;

#[path = "src/moved/mod.rs"]
mod moved;

#[path = "src/ending/mod.rs"]
mod ending;

#[path = "src/malloc/mod.rs"]
mod malloc;

#[path = "src/cache/mod.rs"]
mod cache;

#[path = "src/lone/mod.rs"]
mod lone;

#[path = "src/debug/mod.rs"]
mod debug;

#[path = "src/attach/mod.rs"]
mod attach;

#[path = "src/account/mod.rs"]
mod account;

#[path = "src/slab/mod.rs"]
mod slab;

#[path = "src/sys/mod.rs"]
mod sys;

#[path = "src/policy/mod.rs"]
mod policy;

use account::{Tracker, Trackers};
use attach::{control::Control, modules};
use cache::{
    registry::{self, Registry},
    LastResort, Reclaimers, Route, Routes, Upkeep,
};
use debug::kept::{self, Kept};
use ending::{
    frees::{Backlog, Frees},
    typed_caches::TypedCaches,
    unloading::Orphans,
};
use kernel::prelude::*;
use lone::pool::{self, Pool};
use malloc::{
    large::{LargeStamps, SharedChecks},
    Classes, Finisher, RcuHeads,
};
use moved::{lifecycle, Heaps};
use observe::{
    directory::Directory,
    heaps::{self, HeapDirectory},
    AttachFiles, Overview, OwnerDirectory,
};
use slab::{Finish, Headers};
use sys::{
    debugfs,
    global::{Installed, Loading},
    module::{AfterParameters, ComingModule, Description, GoingModule, ModuleWatch, ModuleWatcher},
    oom::OomWatch,
    ram::Reader,
    saved_stack::KnownCode,
    shrinker::Shrinker,
    table::Pieces,
    wait::Waiters,
    work::Queues,
};

module! {
    type: RustSlab,
    name: "rust_slab",
    description: "A slab allocator with per-CPU magazines and always-on checks",
    license: "GPL",
}

/// Follows other modules as they are loaded and unloaded.
struct Clients;

impl ModuleWatcher for Clients {
    fn module_is_coming(module: &ComingModule) -> Result {
        KnownCode::forget();
        lifecycle::module_is_coming(module)?;
        modules::module_is_coming(&module.describe());
        Ok(())
    }

    fn module_is_live(module: &Description) {
        KnownCode::forget();
        lifecycle::module_is_live(module.address);
        modules::module_is_live(module);
    }

    fn module_is_going(module: &GoingModule) {
        // A timer in an object that was kept may lead into its code.
        kept::release(|_| true, |object| _ = Finisher::finish(object));
        // Its destructors may still free what its heap counts.
        Orphans::clean_up_after(module);
        KnownCode::forget();
        lifecycle::module_is_going();
        if modules::module_is_going(module) {
            module.after_parameters::<Self>();
        }
    }
}

impl AfterParameters for Clients {
    fn run(module: usize) {
        lifecycle::module_has_stopped(module);
        modules::module_is_gone(module);
        lifecycle::module_is_gone(module);
    }
}

/// What every cache relies on. The fields are dropped in this order, the reverse of their making.
struct Foundation {
    _registry: Installed<Pin<KBox<Registry>>>,
    _directory: Installed<Pin<KBox<Directory>>>,
    _upkeep: Upkeep,
    _frees: Installed<KBox<Frees>>,
    headers: Installed<KBox<Headers>>,
    _large_stamps: LargeStamps,
    _pool: Installed<Pin<KBox<Pool>>>,
    _kept: Installed<Pin<KBox<Kept>>>,
    _known_code: KnownCode,
    _routes: Routes,
    _trackers: Trackers,
    _pieces: Pieces,
    _queues: Queues,
    _waiters: Waiters,
}

impl Drop for Foundation {
    fn drop(&mut self) {
        Orphans::destroy_the_rest();
        registry::sweep_at_unload(&self.headers);
    }
}

/// The fields are dropped in this order, the reverse of their making.
struct RustSlab {
    _attach_files: AttachFiles,
    _clients: ModuleWatch,
    _typed: Installed<Pin<KBox<TypedCaches>>>,
    _overview: Overview,
    _heaps: Heaps,
    _heap_directory: Installed<Pin<KBox<HeapDirectory>>>,
    _control: Installed<Pin<KBox<Control>>>,
    _owner_directory: Installed<Pin<KBox<OwnerDirectory>>>,
    _oom: OomWatch,
    _backlog: Shrinker,
    _reclaimers: Reclaimers,
    _large_checks: SharedChecks,
    _classes: Classes,
    _foundation: Foundation,
}

impl kernel::Module for RustSlab {
    fn init(_: &'static ThisModule) -> Result<Self> {
        sys::check_backend()?;
        let _waiters = Waiters::new();
        // SAFETY: Clients and open files pin the module, so none is left when it unloads. And each
        // part below uses only those made before it, and is dropped before them.
        let (loading, _queues, debugfs) =
            unsafe { (Loading::new(), Queues::new()?, debugfs::Top::new()) };
        let _known_code = KnownCode::new(&loading);
        let _pieces = Pieces::install(&loading);
        let _trackers = Tracker::install(&loading);
        let _routes = Route::install(&loading);
        let _kept = Kept::install::<RcuHeads>(&loading)?;
        let _pool = Pool::install(&loading)?;
        let _large_stamps = LargeStamps::install(&loading)?;
        let headers = Headers::install(&loading)?;
        let _frees = Frees::install(&loading)?;
        let _upkeep = Upkeep::start::<Frees>(&loading)?;
        let _directory = Directory::install(debugfs, &loading)?;
        let _registry = Registry::install::<Directory>(&loading)?;
        let _foundation = Foundation {
            _registry,
            _directory,
            _upkeep,
            _frees,
            headers,
            _large_stamps,
            _known_code,
            _pool,
            _kept,
            _routes,
            _trackers,
            _pieces,
            _queues,
            _waiters,
        };

        let _classes = Classes::create(&loading)?;
        let _large_checks = SharedChecks::install(&loading)?;
        let _reclaimers = Reclaimers::register()?;
        let _backlog = Shrinker::new::<Backlog>()?;
        // SAFETY: This is the only one.
        let _oom = unsafe { OomWatch::new::<LastResort>() }?;
        let _owner_directory = OwnerDirectory::install(&loading)?;
        let is_dead: fn(usize, &Reader) -> bool = |address, reader| {
            cache::is_in_free_slot(address, reader) || pool::has_record_at(address)
        };
        let _control = Control::install::<OwnerDirectory>(is_dead, &loading)?;
        let _heap_directory = heaps::install(&loading)?;
        let _heaps = Heaps::install::<HeapDirectory>(&loading)?;
        let _overview = Overview::new()?;
        let _typed = TypedCaches::install(&loading)?;
        // SAFETY: This is the only one.
        let _clients = unsafe { ModuleWatch::new::<Clients>() }?;
        Ok(Self {
            _attach_files: AttachFiles::new()?,
            _clients,
            _typed,
            _overview,
            _heaps,
            _heap_directory,
            _control,
            _owner_directory,
            _oom,
            _backlog,
            _reclaimers,
            _large_checks,
            _classes,
            _foundation,
        })
    }
}
