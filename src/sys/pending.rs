// SPDX-License-Identifier: GPL-2.0

//! Finds the timers, work items and RCU callbacks in an object that the kernel has yet to run.
//!
//! Each has a pointer to a function. Nothing says that a word is such a pointer, so the words around
//! it are checked, and the kernel's queue must point back at them. An RCU callback has no such
//! pointer back, so its place is noted when it is queued. Any context, unless noted.

use super::{
    c,
    ftrace::{Hook, Watcher},
    memory::{peek, Bytes},
    ram::Layout,
    rcu,
};
use core::{iter, mem::offset_of};
use kernel::{
    bindings::{delayed_work, hrtimer, kthread_work, kthread_worker, timer_list, work_struct},
    prelude::*,
    time::msecs_to_jiffies,
};

const WORD: usize = size_of::<usize>();

/// A walk along another CPU's list or tree ends after this many steps.
const MOST_STEPS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Timer,
    Hrtimer,
    Work,
    DelayedWork,
    KthreadWork,
    Rcu,
}

/// One thing that the kernel has yet to run.
#[derive(Clone, Copy)]
pub(crate) struct Pending {
    kind: Kind,
    /// From the start of the object to its structure.
    pub(crate) offset: usize,
    pub(crate) function: usize,
}

impl Pending {
    /// What it is called in a report.
    pub(crate) fn name(&self) -> &'static str {
        match self.kind {
            Kind::Timer => "timer",
            Kind::Hrtimer => "hrtimer",
            Kind::Work | Kind::DelayedWork | Kind::KthreadWork => "work item",
            Kind::Rcu => "RCU callback",
        }
    }

    /// Takes it off its queue, or lets an RCU callback run, and waits for its function. May sleep.
    ///
    /// # Safety
    ///
    /// It was found in `object`, which is not reused until this returns.
    pub(crate) unsafe fn cancel(&self, object: Bytes<'_>) {
        let structure = (object.address() + self.offset) as *mut c_void;
        // SAFETY: The kernel's queue has pointed to such a structure there.
        unsafe {
            match self.kind {
                Kind::Timer => c::shim_timer_cancel(structure),
                Kind::Hrtimer => c::shim_hrtimer_cancel(structure),
                Kind::Work => c::shim_work_cancel(structure),
                Kind::DelayedWork => c::shim_delayed_work_cancel(structure),
                Kind::KthreadWork => c::shim_kthread_work_cancel(structure),
                Kind::Rcu => rcu::barrier(),
            }
        }
    }
}

/// The `rcu_head` of an object that was last given to `call_rcu()`. The default is none.
///
/// It has the index of the head's second word, and some bits of the function that belongs there.
#[derive(Clone, Copy, Default)]
pub(crate) struct RcuNote(pub(crate) u32);

impl RcuNote {
    const CHECK_BITS: u32 = 12;

    /// For a head at `offset` in its object.
    pub(crate) fn new(offset: usize, function: usize) -> Self {
        let check = (function >> 4) % (1 << Self::CHECK_BITS);
        Self(u32::try_from((offset / WORD + 1) << Self::CHECK_BITS | check).unwrap_or(0))
    }
}

/// Makes a hook on the functions that take an `rcu_head` and its callback, and that clear the
/// head's function before they call it. May sleep.
pub(crate) fn hook_call_rcu<W: Watcher>() -> Result<Hook> {
    let mut hook = Hook::new::<W>()?;
    for hurry in [false, true] {
        // SAFETY: The shim only returns an address.
        hook.add_address(unsafe { c::shim_call_rcu_address(hurry) })?;
    }
    Ok(hook)
}

/// A part of an object that may be one of the kernel's structures.
#[derive(Clone, Copy)]
struct Candidate<'a>(Bytes<'a>);

