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

#[path = "src/cache/mod.rs"]
mod cache;

#[path = "src/debug/mod.rs"]
mod debug;

#[path = "src/slab/mod.rs"]
mod slab;

#[path = "src/sys/mod.rs"]
mod sys;

#[path = "src/policy/mod.rs"]
mod policy;

use api::{Classes, Orphans};
use cache::{Background, Reclaimers};
use kernel::prelude::*;
use observe::{directory::Directory, Slabinfo};
use slab::Headers;
use sys::{
    debugfs,
    global::{Installed, Loading},
    job::Queues,
    module::ModuleWatch,
    oom::OomWatch,
    proc::ProcFile,
    sysfs,
};

module! {
    type: RustSlab,
    name: "rust_slab",
    description: "A slab allocator with per-CPU magazines and always-on checks",
    license: "GPL",
}

/// What every cache relies on. The fields are dropped in this order, the reverse of their making.
struct Foundation {
    _directory: Installed<Pin<KBox<Directory>>>,
    _background: Background,
    headers: Installed<KBox<Headers>>,
    _queues: Queues,
}

impl Drop for Foundation {
    fn drop(&mut self) {
        Orphans::destroy_the_rest();
        cache::sweep_at_unload(&self.headers);
    }
}

/// The fields are dropped in this order, the reverse of their making.
struct RustSlab {
    _orphans: ModuleWatch,
    _slabinfo: ProcFile,
    _oom: OomWatch,
    _reclaimers: Reclaimers,
    _classes: Classes,
    _foundation: Foundation,
}

impl kernel::Module for RustSlab {
    fn init(_: &'static ThisModule) -> Result<Self> {
        // SAFETY: Clients and open files pin the module, so none is left when it unloads. And each
        // part below uses only those made before it, and is dropped before them.
        let (loading, _queues, tops) = unsafe {
            (
                Loading::new(),
                Queues::new()?,
                (sysfs::Top::new()?, debugfs::Top::new()),
            )
        };
        let headers = Headers::install(&loading)?;
        let _background = Background::start(&loading)?;
        let _directory = Directory::install(tops, &loading)?;
        let _foundation = Foundation {
            _directory,
            _background,
            headers,
            _queues,
        };

        let _classes = Classes::create(&loading)?;
        let _reclaimers = Reclaimers::register()?;
        // SAFETY: This is the only one.
        let _oom = unsafe { OomWatch::new::<Reclaimers>() }?;
        let _slabinfo = ProcFile::new::<Slabinfo>()?;
        // SAFETY: This is the only one.
        let _orphans = unsafe { ModuleWatch::new::<Orphans>() }?;
        Ok(Self {
            _orphans,
            _slabinfo,
            _oom,
            _reclaimers,
            _classes,
            _foundation,
        })
    }
}
