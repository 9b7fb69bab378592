// SPDX-License-Identifier: GPL-2.0

//! Where the kernel keeps pointers that it may have finished with: stacks, and per-CPU stocks.
//!
//! Each result may be out of date at once, so read these addresses only with a `Reader`. May sleep.

use super::{c, context, percpu::Cpu, stack::symbol};
use core::{iter, ops::Range};

/// Sizes, offsets and addresses that depend on the kernel's configuration.
pub(crate) type Facts = c::shim_holders;

/// Reads those.
pub(crate) fn facts() -> Facts {
    // SAFETY: The shim takes no argument.
    unsafe { c::shim_holders() }
}

/// The address of one CPU's copy of the per-CPU memory at `pointer`.
pub(crate) fn on_cpu(pointer: usize, cpu: Cpu) -> usize {
    // SAFETY: A `Cpu` is a possible one, and the shim only adds its offset.
    unsafe { c::shim_per_cpu_address(pointer, cpu.number() as u32) }
}

/// The start of the `vmalloc` area whose `vm_struct` may be at `record`.
pub(crate) fn area_of_record(record: usize) -> Option<usize> {
    // SAFETY: The shim survives a fault.
    Some(unsafe { c::shim_area_start(record) }).filter(|&start| start != 0)
}

/// A task, and the lowest address of its stack.
#[derive(Clone, Copy)]
pub(crate) struct TaskStack {
    task: i32,
    pub(crate) start: usize,
}

/// What a task is doing with its stack.
pub(crate) enum Activity<'a> {
    /// The task has ended.
    Ended,
    /// It is on a CPU, so any part of its stack may be in use.
    Running,
    /// It has left its CPU with this stack pointer, and these return addresses from the innermost
    /// outwards. Those in the scheduler are left out.
    Waiting(usize, &'a [usize]),
}

impl TaskStack {
    /// Those of all tasks but the idle ones.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let after = |last: &Self| {
            context::cond_resched();
            let mut start = 0;
            // SAFETY: `start` is writable.
            let task = unsafe { c::shim_task_next(last.task.checked_add(1)?, &mut start) };
            (task != 0).then_some(Self { task, start })
        };
        iter::successors(Some(Self { task: 0, start: 0 }), after).filter(|it| it.start != 0)
    }

    /// What its task is doing now.
    pub(crate) fn activity(self, room: &mut [usize]) -> Activity<'_> {
        // SAFETY: The shim writes no more frames than there is room for.
        let state = unsafe { c::shim_task_state(self.task, room.as_mut_ptr(), room.len() as u32) };
        match state.pointer {
            _ if state.stack != self.start => Activity::Ended,
            0 => Activity::Running,
            pointer => {
                let frames = room.get(..state.frames as usize);
                Activity::Waiting(pointer, frames.unwrap_or_default())
            }
        }
    }
}

/// Calls `visit` with the name and the addresses of each per-CPU variable of the built-in code, and
/// perhaps of some symbols beside those. Without `CONFIG_KALLSYMS_ALL` it finds none.
///
/// A module cannot look a name up, so this goes from one variable to its neighbours.
pub(crate) fn for_each_per_cpu_variable(mut visit: impl FnMut(&str, Range<usize>)) {
    /// The ends of the section have names, but another symbol at the same address can hide those.
    const MOST_STEPS: usize = 2048;

    let mut visit_at = |address: usize| {
        context::cond_resched();
        let text = symbol(address);
        let mut parts = text.as_str().as_bytes().split(|byte| b"+/".contains(byte));
        let name = core::str::from_utf8(parts.next()?).ok()?;
        let mut number = || crate::policy::parse::number(parts.next()?);
        let start = address.checked_sub(number()?)?;
        let addresses = start..start.checked_add(number()?)?;
        visit(name, addresses.clone());
        (!name.starts_with("__per_cpu_")).then_some(addresses)
    };
    let known = facts().a_per_cpu_variable;
    let (mut upwards, mut downwards) = (Some(known), known.checked_sub(1));
    for _ in 0..MOST_STEPS {
        upwards = upwards.and_then(&mut visit_at).map(|it| it.end);
        downwards = (downwards.and_then(&mut visit_at)).and_then(|it| it.start.checked_sub(1));
    }
}
