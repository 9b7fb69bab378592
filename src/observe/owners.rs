// SPDX-License-Identifier: GPL-2.0

//! `/sys/module/rust_slab/owners`: a folder for each attached module that has no heap. `docs/ABI`
//! describes the files.

use crate::{
    account::Tally,
    attach::Observer,
    policy::attribution::Kind,
    sys::{
        global::{Global, Installed, Loading},
        sysfs::{self, File},
    },
};
use core::ptr;
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};

/// The top folder, and what is in it.
#[pin_data]
pub(crate) struct OwnerDirectory {
    #[pin]
    folders: Mutex<KVec<sysfs::Folder<Arc<Tally>>>>,
    top: sysfs::Top<Tally>,
}

static DIRECTORY: Global<OwnerDirectory> = Global::new();

impl OwnerDirectory {
    /// The result must outlive all that is attached.
    pub(crate) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let top = sysfs::Top::new(sysfs::Place::Module, Some(c"owners"))?;
        let directory = pin_init!(Self {
            folders <- new_mutex!(KVec::new(), "rust_slab owner directory"),
            top,
        });
        Ok(DIRECTORY.install(KBox::pin_init(directory, GFP_KERNEL)?, loading))
    }
}

impl Observer for OwnerDirectory {
    fn show(tally: &Arc<Tally>) -> Result {
        let directory = DIRECTORY.get().ok_or(ENODEV)?;
        let folder = sysfs::Folder::new(&directory.top, tally.name.as_c_str(), tally.clone())?;
        Ok(directory.folders.lock().push(folder, GFP_KERNEL)?)
    }

    fn hide(tally: &Tally) {
        // This may wait for readers under the lock, since no file takes it.
        if let Some(mut folders) = DIRECTORY.get().map(|it| it.folders.lock()) {
            let index = folders.iter().position(|it| ptr::eq(it.value(), tally));
            drop(index.map(|index| folders.remove(index)));
        }
    }
}

/// A value that has a tally, and so the files that [`with_tally_files`] adds.
pub(super) trait HasTally {
    fn tally(&self) -> &Tally;
}

impl HasTally for Tally {
    fn tally(&self) -> &Tally {
        self
    }
}

/// A list of files: those that heaps and other owners share, and then the given ones.
macro_rules! with_tally_files {
    ($($file:expr,)*) => {
        &[
            value!(c"module", |it| it.tally().module.as_str()),
            value!(c"state", |it| if it.tally().is_unloaded() { "unloaded" } else { "loaded" }),
            value!(c"since", |it| it.tally().since()),
            value!(c"core_bytes", |it| it.tally().core_bytes()),
            value!(c"slab_bytes", |it| it.tally().bytes_of(Kind::Slab)),
            value!(c"pages_bytes", |it| it.tally().bytes_of(Kind::Pages)),
            value!(c"vmalloc_bytes", |it| it.tally().bytes_of(Kind::Vmalloc)),
            value!(c"percpu_bytes", |it| it.tally().bytes_of(Kind::PerCpu)),
            value!(c"dma_bytes", |it| it.tally().bytes_of(Kind::Dma)),
            value!(c"devm_bytes", |it| it.tally().bytes_of(Kind::Devm)),
            value!(c"skb_bytes", |it| it.tally().bytes_of(Kind::SocketBuffer)),
            value!(c"page_pool_bytes", |it| it.tally().bytes_of(Kind::PagePool)),
            $($file,)*
        ]
    };
}
pub(super) use with_tally_files;

/// A read-only file with one value.
macro_rules! value {
    ($name:literal, |$it:ident| $value:expr) => {
        File::<Self>::read_only($name, |$it, out| writeln!(out, "{}", $value))
    };
}
pub(super) use value;

impl sysfs::Files for Tally {
    const FILES: &'static [File<Self>] = with_tally_files![
        value!(c"live_bytes", |tally| tally.live_bytes()),
        value!(c"live_objects", |tally| tally.live_objects()),
        value!(c"peak_bytes", |tally| tally.sample_peak(0)),
        value!(c"allocations", |tally| tally.allocations()),
    ];
}
