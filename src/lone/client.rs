// SPDX-License-Identifier: GPL-2.0

//! What the record of a lone object knows of the cache or heap that it came from. Any context.

use super::blocks::{BlockOwner, Blocks};
use crate::{
    account::{Count, Rules, Tracker},
    debug::{Reporter, Stamp},
    policy::{cells::Side, flags::Flags},
    sys::{
        context,
        lock::{new_irq_lock, IrqLock},
    },
};
use core::sync::atomic::{AtomicBool, AtomicUsize};
use kernel::{prelude::*, sync::Arc};

/// What a client's objects are.
#[derive(Clone, Copy)]
pub(crate) enum Serves {
    /// Those of the cache with this id.
    Cache(u32),
    /// Large allocations.
    Blocks(BlockOwner),
}

/// One cache, or one heap's large allocations.
///
/// Its `Source` drops the last reference, a grace period after the records have dropped theirs. So
/// no free and no fault does.
#[pin_data]
pub(super) struct Client {
    pub(super) flags: Flags,
    pub(super) serves: Serves,
    pub(super) reporter: Arc<Reporter>,
    /// Whether each free zeroes its object.
    pub(super) wipes: bool,
    pub(super) allocations: Count,
    pub(super) frees: Count,
    /// The cells of its guarded objects that are not yet freed.
    pub(super) cells: AtomicUsize,
    #[pin]
    pub(super) blocks: IrqLock<Blocks>,
    pub(super) is_closed: AtomicBool,
}

impl Client {
    /// Makes a client that has no object yet. May sleep.
    pub(super) fn new(
        serves: Serves,
        flags: Flags,
        wipes: bool,
        reporter: Arc<Reporter>,
    ) -> Result<Arc<Self>> {
        let client = pin_init!(Self {
            flags,
            serves,
            reporter,
            wipes,
            allocations: Count::default(),
            frees: Count::default(),
            cells: AtomicUsize::new(0),
            blocks <- new_irq_lock!(Blocks::new(), c"rust_slab checked blocks"),
            is_closed: AtomicBool::new(false),
        });
        Arc::pin_init(client, GFP_KERNEL)
    }

    /// The id of its cache, if it is one.
    pub(super) fn cache_id(&self) -> Option<u32> {
        match self.serves {
            Serves::Cache(id) => Some(id),
            Serves::Blocks(_) => None,
        }
    }

    /// Its link to a module's heap, if it has one.
    pub(super) fn tracker(&self) -> Option<&Tracker> {
        self.reporter.tracker()
    }

    /// The rules of that heap.
    pub(super) fn rules(&self) -> Option<&Rules> {
        self.tracker().map(|tracker| &tracker.account.rules)
    }

    /// Whether it guards only the allocations that its heap's option `guard_every` picks.
    pub(super) fn only_samples(&self) -> bool {
        !self.flags.any(Flags::GUARDS)
    }

    /// Captures who is allocating or freeing. Samples are too rare to make up for naming each new
    /// frame. Needs `may_lock`.
    pub(super) fn stamp(&self) -> Stamp {
        match self.flags.any(Flags::DEBUG) {
            true => Stamp::now(),
            false => Stamp::unnamed(),
        }
    }

    /// The end of its next object that is to be guarded. Needs `may_lock`.
    pub(super) fn next_side(&self) -> Side {
        match (
            self.flags.any(Flags::GUARD_END),
            self.flags.any(Flags::GUARD_START),
        ) {
            (true, false) => Side::End,
            (false, true) => Side::Start,
            _ if context::random_below(2) == 0 => Side::End,
            _ => Side::Start,
        }
    }
}
