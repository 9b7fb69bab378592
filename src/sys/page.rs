// SPDX-License-Identifier: GPL-2.0

//! Blocks of pages, and the four words of a `struct page` that whoever allocated it may use.

use super::{backend, c, checkers, gfp::Gfp, memory::Bytes, numa::Node};
use crate::policy::layout::Machine;
use core::ptr::NonNull;
use kernel::{bindings, page::PAGE_SIZE};

/// What the build knows of this machine. To lay out a slot, use [`machine`] instead.
pub(crate) const MACHINE: Machine = Machine {
    page_size: PAGE_SIZE,
    cache_line: bindings::SMP_CACHE_BYTES as usize,
    max_order: bindings::MAX_PAGE_ORDER,
    kasan: checkers::KASAN,
};

/// Returns [`MACHINE`] with the CPUs' real cache line size, which arm64 learns only at boot.
pub(crate) fn machine() -> Machine {
    Machine {
        // SAFETY: The shim only reads what the boot has found.
        cache_line: unsafe { c::shim_cache_line() },
        ..MACHINE
    }
}

/// Returns the pages of RAM that the page allocator manages.
pub(crate) fn total_pages() -> usize {
    // SAFETY: The shim reads a counter.
    unsafe { c::shim_total_pages() }
}

/// Returns the least size and alignment that `kmalloc` gives. Where DMA needs it, that is a cache
/// line.
pub(crate) fn kmalloc_align() -> usize {
    // SAFETY: The shim only reads what the boot has found.
    unsafe { c::shim_kmalloc_align() }
}

/// The words of a `struct page` that are ours while we have the block.
#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum Word {
    /// The next slab on a list. Bits 0 and 1 must stay clear, since the kernel reads them as "tail
    /// page" and "emergency page".
    Next = c::SHIM_PAGE_NEXT,
    /// The previous slab on a list.
    Prev = c::SHIM_PAGE_PREV,
    /// Which cache the block belongs to; see `policy::tag`.
    Tag = c::SHIM_PAGE_TAG,
    /// For a slab, the address of its state bytes.
    Private = c::SHIM_PAGE_PRIVATE,
}

/// The `struct page` at the head of a block, which may be anyone's, or free. Any context.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Page(pub(super) NonNull<bindings::page>);

// SAFETY: A `struct page` is not tied to a thread, and `set` demands sole use of a word.
unsafe impl Send for Page {}
// SAFETY: As above.
unsafe impl Sync for Page {}

impl Page {
    /// Returns the block around `address`, which may be any number at all.
    #[inline(always)]
    pub(crate) fn around(address: usize) -> Option<Self> {
        backend::head_page(address).map(Self)
    }

    /// Like [`Self::around`], but also finds memory that was hot-added after our last block was
    /// allocated. `around` may miss that, since none of it is ours.
    pub(crate) fn around_any(address: usize) -> Option<Self> {
        Self::around(address).or_else(|| {
            // SAFETY: The shim checks the address before it looks for its `struct page`.
            NonNull::new(unsafe { c::shim_head_page(address) }).map(Self)
        })
    }

    /// Like [`Self::around`], without checking the address.
    ///
    /// # Safety
    ///
    /// `address` lies in a [`Block`].
    #[inline(always)]
    pub(crate) unsafe fn around_own(address: usize) -> Self {
        // SAFETY: A block is directly mapped memory.
        Self(unsafe { backend::own_head_page(address) })
    }

    #[inline(always)]
    fn word(self, word: Word) -> *mut usize {
        self.0.as_ptr().cast::<usize>().wrapping_add(word as usize)
    }

    /// Reads one of our words. If the block is not ours, the result may be anything.
    #[inline(always)]
    pub(crate) fn get(self, word: Word) -> usize {
        // SAFETY: The word lies in the `struct page`, which exists as long as its memory does. In
        // our blocks, whoever reads a word is ordered after its last write. Only a client's bad
        // pointer leads to a page that is not ours, where this is what C calls `data_race()`: the
        // tag check rejects whatever is read.
        unsafe { self.word(word).read() }
    }

    /// Writes one of our words.
    ///
    /// # Safety
    ///
    /// The page is from [`Block::into_page`], and has not become a block again. Nobody else uses
    /// the word meanwhile.
    #[inline(always)]
    pub(crate) unsafe fn set(self, word: Word, value: usize) {
        // SAFETY: The word lies in the `struct page`, and is the caller's. Volatile, so that the
        // kernel's page walkers never see it torn.
        unsafe { self.word(word).write_volatile(value) }
    }

    /// Returns whether the block is a slab of SLUB's: `PageSlab()`, without a call.
    #[inline(always)]
    pub(crate) fn is_slubs(self) -> bool {
        let page = self.0.as_ptr().cast::<u8>();
        let page_type = page.wrapping_add(c::SHIM_PAGE_TYPE_OFFSET as usize);
        // SAFETY: The field lies in the `struct page`, and does not change while the block holds a
        // live object. For a client's bad pointer this is a `data_race()`, as in `get`.
        unsafe { page_type.cast::<u32>().read() >> 24 == c::SHIM_PAGE_TYPE_SLAB }
    }