impl Candidate<'_> {
    fn address(self) -> usize {
        self.0.address()
    }

    fn word(self, offset: usize) -> usize {
        let [word] = self.0.part(offset..offset + WORD).words();
        word as usize
    }

    fn is_timer(self) -> bool {
        let flags = self.word(offset_of!(timer_list, flags)) as u32;
        // SAFETY: The shims only do arithmetic.
        let (has_valid_flags, delay) = unsafe {
            (
                c::shim_timer_flags_are_valid(flags),
                c::shim_jiffies_until(self.word(offset_of!(timer_list, expires))),
            )
        };
        // A deferrable timer of an idle CPU can be late by minutes.
        let delays = -(msecs_to_jiffies(3_600_000) as isize)..=i32::MAX as isize;
        has_valid_flags && delays.contains(&delay) && peek(self.word(WORD)) == Some(self.address())
    }

    /// Whether the `list_head` at `offset` is on a list.
    fn is_linked(self, offset: usize) -> bool {
        let (node, next) = (self.address() + offset, self.word(offset));
        next != node && peek(next.wrapping_add(WORD)) == Some(node)
    }

    fn is_work(self) -> bool {
        // SAFETY: The shim only does arithmetic.
        let is_queued = unsafe { c::shim_work_data_is_queued(self.word(0)) };
        is_queued && self.is_linked(offset_of!(work_struct, entry))
    }

    fn is_kthread_work(self) -> bool {
        let worker = self.word(offset_of!(kthread_work, worker));
        let queue = worker.wrapping_add(offset_of!(kthread_worker, work_list));
        let nodes = iter::successors(Some(self.word(0)), |&node| peek(node));
        let mut nodes = nodes
            .take(MOST_STEPS)
            .take_while(|&it| it != self.address());
        self.is_linked(0) && peek(worker).is_some() && nodes.any(|node| node == queue)
    }

    fn is_hrtimer(self) -> bool {
        // SAFETY: The shim only reads the base, and takes no fault there for a bug.
        let root = unsafe { c::shim_hrtimer_root(self.word(offset_of!(hrtimer, base))) };
        // An `rb_node` has its parent and colour, and then its two children.
        let parent_of = |&node: &usize| {
            let parent = peek(node)? & !3;
            let has_child = |side| peek(parent.wrapping_add(side * WORD)) == Some(node);
            (has_child(1) || has_child(2)).then_some(parent)
        };
        let mut ancestors = iter::successors(Some(self.address()), parent_of).take(MOST_STEPS);
        root != 0 && ancestors.any(|node| node == root)
    }
}

/// What is pending, if the word at `at` in `object` is its pointer to `function`.
fn recognise(object: Bytes<'_>, at: usize, function: usize, note: RcuNote) -> Option<Pending> {
    let as_one = |kind, field: usize, test: &dyn Fn(Candidate<'_>) -> bool| {
        let offset = at.checked_sub(field)?;
        // A neighbour in the queue may come or go during one look.
        let is_it = (0..2).any(|_| test(Candidate(object.part(offset..usize::MAX))));
        is_it.then_some(Pending {
            kind,
            offset,
            function,
        })
    };
    let is_noted = |_: Candidate<'_>| RcuNote::new(at.wrapping_sub(WORD), function).0 == note.0;
    as_one(Kind::Timer, offset_of!(timer_list, function), &|it| {
        it.is_timer()
    })
    .map(|timer| delayed_work_of(object, timer).unwrap_or(timer))
    .or_else(|| {
        as_one(Kind::Work, offset_of!(work_struct, func), &|it| {
            it.is_work()
        })
    })
    .or_else(|| {
        as_one(Kind::Hrtimer, offset_of!(hrtimer, function), &|it| {
            it.is_hrtimer()
        })
    })
    .or_else(|| {
        as_one(Kind::KthreadWork, offset_of!(kthread_work, func), &|it| {
            it.is_kthread_work()
        })
    })
    .or_else(|| as_one(Kind::Rcu, WORD, &is_noted).filter(|_| note.0 != 0))
}

/// The work item that `timer` is to queue, if it is such a timer.
fn delayed_work_of(object: Bytes<'_>, timer: Pending) -> Option<Pending> {
    let offset = timer.offset.checked_sub(offset_of!(delayed_work, timer))?;
    // SAFETY: The shim only compares the address.
    unsafe { c::shim_is_delayed_work_timer(timer.function) }.then(|| Pending {
        kind: Kind::DelayedWork,
        offset,
        function: Candidate(object).word(offset + offset_of!(work_struct, func)),
    })
}

/// All that is pending in `object`, which is aligned to a word.
pub(crate) fn find(object: Bytes<'_>, note: RcuNote) -> impl Iterator<Item = Pending> + '_ {
    let ram = Layout::now().direct_map();
    // Code lies in the kernel's half of the addresses, and not where ordinary data does.
    let may_be_code = move |word: usize| (word as isize) < -4096 && !ram.contains(&word);
    (0..object.len() / WORD).filter_map(move |index| {
        let word = Candidate(object).word(index * WORD);
        may_be_code(word).then(|| recognise(object, index * WORD, word, note))?
    })
}
