// SPDX-License-Identifier: GPL-2.0

//! The other ways to change a per-CPU counter, for the back ends that can only add to one.

use super::backend::{add, add_return};

/// Like [`add`], for the counter at `INDEX` in a row.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn add_at<const INDEX: usize>(row: *mut usize, amount: usize) {
    // SAFETY: The requirement is the same.
    unsafe { add(row.wrapping_add(INDEX), amount) }
}

/// Like [`add_at`], with an amount of 1.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn increment_at<const INDEX: usize>(row: *mut usize) {
    // SAFETY: The requirement is the same.
    unsafe { add_at::<INDEX>(row, 1) }
}

/// Subtracts as [`add`] adds, and returns whether the counter is negative then.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn overdraws(counter: *mut usize, amount: usize) -> bool {
    // SAFETY: The requirement is the same.
    (unsafe { add_return(counter, amount.wrapping_neg()) } as isize) < 0
}

/// Like [`add`], but returns whether the counter is above `MOST` then.
///
/// # Safety
///
/// As for [`add`], of that counter.
#[inline(always)]
pub(super) unsafe fn overfills<const MOST: isize>(counter: *mut usize, amount: usize) -> bool {
    // SAFETY: The requirement is the same.
    (unsafe { add_return(counter, amount) } as isize) > MOST
}
