// SPDX-License-Identifier: GPL-2.0

//! Knows the memory that no code will read again. A pointer in it keeps nothing in use. May sleep.
//!
//! | Part | Knows |
//! |---|---|
//! | `slub` | SLUB's free objects, and the spent places in its sheaves |
//! | `stacks` | The parts of a task's stack that belong to no call |
//! | `per_cpu` | The stacks of interrupts and of ended tasks, and the kernel's per-CPU stocks |
//! | `batches` | The spent places in the pages of `kfree_rcu()` |
//!
//! These read private structures while they change. Each errs towards "in use", so that a structure
//! which a later kernel changes hides a leak, and does not invent one.

mod batches;
mod per_cpu;
mod slub;
mod stacks;

use super::{ledger::Ledger, ranges::Span};
use crate::policy::attribution::Kind;
use crate::sys::{
    holders::{self, TaskStack},
    percpu::Cpu,
    ram::{self, Reader},
};
use core::ops::Range;
use kernel::{page::PAGE_SIZE, prelude::*, rbtree::RBTree};
use per_cpu::Variables;
use slub::FreeObjects;

/// Says whether an address lies in a free slot of this allocator's, or in its guard pool's records.
pub(crate) type IsInFreeSlot = fn(usize, &Reader) -> bool;

/// Stops counting the heads and pages in the network's stocks. No probe sees them go there, and they
/// count for whoever filled the stock, though anybody may take them.
pub(super) fn disown_stocks(ledger: &Ledger) {
    if let Ok(reader) = Reader::new() {
        let variables = Variables::find();
        variables.for_each_stocked_head(&reader, |head| ledger.object_freed(head));
        variables.for_each_stocked_page(&reader, |page| {
            let place = ledger.shadow.page_at(page.address());
            let stack = place.and_then(|it| ledger.stacks.get(it.entry.stack()));
            if stack.is_some_and(|it| it.attribution.kind == Kind::SocketBuffer) {
                ledger.pages_freed(page.address(), page.bytes());
            }
        });
    }
}

/// Some bytes of the direct map.
#[derive(Clone, Copy)]
struct Region {
    len: usize,
    /// If they are part of a task's stack: that stack, and their address in it. Otherwise they are dead.
    stack: Option<(TaskStack, usize)>,
}

/// What is known of dead memory.
pub(super) struct Dead {
    /// By the inverse of their start, which a scan takes for no pointer.
    regions: RBTree<usize, Region>,
    variables: Variables,
    slub: FreeObjects,
    is_in_free_slot: IsInFreeSlot,
}

impl Dead {
    /// [`Self::refresh`] must follow.
    pub(super) fn new(ledger: &Ledger, is_in_free_slot: IsInFreeSlot) -> Result<Self> {
        Ok(Self {
            regions: RBTree::new(),
            variables: Variables::find(),
            slub: FreeObjects::new(ledger.slub)?,
            is_in_free_slot,
        })
    }

    /// Notes where the stacks and the stocks are now. The memory at `others` is dead too.
    pub(super) fn refresh<'a>(
        &mut self,
        ledger: &Ledger,
        reader: &Reader,
        others: impl Iterator<Item = &'a Range<usize>>,
    ) -> Result {
        self.regions = RBTree::new();
        self.slub.forget();
        let (variables, mut outcome) = (self.variables, Ok(()));
        let mut add = |addresses| outcome = outcome.and_then(|()| self.add(addresses, None));

        variables.for_each_dead(reader, &mut add);
        variables.for_each_stocked_head(reader, |head| {
            let object = ledger.slub.object_around(head, reader);
            object.into_iter().for_each(&mut add);
        });
        ledger.freed_per_cpu.for_each(|span: Span| {
            let starts = Cpu::all().map(|cpu| holders::on_cpu(span.start(), cpu));
            starts.for_each(|start| add(start..start + span.len));
        });
        others.cloned().for_each(&mut add);
        outcome?;

        let bytes = holders::facts().stack_bytes;
        TaskStack::all().try_for_each(|it| self.add(it.start..it.start + bytes, Some(it)))?;
        self.add(ram::own_stack(), None)
    }

    /// Adds the memory that is mapped at some addresses of any of the kernel's maps.
    fn add(&mut self, addresses: Range<usize>, stack: Option<TaskStack>) -> Result {
        let mut address = addresses.start;
        while address < addresses.end {
            let len = (addresses.end - address).min(PAGE_SIZE - address % PAGE_SIZE);
            if let Some(page) = ram::direct_page_of(address) {
                let (key, stack) = (!(page + address % PAGE_SIZE), stack.map(|it| (it, address)));
                (self.regions).try_create_and_insert(key, Region { len, stack }, GFP_KERNEL)?;
            }
            address += len;
        }
        Ok(())
    }

    /// Calls `visit` with each socket buffer's head that has been freed into a CPU's stock.
    pub(super) fn for_each_stocked_head(&self, reader: &Reader, visit: impl FnMut(usize)) {
        self.variables.for_each_stocked_head(reader, visit);
    }

    /// Whether the word at this address of the direct map is dead. Without `heeds_stacks`, all that
    /// is in a task's stack is.
    pub(super) fn contains(&mut self, at: usize, heeds_stacks: bool, reader: &Reader) -> bool {
        let below = self.regions.cursor_lower_bound(&!at);
        let below = below.map(|it| (at - !*it.current().0, *it.current().1));
        match below.filter(|(offset, region)| *offset < region.len) {
            Some((offset, region)) => (region.stack.filter(|_| heeds_stacks))
                .is_none_or(|(stack, address)| stacks::is_dead(stack, address + offset, reader)),
            None => self.slub.contains(at, reader) || (self.is_in_free_slot)(at, reader),
        }
    }
}
