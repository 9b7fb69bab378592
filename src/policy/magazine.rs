// SPDX-License-Identifier: GPL-2.0

//! Decides how large a CPU's magazine is, and how many objects it moves at a time. A *miss* is an
//! allocation that finds the magazine empty, or a free that finds it full.
//!
//! A magazine that runs full and empty by turns is smaller than its user's bursts, so it doubles.
//! But recycling through a large magazine keeps sparse slabs alive. A cache whose slabs are mostly
//! sparse therefore *compacts*: its magazines do not grow, frees go to slabs, and refills come from
//! the fullest slabs, so that the others can empty. [`super::sieve`] does the same for a client
//! whose magazine never misses.

/// The most objects that a miss moves. This and the next bound the time with interrupts off.
pub(crate) const MAX_BATCH: usize = 64;

/// The most slabs that change lists under one hold of the node lock.
pub(crate) const SLABS_PER_LOCK: usize = 3;

/// The most slabs that a miss takes from its node.
pub(crate) const SLABS_PER_REFILL: usize = 3 * SLABS_PER_LOCK;

/// The most objects that a new magazine holds, and that a bulk call takes with preemption off.
pub(crate) const MAX_INITIAL: usize = 128;

/// The highest limit that may be set on a magazine.
pub(crate) const MAX_CAPACITY: usize = 4096;

/// The frees of other nodes' objects that a CPU gathers before it returns them to their slabs.
pub(crate) const REMOTE_BATCH: usize = 32;

/// Returns the most objects of `size` that a bulk allocation zeroes with preemption off.
pub(crate) fn zeroed_batch(size: usize) -> usize {
    ((8 << 10) / size.max(1)).min(MAX_INITIAL)
}

/// Returns the most objects that a miss returns to slabs with this many slots.
///
/// A miss costs most for each slab that it touches, so a batch fills only a few.
pub(crate) fn slab_batch(slots: usize) -> usize {
    slots.saturating_mul(4).clamp(MAX_BATCH / 2, MAX_BATCH)
}

/// Returns the most objects that a miss takes from such slabs, or returns to them if they are
/// scattered. Each may then be of another slab, and these misses are the slowest calls.
pub(crate) fn slab_step(slots: usize) -> usize {
    slots.clamp(MAX_BATCH / 8, MAX_BATCH)
}

/// The sizes that a cache's magazines may have, in objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub(crate) initial: usize,
    pub(crate) limit: usize,
}

impl Bounds {
    pub(crate) const NONE: Self = Self {
        initial: 0,
        limit: 0,
    };

    /// Returns the default sizes for slots of `stride` bytes. A cache gets no magazine if two of
    /// its objects would exceed 64 KiB.
    pub(crate) fn for_stride(stride: usize) -> Self {
        let within = |bytes: usize| bytes.checked_div(stride).unwrap_or(0);
        match within(64 << 10).min(MAX_INITIAL) {
            0 | 1 => Self::NONE,
            initial => Self {
                initial,
                limit: within(1 << 20).min(1024),
            },
        }
    }

    /// Applies the setting `magazine_limit` to these bounds.
    pub(crate) fn limited_to(self, limit: usize) -> Self {
        Self {
            initial: self.initial.max(2).min(limit),
            limit,
        }
    }

    /// Returns how many objects a node's depot may hold for every two CPUs that use it.
    pub(crate) fn depot(self) -> usize {
        self.initial * 8
    }
}

/// Why the fast path failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Miss {
    Empty,
    Full,
}

/// How fragmented a node's slabs are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Holes {
    /// The number of slabs that are in use, but less than half full.
    pub(crate) sparse_slabs: usize,
    pub(crate) used_slabs: usize,
    pub(crate) depot_objects: usize,
}

impl Holes {
    /// Returns whether so many slabs are sparse that compacting is worth while. Up to `cached` of
    /// them are not counted, since each might be kept in use only by a cached free object.
    pub(crate) fn abound(self, cached: usize) -> bool {
        self.sparse_slabs > cached + self.used_slabs / 16 + 4
    }
}

/// What to do about a miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Plan {
    pub(crate) capacity: usize,
    /// How many objects to fetch or send away.
    pub(crate) batch: usize,
    pub(crate) compacting: bool,
}

/// The recent misses of one magazine.
#[derive(Debug, Default)]
pub(crate) struct Sizer {
    last: Option<Miss>,
    /// The number of objects that were drained since the last refill.
    run: usize,
    compacting: bool,
}

impl Sizer {
    /// Notes that a full magazine has sent this many objects away.
    pub(crate) fn drained(&mut self, objects: usize) {
        self.run = self.run.saturating_add(objects);
    }

    /// Notes a miss of a magazine with this `capacity`, and decides what to do about it.
    pub(crate) fn plan(
        &mut self,
        miss: Miss,
        capacity: usize,
        bounds: Bounds,
        holes: Holes,
    ) -> Plan {
        let last = self.last.replace(miss);
        let repeated = last == Some(miss);
        if !repeated {
            self.run = 0;
        }
        match miss {
            Miss::Empty if self.compacting => self.compacting = holes.abound(0),
            Miss::Empty => self.compacting = holes.abound(holes.depot_objects),
            // Slabs are sparse for a moment in any burst of frees. Only a long run of frees leaves
            // them so.
            Miss::Full => self.compacting |= self.run > 2 * bounds.limit && holes.abound(0),
        }

        let capacity = if self.compacting {
            bounds.initial
        } else {
            let doubles = miss == Miss::Full && last == Some(Miss::Empty);
            (capacity << u32::from(doubles))
                .max(bounds.initial)
                .min(bounds.limit)
        };
        // Moving half a magazine leaves room for both allocations and frees. After two misses of
        // the same kind, the calls go one way, so move all of it.
        let batch = if repeated {
            capacity
        } else {
            capacity.div_ceil(2)
        }
        .min(MAX_BATCH);

        Plan {
            capacity,
            batch,
            compacting: self.compacting,
        }
    }
}
