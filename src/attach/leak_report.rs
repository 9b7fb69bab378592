// SPDX-License-Identifier: GPL-2.0

//! What the log says of a module that leaves memory behind. May sleep.

use super::{census::Amount, frames::Frame, Row};
use crate::{
    account::{Account, Tally},
    policy::attribution::Kind,
};
use core::fmt::{self, Display};
use kernel::prelude::*;

/// The most stacks that are listed under one call site, and the most callers in each.
const STACKS: usize = 3;
const CALLERS: usize = 3;

/// One call site, and what is left of one kind of its memory.
#[derive(Clone, Copy)]
struct Line<'a> {
    site: &'a dyn Display,
    address: usize,
    kind: Kind,
    objects: usize,
    bytes: usize,
}

impl Line<'_> {
    fn has(&self, row: &Row<'_>) -> bool {
        let address = row.stack.site().map_or(0, |frame| frame.address);
        row.attribution().kind == self.kind && address == self.address
    }
}

impl Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// The first callers of a call site.
#[derive(Clone, Copy)]
struct Callers<'a>(&'a [&'static Frame]);

impl<'a> Callers<'a> {
    fn of(row: &Row<'a>) -> Self {
        let all = row.stack.callers();
        Self(all.get(..CALLERS).unwrap_or(all))
    }

    fn addresses(self) -> impl Iterator<Item = usize> + 'a {
        self.0.iter().map(|frame| frame.address)
    }
}

impl Display for Callers<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, frame) in self.0.iter().enumerate() {
            write!(out, "{}{frame}", if index == 0 { "" } else { " < " })?;
        }
        Ok(())
    }
}

/// What nothing points to.
fn leaked(row: &Row<'_>) -> Amount {
    row.lost
}

/// What the module asked for and the kernel still points to.
fn handed_over(row: &Row<'_>) -> Amount {
    let (mut amount, leaked) = (row.live, leaked(row));
    amount.bytes = amount.bytes.saturating_sub(leaked.bytes);
    amount.objects = amount.objects.saturating_sub(leaked.objects);
    amount
}

/// Takes the item with the most bytes out of `items`.
fn take_largest<T>(items: &mut KVVec<T>, bytes: impl Fn(&T) -> usize) -> Option<T> {
    let (index, _) = items
        .iter()
        .enumerate()
        .max_by_key(|(_, item)| bytes(item))?;
    items.remove(index).ok()
}

/// A line for each call site that has some of `part`.
fn lines_of<'a>(rows: &[Row<'a>], part: fn(&Row<'_>) -> Amount) -> Result<KVVec<Line<'a>>> {
    let mut lines = KVVec::<Line<'a>>::new();
    for row in rows {
        let (Amount { objects, bytes, .. }, Some(site)) = (part(row), row.stack.site()) else {
            continue;
        };
        if let Some(line) = lines.iter_mut().find(|line| line.has(row)) {
            line.objects = line.objects.wrapping_add(objects);
            line.bytes = line.bytes.wrapping_add(bytes);
        } else if bytes > 0 {
            let line = Line {
                site,
                address: site.address,
                kind: row.attribution().kind,
                objects,
                bytes,
            };
            lines.push(line, GFP_KERNEL)?;
        }
    }
    Ok(lines)
}

/// The callers of the site of `line`, each with its objects and bytes.
fn callers_of<'a>(line: &Line<'_>, rows: &[Row<'a>]) -> Result<KVVec<(Callers<'a>, usize, usize)>> {
    let mut all = KVVec::<(Callers<'a>, usize, usize)>::new();
    for row in rows.iter().filter(|row| line.has(row)) {
        let (callers, Amount { objects, bytes, .. }) = (Callers::of(row), leaked(row));
        if let Some(same) = all
            .iter_mut()
            .find(|it| it.0.addresses().eq(callers.addresses()))
        {
            (same.1, same.2) = (same.1.wrapping_add(objects), same.2.wrapping_add(bytes));
        } else if bytes > 0 && !callers.0.is_empty() {
            all.push((callers, objects, bytes), GFP_KERNEL)?;
        }
    }
    Ok(all)
}

impl Display for Line<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} objects ({} bytes)", self.objects, self.bytes)?;
        if self.kind != Kind::Heap {
            write!(out, " of {}", self.kind.name())?;
        }
        write!(out, " from {}", self.site)
    }
}

