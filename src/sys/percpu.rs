// SPDX-License-Identifier: GPL-2.0

//! Data of which each CPU has a copy that it uses without locks or atomics.
//!
//! A CPU takes its own copy by disabling preemption and clearing an `idle` flag; an interrupt that
//! finds it clear must do without. Another CPU can *claim* a copy by setting a `claimed` flag. Each
//! side writes its flag and then reads the other's. That needs a full barrier on both sides, and
//! the claimant pays for both, by interrupting the copy's CPU.
//!
//! Anyone can also *divert* a copy, after which [`ThisCpu::lock_unless_diverted`] fails. The copy's
//! CPU tests that flag together with `claimed`, so it costs nothing.

use super::{backend, c, context, gfp::Patience, wait::Waiters};
use core::{
    cell::UnsafeCell,
    ffi::c_void,
    marker::PhantomData,
    ops::{Deref, DerefMut},
    ptr::NonNull,
    sync::atomic::{AtomicBool, AtomicU8, Ordering::*},
};
use kernel::{alloc::AllocError, types::NotThreadSafe};

/// A CPU that exists or may be added.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cpu(u32);

impl Cpu {
    /// Returns every possible CPU, online or not.
    pub(crate) fn all() -> impl Iterator<Item = Self> + Clone {
        core::iter::successors(Self::at_least(0), |cpu| Self::at_least(cpu.0 + 1))
    }

    /// Returns one more than the highest possible CPU number.
    pub(crate) fn count() -> usize {
        kernel::cpu::nr_cpu_ids() as usize
    }

    /// Returns the first possible CPU from `number` on.
    pub(super) fn at_least(number: u32) -> Option<Self> {
        // SAFETY: The shim bounds the number.
        let cpu = unsafe { c::shim_next_possible_cpu(number) };
        (cpu != u32::MAX).then_some(Self(cpu))
    }

    /// Returns the CPU's number.
    pub(crate) fn number(self) -> usize {
        self.0 as usize
    }

    /// Returns the address of this CPU's copy of what a per-CPU pointer stands for.
    pub(super) fn copy_of<T>(self, pointer: *mut T) -> *mut T {
        // SAFETY: The shim only adds the offset of a possible CPU.
        unsafe { c::shim_percpu_of(pointer.cast(), self.0) }.cast()
    }

    /// Returns whether the operator wants this CPU left alone: by `nohz_full`, `isolcpus` or a
    /// cpuset.
    pub(crate) fn is_isolated(self) -> bool {
        // SAFETY: A `Cpu` is a possible CPU, and so lies within the masks.
        unsafe { c::shim_cpu_is_isolated(self.0) }
    }
}

/// Zeroed room for a `T` on every CPU, from the kernel's per-CPU allocator.
pub(super) struct Area<T>(NonNull<T>);

impl<T> Area<T> {
    /// Allocates the room. May sleep.
    pub(super) fn new() -> Result<Self, AllocError> {
        Self::array(1, Patience::Sleeps)
    }

    /// Allocates room for `len` in a row. Needs `may_lock`.
    pub(super) fn array(len: usize, patience: Patience) -> Result<Self, AllocError> {
        let bytes = size_of::<T>().checked_mul(len).ok_or(AllocError)?;
        let may_sleep = patience == Patience::Sleeps;
        // SAFETY: A type's alignment is a valid argument, and the kernel checks the size.
        let area = unsafe { c::shim_percpu_alloc(bytes, align_of::<T>(), may_sleep) };
        NonNull::new(area.cast()).map(Self).ok_or(AllocError)
    }

    /// Returns the pointer to which a CPU adds its own offset.
    pub(super) fn per_cpu_pointer(&self) -> *mut T {
        self.0.as_ptr()
    }

    /// Returns the address of one CPU's copy.
    pub(super) fn of(&self, cpu: Cpu) -> *mut T {
        cpu.copy_of(self.0.as_ptr())
    }
}

impl<T> Drop for Area<T> {
    fn drop(&mut self) {
        // SAFETY: The pointer is from `new`, and is not used again.
        unsafe { c::shim_percpu_free(self.0.as_ptr().cast()) }
    }
}

// SAFETY: An area is memory that holds `T`s, and hands out only raw pointers to them.
unsafe impl<T: Send> Send for Area<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for Area<T> {}

/// The two flags through which a copy's own CPU and a claimant exclude each other.
pub(super) struct Gate {
    /// This is true while the copy's own CPU is not using it.
    pub(super) idle: AtomicBool,
    /// The reasons for which that CPU must stay out: [`CLAIMED`], [`DIVERTED`] and [`RESTRICTED`].
    pub(super) bars: AtomicU8,
}

const CLAIMED: u8 = 1 << 0;
const DIVERTED: u8 = 1 << 1;
const RESTRICTED: u8 = 1 << 2;

