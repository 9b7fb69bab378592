// SPDX-License-Identifier: GPL-2.0

//! What takes a heap's calls off the fast path: its limit, injected failures, sampling, and
//! saving stacks.

use super::{sites::Site, Count};
use crate::{
    policy::{
        every_nth::EveryNth,
        heap_options::{names_site, HeapOptions},
    },
    sys::{context, counters::Counters, stack::symbol},
};
use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::*};
use kernel::{prelude::*, sync::SetOnce};

const LIMIT: u8 = 1 << 0;
const PERIOD: u8 = 1 << 1;
const SITE: u8 = 1 << 2;
const STACKS: u8 = 1 << 3;
const SAMPLES: u8 = 1 << 4;

/// The allocations that got guard pages, and those that were to get them and did not.
#[derive(Default)]
pub(crate) struct Coverage {
    pub(crate) guarded: Count,
    pub(crate) unguarded: Count,
    /// Those of the latter for which the pool had no room. Only a heap counts them.
    pub(crate) overflows: Count,
}

impl Coverage {
    /// Counts one allocation.
    pub(crate) fn count(&self, is_guarded: bool) {
        match is_guarded {
            true => self.guarded.add(),
            false => self.unguarded.add(),
        };
    }
}

/// The rules of one account. Each number is 0 while its rule is off.
pub(crate) struct Rules {
    /// A bit for each rule that is on, so that the fast path reads one byte.
    on: AtomicU8,
    limit: AtomicUsize,
    fail_every: EveryNth,
    /// The name of the call site that is to fail, or empty.
    fail_site: KVec<u8>,
    /// Which of that site's allocations is to fail; 0 for all.
    fail_nth: usize,
    attempts_at_site: Count,
    /// The allocations that were failed on purpose, other than by the limit.
    pub(crate) injected: Count,
    guard_every: AtomicUsize,
    /// Each CPU's allocations until its next sample. Only a heap with `guard_every` has this.
    until_sample: Option<Counters<1>>,
    pub(crate) coverage: Coverage,
    /// Whether the heap serves, without the charge, what a cgroup would pay for.
    pub(crate) is_uncharged: bool,
}

impl Rules {
    /// The rules that `options` ask for. May sleep.
    pub(super) fn new(options: &HeapOptions<'_>) -> Result<Self> {
        let mut fail_site = KVec::new();
        fail_site.extend_from_slice(options.fail_site, GFP_KERNEL)?;
        let rules = Self {
            on: AtomicU8::new(if fail_site.is_empty() { 0 } else { SITE }),
            limit: AtomicUsize::new(0),
            fail_every: EveryNth::default(),
            fail_site,
            fail_nth: options.fail_nth,
            attempts_at_site: Count::default(),
            injected: Count::default(),
            guard_every: AtomicUsize::new(0),
            until_sample: (options.guard_every.map(|_| Counters::new())).transpose()?,
            coverage: Coverage::default(),
            is_uncharged: options.uncharged,
        };
        rules.set_guard_every(options.guard_every.unwrap_or(0));
        rules.set_limit(options.limit);
        rules.set_fail_every(options.fail_every);
        Ok(rules)
    }

    /// Brings a rule's `bit` in step with its number, which `value` reads with `SeqCst`.
    fn update_bit(&self, bit: u8, value: impl Fn() -> usize) {
        if value() == 0 {
            self.on.fetch_and(!bit, SeqCst);
        }
        // Read again, so that a writer who has just set it is not undone.
        if value() != 0 {
            self.on.fetch_or(bit, SeqCst);
        }
    }

    /// Whether any rule is on.
    #[inline(always)]
    pub(crate) fn any(&self) -> bool {
        self.on.load(Relaxed) != 0
    }

    /// Whether the stack of each object is saved, as it is while the heap's module is attached.
    #[inline(always)]
    pub(crate) fn records_stacks(&self) -> bool {
        self.on.load(Relaxed) & STACKS != 0
    }

