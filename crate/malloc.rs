// SPDX-License-Identifier: GPL-2.0

//! Implements the kernel crate's [`Allocator`] with rust_slab's size classes.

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

/// The sizes of the classes, in the order in which `__rust_slab_malloc_class()` numbers them.
const CLASSES: [usize; 13] = [
    8, 16, 32, 64, 96, 128, 192, 256, 512, 1024, 2048, 4096, 8192,
];

/// Memory with this flag comes from classes that are not in [`CLASSES`].
const GFP_DMA: Flags = c::flags(1 << bindings::___GFP_DMA_BIT);

/// Allocates from rust_slab's size classes, and from the page allocator above 8 KiB.
///
/// Size and alignment may go up to the page allocator's largest block. When memory grows with
/// `__GFP_ZERO`, the new part is zeroed, whatever flags the earlier calls had.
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

/// The kernel's `Box`, with its memory from [`Malloc`].
pub type MallocBox<T> = Box<T, Malloc>;

/// The kernel's `Vec`, with its memory from [`Malloc`].
pub type MallocVec<T> = Vec<T, Malloc>;

/// Returns the size to ask for.
///
/// The allocator aligns memory to the largest power of two that divides its size, so
/// a multiple of the alignment gets that alignment.
#[inline]
fn padded_size(layout: Layout) -> usize {
    layout.pad_to_align().size()
}

/// Turns the result of a C function into that of an [`Allocator`].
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
            // SAFETY: `None` asks for new memory, so the old layout is not used.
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
                // SAFETY: `old` is from this allocator and has `old_layout`. A resize gives it up.
                unsafe { Self::free(old, old_layout) };
            }
            let align = layout.align().max(Self::MIN_ALIGN);
            return as_slice(ptr::without_provenance_mut(align), layout);
        }

        // The pointer of a zero-sized allocation is dangling.
        let old_memory: *mut c_void = match ptr {
            Some(old) if old_layout.size() != 0 => old.as_ptr().cast(),
            _ => ptr::null_mut(),
        };
        // SAFETY: `old_memory` is null, or live memory of this allocator that the resize gives up.
        let memory = unsafe {
            c::rust_slab_realloc_node(old_memory, padded_size(layout), c::gfp(flags), c::node(nid))
        };
        let slice = as_slice(memory, layout)?;

        if !old_memory.is_null() && flags.contains(__GFP_ZERO) && layout.size() > old_layout.size()
        {
            let kept = old_layout.size();
            // SAFETY: The new memory has `layout.size()` bytes, which is more than `kept`.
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
            // SAFETY: Only zero-sized allocations dangle, so this is live memory of this allocator.
            unsafe { c::rust_slab_free(ptr.as_ptr().cast()) }
        }
    }
}
