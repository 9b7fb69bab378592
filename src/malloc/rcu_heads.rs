// SPDX-License-Identifier: GPL-2.0

//! Notes in an object's record that an `rcu_head` in it has been queued, for the option L.
//!
//! This runs at each `call_rcu()` in the kernel, while any cache or heap has that option.

use super::{calls::owns, target::Target};
use crate::{
    slab::Pointer,
    sys::ftrace::{Answer, Call, Watcher},
};

/// The watcher of `call_rcu()`.
pub(crate) struct RcuHeads;

// SAFETY: It never answers.
unsafe impl Watcher for RcuHeads {
    const ANSWERS: bool = false;

    fn on_call(call: &Call) -> Answer {
        let [head, function, ..] = call.arguments;
        if owns(head) {
            // SAFETY: The caller owns the object that has the head, and nothing is freed here.
            note(unsafe { Pointer::new(head) }, function);
        }
        Answer::Proceed
    }
}

fn note(head: Pointer, function: usize) {
    match Target::of(head) {
        Target::Slab(cache, head) => {
            if let (Some(debugger), Ok(found)) = (cache.debugger(), cache.geometry().find(head)) {
                debugger.note_rcu_head(found.slot, found.offset as usize, function);
            }
        }
        Target::Lone(object) => object.note_rcu_head(function),
        Target::Nothing | Target::Large(_) | Target::Foreign(_) => {}
    }
}
