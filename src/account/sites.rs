// SPDX-License-Identifier: GPL-2.0

//! The places in the code from which a module's heap was asked for memory.

use super::Count;
use crate::sys::stack::symbol;
use core::{
    fmt,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};
use kernel::{prelude::*, str::CString, sync::SetOnce};

/// The index of the site that stands for all those that did not fit.
pub(super) const OTHER: usize = 0;

/// The most sites of one heap. Each takes 24 bytes on every CPU, and the kernel gives at most 32 KiB
/// of per-CPU memory in one piece.
pub(super) const MOST_SITES: usize = 1280;

/// The `caller` of that site. No code lies there.
const NOWHERE: usize = 1;

/// One call site. Formatting it gives its name.
#[derive(Default)]
pub(crate) struct Site {
    /// The return address of the call; 0 while the entry is unused.
    caller: AtomicUsize,
    name: SetOnce<CString>,
    /// Whether it is the site that is to fail, once that has been looked up.
    pub(super) is_chosen: SetOnce<bool>,
    pub(crate) failures: Count,
}

impl Site {
    /// The return address of the call.
    pub(crate) fn caller(&self) -> usize {
        self.caller.load(Relaxed)
    }

    /// Keeps the name for when the code is gone. May sleep.
    pub(super) fn save_name(&self) {
        if self.name.as_ref().is_some() {
            return;
        }
        if let Ok(name) = CString::try_from_fmt(format_args!("{self}")) {
            self.name.populate(name);
        }
    }
}

impl fmt::Display for Site {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.name.as_ref(), self.caller()) {
            (Some(name), _) => out.write_str(name.to_str().unwrap_or("?")),
            (None, NOWHERE) => out.write_str("<other>"),
            (None, caller) => out.write_str(symbol(caller).as_str()),
        }
    }
}

/// A table that fills from the front, and never shrinks.
pub(super) struct Sites(KVVec<Site>);

impl Sites {
    /// A table with room for `len` sites, [`OTHER`] included. May sleep.
    pub(super) fn new(len: usize) -> Result<Self> {
        let mut sites = KVVec::with_capacity(len, GFP_KERNEL)?;
        for _ in 0..len {
            sites.push(Site::default(), GFP_KERNEL)?;
        }
        let other = sites.get(OTHER).ok_or(EINVAL)?;
        other.caller.store(NOWHERE, Relaxed);
        Ok(Self(sites))
    }

    /// The site with this index.
    pub(super) fn get(&self, index: usize) -> Option<&Site> {
        self.0.get(index)
    }

    /// The index of the site of `caller`, which is added if need be. A cache asks once for each.
    pub(super) fn enter(&self, caller: usize) -> usize {
        for (index, site) in self.0.iter().enumerate() {
            if site.caller() == 0 {
                // Another CPU may have just added this caller. Its entry serves as well as ours would.
                let _ = site.caller.compare_exchange(0, caller, Relaxed, Relaxed);
            }
            if site.caller() == caller {
                return index;
            }
        }
        OTHER
    }

    /// The sites so far, by index.
    pub(super) fn in_use(&self) -> impl Iterator<Item = &Site> {
        self.0.iter().take_while(|site| site.caller() != 0)
    }
}
