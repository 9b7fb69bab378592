// SPDX-License-Identifier: GPL-2.0

//! What one run was to fail, and what happened in it, before that is judged.

use super::{
    finding::{Kind, Symptom, Trace},
    log::Reading,
    remains::{self, Remainder},
};
use serde::{Deserialize, Serialize};

/// Which allocation fails: the `nth` of `site`, counting from 1, in the heap of `module`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fault {
    pub(crate) module: String,
    pub(crate) site: String,
    pub(crate) nth: u64,
}

/// How the load or the command failed.
pub(super) enum Trouble {
    Refused(String),
    Failed(String),
    Timeout(String, Option<Trace>),
}

/// What one run did.
#[derive(Default)]
pub(super) struct Outcome {
    pub(super) trouble: Option<Trouble>,
    pub(super) symptoms: Vec<Symptom>,
    pub(super) remainders: Vec<Remainder>,
    /// The last allocation of each site of the subjects.
    pub(super) sites: Vec<Fault>,
    pub(super) injected: u64,
    pub(super) errors: u64,
    pub(super) guarded: u64,
    pub(super) unguarded: u64,
    /// The members that could not be unloaded.
    pub(super) staying: Vec<String>,
    /// Whether the command has left something mounted, which may be why they stay.
    pub(super) has_new_mounts: bool,
    /// Why a fault may have gone unseen.
    pub(super) gaps: Vec<String>,
    /// Whether the kernel is unfit for another run.
    pub(super) is_fatal: bool,
}

impl Outcome {
    pub(super) fn hangs(&mut self, what: &str, stack: Trace) {
        self.is_fatal = true;
        self.symptoms.push(Symptom {
            stack,
            ..Symptom::new(Kind::Hang, what.to_owned())
        });
    }

    pub(super) fn add_reading(&mut self, reading: Reading) {
        self.symptoms.splice(..0, reading.symptoms);
        self.remainders.extend(remains::in_log(reading.kept));
        let gap = |cause| format!("there were no guard pages: {cause}");
        self.gaps.extend(reading.no_guards.map(gap));
    }

    /// What a run did that the machine did not survive, going by its console.
    pub(super) fn of_console(lines: &[&str]) -> Self {
        let mut outcome = Self::default();
        outcome.add_reading(Reading::of(lines));
        if !outcome
            .symptoms
            .iter()
            .any(|it| matches!(it.kind, Kind::Crash | Kind::Hang))
        {
            let what = "the machine hung or stopped during this run".to_owned();
            outcome.symptoms.push(Symptom::new(Kind::Hang, what));
        }
        outcome
    }
}
