// SPDX-License-Identifier: GPL-2.0

//! The life of a ledger: from the first module that is attached to the last that is detached. May sleep.

use super::{ledger::Ledger, probes::Probes, store::Store};
use crate::{
    account::Tally,
    sys::{
        context, module, ram,
        slub_layout::SlubLayout,
        unwind,
        work::{Kind, WorkItem},
    },
};
use core::{
    mem, ptr,
    sync::atomic::{AtomicPtr, AtomicU64, Ordering::*},
};
use kernel::{
    prelude::*,
    sync::{rcu, Arc},
};

/// The running session's ledger, or null. It is freed only after a grace period, and after its worker.
static LEDGER: AtomicPtr<Ledger> = AtomicPtr::new(ptr::null_mut());

/// When the last session began, in milliseconds since boot.
static START_MS: AtomicU64 = AtomicU64::new(0);

/// Calls `work` with the ledger, if there is one. `work` must not sleep. Any context.
#[inline(always)]
pub(super) fn with_ledger(work: impl FnOnce(&Ledger)) {
    let _reading = rcu::read_lock();
    // SAFETY: `Session::end` waits for a grace period after it has cleared the pointer.
    if let Some(ledger) = unsafe { LEDGER.load(Acquire).as_ref() } {
        work(ledger);
    }
}

fn refill_store(_: u32) {
    // SAFETY: `Session::end` stops this worker before it frees the ledger.
    if let Some(ledger) = unsafe { LEDGER.load(Acquire).as_ref() } {
        ledger.store.refill();
    }
}

/// The seconds since the last session began. Any context.
pub(super) fn seconds() -> u64 {
    context::now_ms().saturating_sub(START_MS.load(Relaxed)) / 1000
}

/// Brings the time of new objects up to date. Any context.
pub(super) fn advance_clock() {
    with_ledger(|ledger| ledger.set_clock(u32::try_from(seconds()).unwrap_or(u32::MAX)));
}

/// Why no session can begin.
#[derive(Clone, Copy)]
pub(crate) struct Obstacle {
    pub(crate) error: Error,
    pub(crate) cause: &'static str,
}

impl Obstacle {
    fn in_kernel(cause: &'static str) -> Self {
        let error = crate::sys::features::not_supported();
        Self { error, cause }
    }
}

impl From<Error> for Obstacle {
    fn from(error: Error) -> Self {
        let cause = "there is too little memory";
        Self { error, cause }
    }
}

/// A ledger whose probes are on. It must be ended with [`Self::end`].
pub(super) struct Session {
    pub(super) ledger: KBox<Ledger>,
    /// The tallies that the ledger refers to. They come after it, so that they are dropped later.
    tallies: KVec<Arc<Tally>>,
    /// When it began, in seconds since 1970.
    pub(super) since: u64,
    /// What the kernel held then.
    kernel_bytes: isize,
}

impl Session {
    /// Makes a ledger, and turns `probes` on. No module is counted yet. One session at a time.
    pub(super) fn begin(probes: &mut Probes) -> Result<Self, Obstacle> {
        let slub = SlubLayout::find().map_err(|error| match error {
            _ if error == ENOMEM => error.into(),
            _ => Obstacle::in_kernel("SLUB's structures are not laid out as rust_slab expects"),
        })?;
        let kernel_bytes = ram::kernel_bytes();
        let session = Self {
            ledger: Self::new_ledger(slub)?,
            tallies: KVec::new(),
            since: context::wall_clock(),
            kernel_bytes,
        };
        if !session.ledger.has_quick_walks && unwind::HAS_RULES {
            pr_notice!("attach: every allocation will use the kernel's slow unwinder\n");
        }
        START_MS.store(context::now_ms(), Relaxed);
        LEDGER.store(ptr::from_ref(&*session.ledger).cast_mut(), Release);
        // SAFETY: `end` keeps the ledger unless the probes have stopped.
        match unsafe { probes.start(&session.ledger) } {
            Ok(()) => Ok(session),
            Err(cause) => {
                session.end(probes);
                Err(Obstacle::in_kernel(cause))
            }
        }
    }

    fn new_ledger(slub: SlubLayout) -> Result<KBox<Ledger>> {
        let worker = WorkItem::new(refill_store, 0, Kind::Urgent)?;
        // SAFETY: Only the ledger keeps references into its store, and it drops that last.
        let ledger = Ledger::new(unsafe { Store::new(worker) }?, slub)?;
        for module in module::all_loaded()? {
            ledger.frames.add_module(&module, &ledger.store)?;
        }
        Ok(KBox::new(ledger, GFP_KERNEL)?)
    }

    /// A reference to `tally` that the ledger may keep.
    pub(super) fn admit(&mut self, tally: &Arc<Tally>) -> Result<&'static Tally> {
        if let Some(admitted) = self.ledger.admitted(tally) {
            return Ok(admitted);
        }
        self.tallies.push(tally.clone(), GFP_KERNEL)?;
        // SAFETY: `self.tallies` keeps it until the ledger has been dropped.
        let lasting = unsafe { &*ptr::from_ref::<Tally>(tally) };
        self.ledger.admit(lasting).map(|()| lasting)
    }

    /// By how much the kernel's memory has grown since the session began, without the ledger itself.
    pub(super) fn growth(&self) -> isize {
        ram::kernel_bytes() - self.kernel_bytes - self.ledger.own_bytes() as isize
    }

    /// Turns `probes` off, takes all that was counted out of its tallies, and frees the ledger.
    pub(super) fn end(self, probes: &mut Probes) {
        LEDGER.store(ptr::null_mut(), Release);
        let stopped = probes.stop();
        self.ledger.store.stop_worker();
        self.ledger.disown(|_, _| true);
        if stopped.is_err() {
            pr_err!("ftrace has shut itself off, and cannot remove the probes; rust_slab stays loaded\n");
            mem::forget(self);
        }
    }
}
