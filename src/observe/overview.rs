// SPDX-License-Identifier: GPL-2.0

//! The files that belong to no one live cache: `/proc/rust_slabinfo`, and the traces of large
//! allocations and of destroyed caches.

use super::{
    input::Quoted,
    slabinfo::{row_name, Slabinfo},
};
use crate::{
    cache::Cache,
    debug::{settings::for_each_unmatched_pattern, Event},
    malloc::large::LargeClass,
    policy::{flags::Flags, row_name::DESTROYED_FOLDER},
    sys::{
        debugfs::{File, Files, Folder},
        proc::ProcFile,
        table::Reference,
    },
};
use core::fmt;
use kernel::prelude::*;

/// Shows those files while it lives, and notes the patterns of `debug=` that match no cache.
pub(crate) struct Overview {
    _slabinfo: ProcFile,
    _large: KVec<Folder<KBox<LargeClass>>>,
    _destroyed: Folder<KBox<DestroyedCaches>>,
}

impl Overview {
    /// Creates the files. Call this once the size classes exist, and drop the result before the top
    /// folder in debugfs.
    pub(crate) fn new() -> Result<Self> {
        let mut large = KVec::new();
        for class in LargeClass::all().filter(|class| class.stores_user()) {
            let folder = Folder::new(class.name()?.as_c_str(), KBox::new(class, GFP_KERNEL)?);
            large.push(folder, GFP_KERNEL)?;
        }
        let overview = Self {
            _slabinfo: ProcFile::new::<Slabinfo>()?,
            _large: large,
            _destroyed: Folder::new(DESTROYED_FOLDER, KBox::new(DestroyedCaches, GFP_KERNEL)?),
        };
        // A client may still make the cache, so this is no error.
        for_each_unmatched_pattern(|pattern| {
            pr_notice!(
                "debug: {} matches no cache yet\n",
                format_args!("{}", Quoted(pattern.0))
            );
        });
        Ok(overview)
    }
}

impl Drop for Overview {
    fn drop(&mut self) {
        for_each_unmatched_pattern(|pattern| {
            pr_warn!(
                "debug: {} never matched a cache\n",
                format_args!("{}", Quoted(pattern.0))
            );
        });
    }
}

impl Files for LargeClass {
    const FILES: &'static [File<Self>] = &[File::new(c"alloc_traces", |class, out| {
        class.traces().map_err(|_| fmt::Error)?.write(out)
    })];
}

/// All caches that were destroyed with live objects.
struct DestroyedCaches;

impl Files for DestroyedCaches {
    const FILES: &'static [File<Self>] = &[File::new(c"alloc_traces", |_, out| {
        write_destroyed_traces(out)
    })];
}

fn write_destroyed_traces(out: &mut dyn fmt::Write) -> fmt::Result {
    for cache in Reference::<Cache>::all() {
        let has_traces = cache.flags().any(Flags::STORE_USER) && cache.live_objects() > 0;
        if cache.callbacks().is_closed() && has_traces {
            writeln!(out, "{}:", row_name(&cache))?;
            let histogram = cache.traces(Event::Allocated).map_err(|_| fmt::Error)?;
            histogram.write(out)?;
        }
    }
    Ok(())
}
