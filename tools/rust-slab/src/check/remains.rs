// SPDX-License-Identifier: GPL-2.0

//! What the heap of an unloaded module still holds, and whether anything points to it.

use super::log::Kept;
use crate::observe::{
    heaps::Site,
    stacks::{Stack, HEAP},
};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Amount {
    pub(super) objects: u64,
    pub(super) bytes: u64,
}

/// What is left of one kind of memory from one stack.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Remainder {
    pub(super) kind: String,
    /// The call site, and then its callers.
    pub(super) frames: Vec<String>,
    /// The part that nothing points to.
    pub(super) lost: Amount,
    /// The part that other code still points to, and may rightly free later.
    pub(super) held: Amount,
}

impl Remainder {
    pub(super) fn site(&self) -> &str {
        self.frames.first().map_or("", String::as_str)
    }
}

/// The remainders of a module that was attached, and so has been scanned for.
pub(super) fn in_stacks(stacks: &[Stack]) -> impl Iterator<Item = Remainder> + '_ {
    let left = stacks
        .iter()
        .filter(|it| !it.is_core && it.live.objects != 0);
    left.map(|stack| Remainder {
        kind: stack.kind.clone(),
        frames: [&[stack.site().to_owned()], stack.callers()].concat(),
        lost: Amount {
            objects: stack.lost.objects,
            bytes: stack.lost.bytes,
        },
        held: Amount {
            objects: stack.live.objects.saturating_sub(stack.lost.objects),
            bytes: stack.live.bytes.saturating_sub(stack.lost.bytes),
        },
    })
}

/// Without a scan, all that a heap holds counts as lost.
pub(super) fn in_sites(sites: &[Site]) -> impl Iterator<Item = Remainder> + '_ {
    sites
        .iter()
        .filter(|it| it.live_objects > 0)
        .map(|site| Remainder {
            kind: HEAP.to_owned(),
            frames: vec![site.site.clone()],
            lost: Amount {
                objects: site.live_objects.unsigned_abs(),
                bytes: site.live_bytes.max(0).unsigned_abs(),
            },
            held: Amount::default(),
        })
}

/// Outside a heap, what the kernel points to is counted no longer, so only the log tells of it.
pub(super) fn in_log(kept: Vec<Kept>) -> impl Iterator<Item = Remainder> {
    kept.into_iter().map(|it| Remainder {
        kind: it.kind,
        frames: vec![it.site],
        lost: Amount::default(),
        held: Amount {
            objects: it.objects,
            bytes: it.bytes,
        },
    })
}
