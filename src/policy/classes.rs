// SPDX-License-Identifier: GPL-2.0

//! The general size classes, which are Linux's.

/// The size of each class. `__rust_slab_class()` in the C header counts on this order.
pub(crate) const SIZES: [usize; 13] = [
    8, 16, 32, 64, 96, 128, 192, 256, 512, 1024, 2048, 4096, 8192,
];

/// Anything larger goes to the page allocator.
pub(crate) const LARGEST: usize = 8192;

/// The class of each size, in steps of 8 bytes: a look-up has no branch to mispredict.
const BY_EIGHTS: [u8; LARGEST / 8] = {
    let mut table = [0; LARGEST / 8];
    let (mut step, mut class) = (0, 0);
    // Evaluated at compile time, where a bad index fails the build.
    #[allow(clippy::indexing_slicing)]
    while step < table.len() {
        if step * 8 >= SIZES[class] {
            class += 1;
        }
        table[step] = class as u8;
        step += 1;
    }
    table
};

/// Returns the smallest class that holds `size`; none for 0 or more than [`LARGEST`].
#[inline(always)]
pub(crate) fn class_of(size: usize) -> Option<usize> {
    BY_EIGHTS
        .get(size.wrapping_sub(1) / 8)
        .map(|&class| usize::from(class))
}

/// Returns the alignment that a request of `size` is promised: its largest power-of-two divisor.
pub(crate) fn natural_alignment(size: usize) -> usize {
    size & size.wrapping_neg()
}
