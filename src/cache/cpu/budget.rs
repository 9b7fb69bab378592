// SPDX-License-Identifier: GPL-2.0

//! Limits how far the magazines of one CPU, over all caches, may grow. Any context, unless noted.

use crate::{
    cache::common::MAGAZINE_BUDGET,
    sys::{
        global::{Global, Installed, Loading},
        percpu::Cpu,
    },
};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use kernel::prelude::*;

/// For each CPU, how many bytes of [`MAGAZINE_BUDGET`] it has spent.
static SPENT: Global<KVec<AtomicUsize>> = Global::new();

/// Owns the record of what each CPU has spent. It must outlive every cache.
pub(crate) struct Budgets {
    _spent: Installed<KBox<KVec<AtomicUsize>>>,
}

impl Budgets {
    /// Gives each possible CPU an unspent budget. May sleep.
    pub(crate) fn install(loading: &Loading) -> Result<Self> {
        let mut spent = KVec::with_capacity(Cpu::count(), GFP_KERNEL)?;
        for _ in 0..Cpu::count() {
            spent.push(AtomicUsize::new(0), GFP_KERNEL)?;
        }
        let _spent = SPENT.install(KBox::new(spent, GFP_KERNEL)?, loading);
        Ok(Self { _spent })
    }
}

/// Changes one magazine's share from `old` to `new` bytes. Fails if that would overdraw the budget.
#[allow(deprecated, reason = "rustc 1.85 has no `try_update`")]
pub(super) fn change_share(cpu: Cpu, old: usize, new: usize) -> bool {
    if new == old {
        return true;
    }
    let Some(spent) = SPENT.get().and_then(|all| all.get(cpu.number())) else {
        return false;
    };
    let change = |total: usize| {
        let total = total - old + new;
        (new < old || total <= MAGAZINE_BUDGET.load(Relaxed)).then_some(total)
    };
    spent.fetch_update(Relaxed, Relaxed, change).is_ok()
}
