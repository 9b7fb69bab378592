// SPDX-License-Identifier: GPL-2.0

//! Adds up the ledger's objects by stack. May sleep.
//!
//! Stacks have no counters, which would take memory on every CPU. So this reads every entry.

use super::{entry::Entry, ledger::Ledger, session, stacks::Stack};
use crate::{
    account::Tally,
    policy::{attribution::Attribution, birth::Birth},
};
use kernel::prelude::*;

/// Some objects of one stack.
#[derive(Clone, Copy, Default)]
pub(crate) struct Amount {
    pub(crate) bytes: usize,
    pub(crate) objects: usize,
    oldest: Option<Birth>,
}

impl Amount {
    fn add(&mut self, entry: Entry, bytes: usize, begins_object: bool) {
        self.bytes = self.bytes.wrapping_add(bytes);
        self.objects = self.objects.wrapping_add(begins_object.into());
        self.oldest = Some(
            self.oldest
                .map_or(entry.birth(), |it| it.min(entry.birth())),
        );
    }

    /// The age of the oldest, in seconds.
    pub(crate) fn age(&self) -> u64 {
        (self.oldest).map_or(0, |birth| {
            session::seconds().saturating_sub(birth.seconds())
        })
    }
}

/// What one stack holds.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub(super) stack: &'a Stack,
    pub(crate) live: Amount,
    /// The part of that to which the last scan found no pointer.
    pub(crate) lost: Amount,
}

impl<'a> Row<'a> {
    /// Its owner.
    pub(crate) fn tally(&self) -> &'a Tally {
        self.stack.tally
    }

    /// How it is counted.
    pub(crate) fn attribution(&self) -> Attribution {
        self.stack.attribution
    }

    /// The names of its frames, from the innermost outwards.
    pub(crate) fn frames(&self) -> impl Iterator<Item = &'a str> {
        self.stack.frames.iter().map(|frame| frame.name())
    }
}

/// A row for each stack that `is_wanted` picks, also if all of its objects have been freed.
pub(super) fn take(ledger: &Ledger, is_wanted: impl Fn(&Stack) -> bool) -> Result<KVVec<Row<'_>>> {
    let numbers = 0..ledger.stacks.end();
    let none = (Amount::default(), Amount::default());
    let mut amounts = KVVec::from_elem(none, numbers.end as usize, GFP_KERNEL)?;
    let mut count = |entry: Entry, begins_object| {
        let stack = ledger.stacks.get(entry.stack());
        if let Some((stack, (live, lost))) = stack.zip(amounts.get_mut(entry.stack() as usize)) {
            live.add(entry, stack.bytes, begins_object);
            if entry.is_suspect() {
                lost.add(entry, stack.bytes, begins_object);
            }
        }
    };
    (ledger.shadow).for_each(|place| count(place.entry, place.begins_object));
    ledger.areas.for_each(|span| count(span.entry, true));
    ledger.per_cpu.for_each(|span| count(span.entry, true));

    let mut rows = KVVec::new();
    for (number, (live, lost)) in numbers.zip(amounts) {
        if let Some(stack) = ledger.stacks.get(number).filter(|stack| is_wanted(stack)) {
            rows.push(Row { stack, live, lost }, GFP_KERNEL)?;
        }
    }
    Ok(rows)
}