fn is_heaps(row: &Row<'_>) -> bool {
    row.attribution().kind == Kind::Heap
}

/// The objects and bytes of `part`, in the rows that `picks` picks.
fn totals(
    rows: &[Row<'_>],
    picks: impl Fn(&Row<'_>) -> bool,
    part: fn(&Row<'_>) -> Amount,
) -> (usize, usize) {
    let amounts = rows.iter().filter(|row| picks(row)).map(part);
    amounts.fold((0, 0), |(objects, bytes), it| {
        (
            objects.wrapping_add(it.objects),
            bytes.wrapping_add(it.bytes),
        )
    })
}

/// The lines of what is lost. `unscanned` is the heap, if the ledger lacks some of its objects.
fn lost_lines<'a>(unscanned: Option<&'a Account>, rows: &[Row<'a>]) -> Result<KVVec<Line<'a>>> {
    let mut lines = lines_of(rows, leaked)?;
    for (site, usage) in unscanned.into_iter().flat_map(Account::by_site) {
        let mut line = Line {
            site,
            address: site.caller(),
            kind: Kind::Heap,
            objects: 0,
            bytes: 0,
        };
        let (objects, bytes) = totals(rows, |row| line.has(row), |row| row.live);
        line.objects = usage.live_objects.saturating_sub(objects);
        line.bytes = usage.live_bytes.saturating_sub(bytes);
        let is_same = |it: &&mut Line<'_>| it.kind == Kind::Heap && it.address == line.address;
        if let Some(same) = lines.iter_mut().find(is_same) {
            same.objects = same.objects.wrapping_add(line.objects);
            same.bytes = same.bytes.wrapping_add(line.bytes);
        } else if line.objects > 0 {
            lines.push(line, GFP_KERNEL)?;
        }
    }
    Ok(lines)
}

fn list_leaks(unscanned: Option<&Account>, rows: &[Row<'_>]) -> Result {
    let mut lines = lost_lines(unscanned, rows)?;
    while let Some(line) = take_largest(&mut lines, |line| line.bytes) {
        pr_err!("  {}\n", format_args!("{line}"));
        let mut callers = callers_of(&line, rows)?;
        for (by, objects, bytes) in (0..STACKS).map_while(|_| take_largest(&mut callers, |it| it.2))
        {
            pr_err!(
                "    {objects} ({bytes} bytes) called by {}\n",
                format_args!("{by}")
            );
        }
    }
    Ok(())
}

/// Logs what a module has left in its `heap` and in `rows`, by call site, the largest first.
pub(super) fn log(tally: &Tally, heap: Option<&Account>, rows: &[Row<'_>]) {
    let module = tally.module.as_str();
    // The scan has not seen what the heap served while it was not attached, so that counts as lost.
    let (scanned_objects, scanned_bytes) = totals(rows, is_heaps, |row| row.live);
    let unscanned = heap.filter(|heap| heap.live_objects() > scanned_objects);
    let (mut objects, mut bytes) = totals(rows, |_| true, leaked);
    if let Some(heap) = unscanned {
        objects = objects.wrapping_add(heap.live_objects().saturating_sub(scanned_objects));
        bytes = bytes.wrapping_add(heap.live_bytes().saturating_sub(scanned_bytes));
    }
    if objects > 0 {
        pr_err!("{module}: unloaded with {objects} live objects ({bytes} bytes)\n");
        if list_leaks(unscanned, rows).is_err() {
            pr_err!("  no memory to list them all; `rust-slab sites` has the rest\n");
        }
    }

    let (objects, bytes) = totals(rows, |_| true, handed_over);
    if objects > 0 {
        pr_info!("{module}: the kernel still points to {objects} objects ({bytes} bytes) that it allocated\n");
        let mut lines = lines_of(rows, handed_over).unwrap_or_default();
        while let Some(line) = take_largest(&mut lines, |line| line.bytes) {
            pr_info!("  {}\n", format_args!("{line}"));
        }
    }
}
