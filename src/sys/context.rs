// SPDX-License-Identifier: GPL-2.0

//! What the current context may do, and the kernel's time, random numbers and current task.

use super::c;

/// Returns whether a spinlock may be taken: not in NMI, nor in atomic context on `PREEMPT_RT`.
pub(crate) fn may_lock() -> bool {
    // SAFETY: The shim only reads the preemption count and the interrupt flag.
    unsafe { c::shim_may_lock() }
}

/// Says what keeps the current context from sleeping, as in "with interrupts off".
pub(crate) fn why_atomic() -> Option<&'static str> {
    // SAFETY: The shim only reads this CPU's and this task's state, and returns null or a literal.
    unsafe { super::literal(c::shim_why_atomic()) }
}

/// Runs `work` with interrupts off, and gives it the number of this CPU. Any context.
pub(crate) fn without_interrupts<R>(work: impl FnOnce(u32) -> R) -> R {
    let mut cpu = 0;
    // SAFETY: `cpu` is writable, and interrupts are restored below.
    let flags = unsafe { c::shim_irq_save(&mut cpu) };
    let result = work(cpu);
    // SAFETY: The flags are from the call above.
    unsafe { c::shim_irq_restore(flags) };
    result
}

/// Lets other tasks run. May sleep.
pub(crate) fn cond_resched() {
    // SAFETY: Sleeping in the wrong context is a bug, but not a memory error.
    unsafe { c::shim_cond_resched() }
}

/// Sleeps for one jiffy. Use [`super::wait`] instead, wherever the other side can afford a wake-up.
pub(crate) fn nap() {
    // SAFETY: Sleeping in the wrong context is a bug, but not a memory error.
    unsafe { c::shim_nap() }
}

/// Calls `done` once a jiffy until it returns true, for about a second at most. Returns its last
/// result. May sleep.
///
/// The second is counted in naps, so that it does not pass while the whole machine stands still.
pub(crate) fn poll(mut done: impl FnMut() -> bool) -> bool {
    for _ in 0..kernel::time::msecs_to_jiffies(1000) {
        if done() {
            return true;
        }
        nap();
    }
    done()
}

/// Sleeps for so long, or until a signal comes.
pub(crate) fn sleep_ms(ms: u32) {
    // SAFETY: Sleeping in the wrong context is a bug, but not a memory error.
    unsafe { c::shim_sleep_ms(ms) }
}

/// Returns whether the current task has a signal to handle.
pub(crate) fn has_signal() -> bool {
    // SAFETY: The shim only reads the current task.
    unsafe { c::shim_has_signal() }
}

/// Returns the seconds since 1970.
pub(crate) fn wall_clock() -> u64 {
    // SAFETY: The shim takes no argument.
    unsafe { c::shim_wall_clock() }
}

/// Returns the milliseconds since boot. Any context.
pub(crate) fn now_ms() -> u64 {
    // SAFETY: The shim reads the clock that is safe from NMI.
    unsafe { c::shim_now_ms() }
}

/// Returns a random number that is fit to be a secret. Needs [`may_lock`].
pub(crate) fn random() -> u64 {
    // SAFETY: The shim takes no argument.
    unsafe { c::shim_random() }
}

/// A secret from which to draw many random numbers.
///
/// The kernel's own generator refills its batch with interrupts off, for longer than any of our
/// locks is held.
pub(crate) struct RandomKey([u64; 2]);

impl RandomKey {
    /// Draws a new key. Needs [`may_lock`].
    pub(crate) fn new() -> Self {
        Self([random(), random()])
    }

    /// Returns a number below `ceiling`: the keyed hash of `salt` and the cycle counter. Any
    /// context.
    pub(crate) fn below(&self, ceiling: usize, salt: usize) -> usize {
        // SAFETY: The shim accepts any numbers.
        unsafe { c::shim_keyed_below(self.0[0], self.0[1], salt, ceiling as u32) as usize }
    }
}

/// Returns a random number below `ceiling`, or 0 if that is 0. Needs [`may_lock`].
pub(crate) fn random_below(ceiling: usize) -> usize {
    // SAFETY: The shim accepts any ceiling.
    unsafe { c::shim_random_below(ceiling as u32) as usize }
}

/// The task on this CPU. Any context.
#[derive(Clone, Copy)]
pub(crate) struct Task {
    pub(crate) pid: u32,
    pub(crate) cpu: u32,
    pub(crate) comm: [u8; 16],
}

impl Task {
    /// Reads who is running, and where.
    pub(crate) fn current() -> Self {
        let (mut comm, mut cpu) = ([0; 16], 0);
        // SAFETY: Both pointers are valid for writes of the stated sizes.
        let pid = unsafe { c::shim_current_task(comm.as_mut_ptr().cast(), comm.len(), &mut cpu) };
        Self {
            pid: pid as u32,
            cpu,
            comm,
        }
    }
}

/// Stops the machine, because its operator asked for that.
pub(crate) fn halt_on_request() {
    // SAFETY: `panic()` may be called from any context.
    unsafe { c::shim_panic() }
}
