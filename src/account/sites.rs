// SPDX-License-Identifier: GPL-2.0

//! The places in the code from which a module's heap was asked for memory, and their counters.
//!
//! A call site has one row of counters for each size of object that it has allocated. So a call need
//! only count one object, and the bytes follow from that. A [`Mark`] is the number of a row.

use super::Count;
use crate::{
    slab::Mark,
    sys::{
        gfp::Patience,
        rows::{RowCounters, Rows},
        stack::symbol,
    },
};
use core::{
    fmt, iter, ptr,
    sync::atomic::{AtomicPtr, AtomicU16, Ordering::*},
};
use kernel::{alloc::AllocError, prelude::*, str::CString, sync::SetOnce};

// The columns of a row.
pub(super) const ALLOCATIONS: usize = 0;
pub(super) const FREES: usize = 1;
/// What the row's live allocations have beyond its size. Only blocks and areas have any.
pub(super) const EXTRA_BYTES: usize = 2;

/// The counters of one call site for one size.
pub(crate) type Counts = RowCounters<3>;

/// The caller that stands for all those that are not known. No code lies there.
pub(super) const OTHER: usize = 1;

/// The table grows while it has room for no more rows than this. They are for the callers that cannot
/// have memory allocated.
const RESERVE: usize = 16;

/// One call site. Formatting it gives its name.
pub(crate) struct Site {
    /// The return address of the call.
    caller: usize,
    /// Null, or a box. An empty `SetOnce` would bring old words of the stack along, and the scan for
    /// leaks would take those for references.
    name: AtomicPtr<CString>,
    /// Whether it is the site that is to fail, once that has been looked up.
    pub(super) is_chosen: SetOnce<bool>,
    pub(crate) failures: Count,
}

impl Site {
    /// The return address of the call.
    pub(crate) fn caller(&self) -> usize {
        self.caller
    }

    fn name(&self) -> Option<&CString> {
        // SAFETY: The pointer is null, or that of a box which only `drop` frees.
        unsafe { self.name.load(Acquire).as_ref() }
    }

    /// Keeps the name for when the code is gone. One caller at a time. May sleep.
    pub(super) fn save_name(&self) {
        if self.name().is_some() {
            return;
        }
        let name = CString::try_from_fmt(format_args!("{self}")).ok();
        if let Some(name) = name.and_then(|name| KBox::new(name, GFP_KERNEL).ok()) {
            self.name.store(KBox::into_raw(name), Release);
        }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        let name = *self.name.get_mut();
        if !name.is_null() {
            // SAFETY: `save_name` has leaked this box, and nothing borrows from it any more.
            drop(unsafe { KBox::from_raw(name) });
        }
    }
}

impl fmt::Display for Site {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.name(), self.caller) {
            (Some(name), _) => out.write_str(name.to_str().unwrap_or("?")),
            (None, OTHER) => out.write_str("<other>"),
            (None, caller) => out.write_str(symbol(caller).as_str()),
        }
    }
}

/// What one call site has allocated. The figures are exact unless calls are under way.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    pub(crate) allocations: usize,
    pub(crate) live_objects: usize,
    pub(crate) live_bytes: usize,
}

/// Which objects a row counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key {
    pub(super) caller: usize,
    pub(super) size: usize,
    /// Whether they must not be moved.
    pub(super) is_pinned: bool,
}

struct Row {
    /// Only that in a call site's first row is used, but for its `caller`.
    site: Site,
    size: usize,
    is_pinned: bool,
    first: u16,
    /// The call site's next row, or 0.
    next: AtomicU16,
}

impl Row {
    fn key(&self) -> Key {
        Key {
            caller: self.site.caller,
            size: self.size,
            is_pinned: self.is_pinned,
        }
    }
}

/// CPUs are read one after the other, so a free may be seen without its allocation.
pub(super) fn not_negative(wrapped: usize) -> usize {
    (wrapped as isize).max(0) as usize
}

/// The rows of one heap. None is ever removed.
pub(super) struct Sites(Rows<Row, 3>);

impl Sites {
    /// A table with no row. May sleep.
    pub(super) fn new() -> Result<Self, AllocError> {
        let rows = Rows::new();
        rows.grow(Patience::Sleeps)?;
        Ok(Self(rows))
    }

