// SPDX-License-Identifier: GPL-2.0

//! All of the machine's memory, whoever owns it: where it lies, what it is used for, and its contents.

use super::{c, checkers::Quiet};
use core::ops::Range;
use kernel::{page::PAGE_SIZE, prelude::*};

/// The words of a page.
pub(crate) const PAGE_WORDS: usize = PAGE_SIZE / size_of::<usize>();

/// The ways in which the kernel can name a byte of RAM. Any context.
#[derive(Clone, Copy)]
pub(crate) struct Layout(c::shim_ram_layout);

impl Layout {
    /// Reads the layout. Memory that is added later lies beyond [`Self::direct_map`].
    pub(crate) fn now() -> Self {
        // SAFETY: The shim takes no argument.
        Self(unsafe { c::shim_ram_layout() })
    }

    /// The ordinary addresses of RAM. There may be holes.
    pub(crate) fn direct_map(&self) -> Range<usize> {
        self.0.start..self.0.end
    }

    /// The ordinary address for a physical one.
    #[inline(always)]
    pub(crate) fn of_physical(&self, physical: usize) -> usize {
        (physical.wrapping_sub(self.0.physical_start)).wrapping_add(self.0.start)
    }

    /// The address of the `struct page` for an address in the direct map.
    pub(crate) fn page_pointer_of(&self, address: usize) -> usize {
        let index = address.wrapping_sub(self.0.start) / PAGE_SIZE;
        (self.0.first_page).wrapping_add(index.wrapping_mul(self.0.page_struct_bytes))
    }

    /// If `pointer` lies in a `struct page`: the address of that page, and the offset in the structure.
    #[inline(always)]
    pub(crate) fn of_page_pointer(&self, pointer: usize) -> Option<(usize, usize)> {
        let offset = pointer.wrapping_sub(self.0.first_page);
        if offset >= self.0.page_array_bytes {
            return None;
        }
        let index = offset.checked_div(self.0.page_struct_bytes)?;
        let in_structure = offset.checked_rem(self.0.page_struct_bytes)?;
        Some((self.0.start + index * PAGE_SIZE, in_structure))
    }
}

/// What a page of RAM is used for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Use {
    /// The kernel may keep pointers in it. That includes the page cache of a directory.
    Kernel,
    /// It holds a task's or a file's data, or must not be read.
    Other,
    /// It and the pages after it are free or absent. This is their number.
    Unused(usize),
}

/// Keeps memory from being taken offline, so that any page may be looked at. May sleep.
pub(crate) struct Reader(());

impl Reader {
    /// Fails if there is another.
    pub(crate) fn new() -> Result<Self> {
        // SAFETY: The shim refuses a second caller, and `drop` undoes this.
        kernel::error::to_result(unsafe { c::shim_ram_hold() }).map(|()| Self(()))
    }

    /// What the page at this address of the direct map is used for. It may change at any moment.
    pub(crate) fn use_of(&self, page: usize) -> Use {
        // SAFETY: The shim checks that the page exists, and it stays so while `self` lives.
        match unsafe { c::shim_ram_use(page) } {
            pages @ ..0 => Use::Unused(pages.unsigned_abs()),
            code if code == c::SHIM_RAM_KERNEL as isize => Use::Kernel,
            _ => Use::Other,
        }
    }

    /// Whether this address of the direct map lies in the kernel's code or its constants.
    pub(crate) fn is_constant(&self, address: usize) -> bool {
        // SAFETY: The shim checks that the page exists, and it stays so while `self` lives.
        unsafe { c::shim_ram_is_constant(address) }
    }

    /// Copies from the direct map, or from the kernel's image if that has no alias there.
    pub(crate) fn read(&self, address: usize, words: &mut [usize]) -> bool {
        let _quiet = Quiet::new();
        // SAFETY: The shim survives a fault, and writes only the bytes that it is told of.
        unsafe { c::shim_ram_read(words.as_mut_ptr().cast(), address, size_of_val(words)) }
    }

    /// Reads a word from any address.
    pub(crate) fn word(&self, address: usize) -> Option<usize> {
        self.words(address).map(|[word]| word)
    }

    /// Reads `N` words from any address.
    pub(crate) fn words<const N: usize>(&self, address: usize) -> Option<[usize; N]> {
        let mut words = [0; N];
        self.read(address, &mut words).then_some(words)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // SAFETY: `new` succeeded.
        unsafe { c::shim_ram_release() }
    }
}

/// The address in the direct map of the page that is mapped at `address`, in any of the kernel's maps.
pub(crate) fn direct_page_of(address: usize) -> Option<usize> {
    // SAFETY: The shim accepts any address.
    Some(unsafe { c::shim_ram_direct_page(address) }).filter(|&page| page != 0)
}

/// The addresses of the current task's stack.
pub(crate) fn own_stack() -> Range<usize> {
    let mut size = 0;
    // SAFETY: `size` is writable.
    let start = unsafe { c::shim_own_stack(&mut size) };
    start..start + size
}

/// The bytes of RAM that are neither free nor hold the data of a task or a file.
pub(crate) fn kernel_bytes() -> isize {
    // SAFETY: The shim only reads counters.
    unsafe { c::shim_ram_kernel_pages() * PAGE_SIZE as isize }
}
