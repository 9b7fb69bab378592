// SPDX-License-Identifier: GPL-2.0

use super::*;
use crate::{
    check::{
        remains::Amount,
        report::{Report, Verdict},
    },
    symbols::Symbols,
};

fn left(kind: &str, lost: u64, held: u64) -> Outcome {
    let amount = |objects| Amount {
        objects,
        bytes: objects * 64,
    };
    let remainder = Remainder {
        kind: kind.to_owned(),
        frames: vec!["f+0x1/0x9 [m]".to_owned()],
        lost: amount(lost),
        held: amount(held),
    };
    Outcome {
        remainders: vec![remainder],
        ..Outcome::default()
    }
}

fn warning(what: &str, frame: &str) -> Outcome {
    let symptom = Symptom {
        stack: return_addresses(&[frame.to_owned()]),
        ..Symptom::new(Kind::Warning, what.to_owned())
    };
    Outcome {
        symptoms: vec![symptom],
        ..Outcome::default()
    }
}

fn troubled(trouble: Option<Trouble>, staying: &[&str]) -> Outcome {
    Outcome {
        trouble,
        staying: staying.iter().map(|&it| it.to_owned()).collect(),
        ..Outcome::default()
    }
}

fn judged(baseline: Outcome, trial: Outcome, reached: bool) -> Report {
    let root = tempfile::tempdir().unwrap();
    let mut locator = Locator {
        symbols: Symbols::new(root.path(), &[]).unwrap(),
        modules: Vec::new(),
    };
    let mut usual = Usual::default();
    let mut judge = |purpose, outcome, reached| {
        let mut run = Run {
            purpose,
            reached,
            ..Run::default()
        };
        usual.judge(&mut run, outcome, &["m"], &mut locator);
        run
    };
    Report {
        baseline: Some(judge(Purpose::Baseline, baseline, true)),
        trials: vec![judge(Purpose::Trial, trial, reached)],
        ..Report::default()
    }
}

fn verdict(trial: Outcome) -> Verdict {
    judged(Outcome::default(), trial, true).verdict()
}

#[test]
fn a_failure_is_blamed_only_for_what_is_new() {
    let trial = |usual, other| judged(usual, other, true).trials.remove(0);
    assert!(!trial(left(HEAP, 97, 3), left(HEAP, 99, 1)).is_faulty());
    let worse = trial(left(HEAP, 1, 0), left(HEAP, 3, 0));
    assert_eq!((worse.leaks[0].objects, worse.leaks[0].bytes), (2, 128));
    assert!(trial(left(HEAP, 0, 1), left(HEAP, 1, 0)).is_faulty());

    let usual = || warning("BUG: in task sh/12", "f+0x1/0x9 [m]");
    assert!(!trial(usual(), warning("BUG: in task sh/34", "f+0x1/0x9 [m]")).is_faulty());
    assert!(trial(usual(), warning("BUG: in task sh/34", "f+0x5/0x9 [m]")).is_faulty());
}

#[test]
fn memory_that_others_hold_is_no_leak_but_is_doubtful_after_an_error_path() {
    assert_eq!(
        judged(left(HEAP, 0, 1), left(HEAP, 0, 1), true).verdict(),
        Verdict::Clean
    );
    assert_eq!(verdict(left("skb", 0, 1)), Verdict::Clean);
    assert_eq!(verdict(left("pages", 0, 1)), Verdict::Incomplete);
    assert_eq!(verdict(left("skb", 1, 0)), Verdict::Faulty);
}

#[test]
fn a_command_may_fail_with_its_allocation_but_not_hang() {
    let failed = || Some(Trouble::Failed("status 1".into()));
    let refused = || Some(Trouble::Refused("no memory".into()));
    let timeout = |stack| Some(Trouble::Timeout("too long".into(), stack));
    assert_eq!(verdict(troubled(failed(), &[])), Verdict::Clean);
    assert_eq!(verdict(troubled(refused(), &[])), Verdict::Clean);
    assert_eq!(verdict(troubled(timeout(None), &[])), Verdict::Incomplete);
    assert_eq!(
        verdict(troubled(timeout(Some(Vec::new())), &[])),
        Verdict::Faulty
    );

    let unreached = |trouble| judged(Outcome::default(), troubled(trouble, &[]), false);
    assert_eq!(unreached(None).verdict(), Verdict::NothingExercised);
    assert_eq!(unreached(failed()).trials[0].gaps.len(), 1);
    assert_eq!(unreached(refused()).verdict(), Verdict::Faulty);
}

#[test]
fn a_module_that_stays_is_never_clean_unless_it_always_does() {
    assert_eq!(verdict(troubled(None, &["m", "library"])), Verdict::Faulty);
    assert_eq!(verdict(troubled(None, &["library"])), Verdict::Faulty);
    let failed = Some(Trouble::Failed("status 1".into()));
    assert_eq!(verdict(troubled(failed, &["m"])), Verdict::Incomplete);
    let mounted = Outcome {
        has_new_mounts: true,
        ..troubled(None, &["m"])
    };
    assert_eq!(verdict(mounted), Verdict::Incomplete);
    let stays = || troubled(None, &["library"]);
    assert_eq!(judged(stays(), stays(), true).verdict(), Verdict::Clean);
}
