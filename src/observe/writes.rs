// SPDX-License-Identifier: GPL-2.0

//! What writing to each of a cache's sysfs files does. Each function is named after its file, and
//! takes the text that was written. May sleep.

use super::input::{self, Refused};
use crate::{
    cache::{Cache, MAX_CPU_PARTIAL},
    policy::{flags::Flags, magazine::MAX_CAPACITY, parse},
};
use kernel::prelude::*;

/// The outcome of a write.
pub(super) type Outcome = Result<(), Refused>;

const NEEDS_DEBUGGING: Refused = Refused::Invalid("the cache has no debugging option");

/// Sets the most objects that a magazine may grow to hold.
pub(super) fn magazine_limit(cache: &Cache, text: &[u8]) -> Outcome {
    let refusal = if cache.flags().any(Flags::QUARANTINE) {
        Refused::Invalid("a cache with a quarantine takes only 0")
    } else {
        Refused::Above(MAX_CAPACITY)
    };
    cache
        .set_magazine_limit(input::number(text)?)
        .map_err(|_| refusal)
}

/// Sets the most slabs on a CPU's partial list.
pub(super) fn cpu_partial(cache: &Cache, text: &[u8]) -> Outcome {
    let refusal = if cache.debugger().is_some() {
        Refused::Invalid("a cache with a debugging option takes only 0")
    } else {
        Refused::Above(MAX_CPU_PARTIAL)
    };
    cache
        .set_cpu_partial(input::number(text)?)
        .map_err(|_| refusal)
}

/// Sets the empty slabs that each node keeps.
pub(super) fn min_partial(cache: &Cache, text: &[u8]) -> Outcome {
    cache
        .set_min_partial(input::number(text)?)
        .map_err(|error| Refused::Failed(error, "the cache cannot keep that many slabs"))
}

/// Sets how often a miss looks on other nodes.
pub(super) fn remote_node_defrag_ratio(cache: &Cache, text: &[u8]) -> Outcome {
    cache
        .set_remote_node_defrag_ratio(input::number(text)?)
        .map_err(|error| Refused::Failed(error, "not a percentage from 0 to 100"))
}

/// Sets the most bytes of slabs. Both 0 and `max` lift the limit.
pub(super) fn limit(cache: &Cache, text: &[u8]) -> Outcome {
    let bytes = match input::size(text)? {
        usize::MAX => 0,
        bytes => bytes,
    };
    cache
        .set_limit(bytes)
        .map_err(|error| Refused::Failed(error, "too small for the cache's reserve"))
}

/// Sets and fills the reserve.
pub(super) fn reserve(cache: &Cache, text: &[u8]) -> Outcome {
    match cache.set_reserve(input::number(text)?) {
        Ok(()) => Ok(()),
        Err(error) if error == EINVAL => Err(Refused::Invalid(
            "the reserve would exceed the cache's limit, or half of all memory",
        )),
        Err(error) => Err(Refused::Failed(error, "the reserve could not be filled")),
    }
}

/// Sets how many freed objects wait before they are reused.
pub(super) fn quarantine(cache: &Cache, text: &[u8]) -> Outcome {
    if cache.set_quarantine(input::number(text)?).is_ok() {
        return Ok(());
    }
    match &cache.debugger() {
        Some(debugger) if cache.flags().any(Flags::QUARANTINE) => {
            Err(Refused::Above(debugger.quarantine_capacity()))
        }
        _ => Err(Refused::Invalid("the cache lacks the debugging option Q")),
    }
}

/// Turns injected failures on or off. Only a debugged cache sees every allocation.
pub(super) fn failslab(cache: &Cache, text: &[u8]) -> Outcome {
    let on = input::switch(text)?;
    match &cache.debugger() {
        Some(debugger) => debugger.set_failing(on),
        None if on => return Err(NEEDS_DEBUGGING),
        None => {}
    }
    Ok(())
}

/// Sets the period of injected failures.
pub(super) fn fail_every(cache: &Cache, text: &[u8]) -> Outcome {
    let every = input::number(text)?;
    match &cache.debugger() {
        Some(debugger) => debugger.set_fail_every(every),
        None if every != 0 => return Err(NEEDS_DEBUGGING),
        None => {}
    }
    Ok(())
}

/// Gives back every slab without a live object.
pub(super) fn shrink(cache: &Cache, text: &[u8]) -> Outcome {
    expect_yes(text)?;
    cache.shrink();
    Ok(())
}

/// Checks all red zones, poison and free lists.
pub(super) fn validate(cache: &Cache, text: &[u8]) -> Outcome {
    expect_yes(text)?;
    cache.validate().map_err(|_| NEEDS_DEBUGGING)
}

fn expect_yes(text: &[u8]) -> Outcome {
    match parse::switch(text) {
        Some(true) => Ok(()),
        _ => Err(Refused::Invalid("this file takes only 1")),
    }
}

/// Empties sparse slabs for up to that many milliseconds.
pub(super) fn defrag(cache: &Cache, text: &[u8]) -> Outcome {
    let Ok(budget_ms) = u32::try_from(input::number(text)?) else {
        return Err(Refused::Above(u32::MAX as usize));
    };
    if !cache.callbacks().can_move() {
        return Err(Refused::Invalid("the cache has no move callback"));
    }
    cache.defrag(budget_ms);
    Ok(())
}
