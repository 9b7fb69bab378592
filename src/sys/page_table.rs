// SPDX-License-Identifier: GPL-2.0

//! Unmaps single pages of the direct map, on x86-64.
//!
//! The kernel offers modules no way to do that. So a [`Mapping`] puts a page table of its own in the
//! place of one large page, and later puts that entry back. All of that large page is ours, so the
//! kernel has no reason to change the entry meanwhile.

use super::{
    c, context,
    gfp::Gfp,
    literal,
    memory::{self, Bytes},
    numa::Node,
    page::Block,
    percpu::Cpu,
    rcu,
};
use core::sync::atomic::{AtomicUsize, Ordering::*};
use kernel::{page::PAGE_SIZE, prelude::*};

const ENTRIES: usize = c::SHIM_TABLE_ENTRIES as usize;

/// The bytes of one [`Mapping`].
pub(crate) const SPAN: usize = ENTRIES * PAGE_SIZE;

/// How long [`flush_other_cpus`] waits. A CPU that takes longer is asleep or has interrupts off.
const PATIENCE_NS: u64 = 20_000;

/// Why there can be no guard pages, as the end of a sentence.
pub(crate) type Obstacle = &'static str;

pub(crate) const NO_MEMORY: Obstacle = "no free 2 MiB of memory are left";
const UNEXPECTED: Obstacle = "the kernel's page tables are not as expected";

/// Fails where the page tables cannot be edited at all.
pub(crate) fn check_support() -> Result<(), Obstacle> {
    // SAFETY: The shim returns null or a literal.
    unsafe { literal(c::shim_page_table_obstacle()) }.map_or(Ok(()), Err)
}

/// Calls `work` with the entry that maps `address`, and with that entry's level.
///
/// Interrupts are off meanwhile. The kernel interrupts every CPU before it frees a page table.
fn with_entry<R>(address: usize, work: impl FnOnce(&AtomicUsize, u32) -> R) -> Option<R> {
    context::without_interrupts(|_| {
        let mut level = 0;
        // SAFETY: `level` is writable. The result is null or an entry, which stays during this call.
        let entry = unsafe {
            c::shim_entry_of(address, &mut level)
                .cast::<AtomicUsize>()
                .as_ref()
        };
        entry.map(|entry| work(entry, level))
    })
}

/// The table that stands in the place of a large page, and that page's entry.
struct Split {
    table: Block,
    large: usize,
}

/// The entries of [`SPAN`] bytes of our memory. Any context, unless noted.
///
/// # Invariants
///
/// `table` is the address of the page table for the pages from `start` on, which are ours.
pub(crate) struct Mapping {
    /// The inverse of its start, which a scan for leaks takes for no pointer to the object there.
    inverse: usize,
    table: usize,
    /// What each entry is while its page is mapped.
    mapped: KVec<usize>,
    /// There is none if the kernel had small pages here already.
    split: Option<Split>,
}

impl Mapping {
    fn start(&self) -> usize {
        !self.inverse
    }

    /// Gives each page its own entry, and tries that unmapping one works. All stay mapped. May sleep.
    ///
    /// # Safety
    ///
    /// `start` is a multiple of [`SPAN`], and so many bytes from there are the caller's until the
    /// result is dropped. [`Self::restore`] is called before that.
    pub(crate) unsafe fn new(start: usize) -> Result<Self, Obstacle> {
        let look = || {
            with_entry(start, |entry, level| {
                (entry.load(Relaxed), level, entry.as_ptr())
            })
        };
        // Other memory shares a gigabyte page, so that is for the kernel to split.
        if matches!(look(), Some((_, c::SHIM_LEVEL_HUGE, _))) {
            // SAFETY: The pages are the caller's, and end up with the attributes that they had.
            unsafe { c::shim_split_huge_page(start) };
        }
        let (entry, level, place) = look().ok_or(UNEXPECTED)?;
        let mut mapping = Self {
            inverse: !start,
            table: place as usize,
            mapped: KVec::with_capacity(ENTRIES, GFP_KERNEL).map_err(|_| NO_MEMORY)?,
            split: None,
        };
        match level {
            c::SHIM_LEVEL_PAGE => mapping.note_entries(Self::read_entry)?,
            c::SHIM_LEVEL_LARGE => mapping.split(entry)?,
            _ => return Err(UNEXPECTED),
        }
        if mapping.is_in_place() && mapping.works() {
            return Ok(mapping);
        }
        mapping.restore();
        Err(UNEXPECTED)
    }

    fn entry(&self, index: usize) -> &AtomicUsize {
        // SAFETY: By the invariant this is a page table, whose entries the CPU changes atomically.
        unsafe { &*(self.table as *const AtomicUsize).add(index % ENTRIES) }
    }

    fn read_entry(&self, index: usize) -> usize {
        self.entry(index).load(Relaxed)
    }

    /// Fills in `mapped`. Fails unless each entry maps its own page for the kernel.
    fn note_entries(&mut self, entry_at: impl Fn(&Self, usize) -> usize) -> Result<(), Obstacle> {
        for index in 0..ENTRIES {
            let entry = entry_at(self, index);
            // SAFETY: The shim only does arithmetic.
            if !unsafe { c::shim_entry_maps(entry, self.start() + index * PAGE_SIZE) } {
                return Err(UNEXPECTED);
            }
            (self.mapped.push_within_capacity(entry)).map_err(|_| NO_MEMORY)?;
        }
        Ok(())
    }

