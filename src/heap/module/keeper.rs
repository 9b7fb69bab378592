// SPDX-License-Identifier: GPL-2.0

//! The worker that does for modules' heaps what their callers cannot.

use crate::sys::{
    global::{Global, Installed, Loading},
    work::{Kind, WorkItem},
};
use kernel::prelude::*;

/// How often the heaps of unloaded modules are looked at. A free is too hot a path to announce the last.
const PERIOD_MS: u32 = 1000;

/// Two work items, since one that waits for its delay cannot be hurried. Dropping it waits for both.
pub(crate) struct Keeper {
    /// First, since it queues the other.
    soon: WorkItem,
    later: WorkItem,
}

static KEEPER: Global<Keeper> = Global::new();

/// Has `tend` run when it is asked for, until the result is dropped. May sleep.
pub(crate) fn install(tend: fn(u32), loading: &Loading) -> Result<Installed<KBox<Keeper>>> {
    let keeper = Keeper {
        soon: WorkItem::new(tend, 0, Kind::Ordinary)?,
        later: WorkItem::new(tend, 0, Kind::Ordinary)?,
    };
    Ok(KEEPER.install(KBox::new(keeper, GFP_KERNEL)?, loading))
}

/// Has it run now. Any context.
pub(super) fn wake() {
    if let Some(keeper) = KEEPER.get() {
        keeper.soon.queue(0);
    }
}

/// Has it run after a while. Any context.
pub(crate) fn wake_later() {
    if let Some(keeper) = KEEPER.get() {
        keeper.later.queue(PERIOD_MS);
    }
}
