// SPDX-License-Identifier: GPL-2.0

//! Records each allocation of an attached module, and forgets it at its free. Any context, unless noted.
//!
//! Nothing here can fail the allocation. What there is no memory to record is counted as missed.

use super::{
    entry::Entry,
    frames::Frames,
    ranges::Ranges,
    shadow::{Keeper, Shadow, GRANULE},
    stacks::{Hash, Sighting, Stack, Stacks, Trail},
    store::{Link, Store},
    walk::{walk, Owners, Remembered, Returns, Stuck, DEPTH},
    Extent,
};
use crate::{
    account::{Count, Tally},
    policy::{
        attribution::{Kind, Source},
        birth::Birth,
    },
    sys::{
        context,
        gfp::Gfp,
        percpu::Cpu,
        slub_layout::SlubLayout,
        unwind::{self, Cursor},
    },
};
use core::{
    iter, ptr,
    sync::atomic::{AtomicU32, Ordering::Relaxed},
};
use kernel::{page::PAGE_SIZE, prelude::*};

/// A tally that stacks may refer to.
struct Admitted {
    next: Link<Admitted>,
    tally: &'static Tally,
}

/// An allocation whose stack is wanted.
#[derive(Clone, Copy)]
struct Request<'a> {
    source: Source,
    bytes: usize,
    gfp: Gfp,
    heap: Option<&'a Tally>,
}

impl Request<'_> {
    #[inline(always)]
    fn new(source: Source, bytes: usize, gfp: Gfp) -> Self {
        Self {
            source,
            bytes,
            gfp,
            heap: None,
        }
    }
}

/// All that the probes read and write.
pub(super) struct Ledger {
    pub(super) frames: Frames,
    pub(super) stacks: Stacks,
    pub(super) shadow: Shadow,
    pub(super) areas: Pin<KBox<Ranges>>,
    pub(super) per_cpu: Pin<KBox<Ranges>>,
    /// The counted per-CPU memory that has been freed, and not handed out again.
    pub(super) freed_per_cpu: Pin<KBox<Ranges>>,
    /// Where built-in code's allocations are counted, while that is attached.
    pub(super) kernel: Link<Tally>,
    admitted: Link<Admitted>,
    pub(super) slub: SlubLayout,
    /// Whether walks go by remembered rules.
    pub(super) has_quick_walks: bool,
    /// The [`Birth`] of an object that is allocated now.
    now: AtomicU32,
    /// The allocations that could not be recorded, and their size.
    pub(super) missed_objects: Count,
    pub(super) missed_bytes: Count,
    /// This comes last, since the fields above refer to its memory.
    pub(super) store: Store,
}

impl Keeper for Ledger {
    fn store(&self) -> &Store {
        &self.store
    }

    #[inline(always)]
    fn release(&self, entry: Entry, begins_object: bool) {
        if let Some(stack) = self.stacks.get(entry.stack()) {
            stack.tally.freed(stack.column, stack.bytes, begins_object);
        }
    }
}

impl Ledger {
    /// Makes an empty ledger. May sleep.
    pub(super) fn new(store: Store, slub: SlubLayout) -> Result<Self> {
        Ok(Self {
            frames: Frames::new()?,
            stacks: Stacks::new()?,
            shadow: Shadow::new()?,
            areas: Ranges::new()?,
            per_cpu: Ranges::new()?,
            freed_per_cpu: Ranges::new()?,
            kernel: Link::new(None),
            admitted: Link::new(None),
            slub,
            has_quick_walks: unwind::prepare(),
            now: AtomicU32::new(0),
            missed_objects: Count::default(),
            missed_bytes: Count::default(),
            store,
        })
    }

    /// Lets stacks refer to `tally`. One caller at a time. May sleep.
    pub(super) fn admit(&self, tally: &'static Tally) -> Result {
        let next = Link::new(self.admitted.get());
        let admitted = (self.store).with(Gfp::KERNEL, |arena| arena.keep(Admitted { next, tally }));
        self.admitted.set(Some(admitted.ok_or(ENOMEM)?));
        Ok(())
    }

