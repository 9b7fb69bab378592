// SPDX-License-Identifier: GPL-2.0

//! Follows modules and their heaps as they come and go, and settles what an unloaded module has left.
//! May sleep.

use super::{
    census,
    control::lock,
    dead::{self, IsInFreeSlot},
    leak_report,
    owners::{Departure, Owner, Subject},
    scan::{self, Occasion},
    session::{Obstacle, Session},
    stacks::Stack,
};
use crate::{
    account::{Account, Tally},
    policy::{attribution::Kind, name::Name, steady::until_steady},
    sys::{
        module::{Description, GoingModule, SelfPin},
        rcu,
    },
};
use core::{ops::Range, ptr};
use kernel::{prelude::*, sync::Arc};

/// An RCU callback may queue another. A module's chain of them is taken to end within so many.
const MOST_BARRIERS: usize = 16;

/// `module`, with the lowest number that it needs so that no heap or other owner has that name.
pub(crate) fn unused_name(module: Name) -> Result<Name> {
    lock()?.unused_name(module)
}

/// Takes note of the heap of the coming module with this address, and attaches it if it asks for that.
///
/// Unless this fails, [`remove_heap`] must follow.
pub(crate) fn add_heap(module: usize, heap: &Arc<Account>, asks: bool) -> Result<(), Obstacle> {
    let mut state = lock()?;
    let owner = Owner::new(
        Subject::Module(module),
        heap.tally.clone(),
        Some(heap.clone()),
    );
    state.owners.reserve(1, GFP_KERNEL).map_err(Error::from)?;
    if asks {
        state.begin_session()?;
    }
    state
        .owners
        .push_within_capacity(owner)
        .map_err(Error::from)?;
    let attached = asks.then(|| state.attach(Subject::Module(module), heap.name, false));
    if let Some(Err(error)) = attached {
        state.owners.pop();
        state.tidy();
        return Err(error.into());
    }
    Ok(())
}

/// Stops counting for a heap that has ended, or is forgotten.
pub(crate) fn remove_heap(heap: &Account) {
    if let Ok(mut state) = lock() {
        let is_it = |owner: &Owner| ptr::eq(&*owner.tally, &*heap.tally);
        state.detach(is_it);
        let index = state.owners.iter().position(is_it);
        drop(index.map(|index| state.owners.remove(index)));
    }
}

/// Lets the ledger know the code of a module that is being loaded, and counts it if that is wanted.
pub(crate) fn module_is_coming(module: &Description) {
    if let Ok(mut state) = lock() {
        state.meet(module);
    }
}

/// Forgets the init code of a module.
pub(crate) fn module_is_live(module: &Description) {
    let Ok(mut state) = lock() else {
        return;
    };
    // The session may have begun while the module was neither coming nor listed.
    state.meet(module);
    if let Some(Session { ledger, .. }) = &state.session {
        ledger
            .frames
            .retire_init_text(module.address, &ledger.store);
    }
}

/// Forgets the code of a module. Says whether [`module_is_gone`] must follow, after its parameters.
pub(crate) fn module_is_going(module: &GoingModule) -> bool {
    let Ok(mut state) = lock() else {
        return false;
    };
    if let Some(Session { ledger, .. }) = &state.session {
        ledger.frames.retire_module(module.address(), &ledger.store);
    }
    let Some(owner) = state.owner_of(Subject::Module(module.address())) else {
        return false;
    };
    owner.departure = Some(Departure {
        _pin: SelfPin::new(),
        // Without this, what its variables point to is listed as still in use.
        memory: module.memory().unwrap_or_default(),
    });
    true
}

/// Logs what the module with this address has left behind, and stops counting all else of it.
pub(crate) fn module_is_gone(module: usize) {
    let Ok(mut state) = lock() else {
        return;
    };
    let Some(owner) = state.owner_of(Subject::Module(module)) else {
        return;
    };
    owner.subject = Subject::Gone;
    let (tally, heap, departure) = (
        owner.tally.clone(),
        owner.heap.clone(),
        owner.departure.take(),
    );
    match state.session.as_ref().filter(|_| tally.is_counting()) {
        Some(session) => {
            let memory = departure.as_ref().map_or(&[][..], |it| &it.memory);
            settle_estate(
                session,
                state.is_in_free_slot,
                &tally,
                heap.as_deref(),
                memory,
            );
        }
        None => leak_report::log(&tally, heap.as_deref(), &[]),
    }
    tally.set_unloaded();
    state.tidy();
}

/// Sorts what an unloaded module still holds into leaks, which stay counted, and what lives on rightly.
fn settle_estate(
    session: &Session,
    is_in_free_slot: IsInFreeSlot,
    tally: &Tally,
    heap: Option<&Account>,
    memory: &[Range<usize>],
) {
    let ledger = &session.ledger;
    let is_its = |stack: &Stack| ptr::eq(stack.tally, tally);
    let is_asked_for = |stack: &Stack| is_its(stack) && stack.attribution.is_asked_for;
    if tally.asked_bytes() > 0 {
        until_steady(
            MOST_BARRIERS,
            || tally.asked_bytes(),
            || {
                rcu::kvfree_barrier();
                rcu::barrier();
            },
        );
    }
    if tally.bytes_of(Kind::SocketBuffer) > 0 {
        dead::disown_stocks(ledger);
    }
    if tally.asked_bytes() > 0 || heap.is_some_and(|heap| heap.live_objects() > 0) {
        if scan::run(
            ledger,
            is_in_free_slot,
            is_asked_for,
            Occasion::Unloaded(memory),
        )
        .is_err()
        {
            let module = tally.module.as_str();
            pr_warn!(
                "{module}: there is no memory for a scan, so all that is left counts as lost\n"
            );
        }
        let rows = census::take(ledger, is_asked_for).unwrap_or_default();
        leak_report::log(tally, heap, &rows);
    }
    if tally.live_bytes() > 0 {
        ledger.disown(|stack, entry| {
            let is_leak = is_asked_for(stack) && entry.is_suspect();
            is_its(stack) && stack.attribution.kind != Kind::Heap && !is_leak
        });
    }
}
