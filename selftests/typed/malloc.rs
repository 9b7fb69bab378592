// SPDX-License-Identifier: GPL-2.0

//! The `Allocator` on the size classes.

use crate::harness::node_of;
use core::{alloc::Layout, ptr, ptr::NonNull};
use kernel::{
    alloc::{Allocator, NumaNode},
    prelude::*,
};
use rust_slab::{Malloc, MallocBox, MallocVec};

extern "C" {
    fn rust_slab_size(memory: *const c_void) -> usize;
}

/// Zero for memory that is not live and rust_slab's.
fn usable<T: ?Sized>(memory: *const T) -> usize {
    // SAFETY: It takes any address.
    unsafe { rust_slab_size(memory.cast()) }
}

/// Owns memory from `Malloc`.
struct Memory(NonNull<u8>, Layout);

impl Memory {
    fn new(size: usize, align: usize, node: NumaNode) -> Result<Self> {
        let layout = Layout::from_size_align(size, align).map_err(|_| EINVAL)?;
        Ok(Self(
            Malloc::alloc(layout, GFP_KERNEL, node)?.cast(),
            layout,
        ))
    }

    fn resize(&mut self, size: usize, align: usize) -> Result {
        let layout = Layout::from_size_align(size, align).map_err(|_| EINVAL)?;
        let flags = GFP_KERNEL | __GFP_ZERO | __GFP_NOWARN;
        // SAFETY: The memory is ours, and has this layout.
        let memory =
            unsafe { Malloc::realloc(Some(self.0), layout, self.1, flags, NumaNode::NO_NODE) };
        (self.0, self.1) = (memory?.cast(), layout);
        Ok(())
    }

    fn fill(&mut self, byte: u8) {
        // SAFETY: The memory is ours, and this long.
        unsafe { self.0.write_bytes(byte, self.1.size()) };
    }

    /// Only after `fill`.
    fn bytes(&self) -> &[u8] {
        // SAFETY: The memory is ours and this long, and was filled or zeroed.
        unsafe { NonNull::slice_from_raw_parts(self.0, self.1.size()).as_ref() }
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: The memory is ours, and has this layout.
        unsafe { Malloc::free(self.0, self.1) };
    }
}

fn the_crate_picks_the_class_that_the_module_would() -> Result {
    for size in (0..=8192).step_by(8).flat_map(|size| [size, size + 1]) {
        let ours = Memory::new(size, 1, NumaNode::NO_NODE)?;
        let theirs = Memory::new(size, 1, NumaNode::new(0)?)?;
        assert_eq!(usable(ours.0.as_ptr()), usable(theirs.0.as_ptr()));
        assert!(usable(ours.0.as_ptr()) >= size);
    }
    Ok(())
}

fn every_alignment_is_honoured() -> Result {
    for align in (0..=20).map(|shift| 1 << shift) {
        for size in [0, 1, 65, 96, 130, 3 * align] {
            let fresh = Memory::new(size, align, NumaNode::NO_NODE)?;
            let mut resized = Memory::new(90, 1, NumaNode::NO_NODE)?;
            resized.resize(size, align)?;
            for memory in [fresh, resized] {
                assert_eq!(
                    (size, align, memory.0.addr().get() % align.max(8)),
                    (size, align, 0)
                );
            }
        }
    }
    Ok(())
}

fn resizing_keeps_contents_and_zeroes_growth() -> Result {
    let mut memory = Memory::new(60, 1, NumaNode::NO_NODE)?;
    for size in [33, 64, 1000, 8192, 20_000, 70_000, 100] {
        memory.fill(0x77);
        let kept = memory.1.size().min(size);
        memory.resize(size, 1)?;
        let (old, new) = memory.bytes().split_at(kept);
        assert!(old.iter().all(|&byte| byte == 0x77) && new.iter().all(|&byte| byte == 0));
    }

    memory.fill(0x55);
    assert_eq!(memory.resize(1 << 30, 1), Err(ENOMEM));
    assert_eq!(memory.bytes(), [0x55; 100]);

    let address = memory.0.as_ptr();
    memory.resize(0, 1)?;
    assert_eq!(usable(address), 0);
    Ok(())
}

fn memory_comes_from_the_chosen_node() -> Result {
    for (size, node) in [(64, 1), (64, 0), (20_000, 1), (20_000, 0)] {
        let mut memory = Memory::new(size, 8, NumaNode::new(node)?)?;
        memory.fill(0);
        assert_eq!(node_of(&memory.bytes()[0]), node);
    }
    Ok(())
}

fn the_kernels_containers_run_on_it() -> Result {
    let boxed = MallocBox::new([3_u8; 90], GFP_KERNEL)?;
    let address = ptr::from_ref(&*boxed);
    assert_eq!(usable(address), 96);
    drop(boxed);
    assert_eq!(usable(address), 0);

    let mut numbers = MallocVec::new();
    (0..10_000_u32).try_for_each(|number| numbers.push(number, GFP_KERNEL))?;
    assert!(usable(numbers.as_ptr()) >= 40_000);
    let numbers = numbers.into_iter().collect(GFP_KERNEL);
    assert!(numbers.into_iter().eq(0..10_000));

    let mut units = MallocVec::new();
    units.push(*MallocBox::new((), GFP_KERNEL)?, GFP_KERNEL)?;
    assert_eq!(units.len(), 1);
    Ok(())
}

cases!(
    the_crate_picks_the_class_that_the_module_would,
    every_alignment_is_honoured,
    resizing_keeps_contents_and_zeroes_growth,
    memory_comes_from_the_chosen_node,
    the_kernels_containers_run_on_it,
);