    /// The lasting reference to `tally`, if it has been admitted.
    pub(super) fn admitted(&self, tally: &Tally) -> Option<&'static Tally> {
        let all = iter::successors(self.admitted.get(), |it| it.next.get());
        all.map(|it| it.tally).find(|it| ptr::eq(*it, tally))
    }

    /// Sets the time, in seconds since the ledger was made.
    pub(super) fn set_clock(&self, seconds: u32) {
        self.now.store(Birth::at(seconds).bits(), Relaxed);
    }

    /// The memory that the ledger takes.
    pub(super) fn own_bytes(&self) -> usize {
        let fixed = Frames::FIXED_BYTES + Stacks::FIXED_BYTES + self.shadow.fixed_bytes();
        let ranges = self.areas.bytes() + self.per_cpu.bytes() + self.freed_per_cpu.bytes();
        fixed + self.store.bytes() + ranges
    }

    #[cold]
    fn miss(&self, bytes: usize) {
        self.missed_objects.add();
        self.missed_bytes.add_many(bytes);
    }

    #[inline(always)]
    fn owners<'a>(&self, request: Request<'a>) -> Owners<'a> {
        Owners {
            heap: request.heap,
            kernel: self.kernel.get(),
        }
    }

    /// The current stack and the entry for its object, if that is to be counted.
    #[inline(always)]
    fn stack_for(&self, request: Request<'_>) -> Option<(&'static Stack, Entry)> {
        let stack = if unwind::HAS_RULES && self.has_quick_walks {
            // SAFETY: The walks end before this function does.
            self.by_quick_walk(unsafe { Remembered::new(Cursor::here()) }, request)
        } else {
            self.by_kernels_unwinder(request)
        }?;
        let birth = Birth::from_bits(self.now.load(Relaxed));
        Some((stack, Entry::new(stack.number, birth)?))
    }

    /// [`Self::stack_for`] as a function of its own, for the rarer kinds of memory.
    #[inline(never)]
    fn stack_for_rare(&self, request: Request<'_>) -> Option<(&'static Stack, Entry)> {
        self.stack_for(request)
    }

    #[inline(always)]
    fn by_quick_walk(&self, returns: Remembered, request: Request<'_>) -> Option<&'static Stack> {
        let mut hash = Hash::new(request.source, request.bytes);
        let frame_of = |address| self.frames.find(address);
        match walk(returns, self.owners(request), frame_of, |it| {
            hash = hash.with(it)
        }) {
            Ok(None) => return None,
            Ok(Some(tally)) => {
                if let Some(seen) = self.stacks.find(hash.with(tally)) {
                    return seen.stack;
                }
            }
            Err(Stuck::NoRule) => return self.by_kernels_unwinder(request),
            Err(Stuck::NoFrame) => {}
        }
        self.by_learning_walk(returns, request)
    }

    #[cold]
    #[inline(never)]
    fn by_learning_walk(
        &self,
        returns: Remembered,
        request: Request<'_>,
    ) -> Option<&'static Stack> {
        (self.learn(returns, request)).unwrap_or_else(|()| self.by_kernels_unwinder(request))
    }

    #[inline(never)]
    fn by_kernels_unwinder(&self, request: Request<'_>) -> Option<&'static Stack> {
        let mut room = [0; DEPTH];
        let stack = self.learn(unwind::by_kernel(&mut room), request);
        stack.ok().flatten()
    }

    /// Walks a stack, and adds its frames and itself if they are new. Fails if `returns` gets stuck.
    #[inline(never)]
    fn learn(
        &self,
        returns: impl Returns,
        request: Request<'_>,
    ) -> Result<Option<&'static Stack>, ()> {
        let Request {
            source, bytes, gfp, ..
        } = request;
        let (mut hash, mut trail) = (Hash::new(source, bytes), Trail::new());
        let frame_of = |address| self.frames.get(address, &self.store, gfp);
        let walked = walk(returns, self.owners(request), frame_of, |frame| {
            hash = hash.with(frame);
            trail.push(frame);
        });
        let seen = match walked {
            Ok(None) => return Ok(None),
            Ok(Some(tally)) => self.stacks.find(hash.with(tally)).or_else(|| {
                let sighting = Sighting {
                    hash: hash.with(tally),
                    trail: &trail,
                    source,
                    bytes,
                    tally: self.admitted(tally)?,
                };
                self.stacks.add(sighting, &self.store, gfp)
            }),
            Err(Stuck::NoRule) => return Err(()),
            Err(Stuck::NoFrame) => None,
        };
        if seen.is_none() {
            self.miss(bytes);
        }
        Ok(seen.and_then(|seen| seen.stack))
    }

    #[inline(always)]
    fn put_object(&self, address: usize, stride: usize, request: Request<'_>) {
        let Some((stack, entry)) = self.stack_for(request) else {
            return;
        };
        match (self.shadow).put_object((address, stride), entry, self, request.gfp) {
            Some(()) => stack.tally.allocated(stack.column, stack.bytes, true),
            None => self.miss(stack.bytes),
        }
    }

    fn put_pages(&self, start: usize, bytes: usize, request: Request<'_>) {
        let Some((stack, entry)) = self.stack_for(request) else {
            return;
        };
        for index in 0..bytes / GRANULE {
            let granule = (start + index * GRANULE, index == 0);
            match self.shadow.put_page(granule, entry, self, request.gfp) {
                Some(()) => stack.tally.allocated(stack.column, GRANULE, index == 0),
                None => return self.miss(bytes - index * GRANULE),
            }
        }
    }

    fn put_range(&self, ranges: &Ranges, start: usize, len: usize, request: Request<'_>) {
        let Some((stack, entry)) = self.stack_for_rare(request) else {
            return;
        };
        match context::may_lock().then(|| ranges.put(start, len, entry)) {
            Some(Ok(old)) => {
                stack.tally.allocated(stack.column, stack.bytes, true);
                old.into_iter().for_each(|old| self.release(old, true));
            }
            _ => self.miss(stack.bytes),
        }
    }

    /// SLUB has handed out an object of a cache whose objects are `stride` apart.
    #[inline(always)]
    pub(super) fn object_allocated(&self, address: usize, stride: usize, gfp: Gfp) {
        self.put_object(address, stride, Request::new(Source::Slab, stride, gfp));
    }

    /// Somebody frees `address`, which may be any number, to SLUB or to a heap.
    #[inline(always)]
    pub(super) fn object_freed(&self, address: usize) {
        self.shadow.take_object(address, self);
    }

    /// Pages have been handed out. Some pass two probes, and then the first counts.
    pub(super) fn pages_allocated(&self, start: usize, bytes: usize, source: Source, gfp: Gfp) {
        if self.shadow.page_at(start).is_none() {
            self.put_pages(start, bytes, Request::new(source, GRANULE, gfp));
        }
    }

    /// Pages are freed, or join the page cache.
    pub(super) fn pages_freed(&self, start: usize, bytes: usize) {
        self.shadow.take_pages(start, bytes, self);
    }

    /// Virtual addresses have been handed out. The last page of them stays unmapped.
    pub(super) fn area_allocated(&self, start: usize, span: usize) {
        let bytes = span.saturating_sub(PAGE_SIZE);
        let request = Request::new(Source::Area, bytes, Gfp::WAKES_KSWAPD);
        self.put_range(&self.areas, start, bytes, request);
    }

    /// An area has `bytes` now. Like any memory that is resized, it is then the resizer's.
    pub(super) fn area_resized(&self, start: usize, bytes: usize) {
        // A heap follows the size of its own areas.
        let kind = |entry: Entry| Some(self.stacks.get(entry.stack())?.attribution.kind);
        let take = || (self.areas).take_if(start, |entry| kind(entry) != Some(Kind::Heap));
        if let Some(old) = context::may_lock().then(take).flatten() {
            self.release(old.entry, true);
            let request = Request::new(Source::ResizedArea, bytes, Gfp::WAKES_KSWAPD);
            self.put_range(&self.areas, start, bytes, request);
        }
    }

    /// Each CPU has been given `len` bytes.
    pub(super) fn per_cpu_allocated(&self, pointer: usize, len: usize, gfp: Gfp) {
        let request = Request::new(Source::PerCpu, len.saturating_mul(Cpu::count()), gfp);
        if context::may_lock() {
            self.freed_per_cpu.cut_out(pointer, len);
        }
        self.put_range(&self.per_cpu, pointer, len, request);
    }

    /// Per-CPU memory is freed. Its pointers stay in it, so a scan must know that they are dead.
    pub(super) fn per_cpu_freed(&self, pointer: usize) {
        if let Some(span) = context::may_lock()
            .then(|| self.per_cpu.take(pointer))
            .flatten()
        {
            self.release(span.entry, true);
            // Without memory for the note, those pointers may hide a leak.
            let _ = self.freed_per_cpu.put(pointer, span.len, span.entry);
        }
    }

    /// The allocation at `start` is freed. Where no lock may be taken, none was recorded either.
    pub(super) fn range_freed(&self, ranges: &Ranges, start: usize) {
        if let Some(span) = context::may_lock().then(|| ranges.take(start)).flatten() {
            self.release(span.entry, true);
        }
    }

    /// A heap has handed out `bytes`. It counts them itself, so only their stack is recorded.
    pub(super) fn heap_allocated(
        &self,
        heap: &Tally,
        start: usize,
        bytes: usize,
        at: Extent,
        gfp: Gfp,
    ) {
        // The module may have been detached since the heap looked.
        if !heap.is_counting() {
            return;
        }
        let request = |bytes| Request {
            heap: Some(heap),
            ..Request::new(Source::Heap, bytes, gfp)
        };
        match at {
            Extent::Slot { stride } => self.put_object(start, stride, request(bytes)),
            Extent::Block => self.put_pages(start, bytes, request(GRANULE)),
            Extent::Area => {
                // The probe has taken it for any other area.
                self.range_freed(&self.areas, start);
                self.put_range(&self.areas, start, bytes, request(bytes));
            }
        }
    }

    /// [`Self::heap_allocated`] for the object at `start`, in a slab whose objects are `stride` apart.
    #[inline(always)]
    pub(super) fn heap_slot_allocated(
        &self,
        heap: &Tally,
        (start, stride): (usize, usize),
        bytes: usize,
        gfp: Gfp,
    ) {
        if heap.is_counting() {
            let request = Request::new(Source::Heap, bytes, gfp);
            self.put_object(
                start,
                stride,
                Request {
                    heap: Some(heap),
                    ..request
                },
            );
        }
    }

    /// Forgets the objects that `is_unwanted` picks, as if they had been freed. May sleep.
    pub(super) fn disown(&self, is_unwanted: impl Fn(&Stack, Entry) -> bool) {
        let picks = |entry: Entry| {
            let stack = self.stacks.get(entry.stack());
            stack.is_some_and(|stack| is_unwanted(stack, entry))
        };
        self.shadow.for_each(|place| {
            if picks(place.entry) && place.replace(None) {
                self.release(place.entry, place.begins_object);
            }
        });
        for ranges in [&self.areas, &self.per_cpu] {
            ranges.for_each(|span| {
                if picks(span.entry) && ranges.replace(&span, None) {
                    self.release(span.entry, true);
                }
            });
        }
    }
}
