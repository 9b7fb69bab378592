// SPDX-License-Identifier: GPL-2.0

//! Compares runs, and blames a failed allocation only for what does not happen without it.

use crate::observe::{
    heaps::Site,
    owners::Owner,
    stacks::{Stack, HEAP},
};
use serde::Serialize;
use std::collections::BTreeMap;

/// Stands for the sites that did not fit in the heap's tables.
const OTHER_SITES: &str = "<other>";

/// What one load, run and unload left behind.
#[derive(Default)]
pub(crate) struct Outcome {
    /// How the load or the command failed, if it did.
    pub(crate) trouble: Option<String>,
    pub(crate) owner: Owner,
    /// Those of the heap, which are the ones that can be made to fail.
    pub(crate) sites: Vec<Site>,
    /// Once the module has gone, these have only what nothing points to, besides the heap's objects.
    pub(crate) stacks: Vec<Stack>,
    pub(crate) reports: Vec<String>,
}

impl Outcome {
    /// The objects and the bytes that are left, by site and kind.
    fn left(&self) -> BTreeMap<(&str, &str), (i64, i64)> {
        let mut left = BTreeMap::new();
        for site in &self.sites {
            left.insert((&*site.site, HEAP), (site.live_objects, site.live_bytes));
        }
        for stack in self.stacks.iter().filter(|stack| stack.kind != HEAP) {
            let (objects, bytes) = left.entry((stack.site(), &stack.kind)).or_default();
            *objects = objects.saturating_add_unsigned(stack.live.objects);
            *bytes = bytes.saturating_add_unsigned(stack.live.bytes);
        }
        left
    }
}

/// Which allocation fails: the `nth` of `site`, counting from 1.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Fault {
    pub(crate) site: String,
    pub(crate) nth: u64,
}

#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct Leak {
    pub(crate) site: String,
    pub(crate) objects: i64,
    pub(crate) bytes: i64,
    pub(crate) kind: String,
}

/// What a fault did. The fields are the keys of `sweep --json`.
#[derive(Serialize)]
pub(crate) struct Trial {
    #[serde(flatten)]
    pub(crate) fault: Fault,
    pub(crate) reached: bool,
    pub(crate) leaks: Vec<Leak>,
    pub(crate) errors: u64,
    pub(crate) reports: Vec<String>,
}

impl Trial {
    /// What the run without a fault did.
    pub(crate) fn baseline(usual: &Outcome) -> Self {
        Self {
            reached: true,
            ..Self::new(Fault::default(), usual, &Outcome::default())
        }
    }

    pub(crate) fn new(fault: Fault, outcome: &Outcome, usual: &Outcome) -> Self {
        let known = usual.left();
        let leaks = outcome.left().into_iter().map(|(key, (objects, bytes))| {
            let before = known.get(&key).copied().unwrap_or_default();
            Leak {
                site: key.0.to_owned(),
                objects: objects - before.0,
                bytes: bytes - before.1,
                kind: key.1.to_owned(),
            }
        });
        let is_new = |report: &&String| !usual.reports.contains(report);
        Self {
            fault,
            reached: outcome.owner.heap.injected > 0,
            leaks: leaks.filter(|leak| leak.objects > 0).collect(),
            errors: outcome
                .owner
                .heap
                .errors
                .saturating_sub(usual.owner.heap.errors),
            reports: outcome.reports.iter().filter(is_new).cloned().collect(),
        }
    }

    pub(crate) fn is_faulty(&self) -> bool {
        !self.leaks.is_empty() || self.errors != 0 || !self.reports.is_empty()
    }
}

/// The first `depth` allocations of each site that allocated in the usual run.
pub(crate) fn faults_to_try(usual: &Outcome, depth: u64) -> Vec<Fault> {
    let mut sites: Vec<&Site> = usual.sites.iter().collect();
    sites.retain(|site| site.site != OTHER_SITES);
    sites.sort_by_key(|site| &site.site);
    let mut faults = Vec::new();
    for Site {
        site, allocations, ..
    } in sites
    {
        let fault = |nth| Fault {
            site: site.clone(),
            nth,
        };
        faults.extend((1..=depth.min(*allocations)).map(fault));
    }
    faults
}

/// Shortens a line in which rust_slab reports a bug, to the words that are the same in each run.
pub(super) fn report_in(line: &str, heap: &str) -> Option<String> {
    let (front, caller) = line.strip_prefix("rust_slab: ")?.rsplit_once(", caller ")?;
    let (front, _) = front
        .rsplit_once(", at offset ")
        .or(front.rsplit_once(", address "))?;
    let (cache, what) = front.rsplit_once(": ")?;
    // A heap or a cache is numbered while one from an earlier run has its name.
    let cache = cache.strip_prefix(&format!("{heap}:")).unwrap_or(cache);
    let numbered = cache
        .rsplit_once('#')
        .filter(|it| it.1.parse::<u32>().is_ok());
    let cache = numbered.map_or(cache, |(name, _)| name);
    Some(format!("{cache}: {what}, in {caller}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn site(name: &str, live_bytes: i64, live_objects: i64, allocations: u64) -> Site {
        Site {
            site: name.to_owned(),
            live_bytes,
            live_objects,
            allocations,
            failures: 0,
        }
    }

    fn outcome(sites: &[Site], injected: u64, report: &str) -> Outcome {
        let mut outcome = Outcome {
            sites: sites.to_vec(),
            reports: vec![report.to_owned()],
            ..Outcome::default()
        };
        (outcome.owner.heap.injected, outcome.owner.heap.errors) = (injected, 1);
        outcome
    }

    #[test]
    fn a_fault_is_blamed_only_for_what_is_new() {
        let usual = outcome(&[site("a", 64, 1, 3)], 0, "overrun");
        assert!(Trial::baseline(&usual).is_faulty());
        assert!(!Trial::new(Fault::default(), &usual, &usual).is_faulty());

        let worse = outcome(&[site("a", 192, 3, 3)], 1, "double free");
        let trial = Trial::new(Fault::default(), &worse, &usual);
        assert_eq!(
            trial.leaks,
            [Leak {
                site: "a".into(),
                objects: 2,
                bytes: 128,
                kind: HEAP.into(),
            }]
        );
        assert_eq!(trial.reports, ["double free"]);
        assert!(trial.reached);
    }

    #[test]
    fn depth_stops_at_what_a_site_allocated() {
        let sites = [
            site("b", 0, 0, 9),
            site("a", 0, 0, 1),
            site("<other>", 0, 0, 1),
        ];
        let wanted = [("a", 1), ("b", 1), ("b", 2)].map(|(site, nth)| Fault {
            site: site.into(),
            nth,
        });
        assert_eq!(faults_to_try(&outcome(&sites, 0, ""), 2), wanted);
    }

    #[test]
    fn a_report_reads_the_same_beside_an_older_heap() {
        let report = |cache: &str, heap: &str| {
            let line = format!("rust_slab: {cache}: double free, address 0x10, caller f+0x1/0x9");
            report_in(&line, heap).unwrap()
        };
        assert_eq!(
            report("box#2:kmalloc-8", "box#2"),
            "kmalloc-8: double free, in f+0x1/0x9"
        );
        assert_eq!(report("notes#17", "box#2"), report("notes", "box"));
    }
}