    /// Puts a table in the place of the entry `large`.
    fn split(&mut self, large: usize) -> Result<(), Obstacle> {
        let table = Block::allocate(Node::local(), Gfp::KERNEL, 0).ok_or(NO_MEMORY)?;
        // INVARIANT: The page becomes the table below, or else `self` is dropped unused.
        self.table = table.bytes().address();
        // SAFETY: The shim only does arithmetic.
        self.note_entries(|_, index| unsafe { c::shim_entry_within(large, index as u32) })?;
        self.map_all();
        // SAFETY: As above.
        let to_table = unsafe { c::shim_entry_for_table(self.table) };
        let replace = |entry: &AtomicUsize, level| {
            level == c::SHIM_LEVEL_LARGE
                && (entry.compare_exchange(large, to_table, Release, Relaxed)).is_ok()
        };
        if with_entry(self.start(), replace) != Some(true) {
            return Err(UNEXPECTED);
        }
        self.split = Some(Split { table, large });
        // The kernel may just be joining this gigabyte into one page. It holds a spinlock for that,
        // so afterwards either our table is in place for good, or it is not.
        rcu::synchronize_expedited();
        flush_everywhere();
        Ok(())
    }

    fn is_in_place(&self) -> bool {
        with_entry(self.start(), |entry, _| entry.as_ptr() as usize) == Some(self.table)
    }

    /// Whether a page can be read exactly while it is mapped, and keeps its contents.
    fn works(&self) -> bool {
        const TRIAL: usize = 0x0123_4567_89ab_cdef;

        // SAFETY: The page is ours and mapped, and nothing else uses it yet.
        unsafe { Bytes::new(self.start(), PAGE_SIZE) }.set_words([TRIAL as u64]);
        context::without_interrupts(|_| {
            self.unmap(self.start());
            let while_unmapped = memory::peek(self.start());
            self.map(self.start());
            while_unmapped.is_none() && memory::peek(self.start()) == Some(TRIAL)
        })
    }

    /// The entry for `address`, and what it is while the page is mapped.
    fn place_of(&self, address: usize) -> Option<(&AtomicUsize, usize)> {
        let index = address.wrapping_sub(self.start()) / PAGE_SIZE;
        Some((self.entry(index), *self.mapped.get(index)?))
    }

    /// Maps the page around `address`. Says whether it was unmapped.
    pub(crate) fn map(&self, address: usize) -> bool {
        let place = self.place_of(address);
        // SAFETY: The shim only does arithmetic.
        place.is_some_and(|(entry, mapped)| unsafe {
            !c::shim_entry_maps(entry.swap(mapped, SeqCst), address)
        })
    }

    /// Unmaps the page around `address`. Other CPUs can use it until [`flush_other_cpus`]. Says
    /// whether it was mapped.
    pub(crate) fn unmap(&self, address: usize) -> bool {
        let Some((entry, mapped)) = self.place_of(address) else {
            return false;
        };
        // SAFETY: The first two shims only do arithmetic, and a flush changes no translation.
        unsafe {
            let old = entry.swap(c::shim_entry_unmapped(mapped), SeqCst);
            let was_mapped = c::shim_entry_maps(old, address);
            if was_mapped {
                c::shim_tlb_flush_page(address, mapped);
            }
            was_mapped
        }
    }

    /// Maps every page.
    pub(crate) fn map_all(&self) {
        for (index, &entry) in self.mapped.iter().enumerate() {
            self.entry(index).store(entry, Relaxed);
        }
    }

    /// Unmaps every page. Any CPU can use them until [`flush_everywhere`].
    pub(crate) fn unmap_all(&self) {
        for (index, &entry) in self.mapped.iter().enumerate() {
            // SAFETY: The shim only does arithmetic.
            let unmapped = unsafe { c::shim_entry_unmapped(entry) };
            self.entry(index).store(unmapped, Relaxed);
        }
    }

    /// Leaves the page tables as they were found. No page may be unmapped afterwards. May sleep.
    pub(crate) fn restore(&self) {
        self.map_all();
        if let Some(split) = &self.split {
            // SAFETY: The shim replaces only an entry that leads to our table, by the one that was there.
            context::without_interrupts(|_| unsafe {
                c::shim_replace_table(self.start(), split.table.bytes().address(), split.large)
            });
        }
        flush_everywhere();
    }
}

/// Flushes the TLB of every CPU, and waits for that and for all earlier requests. May sleep.
pub(crate) fn flush_everywhere() {
    // SAFETY: A flush changes no translation.
    unsafe { c::shim_tlb_flush_everywhere() }
}

/// Asks the other CPUs that `picks` chooses to flush their TLBs, and with `waits` gives them a
/// moment for it. Not from NMI. [`flush_everywhere`] must follow before this module goes.
///
/// It cannot wait for as long as it takes: another CPU may be spinning, with interrupts off, on a
/// lock that the caller holds.
pub(crate) fn flush_other_cpus(picks: impl Fn(Cpu) -> bool, waits: bool) {
    context::without_interrupts(|this| {
        let others = Cpu::all().filter(|&cpu| picks(cpu));
        let others = others
            .map(|cpu| cpu.number() as u32)
            .filter(|&it| it != this);
        // SAFETY: Each is a possible CPU, and the shim passes over those that are offline.
        unsafe {
            others.clone().for_each(|cpu| c::shim_tlb_ask_to_flush(cpu));
            let start = c::shim_cpu_clock_ns();
            let has_time = || c::shim_cpu_clock_ns().wrapping_sub(start) < PATIENCE_NS;
            for cpu in others.filter(|_| waits) {
                while c::shim_tlb_flush_is_due(cpu) && has_time() {
                    core::hint::spin_loop();
                }
            }
        }
    });
}