    /// Adds the block to the slab figures of `/proc/meminfo`, or with a `sign` of -1 takes it out.
    /// Needs `context::may_lock`.
    pub(crate) fn count_in_meminfo(self, reclaimable: bool, sign: isize) {
        // SAFETY: The shim only reads the page's node.
        unsafe {
            c::shim_pages_count_in_meminfo(
                self.0.as_ptr(),
                reclaimable,
                sign * self.bytes() as isize,
            )
        }
    }

    /// Returns the address of the block's memory.
    pub(crate) fn address(self) -> usize {
        // SAFETY: The shim only does arithmetic on the pointer.
        unsafe { c::shim_page_address(self.0.as_ptr()) }
    }

    /// Returns the block's order. It has 2^order pages.
    pub(crate) fn order(self) -> u32 {
        // SAFETY: The shim only reads the `struct page`s of the block.
        unsafe { c::shim_page_order(self.0.as_ptr()) }
    }

    /// Returns the size of the block.
    pub(crate) fn bytes(self) -> usize {
        PAGE_SIZE << self.order()
    }

    /// Returns the node that the block is on.
    pub(crate) fn node(self) -> Node {
        // SAFETY: The shim only reads the page's flags.
        Node(unsafe { c::shim_page_node(self.0.as_ptr()) })
    }

    /// Returns whether the page allocator has the page, as far as can be told without its lock.
    pub(crate) fn is_free(self) -> bool {
        // SAFETY: The shim only reads the page's count and type.
        unsafe { c::shim_page_is_free(self.0.as_ptr()) }
    }

    /// Returns whether a new block is made of the page allocator's emergency pages. Ask before
    /// setting [`Word::Next`], which overwrites the answer.
    pub(crate) fn is_emergency(self) -> bool {
        // SAFETY: The shim only reads a word of the page.
        unsafe { c::shim_page_is_emergency(self.0.as_ptr()) }
    }

    /// Returns a hash of the block, whose low bits differ between neighbouring blocks of any order.
    #[inline(always)]
    pub(crate) fn hash(self) -> usize {
        (self.0.as_ptr() as u32).wrapping_mul(0x9e37_79b1) as usize >> 24
    }

    /// Returns a number for `page` that can be kept in a [`Word`].
    #[inline(always)]
    pub(crate) fn to_word(page: Option<Self>) -> usize {
        page.map_or(0, |page| page.0.as_ptr() as usize)
    }

    /// Returns the page that a [`Word`] names, if any.
    ///
    /// # Safety
    ///
    /// `word` is from [`Self::to_word`].
    #[inline(always)]
    pub(crate) unsafe fn from_word(word: usize) -> Option<Self> {
        NonNull::new(word as *mut bindings::page).map(Self)
    }
}

/// 2^order pages that are ours, as one compound page. Needs `context::may_lock`.
///
/// Dropping it gives the pages back, and credits them to the task's reclaim.
pub(crate) struct Block(Page);

impl Block {
    /// Asks the page allocator, which looks on `node` first.
    pub(crate) fn allocate(node: Node, gfp: Gfp, order: u32) -> Option<Self> {
        if order > MACHINE.max_order {
            return None;
        }
        // SAFETY: The node number and the order are in range.
        let page = unsafe { c::shim_pages_alloc(node.0, gfp.0 | c::SHIM_GFP_COMP, order) };
        backend::cover_new_block();
        NonNull::new(page).map(Page).map(Self)
    }

    /// Returns the block's first page.
    pub(crate) fn page(&self) -> Page {
        self.0
    }

    /// Returns the block's memory.
    pub(crate) fn bytes(&self) -> Bytes<'_> {
        // SAFETY: The memory is ours while `self` lives.
        unsafe { Bytes::new(self.0.address(), self.0.bytes()) }
    }

    /// Gives up the `Block` without freeing its pages. [`Self::from_page`] takes them back.
    pub(crate) fn into_page(self) -> Page {
        core::mem::ManuallyDrop::new(self).0
    }

    /// Takes back pages that [`Self::into_page`] kept allocated.
    ///
    /// # Safety
    ///
    /// `page` is from [`Self::into_page`], and nothing uses its memory any more.
    pub(crate) unsafe fn from_page(page: Page) -> Self {
        // SAFETY: The page is still ours. The page allocator would leave the tag as it is, and a
        // stale one would let a wild free pass.
        unsafe { page.set(Word::Tag, 0) };
        Self(page)
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        checkers::allow_only(self.bytes(), usize::MAX);
        // SAFETY: The pages are ours, and are not used again.
        unsafe { c::shim_pages_free(self.0 .0.as_ptr(), self.0.order()) }
    }
}