/// One CPU's copy. The order of the fields puts the flags and the start of `shared` and `private`
/// in one cache line.
#[repr(C, align(64))]
struct Local<S, T, C> {
    gate: Gate,
    shared: S,
    private: UnsafeCell<T>,
    status: C,
}

// SAFETY: The two flags give `private` to one guard at a time.
unsafe impl<S: Sync, T: Send, C: Sync> Sync for Local<S, T, C> {}

/// For each CPU, a `T` that needs a guard, and an `S` and a `C` that anyone may read. The `S` is
/// for what the fast path writes, and the `C` for the rest.
///
/// # Invariants
///
/// Every CPU's copy is initialised.
pub(crate) struct PerCpu<S, T, C>(Area<Local<S, T, C>>);

impl<S: Default, T, C: Default> PerCpu<S, T, C> {
    /// Makes each CPU's `T` with `private`. May sleep.
    pub(crate) fn new(mut private: impl FnMut(Cpu) -> T) -> Result<Self, AllocError> {
        let area = Area::<Local<S, T, C>>::new()?;
        for cpu in Cpu::all() {
            let local = Local {
                gate: Gate {
                    idle: AtomicBool::new(true),
                    bars: AtomicU8::new(0),
                },
                shared: S::default(),
                private: UnsafeCell::new(private(cpu)),
                status: C::default(),
            };
            // SAFETY: The copy is allocated, aligned, and not yet shared.
            unsafe { area.of(cpu).write(local) };
        }
        // INVARIANT: The loop has written every copy.
        Ok(Self(area))
    }
}

impl<S, T, C> PerCpu<S, T, C> {
    /// The size of each CPU's copy.
    pub(crate) const BYTES: usize = size_of::<Local<S, T, C>>();

    /// Returns the way to the current CPU's copy. Any context.
    #[inline(always)]
    pub(crate) fn this_cpu(&self) -> ThisCpu<'_, S, T, C> {
        // INVARIANT: The borrow keeps the area.
        ThisCpu(self.0 .0, PhantomData)
    }

    /// Makes the ways to lock that heed this fail on every CPU. Call it before the first use.
    pub(crate) fn restrict(&self) {
        for cpu in Cpu::all() {
            self.local(cpu).gate.bars.fetch_or(RESTRICTED, Relaxed);
        }
    }

    /// Takes the copy of any CPU, online or not, after any other claimant. May sleep.
    ///
    /// Reclaim claims copies too, so the holder must not wait for memory.
    pub(crate) fn claim(&self, cpu: Cpu) -> Guard<'_, S, T, C, Claimed> {
        let local = self.local(cpu);
        Waiters::wait_until(|| local.gate.bars.fetch_or(CLAIMED, Acquire) & CLAIMED == 0);
        // SAFETY: `cpu` is a possible CPU, and a context that may sleep has interrupts on.
        unsafe { c::shim_cpu_barrier(cpu.0) };
        // This has to poll. The CPU sets `idle` on the fast path, which cannot afford a wake-up.
        while !local.gate.idle.load(Acquire) {
            if cfg!(CONFIG_PREEMPT_RT) {
                // The copy may be held by a task that we have preempted, so spinning might not end.
                context::nap();
            } else {
                core::hint::spin_loop();
            }
        }
        Guard {
            local,
            _holder: Claimed,
        }
    }

    /// Diverts the copy of `cpu`. That CPU will notice soon, but not at once. Any context.
    pub(crate) fn divert(&self, cpu: Cpu) {
        self.local(cpu).gate.bars.fetch_or(DIVERTED, Relaxed);
    }

    /// Returns the `S` of any CPU. Any context.
    pub(crate) fn shared(&self, cpu: Cpu) -> &S {
        &self.local(cpu).shared
    }

    /// Returns the `C` of any CPU. Any context.
    pub(crate) fn status(&self, cpu: Cpu) -> &C {
        &self.local(cpu).status
    }

    fn local(&self, cpu: Cpu) -> &Local<S, T, C> {
        // SAFETY: Every copy is initialised, and lives as long as `self`.
        unsafe { &*self.0.of(cpu) }
    }
}

impl<S, T, C> Drop for PerCpu<S, T, C> {
    fn drop(&mut self) {
        for cpu in Cpu::all() {
            // SAFETY: The copy is initialised, and `&mut self` rules out guards.
            unsafe { self.0.of(cpu).drop_in_place() };
        }
    }
}

/// A borrow of a [`PerCpu`] for the CPU that uses it. It is the per-CPU pointer itself, so whoever
/// keeps one need not load that.
///
/// # Invariants
///
/// It is the pointer of a `PerCpu` that lives for `'a`.
pub(crate) struct ThisCpu<'a, S, T, C>(NonNull<Local<S, T, C>>, PhantomData<&'a PerCpu<S, T, C>>);

impl<S, T, C> Clone for ThisCpu<'_, S, T, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S, T, C> Copy for ThisCpu<'_, S, T, C> {}

impl<'a, S, T, C> ThisCpu<'a, S, T, C> {
    /// Returns the per-CPU pointer.
    pub(crate) fn into_raw(self) -> NonNull<c_void> {
        self.0.cast()
    }

