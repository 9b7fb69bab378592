// SPDX-License-Identifier: GPL-2.0

//! Notice of each `vmalloc` area that is freed.
//!
//! This uses a tracepoint and not an ftrace hook on `vfree()`. A compiler may split or inline that
//! function, so that callers in its own file go past the hook, but every copy has the tracepoint.

use super::c;
use kernel::prelude::*;

/// Is told of every area that is freed, whoever allocated it.
pub(crate) trait AreaWatcher {
    /// The area at `address` is unmapped, and the kernel may already have given that address to a
    /// new one. It may take a spinlock, and must not sleep.
    fn area_is_freed(address: usize);
}

/// A registered [`AreaWatcher`]. Dropping it waits for running calls, and may sleep.
pub(crate) struct AreaWatch(unsafe extern "C" fn(usize));

impl AreaWatch {
    /// Registers `W`. Fails if it is registered already, or the kernel lacks the tracepoint.
    pub(crate) fn new<W: AreaWatcher>() -> Result<Self> {
        extern "C" fn freed<W: AreaWatcher>(address: usize) {
            W::area_is_freed(address)
        }
        // SAFETY: `drop` unregisters the function before this module can go.
        kernel::error::to_result(unsafe { c::shim_area_watch(Some(freed::<W>)) })?;
        Ok(Self(freed::<W>))
    }
}

impl Drop for AreaWatch {
    fn drop(&mut self) {
        // SAFETY: `new` registered this function.
        unsafe { c::shim_area_unwatch(Some(self.0)) }
    }
}