    /// The counters that `mark` stands for.
    #[inline(always)]
    pub(super) fn counts(&self, mark: Mark) -> Option<&Counts> {
        self.0.counters(mark.index())
    }

    /// Which objects have `mark`.
    pub(super) fn key(&self, mark: Mark) -> Option<Key> {
        self.0.get(mark.index()).map(Row::key)
    }

    /// The call site that `mark` stands for.
    pub(super) fn site(&self, mark: Mark) -> Option<&Site> {
        let first = self.0.get(mark.index())?.first;
        self.0.get(first.into()).map(|row| &row.site)
    }

    /// Whether all marks have been given out.
    pub(super) fn is_full(&self) -> bool {
        self.0.len() == Mark::COUNT
    }

    /// Makes room for more rows, if little is left. It waits for memory only if it has to, and may.
    pub(super) fn top_up(&self, patience: Patience) {
        let is_low = self.0.spare() <= RESERVE && !self.is_full();
        if is_low && self.0.grow(Patience::None).is_err() && patience == Patience::Sleeps {
            // The next new call site tries again.
            let _ = self.0.grow(patience);
        }
    }

    /// The mark of `key`, which gets a row if it has none and there is room. This reads every row.
    pub(super) fn enter(&self, key: Key) -> Option<Mark> {
        let (mut index, mut sibling) = (0, None);
        loop {
            while let Some(row) = self.0.get(index) {
                if row.key() == key {
                    return Some(Mark::new(index));
                }
                if row.site.caller == key.caller {
                    sibling = Some(row);
                }
                index += 1;
            }
            if index < Mark::COUNT && self.push(index, key, sibling) {
                return Some(Mark::new(index));
            }
            // Otherwise another CPU has just added a row, which may be the one that is wanted.
            if self.0.len() == index {
                return None;
            }
        }
    }

    /// Adds the row with this index. `sibling` is the last one of the same call site.
    fn push(&self, index: usize, key: Key, sibling: Option<&Row>) -> bool {
        let row = Row {
            site: Site {
                caller: key.caller,
                name: AtomicPtr::new(ptr::null_mut()),
                is_chosen: SetOnce::new(),
                failures: Count::default(),
            },
            size: key.size,
            is_pinned: key.is_pinned,
            first: sibling.map_or(index as u16, |it| it.first),
            next: AtomicU16::new(0),
        };
        self.0.push(index, row, || {
            if let Some(sibling) = sibling {
                sibling.next.store(index as u16, Relaxed);
            }
        })
    }

    fn first_rows(&self) -> impl Iterator<Item = (usize, &Row)> {
        let rows = (0..self.0.len()).filter_map(|index| Some((index, self.0.get(index)?)));
        rows.filter(|&(index, row)| usize::from(row.first) == index)
    }

    /// The call sites so far.
    pub(super) fn all(&self) -> impl Iterator<Item = &Site> {
        self.first_rows().map(|(_, row)| &row.site)
    }

    /// Each call site so far, with what it has allocated.
    pub(super) fn with_usage(&self) -> impl Iterator<Item = (&Site, Usage)> {
        self.first_rows()
            .map(|(first, row)| (&row.site, self.usage(first)))
    }

    fn usage(&self, first: usize) -> Usage {
        let next = |&index: &usize| match self.0.get(index)?.next.load(Relaxed) {
            0 => None,
            next => Some(next.into()),
        };
        let rows = iter::successors(Some(first), next);
        let (mut allocations, mut objects, mut bytes) = (0usize, 0usize, 0usize);
        for (row, counts) in rows.filter_map(|it| self.0.get(it).zip(self.0.counters(it))) {
            let (frees, made) = (counts.sum(FREES), counts.sum(ALLOCATIONS));
            // This wraps for pinned objects, which were allocated in another of the rows.
            let live = made.wrapping_sub(frees);
            let live_bytes = live
                .wrapping_mul(row.size)
                .wrapping_add(counts.sum(EXTRA_BYTES));
            allocations = allocations.wrapping_add(made);
            objects = objects.wrapping_add(live);
            bytes = bytes.wrapping_add(live_bytes);
        }
        Usage {
            allocations,
            live_objects: not_negative(objects),
            live_bytes: not_negative(bytes),
        }
    }
}
