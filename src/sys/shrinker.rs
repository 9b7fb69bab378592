// SPDX-License-Identifier: GPL-2.0

//! NUMA-aware shrinkers.

use super::{c::SHIM_SHRINKER_NUMA_AWARE, numa::Node};
use core::ptr::NonNull;
use kernel::{bindings, prelude::*};

/// When the kernel is to call [`Shrink::scan`].
pub(crate) enum Pressure {
    /// The kernel scans it on every pass of reclaim.
    Mild,
    /// The kernel scans it only when reclaim is about to give up, and for `drop_caches`.
    Hard,
}

/// Something that holds pages. Both functions run inside allocations, concurrently: they may
/// sleep, but must not allocate, nor wait for anything that does.
pub(crate) trait Shrink {
    const NAME: &'static CStr;
    const PRESSURE: Pressure;

    /// Returns how many pages a scan might free on `node`.
    fn count(node: Node) -> usize;

    /// Frees about `pages`, and returns how many it did.
    fn scan(node: Node, pages: usize) -> usize;
}

/// A registered [`Shrink`]. Dropping it waits for running calls.
pub(crate) struct Shrinker(NonNull<bindings::shrinker>);

// SAFETY: `shrinker_free()` may be called from any task.
unsafe impl Send for Shrinker {}
// SAFETY: A shared reference allows nothing.
unsafe impl Sync for Shrinker {}

impl Shrinker {
    /// Registers `S` with the kernel. May sleep.
    pub(crate) fn new<S: Shrink>() -> Result<Self> {
        // SAFETY: The format takes one string, and gets one.
        let raw = unsafe {
            bindings::shrinker_alloc(
                SHIM_SHRINKER_NUMA_AWARE,
                c"%s".as_char_ptr(),
                S::NAME.as_char_ptr(),
            )
        };
        let mut shrinker = NonNull::new(raw).ok_or(ENOMEM)?;
        // SAFETY: It is new, and nobody else knows of it before it is registered.
        let fields = unsafe { shrinker.as_mut() };
        fields.count_objects = Some(count::<S>);
        fields.scan_objects = Some(scan::<S>);
        (fields.batch, fields.seeks) = match S::PRESSURE {
            // With `seeks` at 0, the kernel asks for half of the count on each pass. A batch of 1
            // makes it ask however small that is.
            Pressure::Mild => (1, 0),
            // A shrinker is not told the reclaim priority. But it is scanned only when the work
            // due, 4 * (count >> priority) / seeks, reaches its batch or its count; with these
            // values that is from priority 2 on.
            Pressure::Hard => (c_long::MAX, 1),
        };
        // SAFETY: It is from `shrinker_alloc()`, and its callbacks are set.
        unsafe { bindings::shrinker_register(raw) };
        Ok(Self(shrinker))
    }
}

impl Drop for Shrinker {
    fn drop(&mut self) {
        // SAFETY: It is from `shrinker_alloc()`, and is not used again.
        unsafe { bindings::shrinker_free(self.0.as_ptr()) }
    }
}

/// # Safety
///
/// `control` is valid for reads.
unsafe extern "C" fn count<S: Shrink>(
    _: *mut bindings::shrinker,
    control: *mut bindings::shrink_control,
) -> c_ulong {
    // SAFETY: Reclaim keeps its `shrink_control` alive for the length of the call.
    Node::new(unsafe { (*control).nid }).map_or(0, S::count)
}

/// # Safety
///
/// `control` is valid for reads and writes.
unsafe extern "C" fn scan<S: Shrink>(
    _: *mut bindings::shrinker,
    control: *mut bindings::shrink_control,
) -> c_ulong {
    // SAFETY: The `shrink_control` is the reclaiming task's own, and outlives the call.
    let control = unsafe { &mut *control };
    // Each scan walks all caches, so ask for enough pages to make that worth while.
    let pages = control.nr_to_scan.max(128);
    match Node::new(control.nid).map_or(0, |node| S::scan(node, pages)) {
        0 => bindings::SHRINK_STOP as c_ulong,
        freed => {
            control.nr_scanned = control.nr_to_scan.max(freed);
            freed
        }
    }
}
