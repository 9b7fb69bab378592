// SPDX-License-Identifier: GPL-2.0

//! The hot operations, inline, for the x86-64 configurations that `Kbuild` lists.
//!
//! The safety requirements of each function are the same in every back end.

use super::c;
use core::{arch::asm, ptr::NonNull};
use kernel::{bindings, bindings::page, page::PAGE_SHIFT};

pub(crate) const NAME: &str = "x86-64";

extern "C" {
    /// Reschedules if the preemption model wants it. It keeps every register.
    fn __SCT__preempt_schedule();
}

#[cfg(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS)]
macro_rules! preempt_count {
    () => {
        "qword ptr gs:[rip + {count}]"
    };
}

#[cfg(not(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS))]
macro_rules! preempt_count {
    () => {
        "dword ptr gs:[rip + {count}]"
    };
}

/// Keeps the task on its CPU, and returns that CPU's copy of `area`.
///
/// # Safety
///
/// `area` is a per-CPU pointer, and [`unpin`] follows in the same context.
#[inline(always)]
pub(super) unsafe fn pin<T>(mut area: *mut T) -> *mut T {
    // SAFETY: This is `preempt_disable()` and `this_cpu_ptr()`, in that order. It is not marked
    // `nomem`, so it is a compiler barrier too.
    unsafe {
        asm!(
            concat!("inc ", preempt_count!()),
            "add {area}, gs:[rip + {offset}]",
            area = inout(reg) area,
            count = sym bindings::__preempt_count,
            offset = sym bindings::this_cpu_off,
            options(nostack),
        );
    }
    area
}

/// # Safety
///
/// Ends one call of [`pin`].
#[inline(always)]
pub(super) unsafe fn unpin() {
    macro_rules! preempt_enable {
        ($($option:ident)?) => {
            asm!(
                concat!("dec ", preempt_count!()),
                "jnz 2f",
                "call {schedule}",
                "2:",
                count = sym bindings::__preempt_count,
                schedule = sym __SCT__preempt_schedule,
                options($($option)?),
            )
        };
    }
    // SAFETY: This is `preempt_enable()`: the count holds the inverted need-resched bit, so zero
    // means "reschedule". The call needs no frame, as the kernel has no red zone and aligns its
    // stack to 8 bytes, unless the unwinder follows frame pointers.
    unsafe {
        #[cfg(not(CONFIG_FRAME_POINTER))]
        preempt_enable!(nostack);
        #[cfg(CONFIG_FRAME_POINTER)]
        preempt_enable!();
    }
}

/// Adds to this CPU's copy of a counter, safely against interrupts.
///
/// # Safety
///
/// `counter` is a valid per-CPU pointer.
#[inline(always)]
pub(super) unsafe fn add(counter: *mut usize, amount: usize) {
    // SAFETY: `gs` makes the caller's pointer this CPU's, and no interrupt splits an instruction.
    unsafe { asm!("add gs:[{}], {}", in(reg) counter, in(reg) amount, options(nostack)) }
}

/// The address of the `struct page` at `offset` in the direct map.
#[inline(always)]
fn page_at(offset: usize) -> usize {
    // SAFETY: The base is fixed at boot.
    let pages = unsafe { bindings::vmemmap_base };
    pages + (offset >> PAGE_SHIFT) * size_of::<page>()
}

/// `compound_head()`.
///
/// # Safety
///
/// `page` is the address of a readable `struct page`.
#[inline(always)]
unsafe fn head_of(page: usize) -> NonNull<page> {
    // SAFETY: The word lies in the `struct page`.
    let info = unsafe {
        (page as *const usize)
            .add(c::SHIM_PAGE_NEXT as usize)
            .read_volatile()
    };
    // In a tail page, bit 0 is set, and the rest is the head's address or a mask that gives it.
    let masked = cfg!(CONFIG_HUGETLB_PAGE_OPTIMIZE_VMEMMAP) && size_of::<page>().is_power_of_two();
    let head = match (info & 1, masked) {
        (tail, true) => page & (info | tail.wrapping_sub(1)),
        // A page that is not yet initialised is all ones.
        (1, false) if info != usize::MAX => info - 1,
        (_, false) => page,
    };
    // SAFETY: `head` lies in the virtual memory map, far from address 0.
    unsafe { NonNull::new_unchecked(head as *mut page) }
}

/// The first page of the block around `address`, if that is directly mapped memory.
#[inline(always)]
pub(super) fn head_page(address: usize) -> Option<NonNull<page>> {
    // SAFETY: The start is fixed at boot. Memory hotplug moves the end with the store of a word.
    let (start, end) = unsafe { (bindings::page_offset_base, bindings::high_memory as usize) };
    if address >= end {
        return None;
    }
    let page = page_at(address.checked_sub(start)?);

    // SAFETY: A hole in physical memory has no `struct page`. The exception table entry, of type
    // `EX_TYPE_DEFAULT`, turns the fault of reading one into a jump, so this only reads.
    unsafe {
        asm!(
            "2: cmp byte ptr [{page}], 0",
            ".pushsection __ex_table, \"a\"",
            ".balign 4",
            ".long 2b - ., {hole} - ., 1",
            ".popsection",
            page = in(reg) page,
            hole = label { return None },
            options(nostack),
        );
    }
    // SAFETY: The probe has just read this `struct page`.
    Some(unsafe { head_of(page) })
}

/// [`head_page`] without the checks.
///
/// # Safety
///
/// `address` lies in pages from the page allocator.
#[inline(always)]
pub(super) unsafe fn own_head_page(address: usize) -> NonNull<page> {
    // SAFETY: The start is fixed at boot, and such an address has a `struct page`.
    unsafe { head_of(page_at(address - bindings::page_offset_base)) }
}
