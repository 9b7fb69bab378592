// SPDX-License-Identifier: GPL-2.0

//! The steps in the life of a lone object. They need `may_lock`, unless noted.

use super::{
    blocks,
    chunk::Chunk,
    client::{Client, Serves},
    record::{Life, Record},
    source::Request,
};
use crate::{
    attach::{self, Extent},
    debug::{kept, Fault, Reporter, POISON},
    policy::{
        cells::Run,
        flags::Flags,
        layout::{round_up, WORD},
        name::Name,
        rate_limit::Window,
    },
    slab::{Deferred, Mark, Misuse, Object, Pointer},
    sys::{checkers, context, gfp::Gfp, memory::Bytes, page_table, pending::RcuNote},
};
use core::{ops::Range, sync::atomic::Ordering::Relaxed};
use kernel::sync::{rcu, Arc};

/// The frees of samples interrupt the other CPUs at most this often in a second.
const SAMPLE_FLUSHES: usize = 50;

/// Where a new object is to lie. Its places count from the start of the chunk.
pub(super) struct Place {
    pub(super) chunk: Arc<Chunk>,
    pub(super) run: Run,
    pub(super) pages: Range<usize>,
    pub(super) object: usize,
}

/// A [`Pointer`] into the pages of a lone object, which may have been freed.
pub(crate) struct Lone {
    chunk: Arc<Chunk>,
    /// The cell with its record.
    first: usize,
    pointer: Pointer,
}

impl Lone {
    /// Makes a live object.
    pub(super) fn hand_out(client: &Arc<Client>, place: Place, request: Request) -> Self {
        let Place {
            chunk,
            run,
            pages,
            object,
        } = place;
        let stamp = client.stamp();
        let record = Record {
            client: Some(client.clone()),
            life: Life::Live,
            run,
            pages,
            object: object..object + request.size,
            counted: None,
            allocated: stamp,
            freed: stamp,
            has_free_stamp: false,
            checksum: 0,
            rcu: RcuNote::default(),
            is_charged: request.gfp.any(Gfp::ACCOUNT),
        };
        // A report may have left any of these pages mapped.
        chunk.unmap(run);
        chunk.set_mapped(record.pages.clone(), true);
        record.paint_red_zones(chunk.bytes());
        let is_poisoned = client.flags.any(Flags::POISON) && !request.zero;
        (chunk.bytes().part(record.object.clone())).fill(if is_poisoned { POISON } else { 0 });
        if !chunk.is_guarded() {
            checkers::allow_only(chunk.bytes(), request.size);
        }
        let words = words_of(&chunk, &record);
        checkers::register(words, !client.flags.any(Flags::NOLEAKTRACE), request.gfp);
        // SAFETY: The object is new, and so the caller's.
        let pointer = unsafe { Pointer::new(words.address()) };
        (client.reporter).trace(client.flags, "alloc", words.address());
        chunk.enter(record);
        client.allocations.add();
        let first = run.first.into();
        Self {
            chunk,
            first,
            pointer,
        }
    }

    /// The lone object that `pointer` lies in or beside, if any. Any context.
    pub(crate) fn find(pointer: Pointer) -> Result<Self, Pointer> {
        // SAFETY: By the contract of `Pointer`, the pages are not given back at this moment.
        let Some(chunk) = (unsafe { Chunk::around(pointer.address()) }) else {
            return Err(pointer);
        };
        match chunk.first_cell_of(pointer.address() - chunk.bytes().address()) {
            Some(first) => Ok(Self {
                chunk,
                first,
                pointer,
            }),
            None => Err(pointer),
        }
    }

    /// Ends the look-up, and gives the pointer back. Any context.
    pub(crate) fn into_pointer(self) -> Pointer {
        self.pointer
    }

    /// Gives a new object to its client.
    pub(crate) fn into_object(self) -> Option<Object> {
        self.pointer.into_object()
    }

    /// The pointer's address. Any context.
    pub(crate) fn address(&self) -> usize {
        self.pointer.address()
    }

    fn place(&self) -> usize {
        self.address() - self.chunk.bytes().address()
    }

    fn with_record<R>(&self, work: impl FnOnce(&mut Record) -> Option<R>) -> Option<R> {
        self.chunk.with_record(self.first, work)
    }

    /// The id of its cache. A large allocation has none. Any context.
    pub(crate) fn cache_id(&self) -> Option<u32> {
        self.with_record(|record| record.client.as_ref()?.cache_id())
    }

