// SPDX-License-Identifier: GPL-2.0

//! What a slot remembers: the size that was asked for, and who last allocated and freed it.

use crate::{
    policy::layout::RECORD_BYTES,
    slab::SlotView,
    sys::{
        context::{self, Task},
        memory::Bytes,
        pending::RcuNote,
        saved_stack::SavedStack,
        stack::Stack,
    },
};

/// The size of a stored [`Stamp`]. A record is a word with the requested size and an [`RcuNote`],
/// and then one stamp for each [`Event`].
const STAMP_BYTES: usize = 40;

kernel::prelude::static_assert!(8 + 2 * STAMP_BYTES == RECORD_BYTES);

/// The two events in an object's life for which a slot keeps a [`Stamp`].
#[derive(Clone, Copy)]
pub(crate) enum Event {
    Allocated,
    Freed,
}

/// The stack, task and time of an allocation or a free. SLUB calls this a `struct track`.
#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    pub(super) stack: SavedStack,
    pub(super) task: Task,
    at_ms: u64,
}

impl Stamp {
    /// Captures the caller's stack and task, and the time. Needs `may_lock`.
    #[inline(always)]
    pub(crate) fn now() -> Self {
        Self::of(&Stack::here_inlined())
    }

    /// Saves `stack`, and adds the task and the time. This is out of line, unlike the unwinding.
    #[inline(never)]
    fn of(stack: &Stack) -> Self {
        Self::with(SavedStack::new(stack))
    }

    /// Like [`Self::now`], with a stack that is [`SavedStack::unnamed`]. The kernel's unwinder walks
    /// it, since remembering a frame's rule needs its name too.
    #[inline(never)]
    pub(crate) fn unnamed() -> Self {
        Self::with(SavedStack::unnamed(&Stack::here()))
    }

    #[inline(always)]
    fn with(stack: SavedStack) -> Self {
        Self {
            stack,
            task: Task::current(),
            at_ms: context::now_ms(),
        }
    }

    /// Returns the milliseconds from the event to `now_ms`.
    pub(super) fn age_at(&self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.at_ms)
    }

    /// Returns the part of the slot's record that holds the stamp of `event`.
    fn place(slot: SlotView<'_>, event: Event) -> Bytes<'_> {
        let start = 8 + event as usize * STAMP_BYTES;
        slot.record().part(start..start + STAMP_BYTES)
    }

    /// Writes this into the record of `slot`.
    pub(super) fn store(&self, slot: SlotView<'_>, event: Event) {
        let task = u64::from(self.task.pid) << 32 | u64::from(self.task.cpu);
        let comm = u128::from_ne_bytes(self.task.comm);
        let words = [
            self.stack.checksummed(),
            task,
            self.at_ms,
            comm as u64,
            (comm >> 64) as u64,
        ];
        Self::place(slot, event).set_words(words);
    }

    /// Reads the stamp of `event` from `slot`. Returns `None` if there is none, or it was overwritten.
    pub(crate) fn load(slot: SlotView<'_>, event: Event) -> Option<Self> {
        let [stack, task, at_ms, low, high] = Self::place(slot, event).words();
        let comm = (u128::from(high) << 64 | u128::from(low)).to_ne_bytes();
        let task = Task {
            pid: (task >> 32) as u32,
            cpu: task as u32,
            comm,
        };
        Some(Self {
            stack: SavedStack::from_checksummed(stack)?,
            task,
            at_ms,
        })
    }
}

/// Returns the two halves of the record's first word: the requested size and the note.
fn first_word(slot: SlotView<'_>) -> (u32, RcuNote) {
    let [word] = slot.record().words();
    (word as u32, RcuNote((word >> 32) as u32))
}

/// Records the size that the client asked for, where the right red zone starts, and the note.
pub(super) fn set_first_word(slot: SlotView<'_>, requested: usize, note: RcuNote) {
    let word = u64::from(note.0) << 32 | requested as u64;
    slot.record().set_words([word]);
}

/// Returns the bytes of the object that its client may use.
pub(super) fn requested(slot: SlotView<'_>) -> usize {
    match first_word(slot).0 {
        0 => slot.layout.size,
        size => slot.layout.size.min(size as usize),
    }
}

/// Returns the `rcu_head` of the object that was last queued.
pub(super) fn rcu_note(slot: SlotView<'_>) -> RcuNote {
    first_word(slot).1
}
