// SPDX-License-Identifier: GPL-2.0

//! Groups live objects by the stack that allocated them, or that last freed their slot. This is
//! what the files `alloc_traces` and `free_traces` and the reports of leaks show.

use super::record::Stamp;
use crate::sys::{context, saved_stack::SavedStack};
use core::fmt;
use kernel::prelude::*;

/// The most different stacks that are told apart. Objects with further stacks count as unknown.
const MAX_GROUPS: usize = 2048;

/// The least and the greatest of some values.
#[derive(Clone, Copy)]
struct Span {
    min: u64,
    max: u64,
}

impl Span {
    const EMPTY: Self = Self {
        min: u64::MAX,
        max: 0,
    };

    fn include(&mut self, value: u64) {
        self.min = self.min.min(value);
        self.max = self.max.max(value);
    }
}

/// The figures of the objects that share one stack. Ages are in milliseconds.
#[derive(Clone, Copy)]
struct Group {
    stack: SavedStack,
    count: u64,
    total_age: u64,
    ages: Span,
    pids: Span,
    cpus: Span,
}

impl Group {
    fn new(stack: SavedStack) -> Self {
        Self {
            stack,
            count: 0,
            total_age: 0,
            ages: Span::EMPTY,
            pids: Span::EMPTY,
            cpus: Span::EMPTY,
        }
    }

    fn add(&mut self, stamp: &Stamp, age: u64) {
        self.count += 1;
        self.total_age = self.total_age.saturating_add(age);
        self.ages.include(age);
        self.pids.include(stamp.task.pid.into());
        self.cpus.include(stamp.task.cpu.into());
    }

    fn write(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let caller = self.stack.caller().name();
        let mean_age = self.total_age.checked_div(self.count).unwrap_or(0);
        write!(out, "{:7} {}", self.count, caller.as_str())?;
        write!(out, " age={}/{mean_age}/{}", self.ages.min, self.ages.max)?;
        write!(out, " pid={}-{}", self.pids.min, self.pids.max)?;
        writeln!(out, " cpus={}-{}", self.cpus.min, self.cpus.max)?;
        for frame in self.stack.frames() {
            writeln!(out, "        {}", frame.name().as_str())?;
        }
        writeln!(out)
    }
}

/// A count of objects for each stack, with the range of their ages, tasks and CPUs.
pub(crate) struct StackHistogram {
    /// A hash table with linear probing. It is allocated whole, since it is filled under a spinlock.
    groups: KVVec<Option<Group>>,
    unknown: usize,
    now_ms: u64,
}

impl StackHistogram {
    /// Makes an empty table, whose ages count up to now. May sleep.
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            groups: KVVec::from_elem(None, MAX_GROUPS, GFP_KERNEL)?,
            unknown: 0,
            now_ms: context::now_ms(),
        })
    }

    /// Counts one object, as unknown if it has no `stamp`. Any context.
    pub(crate) fn add(&mut self, stamp: Option<Stamp>) {
        let Some(stamp) = stamp else {
            return self.add_unknown(1);
        };
        let age = stamp.age_at(self.now_ms);
        match self.group_of(stamp.stack) {
            Some(group) => group.add(&stamp, age),
            None => self.add_unknown(1),
        }
    }

    /// Counts objects whose stack was not recorded.
    pub(crate) fn add_unknown(&mut self, objects: usize) {
        self.unknown += objects;
    }

    /// Finds or starts the group of `stack`. Returns `None` if the table is full.
    fn group_of(&mut self, stack: SavedStack) -> Option<&mut Group> {
        let mut index = stack.checksummed() as usize % MAX_GROUPS;
        for _ in 0..MAX_GROUPS {
            match self.groups.get(index)? {
                Some(group) if group.stack != stack => index = (index + 1) % MAX_GROUPS,
                _ => return Some(self.groups.get_mut(index)?.get_or_insert(Group::new(stack))),
            }
        }
        None
    }

    fn take_largest(&mut self) -> Option<Group> {
        let count = |bucket: &&mut Option<Group>| bucket.map_or(0, |group| group.count);
        self.groups.iter_mut().max_by_key(count)?.take()
    }

    /// Logs how many objects have leaked from each call site, the site of the largest group first.
    pub(crate) fn log_as_leaks(mut self) {
        while let Some(largest) = self.take_largest() {
            let (site, mut count) = (largest.stack.caller(), largest.count);
            for bucket in self.groups.iter_mut() {
                if let Some(group) = bucket.take_if(|group| group.stack.caller() == site) {
                    count += group.count;
                }
            }
            pr_err!("  {count} leaked from {}\n", site.name().as_str());
        }
    }

    /// Writes each group with its stack, the largest first.
    pub(crate) fn write(mut self, out: &mut dyn fmt::Write) -> fmt::Result {
        while let Some(group) = self.take_largest() {
            group.write(out)?;
        }
        if self.unknown > 0 {
            writeln!(out, "{:7} <not-available>", self.unknown)?;
        }
        Ok(())
    }
}
