// SPDX-License-Identifier: GPL-2.0

//! The caches by name: their folders in sysfs and debugfs.

use crate::{
    cache::{Cache, Spec},
    policy::{name::Name, refusal::Refusal},
    sys::{
        debugfs,
        global::{Global, Installed, Loading},
        sysfs,
        table::{Id, Visit},
    },
};
use kernel::{
    new_mutex,
    prelude::*,
    rbtree::{RBTree, RBTreeNodeReservation},
    sync::Mutex,
};

struct Folders {
    id: u32,
    _sysfs: sysfs::Folder<Visit<Cache>>,
    _debugfs: debugfs::Folder<Visit<Cache>>,
}

/// The top folders, and what is in them.
#[pin_data]
pub(crate) struct Directory {
    /// A name without folders is one that is being removed, and cannot be given out yet.
    #[pin]
    names: Mutex<RBTree<Name, Option<Folders>>>,
    _tops: (sysfs::Top<Cache>, debugfs::Top<Cache>),
}

static DIRECTORY: Global<Directory> = Global::new();

impl Directory {
    /// The result must outlive every published cache.
    pub(crate) fn install(
        tops: (sysfs::Top<Cache>, debugfs::Top<Cache>),
        loading: &Loading,
    ) -> Result<Installed<Pin<KBox<Self>>>> {
        let directory = pin_init!(Self {
            names <- new_mutex!(RBTree::new(), "rust_slab directory"),
            _tops: tops,
        });
        Ok(DIRECTORY.install(KBox::pin_init(directory, GFP_KERNEL)?, loading))
    }
}

/// Logs why a cache cannot be made.
pub(crate) fn refuse(refusal: Refusal) -> Error {
    pr_err!("cannot create cache: {}\n", refusal.cause());
    EINVAL
}

/// Makes a cache and its folders. It lives until [`withdraw`].
pub(crate) fn publish(mut spec: Spec) -> Result<Visit<Cache>> {
    let (layout, reserve) = (spec.layout().map_err(refuse)?, spec.reserve);
    let directory = DIRECTORY.get().ok_or(ENODEV)?;
    let (id, node) = (Id::new()?, RBTreeNodeReservation::new(GFP_KERNEL)?);

    let mut names = directory.names.lock();
    let asked = spec.name;
    // The id is unique, but a client may have taken even that name.
    let mut number = id.number();
    while names.get(&spec.name).is_some() {
        spec.name = asked.numbered(number).map_err(refuse)?;
        number += 1;
    }
    let cache = Cache::create(id, spec, layout)?;
    let name = cache.name().as_c_str();
    let folders = sysfs::Folder::new(name, cache.clone()).map(|sysfs| Folders {
        id: cache.geometry.id,
        _sysfs: sysfs,
        _debugfs: debugfs::Folder::new(name, cache.clone()),
    });
    match folders {
        Ok(folders) => _ = names.insert(node.into_node(*cache.name(), Some(folders))),
        Err(error) => return Cache::destroy(cache).and(Err(error)),
    }
    drop(names);

    match cache.set_reserve(reserve) {
        Ok(()) => Ok(cache),
        Err(error) => withdraw(cache).and(Err(error)),
    }
}

/// Removes a cache's folders, and destroys it.
pub(crate) fn withdraw(cache: Visit<Cache>) -> Result {
    let directory = DIRECTORY.get().ok_or(ENODEV)?;
    let is_this = |folders: &mut Folders| folders.id == cache.geometry.id;
    let folders = directory
        .names
        .lock()
        .get_mut(cache.name())
        .and_then(|it| it.take_if(is_this));
    if let Some(folders) = folders {
        // This waits for writers, whose callbacks may be making or destroying other caches.
        drop(folders);
        directory.names.lock().remove(cache.name());
    }
    Cache::destroy(cache)
}
