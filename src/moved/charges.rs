// SPDX-License-Identifier: GPL-2.0

//! Keeps the limits of memory cgroups for moved modules.
//!
//! Only SLUB can charge a single object, so it serves each small allocation that a cgroup has to pay
//! for. An object of ours that is charged later, by `kmem_cache_charge()`, gets a [`Charge`] of its
//! size, which lives as long as it does.

use crate::account::Account;
use crate::sys::{
    cgroup::{self, Charge},
    context,
    gfp::Gfp,
    global::{Global, Installed, Loading},
    map::Map,
};
use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use kernel::{alloc::flags::GFP_ATOMIC, prelude::*};

/// The module parameter that has us serve, uncharged, what a cgroup would pay for.
pub(crate) static MOVE_ACCOUNTED: AtomicBool = AtomicBool::new(false);

/// The late charges, by the address of their object in words.
pub(super) type Charges = Map<Charge>;

static CHARGES: Global<Charges> = Global::new();

/// The number of entries in [`CHARGES`]. It is nearly always 0, and then a free need not look.
static COUNT: AtomicUsize = AtomicUsize::new(0);

/// The result must outlive every moved module. May sleep.
pub(super) fn install(loading: &Loading) -> Result<Installed<KBox<Charges>>> {
    Ok(CHARGES.install(KBox::new(Map::new()?, GFP_KERNEL)?, loading))
}

/// Whether an accounted allocation of this heap, here and now, must be SLUB's. Any context.
pub(super) fn must_charge(heap: Option<&Account>) -> bool {
    let is_uncharged = MOVE_ACCOUNTED.load(Relaxed) || heap.is_some_and(|it| it.rules.is_uncharged);
    // SLUB cannot be called where no lock may be taken.
    !is_uncharged && cgroup::would_pay() && context::may_lock()
}

fn key_of(object: usize) -> usize {
    object / size_of::<usize>()
}

/// Has the current cgroup pay for `object`, unless one does already. False if it has no room.
/// Needs `may_lock`.
pub(super) fn charge(object: usize, bytes: usize, gfp: Gfp) -> bool {
    let (Some(charges), key) = (CHARGES.get(), key_of(object)) else {
        return true;
    };
    if charges.contains(key) {
        return true;
    }
    let Some(Ok(charge)) = Charge::new(bytes, gfp).map(|it| KBox::new(it, GFP_ATOMIC)) else {
        return false;
    };
    if charges.insert(key, charge, gfp).is_ok() {
        COUNT.fetch_add(1, Relaxed);
    }
    // Another task may have charged it meanwhile.
    charges.contains(key)
}

/// Whether any object has a late charge. Any context.
fn any() -> bool {
    COUNT.load(Relaxed) != 0
}

/// Ends the late charge of `object`, if it has one. Call this before the free. Needs `may_lock` then.
pub(super) fn uncharge(object: usize) {
    let (Some(charges), key) = (CHARGES.get().filter(|_| any()), key_of(object)) else {
        return;
    };
    if charges.contains(key) && charges.remove(key).is_some() {
        COUNT.fetch_sub(1, Relaxed);
    }
}
