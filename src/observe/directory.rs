// SPDX-License-Identifier: GPL-2.0

//! The folders of each cache in sysfs and debugfs. May sleep.

use crate::{
    cache::{registry::Observer, Cache},
    sys::{
        debugfs,
        global::{Global, Installed, Loading},
        sysfs,
        table::Reference,
    },
};
use kernel::{
    new_mutex,
    prelude::*,
    rbtree::{RBTree, RBTreeNode},
    sync::Mutex,
};

/// The folders of one cache. Each keeps the cache alive.
struct Folders {
    _sysfs: sysfs::Folder<Reference<Cache>>,
    _debugfs: debugfs::Folder<Reference<Cache>>,
}

/// The top folders, and what is in them.
#[pin_data]
pub(crate) struct Directory {
    /// The folders, by the id of their cache. The mutex is held only to change the tree.
    #[pin]
    folders: Mutex<RBTree<u32, Folders>>,
    sysfs: sysfs::Top<Cache>,
    _debugfs: debugfs::Top,
}

static DIRECTORY: Global<Directory> = Global::new();

impl Directory {
    /// Takes over the top folder in debugfs. The result must outlive every cache that has folders.
    pub(crate) fn install(
        debugfs: debugfs::Top,
        loading: &Loading,
    ) -> Result<Installed<Pin<KBox<Self>>>> {
        let sysfs = sysfs::Top::new(sysfs::Place::Kernel, Some(c"rust_slab"))?;
        let directory = pin_init!(Self {
            folders <- new_mutex!(RBTree::new(), "rust_slab directory"),
            sysfs,
            _debugfs: debugfs,
        });
        Ok(DIRECTORY.install(KBox::pin_init(directory, GFP_KERNEL)?, loading))
    }
}

impl Observer for Directory {
    fn added(cache: &Reference<Cache>) -> Result {
        let directory = DIRECTORY.get().ok_or(ENODEV)?;
        let name = cache.name().as_c_str();
        let folders = Folders {
            _sysfs: sysfs::Folder::new(&directory.sysfs, name, cache.clone())?,
            _debugfs: debugfs::Folder::new(name, cache.clone()),
        };
        let node = RBTreeNode::new(cache.geometry().id, folders, GFP_KERNEL)?;
        directory.folders.lock().insert(node);
        Ok(())
    }

    fn removed(cache: &Cache) {
        if let Some(directory) = DIRECTORY.get() {
            let folders = directory.folders.lock().remove(&cache.geometry().id);
            // The folders are dropped after the lock. Dropping them waits for writers of their
            // files, which may be creating other caches.
            drop(folders);
        }
    }
}
