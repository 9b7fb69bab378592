// SPDX-License-Identifier: GPL-2.0

//! The kernel crate's [`Allocator`] on the size classes.

use crate::c;
use core::{
    alloc::Layout,
    ptr::{self, NonNull},
};
use kernel::{
    alloc::{AllocError, Allocator, Flags, NumaNode},
    bindings,
    prelude::*,
};

/// In the order in which `__rust_slab_malloc_class()` numbers them.
const CLASSES: [usize; 13] = [
    8, 16, 32, 64, 96, 128, 192, 256, 512, 1024, 2048, 4096, 8192,
];

/// DMA memory has classes of its own.
const GFP_DMA: Flags = c::flags(1 << bindings::___GFP_DMA_BIT);

/// Allocates from rust_slab's size classes, and from the page allocator above 8 KiB.
///
/// Size and alignment may go up to the page allocator's largest block. With `__GFP_ZERO`, growth
/// is zeroed whatever flags the earlier calls had.
///
/// # Examples
///
/// ```
/// use rust_slab::{MallocBox, MallocVec};
///
/// let mut lengths = MallocVec::new();
/// for length in 0..5000_u32 {
///     lengths.push(length, GFP_KERNEL)?;
/// }
/// let total = MallocBox::new(lengths.iter().sum::<u32>(), GFP_KERNEL)?;
/// assert_eq!(*total, 12_497_500);
/// # Ok::<(), Error>(())
/// ```
pub struct Malloc;

/// The kernel's `Box`, on [`Malloc`].
pub type MallocBox<T> = Box<T, Malloc>;

/// The kernel's `Vec`, on [`Malloc`].
pub type MallocVec<T> = Vec<T, Malloc>;

/// Memory is aligned to the largest power of two that divides its size, so padding aligns it.
#[inline]
fn padded_size(layout: Layout) -> usize {
    layout.pad_to_align().size()
}

#[inline]
fn as_slice(memory: *mut c_void, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
    NonNull::new(ptr::slice_from_raw_parts_mut(memory.cast(), layout.size())).ok_or(AllocError)
}

// SAFETY: Memory stays valid until it is freed or resized, and any of it may be passed to either C
// function. It is as large and as aligned as asked, by `padded_size`. A resize keeps the contents,
// and one that fails leaves the old memory.
unsafe impl Allocator for Malloc {
    const MIN_ALIGN: usize = bindings::ARCH_KMALLOC_MINALIGN;

    /// `Box` calls this with a constant layout, so the class is found at compile time.
    #[inline]
    fn alloc(layout: Layout, flags: Flags, nid: NumaNode) -> Result<NonNull<[u8]>, AllocError> {
        let size = padded_size(layout);
        let class = CLASSES.iter().filter(|&&class| class < size).count();
        if size == 0
            || class == CLASSES.len()
            || nid != NumaNode::NO_NODE
            || flags.contains(GFP_DMA)
        {
            // SAFETY: There is no old memory.
            return unsafe { Self::realloc(None, layout, Layout::new::<()>(), flags, nid) };
        }
        // SAFETY: `class` is the smallest that holds `size`.
        let memory = unsafe { c::__rust_slab_malloc_class(size, c::gfp(flags), class as c_uint) };
        as_slice(memory, layout)
    }

    #[inline]
    unsafe fn realloc(
        ptr: Option<NonNull<u8>>,
        layout: Layout,
        old_layout: Layout,
        flags: Flags,
        nid: NumaNode,
    ) -> Result<NonNull<[u8]>, AllocError> {
        if layout.size() == 0 {
            if let Some(old) = ptr {
                // SAFETY: The caller owns `old`, which has `old_layout`.
                unsafe { Self::free(old, old_layout) };
            }
            let align = layout.align().max(Self::MIN_ALIGN);
            return as_slice(ptr::without_provenance_mut(align), layout);
        }

        let old = ptr.filter(|_| old_layout.size() != 0);
        let old_memory = old.map_or(ptr::null_mut(), |old| old.as_ptr().cast());
        // SAFETY: `old_memory` is null, or live memory that the caller owns.
        let memory = unsafe {
            c::rust_slab_realloc_node(old_memory, padded_size(layout), c::gfp(flags), c::node(nid))
        };
        let slice = as_slice(memory, layout)?;

        if old.is_some() && flags.contains(__GFP_ZERO) && layout.size() > old_layout.size() {
            let kept = old_layout.size();
            // SAFETY: These bytes lie in the new memory.
            unsafe {
                memory
                    .cast::<u8>()
                    .add(kept)
                    .write_bytes(0, layout.size() - kept)
            };
        }
        Ok(slice)
    }

    #[inline]
    unsafe fn free(ptr: NonNull<u8>, layout: Layout) {
        if layout.size() != 0 {
            // SAFETY: Memory of this size is no dangling pointer, and the caller owns it.
            unsafe { c::rust_slab_free(ptr.as_ptr().cast()) }
        }
    }
}
