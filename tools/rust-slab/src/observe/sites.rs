// SPDX-License-Identifier: GPL-2.0

//! An owner's memory by call site, and under each site by caller.
//!
//! A heap counts its own sites exactly, from the module's first instruction. The stacks add the
//! other kinds of memory, and the callers of all.

use super::{
    heaps::{self, Site},
    owners::Owner,
    stacks::{self, Stack, HEAP},
    Kernel,
};
use anyhow::Result;
use std::collections::BTreeMap;

/// What the two files say at one moment.
#[derive(Default)]
pub(crate) struct Snapshot {
    /// `None` for an owner without a heap, and for an attached one if debugfs is missing.
    pub(crate) of_heap: Option<Vec<Site>>,
    pub(crate) stacks: Vec<Stack>,
}

impl Snapshot {
    pub(crate) fn take(kernel: &Kernel, owner: &Owner) -> Result<Self> {
        let reads_heap = owner.has_heap && (owner.partial || kernel.check_debugfs().is_ok());
        let of_heap = reads_heap.then(|| heaps::sites(kernel, &owner.name));
        Ok(Self {
            of_heap: of_heap.transpose()?,
            stacks: match owner.partial {
                true => Vec::new(),
                false => stacks::read(kernel, &[&owner.name])?,
            },
        })
    }

    /// Each site, by its name.
    pub(crate) fn sites(&self) -> BTreeMap<&str, Usage<'_>> {
        let mut sites = BTreeMap::<&str, Usage<'_>>::new();
        for site in self.of_heap.iter().flatten() {
            let usage = sites.entry(&site.site).or_default();
            usage.add(HEAP, site.live_bytes, site.live_objects);
            usage.calls = Some((site.allocations, site.failures));
        }
        for stack in &self.stacks {
            let signed = |number: u64| i64::try_from(number).unwrap_or(i64::MAX);
            let (bytes, objects) = (signed(stack.live.bytes), signed(stack.live.objects));
            let mut usage = sites.entry(stack.site()).or_default();
            if stack.kind != HEAP || self.of_heap.is_none() {
                usage.add(&stack.kind, bytes, objects);
            }
            if stack.is_core {
                usage.core_bytes = usage.core_bytes.saturating_add(bytes);
            }
            for caller in stack.callers() {
                usage = usage.callers.entry(caller).or_default();
                usage.add(&stack.kind, bytes, objects);
            }
        }
        sites
    }
}

/// What is live of one site, or of the part of it that came through some callers.
#[derive(Default)]
pub(crate) struct Usage<'a> {
    pub(crate) bytes: i64,
    pub(crate) objects: i64,
    pub(crate) core_bytes: i64,
    pub(crate) kinds: BTreeMap<&'a str, i64>,
    /// The allocations and the failures, which only a heap counts.
    pub(crate) calls: Option<(u64, u64)>,
    pub(crate) callers: BTreeMap<&'a str, Usage<'a>>,
}

impl<'a> Usage<'a> {
    fn add(&mut self, kind: &'a str, bytes: i64, objects: i64) {
        self.bytes = self.bytes.saturating_add(bytes);
        self.objects = self.objects.saturating_add(objects);
        let of_kind = self.kinds.entry(kind).or_default();
        *of_kind = of_kind.saturating_add(bytes);
    }
}
