// SPDX-License-Identifier: GPL-2.0

//! The worker that does for modules' heaps what their callers cannot.

use crate::{
    ending::Poll,
    sys::{
        global::{Global, Installed, Loading},
        work::{Kind, WorkItem},
    },
};
use kernel::prelude::*;

/// Two work items, since one that waits for its delay cannot be hurried. Dropping it waits for both.
pub(super) struct Keeper {
    /// This comes first, since it queues the other.
    soon: WorkItem,
    poll: Poll,
}

static KEEPER: Global<Keeper> = Global::new();

/// Has `tend` run when it is asked for, until the result is dropped. May sleep.
pub(super) fn install(tend: fn(u32), loading: &Loading) -> Result<Installed<KBox<Keeper>>> {
    let keeper = Keeper {
        soon: WorkItem::new(tend, 0, Kind::Ordinary)?,
        poll: Poll::new(tend, Kind::Ordinary)?,
    };
    Ok(KEEPER.install(KBox::new(keeper, GFP_KERNEL)?, loading))
}

/// Has it run now. Any context.
pub(super) fn wake() {
    if let Some(keeper) = KEEPER.get() {
        keeper.soon.queue(0);
    }
}

/// Has it look soon whether the heap of a module that has just gone is empty. Any context.
pub(super) fn start_polling() {
    if let Some(keeper) = KEEPER.get() {
        keeper.poll.start();
    }
}

/// Has it look once more, after a longer while. Any context.
pub(super) fn poll_again() {
    if let Some(keeper) = KEEPER.get() {
        keeper.poll.again();
    }
}
