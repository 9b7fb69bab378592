// SPDX-License-Identifier: GPL-2.0

//! Memory cgroups.

use super::{c, gfp::Gfp, kmalloc, numa::ANY_NODE};

/// Whether a cgroup other than the root would pay for an accounted allocation here. Any context.
pub(crate) fn would_pay() -> bool {
    // SAFETY: The shim only reads the current task's cgroup.
    unsafe { c::shim_cgroup_would_pay() }
}

/// Bytes that the current cgroup pays for until this is dropped. Needs `context::may_lock`.
///
/// The kernel does not export a way to charge a number of bytes, so this holds SLUB memory of that
/// size.
pub(crate) struct Charge(usize);

impl Charge {
    /// Fails if the cgroup has no room.
    pub(crate) fn new(bytes: usize, gfp: Gfp) -> Option<Self> {
        let wanted = kmalloc::Wanted::contiguous(bytes, gfp | Gfp::ACCOUNT, ANY_NODE);
        let memory = kmalloc::alloc(wanted);
        (memory != 0).then(|| Self(memory))
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        // SAFETY: The memory is from `kmalloc`, and only this value knows of it.
        unsafe { kmalloc::free(self.0) }
    }
}
