// SPDX-License-Identifier: GPL-2.0

//! Tests of which allocations are picked to fail on purpose.

use crate::policy::every_nth::EveryNth;

/// Makes `attempts` attempts, and returns the numbers of the picked ones, counting from 1.
fn picked(picker: &EveryNth, attempts: usize) -> Vec<usize> {
    (1..=attempts).filter(|_| picker.picks_next()).collect()
}

#[test]
fn a_period_of_zero_picks_nothing() {
    let picker = EveryNth::default();
    assert_eq!(picked(&picker, 10), []);
    picker.set_period(1);
    assert_eq!(picked(&picker, 3), [1, 2, 3]);
    picker.set_period(0);
    assert_eq!(picked(&picker, 10), []);
}

#[test]
fn setting_the_period_restarts_the_count() {
    let picker = EveryNth::default();
    picker.set_period(3);
    assert_eq!(picked(&picker, 8), [3, 6]);
    picker.set_period(3);
    assert_eq!(picked(&picker, 8), [3, 6]);
}