    /// Undoes [`Self::into_raw`].
    ///
    /// # Safety
    ///
    /// `raw` is from that function of the same type, and its `PerCpu` lives for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(raw: NonNull<c_void>) -> Self {
        Self(raw.cast(), PhantomData)
    }

    /// Takes this CPU's copy, unless it is in use. Any context. The holder must not sleep.
    #[inline(always)]
    pub(crate) fn lock(self) -> Option<Guard<'a, S, T, C, Own>> {
        self.lock_unless::<CLAIMED>()
    }

    /// Like [`Self::lock`], but also fails while the copy is diverted.
    #[inline(always)]
    pub(crate) fn lock_unless_diverted(self) -> Option<Guard<'a, S, T, C, Own>> {
        self.lock_unless::<{ CLAIMED | DIVERTED }>()
    }

    /// Like [`Self::lock_unless_diverted`], but always fails after [`PerCpu::restrict`].
    #[inline(always)]
    pub(crate) fn lock_unless_restricted(self) -> Option<Guard<'a, S, T, C, Own>> {
        self.lock_unless::<{ CLAIMED | DIVERTED | RESTRICTED }>()
    }

    /// Like [`Self::lock`], but always fails after [`PerCpu::restrict`].
    #[inline(always)]
    pub(crate) fn lock_if_unrestricted(self) -> Option<Guard<'a, S, T, C, Own>> {
        self.lock_unless::<{ CLAIMED | RESTRICTED }>()
    }

    /// Takes this CPU's copy, unless it is in use or one of `BARS` is set. `BARS` must include
    /// [`CLAIMED`].
    #[inline(always)]
    fn lock_unless<const BARS: u8>(self) -> Option<Guard<'a, S, T, C, Own>> {
        // SAFETY: The area is per-CPU and initialised. Dropping `Own` unpins, and it cannot leave
        // this thread.
        let (local, pinned) = unsafe { (&*backend::pin(self.0.as_ptr()), Own(PhantomData)) };
        // The guard is made only on success, since dropping one would set `idle`.
        backend::enter::<BARS>(&local.gate).then(|| Guard {
            local,
            _holder: pinned,
        })
    }
}

/// The kind of holder that a [`Guard`] has, which decides how the copy is let go.
pub(crate) trait Holder {
    const IS_OWN_CPU: bool;
}

/// The holder is the copy's own CPU, to which the task is pinned while this lives.
pub(crate) struct Own(NotThreadSafe);

/// The holder is a task that has claimed the copy, and may run on any CPU.
pub(crate) struct Claimed;

impl Holder for Own {
    const IS_OWN_CPU: bool = true;
}

impl Holder for Claimed {
    const IS_OWN_CPU: bool = false;
}

impl Drop for Own {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: An `Own` is made only together with a call of `pin`.
        unsafe { backend::unpin() }
    }
}

/// Sole access to one CPU's copy.
pub(crate) struct Guard<'a, S, T, C, H: Holder> {
    local: &'a Local<S, T, C>,
    _holder: H,
}

impl<'a, S, T, C, H: Holder> Guard<'a, S, T, C, H> {
    /// Returns the `S` of the guarded CPU.
    #[inline(always)]
    pub(crate) fn shared(&self) -> &'a S {
        &self.local.shared
    }

    /// Returns the `C` of the guarded CPU.
    #[inline(always)]
    pub(crate) fn status(&self) -> &'a C {
        &self.local.status
    }

    /// Sets whether [`ThisCpu::lock_unless_diverted`] is to fail on the guarded CPU.
    #[inline]
    pub(crate) fn divert(&self, on: bool) {
        let bars = &self.local.gate.bars;
        match (self.is_diverted(), on) {
            (false, true) => _ = bars.fetch_or(DIVERTED, Relaxed),
            (true, false) => _ = bars.fetch_and(!DIVERTED, Relaxed),
            _ => {}
        }
    }

    /// Returns whether the guarded copy is diverted.
    #[inline]
    pub(crate) fn is_diverted(&self) -> bool {
        self.local.gate.bars.load(Relaxed) & DIVERTED != 0
    }
}

impl<S, T, C, H: Holder> Deref for Guard<'_, S, T, C, H> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: A guard goes only to a side that took its flag and then saw the other's free.
        unsafe { &*self.local.private.get() }
    }
}

impl<S, T, C, H: Holder> DerefMut for Guard<'_, S, T, C, H> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: As in `deref`.
        unsafe { &mut *self.local.private.get() }
    }
}

impl<S, T, C, H: Holder> Drop for Guard<'_, S, T, C, H> {
    #[inline(always)]
    fn drop(&mut self) {
        if H::IS_OWN_CPU {
            self.local.gate.idle.store(true, Release);
        } else {
            self.local.gate.bars.fetch_and(!CLAIMED, Release);
            Waiters::wake_all();
        }
    }
}
