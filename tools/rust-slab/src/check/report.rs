// SPDX-License-Identifier: GPL-2.0

//! The result of a check. The fields are the keys of the JSON, which `docs/checking.md` defines.

use super::{
    coverage::Coverage,
    finding::{Finding, Location},
    outcome::Fault,
};
use serde::{Deserialize, Serialize};

/// What a run is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Purpose {
    /// No allocation fails. This run shows which sites there are.
    #[default]
    Baseline,
    /// The same, with the guard pages before the objects.
    GuardsBefore,
    /// One allocation fails.
    Trial,
    /// The same as the first, to see whether an error path has left something in the kernel.
    Closing,
}

/// Some memory of one kind from one site.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Leak {
    pub(crate) site: String,
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
    pub(crate) kind: String,
}

/// What one run did, beyond what the runs without a failure have shown before it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) purpose: Purpose,
    #[serde(flatten)]
    pub(crate) fault: Fault,
    /// The call that was failed.
    pub(crate) location: Option<Location>,
    /// Whether it did fail.
    pub(crate) reached: bool,
    /// Whether the run never got to it, although the first run did.
    pub(crate) missed: bool,
    pub(crate) findings: Vec<Finding>,
    pub(crate) leaks: Vec<Leak>,
    /// What outlived the module, and other code still points to.
    pub(crate) held: Vec<Leak>,
    pub(crate) errors: u64,
    pub(crate) reports: Vec<String>,
    /// The allocations that got guard pages, and those that were to get them and did not.
    pub(crate) guarded: u64,
    pub(crate) unguarded: u64,
    /// Why a fault may have gone unseen.
    pub(crate) gaps: Vec<String>,
    pub(crate) seconds: f64,
}

impl Run {
    pub(crate) fn is_faulty(&self) -> bool {
        !self.findings.is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Verdict {
    Clean = 0,
    Error = 1,
    Faulty = 3,
    NothingExercised = 4,
    Incomplete = 5,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Report {
    pub(crate) module: String,
    pub(crate) baseline: Option<Run>,
    /// The other runs in which nothing failed.
    pub(crate) controls: Vec<Run>,
    pub(crate) trials: Vec<Run>,
    /// The failures that were left out, because the kernel was unfit for another run.
    pub(crate) untried: Vec<Fault>,
    pub(crate) coverage: Coverage,
    /// What was not checked, as the user may have meant.
    pub(crate) notes: Vec<String>,
    /// Why the check could not go on.
    pub(crate) error: Option<String>,
}

impl Report {
    pub(crate) fn runs(&self) -> impl Iterator<Item = &Run> {
        self.baseline
            .iter()
            .chain(&self.controls)
            .chain(&self.trials)
    }

    pub(crate) fn paths_taken(&self) -> usize {
        self.trials.iter().filter(|it| it.reached).count()
    }

    /// A fault stands whatever else went wrong. Only a whole check is clean.
    pub(crate) fn verdict(&self) -> Verdict {
        if self.runs().any(Run::is_faulty) {
            Verdict::Faulty
        } else if self.error.is_some() {
            Verdict::Error
        } else if self.paths_taken() == 0 {
            Verdict::NothingExercised
        } else if self.runs().any(|it| !it.gaps.is_empty()) || !self.untried.is_empty() {
            Verdict::Incomplete
        } else {
            Verdict::Clean
        }
    }
}
