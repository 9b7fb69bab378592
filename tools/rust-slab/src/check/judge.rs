// SPDX-License-Identifier: GPL-2.0

//! Judges each run, and blames a failed allocation only for what does not happen without it.

use super::{
    finding::{return_addresses, Finding, Kind, Locator, Symptom},
    outcome::{Outcome, Trouble},
    remains::Remainder,
    report::{Leak, Purpose, Run},
};
use crate::{
    observe::stacks::HEAP,
    output::text::{counted, grouped},
};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Socket buffers wait in queues and in the kernel's stocks, for as long as chance has it.
const PASSED_AROUND: [&str; 2] = ["skb", "page_pool"];

/// What the runs without a failure have shown.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Usual {
    /// The [`fingerprint`] of each finding.
    findings: Vec<String>,
    /// The most that one of them has left, by site and kind.
    left: Vec<Remainder>,
    errors: u64,
    gaps: Vec<String>,
    /// The dependencies that cannot be unloaded.
    pub(super) staying: Vec<String>,
}

/// What is the same each time that a fault shows. The kernel's own words have addresses and times.
fn fingerprint(finding: &Finding) -> String {
    let is_steady = |word: &&str| !word.contains(|it: char| it.is_ascii_digit());
    let what = match finding.kind {
        Kind::Report if finding.at.is_some() || finding.allocated.is_some() => finding.what.clone(),
        _ => finding.what.split(' ').filter(is_steady).collect(),
    };
    let places = finding
        .at
        .iter()
        .chain(&finding.allocated)
        .map(|it| &*it.frame);
    format!("{what} {}", places.collect::<Vec<_>>().join(" "))
}

/// Sums by site and kind. Each sum has the frames of the stack that has lost most.
fn by_site(remainders: &[Remainder]) -> Vec<Remainder> {
    let mut sorted: Vec<&Remainder> = remainders.iter().collect();
    sorted.sort_by_key(|it| std::cmp::Reverse(it.lost.bytes));
    let mut sums = BTreeMap::<_, Remainder>::new();
    for one in sorted {
        let add = |sum: &mut Remainder| {
            for (sum, part) in [(&mut sum.lost, one.lost), (&mut sum.held, one.held)] {
                sum.objects += part.objects;
                sum.bytes += part.bytes;
            }
        };
        sums.entry((one.site(), &one.kind))
            .and_modify(add)
            .or_insert_with(|| one.clone());
    }
    sums.into_values().collect()
}

/// As in `2 objects (8,192 bytes) of pages`.
pub(crate) fn amount_of(leak: &Leak) -> String {
    let kind = match &*leak.kind {
        HEAP => String::new(),
        kind => format!(" of {kind}"),
    };
    format!(
        "{} ({} bytes){kind}",
        counted(leak.objects, "object"),
        grouped(leak.bytes)
    )
}

impl Usual {
    fn left_like(&self, other: &Remainder) -> impl Iterator<Item = &Remainder> {
        let (site, kind) = (other.site().to_owned(), other.kind.clone());
        self.left
            .iter()
            .filter(move |it| it.site() == site && it.kind == kind)
    }

    /// The part of `left` that is lost, and that is not lost anyway.
    fn new_leak(&self, left: &Remainder) -> Option<Leak> {
        // The scan misses a few objects of a leak, and not always the same number.
        let leaky = self.left_like(left).filter(|it| it.lost.objects != 0);
        let sums = leaky.map(|it| {
            (
                it.lost.objects + it.held.objects,
                it.lost.bytes + it.held.bytes,
            )
        });
        let (objects, bytes) = sums.max().unwrap_or_default();
        Some(Leak {
            site: left.site().to_owned(),
            objects: left
                .lost
                .objects
                .checked_sub(objects)
                .filter(|&it| it != 0)?,
            bytes: left.lost.bytes.saturating_sub(bytes),
            kind: left.kind.clone(),
        })
    }

    /// What is still pointed to, from sites that have leaked nothing and that usually leave nothing.
    pub(super) fn newly_held(&self, outcome: &Outcome) -> Vec<Leak> {
        let mut sums = by_site(&outcome.remainders);
        sums.retain(|it| it.lost.objects == 0 && self.left_like(it).next().is_none());
        let leak = |it: Remainder| Leak {
            site: it.site().to_owned(),
            objects: it.held.objects,
            bytes: it.held.bytes,
            kind: it.kind,
        };
        sums.into_iter().map(leak).collect()
    }

    /// Whether a run has shown something that another try must not take the place of.
    pub(super) fn is_telling(&self, outcome: &Outcome) -> bool {
        let has_leaked = by_site(&outcome.remainders)
            .iter()
            .any(|it| self.new_leak(it).is_some());
        has_leaked
            || !outcome.symptoms.is_empty()
            || outcome.staying != self.staying
            || matches!(outcome.trouble, Some(Trouble::Timeout(..)))
    }