    /// The name of its cache or heap, unless it has outlived that. Any context.
    pub(crate) fn name(&self) -> Option<Name> {
        self.with_record(|record| Some(record.client.as_ref()?.reporter.name))
    }

    /// From the start of the object to the pointer. Any context.
    pub(crate) fn offset(&self) -> isize {
        let start = self.with_record(|record| Some(record.object.start));
        self.place().wrapping_sub(start.unwrap_or(0)) as isize
    }

    /// The bytes that the client asked for, if the object is live. Any context.
    pub(crate) fn contents(&self) -> Bytes<'_> {
        let object = self.with_record(|it| (it.life == Life::Live).then(|| it.object.clone()));
        self.chunk.bytes().part(object.unwrap_or(0..0))
    }

    /// If a new `object` is lone, counts it in its module's heap as `bytes`. Says whether it is.
    pub(crate) fn track(object: &Object, mark: Mark, bytes: usize, gfp: Gfp) -> bool {
        // SAFETY: The object is the caller's, and nothing is freed through the pointer.
        let Ok(object) = Self::find(unsafe { Pointer::new(object.address()) }) else {
            return false;
        };
        let entered = object.with_record(|record| {
            record.counted = Some((mark, bytes));
            Some((
                record.client.clone()?,
                words_of(&object.chunk, record).len(),
            ))
        });
        if let Some((client, stride)) = entered {
            if let Some(tracker) = client.tracker() {
                tracker.allocated(mark, bytes);
                let extent = Extent::Slot { stride };
                attach::heap_allocated(&tracker.account, object.address(), bytes, extent, gfp);
            }
        }
        true
    }

    /// Notes that the pointer is an `rcu_head` which has been queued with `function`. Any context.
    pub(crate) fn note_rcu_head(&self, function: usize) {
        self.with_record(|record| {
            record.rcu = RcuNote::new(self.place().checked_sub(record.object.start)?, function);
            Some(())
        });
    }

    /// Makes a live object smaller, and its right red zone larger. Any context.
    pub(crate) fn shrink(&self, size: usize) {
        self.with_record(|record| {
            record.check_red_zones(self.chunk.bytes());
            record.object.end = record.object.end.min(record.object.start + size);
            record.paint_red_zones(self.chunk.bytes());
            Some(())
        });
    }

    fn misuse(&self, record: &Record) -> Option<Misuse> {
        match (self.place() == record.object.start, record.life) {
            (true, Life::Live) => None,
            (true, _) => Some(Misuse::DoubleFree),
            (false, _) => Some(Misuse::Interior),
        }
    }

    /// Whether the pointer is the start of a live object. Any context.
    pub(crate) fn is_live(&self) -> bool {
        self.with_record(|record| Some(self.misuse(record))) == Some(None)
    }

    /// Reports a bug about the object through `reporter`, or else through its own. Any context.
    pub(crate) fn report(
        &self,
        reporter: Option<&Reporter>,
        fault: Fault,
        what: core::fmt::Arguments<'_>,
    ) {
        let _stay = rcu::read_lock();
        let Some(record) = self.with_record(|record| Some(record.clone())) else {
            return;
        };
        let own = record.client.as_ref().map(|client| &*client.reporter);
        let subject = record.subject(self.chunk.bytes().address(), self.place());
        reporter
            .or(own)
            .unwrap_or(&super::fault::POOL)
            .report(fault, what, &subject);
    }

    /// Reports the free of a pointer that is not [`Self::is_live`]. Any context.
    pub(crate) fn report_misuse(&self) {
        // If it is live by now, its place has just been used again.
        let misuse = self.with_record(|record| self.misuse(record));
        let (fault, what) = Fault::of(misuse.unwrap_or(Misuse::DoubleFree));
        self.report(None, fault, format_args!("{what}"));
    }

    /// The first half of a free. Reports what is no live object. Any context.
    pub(crate) fn begin_free(self) -> Option<Deferred<'static>> {
        let _stay = rcu::read_lock();
        let client = self.with_record(|record| record.client.clone());
        let stamp = client.filter(|_| context::may_lock()).map(|it| it.stamp());
        let record = self.with_record(|record| {
            self.misuse(record).is_none().then(|| {
                record.life = Life::Deferred;
                record.freed = stamp.unwrap_or(record.allocated);
                record.has_free_stamp = stamp.is_some();
                record.clone()
            })
        });
        let Some(record) = record else {
            self.report_misuse();
            return None;
        };
        let client = record.client.as_ref()?;
        client.reporter.trace(client.flags, "free", self.address());
        if let (Some((mark, bytes)), Some(tracker)) = (record.counted, client.tracker()) {
            attach::heap_freed(&tracker.account, self.address());
            tracker.deferred(mark, bytes);
        }
        let words = words_of(&self.chunk, &record);
        if context::may_lock() {
            checkers::excuse(words.address());
        }
        // SAFETY: The client has given the object up, and its pages stay until the free is finished.
        Some(unsafe { Deferred::new(words.address(), words.len()) })
    }

    /// Frees the object. Reports what is no live object.
    pub(crate) fn free(self) {
        if checkers::LOCKDEP && self.is_live() {
            checkers::expect_no_held_lock(self.contents());
        }
        let (chunk, first) = (self.chunk.clone(), self.first);
        if let Some(pointer) = self.begin_free().map(Deferred::into_pointer) {
            Self {
                chunk,
                first,
                pointer,
            }
            .finish_free();
        }
    }

    /// The second half of a free, given an address in the object. Returns the object's size.
    pub(crate) fn finish_free(self) -> usize {
        let _stay = rcu::read_lock();
        let record = self.with_record(|it| (it.life == Life::Deferred).then(|| it.clone()));
        let Some((record, client)) = record
            .as_ref()
            .and_then(|it| Some((it, it.client.as_ref()?)))
        else {
            return 0;
        };
        let (chunk, words) = (&self.chunk, words_of(&self.chunk, record));
        if client.flags.any(Flags::PENDING_CHECKS) {
            let subject = || record.subject(chunk.bytes().address(), record.object.start);
            if kept::report_pending(words, record.rcu, &client.reporter, subject) {
                // SAFETY: The free was deferred, and is not finished here.
                let deferred = unsafe { Deferred::new(words.address(), words.len()) };
                kept::keep(deferred, record.rcu, client.cache_id());
                return words.len();
            }
        }
        checkers::unregister(words.address());
        self.with_record(|record| {
            self.end_life(record, client);
            Some(())
        });
        match client.serves {
            Serves::Blocks(owner) if !chunk.is_guarded() => {
                (owner.freed)(chunk.page());
                retire_block(chunk, record, client);
            }
            _ => retire_cells(chunk, record.run, client),
        }
        // Once these are counted, the cache or the heap may end after a grace period.
        client.frees.add();
        if let (Some((_, bytes)), Some(tracker)) = (record.counted, client.tracker()) {
            tracker.finished(bytes);
        }
        words.len()
    }

    fn end_life(&self, record: &mut Record, client: &Client) {
        let bytes = self.chunk.bytes();
        record.check_red_zones(bytes);
        if client.wipes {
            bytes.part(record.object.clone()).fill(0);
        }
        // A guarded object keeps its contents, so that code which reads it after a report survives.
        (record.life, record.checksum) = match self.chunk.is_guarded() {
            true => (Life::Quarantined, record.sum_words(bytes)),
            false => (Life::Freed, 0),
        };
        self.chunk.unmap(record.run);
    }
}

