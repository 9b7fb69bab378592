// SPDX-License-Identifier: GPL-2.0

//! Large allocations with debugging options, which are lone objects.

use super::{classes::ORDERS, give_back, new_block, trace_alloc, LargeClass};
use crate::{
    debug::{self, settings, Reporter},
    lone::{BlockOwner, Lone, Request, Serves, Source},
    policy::{classes::natural_alignment, flags::Flags, shape::order_for},
    sys::{
        cgroup, context,
        gfp::{self, Gfp},
        global::{Global, Installed, Loading},
        page::{self, MACHINE},
    },
};
use kernel::{prelude::*, sync::Arc};

const OWNER: BlockOwner = BlockOwner {
    allocated: LargeClass::add,
    freed: LargeClass::remove,
    release: give_back,
};

/// The checks on one heap's large allocations, or on all others of one order.
pub(crate) struct Checks {
    flags: Flags,
    reporter: Arc<Reporter>,
    source: Option<KBox<Source>>,
}

impl Checks {
    /// Dropping the result may sleep, and so may this.
    pub(super) fn new(flags: Flags, reporter: Arc<Reporter>) -> Result<Self> {
        let source = Source::new(Serves::Blocks(OWNER), flags, gfp::init_on_free(), &reporter)?;
        Ok(Self {
            flags,
            reporter,
            source,
        })
    }

    /// The checks of `rust_slab_malloc()` for a block of `size` bytes, if `debug=` gives any.
    pub(super) fn shared(size: usize) -> Option<&'static Self> {
        SHARED.get(order_for(size, &MACHINE) as usize)?.get()
    }

    /// With the option S, reports a caller that must not sleep. Returns the flags to go on with.
    pub(crate) fn check_context(&self, gfp: Gfp) -> Gfp {
        debug::check_context(self.flags, gfp, &self.reporter)
    }

    /// The same for a call of the kernel's that may sleep, and that returns to `caller`.
    pub(crate) fn check_hooked_call(&self, caller: usize) {
        debug::check_hooked_call(self.flags, caller, &self.reporter);
    }

    /// A guarded object or a checked block, if the options ask for one and it can be had.
    pub(super) fn alloc(&self, size: usize, gfp: Gfp, node: i32) -> Option<Lone> {
        let is_possible = size <= MACHINE.largest_block() && context::may_lock();
        let source = self.source.as_ref().filter(|_| is_possible)?;
        let is_charged = gfp.any(Gfp::ACCOUNT) && cgroup::would_pay();
        let request = Request {
            size,
            align: natural_alignment(size).max(page::kmalloc_align()),
            usual_align: MACHINE.page_size << order_for(size, &MACHINE),
            gfp: gfp.without(Gfp::ACCOUNT.when(!is_charged)),
            zero: gfp.any(Gfp::ZERO) || (gfp::init_on_alloc() && !self.flags.any(Flags::POISON)),
            suits_pool: !is_charged,
        };
        // The red zone may double the block. If that cannot be had, a plain one will do.
        let optional = gfp.without(Gfp::NOFAIL) | Gfp::NOWARN;
        let block = || source.block(request, |order| new_block(order, optional, node));
        let object = source.guarded(request).or_else(block)?;
        trace_alloc(object.address(), size, gfp, node);
        Some(object)
    }

    /// Checks the red zones of the live allocations, and the poison of the freed ones. May sleep.
    pub(crate) fn validate(&self) {
        self.source.iter().for_each(|it| it.validate());
    }

    /// Lets go of the guard pool, once nothing allocates any more. May sleep.
    pub(crate) fn close(&self) {
        self.source.iter().for_each(|it| it.close());
    }
}

static SHARED: [Global<Checks>; ORDERS] = [const { Global::new() }; ORDERS];

/// Gives the large allocations outside heaps the checks that `debug=` asks for, while it lives.
pub(crate) struct SharedChecks(#[expect(dead_code)] KVec<Installed<KBox<Checks>>>);

impl SharedChecks {
    /// The result must outlive every allocation. May sleep.
    pub(crate) fn install(loading: &Loading) -> Result<Self> {
        let mut installed = KVec::new();
        for class in LargeClass::all() {
            let name = class.name()?;
            let flags = settings::choice_for(&name).flags;
            // `classes` keeps the stacks for the option U.
            if flags.without(Flags::STORE_USER) == Flags::NONE {
                continue;
            }
            let reporter = Arc::new(Reporter::new(name, None), GFP_KERNEL)?;
            let checks = KBox::new(Checks::new(flags, reporter)?, GFP_KERNEL)?;
            let global = SHARED
                .get(class.pages().trailing_zeros() as usize)
                .ok_or(EINVAL)?;
            installed.push(global.install(checks, loading), GFP_KERNEL)?;
        }
        Ok(Self(installed))
    }
}