    /// Fills in `run`. If no allocation failed in it, later runs are not blamed for the same.
    pub(super) fn judge(
        &mut self,
        run: &mut Run,
        outcome: Outcome,
        subjects: &[&str],
        locator: &mut Locator,
    ) {
        (run.guarded, run.unguarded) = (outcome.guarded, outcome.unguarded);
        run.held = self.newly_held(&outcome);
        run.errors = outcome.errors.saturating_sub(self.errors);
        let (mut symptoms, gaps) = self.weigh_trouble(run, &outcome, subjects);
        symptoms.splice(..0, outcome.symptoms);
        let mut seen = self.findings.clone();
        for finding in symptoms.into_iter().map(|it| locator.finding(it)) {
            if !seen.contains(&fingerprint(&finding)) {
                seen.push(fingerprint(&finding));
                run.findings.push(finding);
            }
        }
        let reports = run.findings.iter().filter(|it| it.kind == Kind::Report);
        let line = |it: &Finding| Some(format!("{}, in {}", it.what, it.stack.first()?.frame));
        run.reports = reports
            .map(|it| line(it).unwrap_or_else(|| it.what.clone()))
            .collect();

        let sums = by_site(&outcome.remainders);
        for (left, leak) in sums.iter().filter_map(|it| Some((it, self.new_leak(it)?))) {
            run.findings.push(locator.finding(Symptom {
                stack: return_addresses(&left.frames),
                ..Symptom::new(Kind::Leak, format!("leaks {}", amount_of(&leak)))
            }));
            run.leaks.push(leak);
        }
        // Those that name a place say most.
        run.findings.sort_by_key(|it| it.at.is_none());
        for gap in gaps.into_iter().chain(outcome.gaps) {
            if !self.gaps.contains(&gap) && !run.gaps.contains(&gap) {
                run.gaps.push(gap);
            }
        }
        if run.purpose != Purpose::Trial {
            self.findings = seen;
            self.left.extend(sums);
            self.errors = self.errors.max(outcome.errors);
            self.gaps.extend_from_slice(&run.gaps);
        }
        self.staying = outcome.staying;
        self.staying.retain(|name| !subjects.contains(&&**name));
    }

    /// The faults and the gaps that follow from how the load, the command and the unload ended.
    ///
    /// In the first runs such trouble is an error of the check, which `campaign` reports.
    fn weigh_trouble(
        &self,
        run: &Run,
        outcome: &Outcome,
        subjects: &[&str],
    ) -> (Vec<Symptom>, Vec<String>) {
        let (mut symptoms, mut gaps) = (Vec::new(), Vec::new());
        if matches!(run.purpose, Purpose::Baseline | Purpose::GuardsBefore) {
            return (symptoms, gaps);
        }
        let has_failed = run.purpose == Purpose::Trial && run.reached;
        match &outcome.trouble {
            Some(Trouble::Timeout(text, Some(stack))) => symptoms.push(Symptom {
                stack: stack.clone(),
                ..Symptom::new(
                    Kind::Hang,
                    text.lines().next().unwrap_or_default().to_owned(),
                )
            }),
            Some(Trouble::Timeout(text, None)) => gaps.push(text.clone()),
            Some(Trouble::Refused(text)) if !has_failed => {
                let what = format!("an earlier run has left something behind: {text}");
                symptoms.push(Symptom::new(Kind::Stuck, what));
            }
            Some(Trouble::Failed(text)) if !has_failed => {
                gaps.push(format!("with no allocation failing, {text}"));
            }
            _ => {}
        }
        for name in outcome
            .staying
            .iter()
            .filter(|it| !self.staying.contains(it))
        {
            let what = format!(
                "{name} cannot be unloaded: the command left it in use, \
                 or a reference to it has leaked"
            );
            // A command that gives up halfway may not clean up, and that is not the module's fault.
            let gave_up = matches!(
                outcome.trouble,
                Some(Trouble::Failed(_) | Trouble::Timeout(..))
            );
            match gave_up || outcome.has_new_mounts {
                true => gaps.push(what),
                false => symptoms.push(Symptom::new(Kind::Stuck, what)),
            }
            // Its dependencies stay because of it.
            if subjects.contains(&&**name) {
                break;
            }
        }
        let is_odd = |it: &&Leak| has_failed && !PASSED_AROUND.contains(&&*it.kind);
        gaps.extend(run.held.iter().filter(is_odd).map(|it| {
            format!(
                "only this error path leaves {} from {}; something still points there, \
                 so it is a leak unless other code frees it later",
                amount_of(it),
                it.site
            )
        }));
        (symptoms, gaps)
    }
}

#[cfg(test)]
mod tests;
