// SPDX-License-Identifier: GPL-2.0

//! Live objects, grouped by the stack that allocated them or that last freed their slot.

use super::record::Track;
use crate::sys::{
    context,
    stack::{symbol, Saved},
};
use core::{fmt, ops::RangeInclusive};
use kernel::prelude::*;

/// The distinct stacks that are told apart.
const ROOM: usize = 2048;

#[derive(Clone)]
struct Group {
    stack: Saved,
    count: u64,
    total_age: u64,
    ages: RangeInclusive<u64>,
    pids: RangeInclusive<u64>,
    cpus: RangeInclusive<u64>,
}

/// A hash table that is allocated beforehand, since it is filled under a pool's lock.
pub(crate) struct Traces {
    groups: KVVec<Option<Group>>,
    unknown: usize,
    now_ms: u64,
}

fn widen(range: &mut RangeInclusive<u64>, value: u64) {
    *range = value.min(*range.start())..=value.max(*range.end());
}

impl Traces {
    /// May sleep.
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            groups: KVVec::from_elem(None, ROOM, GFP_KERNEL)?,
            unknown: 0,
            now_ms: context::now_ms(),
        })
    }

    pub(crate) fn add(&mut self, track: Option<Track>) {
        if track.and_then(|track| self.group(&track)).is_none() {
            self.unknown += 1;
        }
    }

    fn group(&mut self, track: &Track) -> Option<()> {
        let age = track.age_at(self.now_ms);
        let (pid, cpu) = (track.task.pid.into(), track.task.cpu.into());
        let fits = |group: &Option<Group>| group.as_ref().is_none_or(|it| it.stack == track.stack);
        let start = track.stack.seal() as usize % ROOM;
        let index = (start..start + ROOM)
            .map(|it| it % ROOM)
            .find(|&it| self.groups.get(it).is_some_and(fits))?;
        let group = self.groups.get_mut(index)?.get_or_insert(Group {
            stack: track.stack,
            count: 0,
            total_age: 0,
            ages: age..=age,
            pids: pid..=pid,
            cpus: cpu..=cpu,
        });
        group.count += 1;
        group.total_age = group.total_age.saturating_add(age);
        widen(&mut group.ages, age);
        widen(&mut group.pids, pid);
        widen(&mut group.cpus, cpu);
        Some(())
    }

    fn take_largest(&mut self) -> Option<Group> {
        self.groups
            .iter_mut()
            .max_by_key(|group| group.as_ref().map(|it| it.count))?
            .take()
    }

    /// Logs a line for each call site.
    pub(crate) fn log_as_leaks(mut self) {
        while let Some(Group {
            stack, mut count, ..
        }) = self.take_largest()
        {
            let same_site = |group: &mut Group| group.stack.caller() == stack.caller();
            count += self
                .groups
                .iter_mut()
                .filter_map(|it| it.take_if(same_site))
                .map(|it| it.count)
                .sum::<u64>();
            pr_err!(
                "  {count} leaked from {}\n",
                symbol(stack.caller()).as_str()
            );
        }
    }

    /// Writes each group with its stack, the largest first.
    pub(crate) fn write(mut self, out: &mut dyn fmt::Write) -> fmt::Result {
        while let Some(Group {
            stack,
            count,
            total_age,
            ages,
            pids,
            cpus,
        }) = self.take_largest()
        {
            let mean_age = total_age.checked_div(count).unwrap_or(0);
            write!(out, "{count:7} {}", symbol(stack.caller()).as_str())?;
            write!(out, " age={}/{mean_age}/{}", ages.start(), ages.end())?;
            writeln!(
                out,
                " pid={}-{} cpus={}-{}",
                pids.start(),
                pids.end(),
                cpus.start(),
                cpus.end()
            )?;
            for &frame in stack.frames() {
                writeln!(out, "        {}", symbol(frame).as_str())?;
            }
            writeln!(out)?;
        }
        match self.unknown {
            0 => Ok(()),
            count => writeln!(out, "{count:7} <not-available>"),
        }
    }
}
