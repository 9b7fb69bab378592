// SPDX-License-Identifier: GPL-2.0

//! What the inline back ends do alike.

use super::c;
use core::{hint::assert_unchecked, ptr::NonNull};
use kernel::bindings::{page, MAX_ERRNO};

/// Returns whether one of our tracepoints is on. This is `static_branch_unlikely!`, without the
/// stack frame that the macro would cost. The arguments are further options of `asm!`.
macro_rules! tracing_branch {
    ($($option:ident)?) => {{
        // SAFETY: This is the kernel's own template, and the key is a `static_key_false`.
        unsafe {
            core::arch::asm!(
                include!(concat!(env!("OBJTREE"), "/rust/kernel/generated_arch_static_branch_asm.rs")),
                l_yes = label { return true },
                symb = sym $crate::sys::trace::shim_tracing,
                off = const 0,
                branch = const 0,
                options(nostack, $($option)?),
            );
        }
        false
    }};
}
pub(super) use tracing_branch;

/// Returns whether a kernel pointer is neither null nor an `ERR_PTR()`.
#[inline(always)]
pub(crate) fn is_valid_pointer(address: usize) -> bool {
    // Kernel memory lies in the upper half, below the error values.
    (address as isize) < -(MAX_ERRNO as isize)
}

/// Returns the first page of the block that `page` is in, as `compound_head()` does.
///
/// # Safety
///
/// `page` is the address of a readable `struct page`.
#[inline(always)]
pub(super) unsafe fn head_of(page: usize) -> NonNull<page> {
    // SAFETY: The word lies in the `struct page`.
    let info = unsafe {
        (page as *const usize)
            .add(c::SHIM_PAGE_NEXT as usize)
            .read_volatile()
    };
    // In a tail page, bit 0 is set, and the rest is the head's address or a mask that gives it.
    let masked = cfg!(tail_holds_mask) && size_of::<page>().is_power_of_two();
    let head = match (info & 1, masked) {
        (tail, true) => page & if tail == 1 { info } else { page },
        // A page that is not yet initialised is all ones.
        (1, false) if info != usize::MAX => info - 1,
        (_, false) => page,
    };
    // SAFETY: `head` lies in the virtual memory map, far from address 0.
    unsafe {
        assert_unchecked(head != 0);
        NonNull::new_unchecked(head as *mut page)
    }
}