    /// Turns that on or off.
    pub(crate) fn record_stacks(&self, is_on: bool) {
        if is_on {
            self.on.fetch_or(STACKS, SeqCst);
        } else {
            self.on.fetch_and(!STACKS, SeqCst);
        }
    }

    /// The most live bytes.
    pub(crate) fn limit(&self) -> usize {
        self.limit.load(Relaxed)
    }

    /// Sets the limit. A heap that is over it keeps its objects.
    pub(crate) fn set_limit(&self, bytes: usize) {
        self.limit.store(bytes, SeqCst);
        self.update_bit(LIMIT, || self.limit.load(SeqCst));
    }

    /// The period of injected failures.
    pub(crate) fn fail_every(&self) -> usize {
        self.fail_every.period()
    }

    /// Makes the `every`th allocation from now fail, and so on.
    pub(crate) fn set_fail_every(&self, every: usize) {
        self.fail_every.set_period(every);
        self.update_bit(PERIOD, || self.fail_every.period());
    }

    /// Whether the heap was made with the option `guard_every`, so that it can sample.
    pub(crate) fn may_sample(&self) -> bool {
        self.until_sample.is_some()
    }

    /// One allocation in so many gets guard pages.
    pub(crate) fn guard_every(&self) -> usize {
        self.guard_every.load(Relaxed)
    }

    /// Changes that, in a heap that [`Self::may_sample`].
    pub(crate) fn set_guard_every(&self, every: usize) {
        self.guard_every.store(every, SeqCst);
        self.update_bit(SAMPLES, || self.guard_every.load(SeqCst));
    }

    /// Counts an allocation, and says whether it is to get guard pages. Needs `may_lock`.
    pub(crate) fn samples_next(&self) -> bool {
        let (Some(until_sample), every @ 1..) = (&self.until_sample, self.guard_every()) else {
            return false;
        };
        // A count from an earlier, longer period ends here too.
        let (left, longest) = (until_sample.add_return(0, usize::MAX), 2 * every - 1);
        if (1..longest).contains(&left) {
            return false;
        }
        // A fixed distance could keep in step with the module, and always pick the same call site.
        until_sample.add(0, (1 + context::random_below(longest)).wrapping_sub(left));
        true
    }

    /// Whether the next allocation needs at most its stack saved, since no rule can refuse it or pick
    /// it for guard pages. If a magazine then serves it, call [`Self::count_passed`].
    #[inline(always)]
    pub(crate) fn passes_next(&self) -> bool {
        match (self.on.load(Relaxed) & !STACKS, &self.until_sample) {
            (0, _) => true,
            (SAMPLES, Some(left)) => (2..2 * self.guard_every()).contains(&left.add_return(0, 0)),
            _ => false,
        }
    }

    /// Counts an allocation that [`Self::samples_next`] was not asked about.
    #[inline(always)]
    pub(crate) fn count_passed(&self) {
        if let Some(until_sample) = &self.until_sample {
            until_sample.add(0, usize::MAX);
        }
    }

    /// Whether this allocation from `site` is to fail.
    pub(super) fn injects(&self, site: &Site) -> bool {
        self.injects_at(site.caller(), &site.is_chosen)
    }

    /// The same for a call that returns to `caller`. `is_chosen` remembers what its name has said.
    pub(crate) fn injects_at(&self, caller: usize, is_chosen: &SetOnce<bool>) -> bool {
        // Both count their attempts, whatever the other says.
        let (by_period, by_site) = (
            self.fail_every.picks_next(),
            self.site_is_due(caller, is_chosen),
        );
        if by_period || by_site {
            self.injected.add();
        }
        by_period || by_site
    }

    fn site_is_due(&self, caller: usize, known: &SetOnce<bool>) -> bool {
        if self.fail_site.is_empty() {
            return false;
        }
        let is_chosen = known.copy().unwrap_or_else(|| {
            let name = symbol(caller);
            let is_chosen = names_site(&self.fail_site, name.as_str().as_bytes());
            known.populate(is_chosen);
            is_chosen
        });
        is_chosen && (self.fail_nth == 0 || self.attempts_at_site.add() == self.fail_nth)
    }
}
