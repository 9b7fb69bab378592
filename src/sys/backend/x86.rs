// SPDX-License-Identifier: GPL-2.0

//! The fast paths' primitives in inline assembly, for the x86-64 configurations that `features.mk`
//! lists.
//!
//! The safety requirements of each function are the same in every back end. `check.rs` compares
//! them with the kernel's own at load.

use super::{
    backend_inline::{head_of, tracing_branch},
    percpu::Gate,
};
use core::{
    arch::asm,
    hint::assert_unchecked,
    mem::offset_of,
    ptr::NonNull,
    sync::atomic::{
        AtomicUsize,
        Ordering::{Relaxed, Release},
    },
};
use kernel::{bindings, bindings::page, page::PAGE_SHIFT};

pub(crate) use super::backend_inline::is_valid_pointer;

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
    // `nomem`, so it is a compiler barrier too. No CPU's copy lies at address 0.
    unsafe {
        asm!(
            concat!("inc ", preempt_count!()),
            "add {area}, gs:[rip + {offset}]",
            area = inout(reg) area,
            count = sym bindings::__preempt_count,
            offset = sym bindings::this_cpu_off,
            options(nostack),
        );
        assert_unchecked(!area.is_null());
    }
    area
}

/// Lets the task move to another CPU again.
///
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

/// Like [`add`], for the counter at `INDEX` in a row.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn add_at<const INDEX: usize>(row: *mut usize, amount: usize) {
    // SAFETY: As in `add`.
    unsafe {
        asm!("add gs:[{} + 8 * {}], {}", in(reg) row, const INDEX, in(reg) amount, options(nostack))
    }
}

/// Like [`add_at`], with an amount of 1.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn increment_at<const INDEX: usize>(row: *mut usize) {
    // SAFETY: As in `add`.
    unsafe { asm!("inc qword ptr gs:[{} + 8 * {}]", in(reg) row, const INDEX, options(nostack)) }
}

/// Subtracts as [`add`] adds, and returns whether the counter is negative then.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn overdraws(counter: *mut usize, amount: usize) -> bool {
    // SAFETY: As in `add`.
    unsafe {
        asm!(
            "sub gs:[{counter}], {amount}",
            "js {if_negative}",
            counter = in(reg) counter,
            amount = in(reg) amount,
            if_negative = label { return true },
            options(nostack),
        );
    }
    false
}

/// Like [`add`], but returns whether the counter is above `MOST` then.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn overfills<const MOST: isize>(counter: *mut usize, amount: usize) -> bool {
    // SAFETY: As in `add`.
    unsafe {
        asm!(
            "add gs:[{counter}], {amount}",
            "cmp qword ptr gs:[{counter}], {most}",
            "jg {if_above}",
            counter = in(reg) counter,
            amount = in(reg) amount,
            most = const MOST,
            if_above = label { return true },
            options(nostack),
        );
    }
    false
}

/// Like [`add`], but returns the sum.
///
/// # Safety
///
/// As for [`add`].
#[inline(always)]
pub(super) unsafe fn add_return(counter: *mut usize, amount: usize) -> usize {
    let mut old = amount;
    // SAFETY: As in `add`.
    unsafe { asm!("xadd gs:[{}], {}", in(reg) counter, inout(reg) old, options(nostack)) };
    old.wrapping_add(amount)
}

/// Takes a [`Gate`] for its own CPU, to which the caller is pinned. Returns false if the copy is in
/// use, or one of `BARS` is set.
#[inline(always)]
pub(super) fn enter<const BARS: u8>(gate: &Gate) -> bool {
    let barred = || {
        gate.idle.store(true, Release);
        false
    };
    // SAFETY: The shift turns `idle`, which is 0 or 1, into 0, as a relaxed load and store would.
    // The test is a load, which on x86 acquires. The block is a compiler barrier.
    unsafe {
        asm!(
            "shr byte ptr [{gate} + {idle}], 1",
            "jnc {if_busy}",
            "test byte ptr [{gate} + {bars}], {mask}",
            "jnz {if_barred}",
            gate = in(reg) gate,
            idle = const offset_of!(Gate, idle),
            bars = const offset_of!(Gate, bars),
            mask = const BARS,
            if_busy = label { return false },
            if_barred = label { return barred() },
            options(nostack),
        );
    }
    true
}

/// Returns whether one of our tracepoints is on.
#[inline(always)]
pub(super) fn is_tracing() -> bool {
    tracing_branch!(att_syntax)
}

/// The bytes of the direct map, as far as it reached when our last block was allocated.
static SPAN: AtomicUsize = AtomicUsize::new(0);

/// Extends [`SPAN`] over memory that was hot-added since the last call. Call this for each new
/// block.
pub(super) fn cover_new_block() {
    // SAFETY: The start is fixed at boot. Memory hotplug moves the end with the store of a word.
    let span = unsafe {
        (&raw const bindings::high_memory).read_volatile() as usize - bindings::page_offset_base
    };
    if span > SPAN.load(Relaxed) {
        SPAN.fetch_max(span, Relaxed);
    }
}

/// Returns the offset of `address` in the direct map.
#[inline(always)]
fn offset_of_address(address: usize) -> usize {
    // SAFETY: The base is fixed at boot.
    address.wrapping_sub(unsafe { bindings::page_offset_base })
}

/// Returns the address of the `struct page` for an offset in the direct map.
#[inline(always)]
fn page_at(offset: usize) -> usize {
    // SAFETY: The base is fixed at boot.
    (offset >> PAGE_SHIFT) * size_of::<page>() + unsafe { bindings::vmemmap_base }
}

/// Returns the first page of the block around `address`. If the block is not ours, the result may
/// be `None` or any page.
#[inline(always)]
pub(super) fn head_page(address: usize) -> Option<NonNull<page>> {
    let offset = offset_of_address(address);
    if offset >= SPAN.load(Relaxed) {
        return None;
    }
    let page = page_at(offset);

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

/// Like [`head_page`], without checking the address.
///
/// # Safety
///
/// `address` lies in pages from the page allocator.
#[inline(always)]
pub(super) unsafe fn own_head_page(address: usize) -> NonNull<page> {
    // SAFETY: Such an address has a `struct page`.
    unsafe { head_of(page_at(offset_of_address(address))) }
}