/// The object, rounded up to whole words.
fn words_of<'a>(chunk: &'a Chunk, record: &Record) -> Bytes<'a> {
    chunk
        .bytes()
        .part(record.object.start..round_up(record.object.end, WORD))
}

fn retire_cells(chunk: &Chunk, run: Run, client: &Client) {
    static FLUSHES: Window = Window::new(1000);

    chunk.retire(run);
    client.cells.fetch_sub(run.cells.into(), Relaxed);
    if !client.only_samples() {
        page_table::flush_other_cpus(|_| true, true);
    } else if FLUSHES.count(context::now_ms()) < SAMPLE_FLUSHES {
        page_table::flush_other_cpus(|cpu| !cpu.is_isolated(), false);
    }
}

fn retire_block(chunk: &Arc<Chunk>, record: &Record, client: &Client) {
    let entry = client.blocks.lock().remove(chunk);
    drop(entry);
    // The quarantine would keep a cgroup paying for what it has freed.
    if record.is_charged || client.is_closed.load(Relaxed) || !client.flags.any(Flags::HOLD_BLOCKS)
    {
        return;
    }
    blocks::poison(chunk, client.flags);
    let mut overdue = client.blocks.lock().retire(chunk.clone());
    while let Some(chunk) = overdue {
        blocks::release(chunk, client.flags);
        overdue = client.blocks.lock().overdue();
    }
}
