// SPDX-License-Identifier: GPL-2.0

//! Tells the frames of a task's calls from the rest of its stack.

use crate::sys::{
    holders::{Activity, TaskStack},
    ram::Reader,
    stack::symbol,
};

/// A task in one of these functions, or further out, holds no memory. Further out lie a program's
/// registers, and the gap of random size in which the frames of earlier system calls remain.
const BASES: &[&str] = &[
    "do_syscall_64+",
    "do_fast_syscall_32+",
    "__do_fast_syscall_32+",
    "invoke_syscall+",
    "worker_thread+",
];

fn is_base(frame: usize) -> bool {
    let name = symbol(frame);
    BASES.iter().any(|base| name.as_str().starts_with(base))
}

/// Whether the word at `address` in `stack` belongs to no call that may hold memory.
pub(super) fn is_dead(stack: TaskStack, address: usize, reader: &Reader) -> bool {
    let mut room = [0; 48];
    let (pointer, frames) = match stack.activity(&mut room) {
        Activity::Ended => return true,
        Activity::Running => return false,
        Activity::Waiting(pointer, frames) => (pointer, frames),
    };
    if address < pointer || frames.first().is_some_and(|&frame| is_base(frame)) {
        return true;
    }
    // The return addresses lie in the stack in their order, so these are the ones below `address`.
    let mut words = (pointer..address).step_by(size_of::<usize>());
    let is_below = |frame: &&usize| words.any(|at| reader.word(at) == Some(**frame));
    frames.iter().take_while(is_below).any(|&it| is_base(it))
}
