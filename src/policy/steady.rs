// SPDX-License-Identifier: GPL-2.0

//! Repeating a clean-up step for as long as it finds more to do.

/// Runs `step` until a round leaves `progress` as it was, or for `most_rounds` rounds.
///
/// One wait for RCU callbacks or destructors is not enough, because each of them may queue another.
pub(crate) fn until_steady<T: PartialEq>(
    most_rounds: usize,
    mut progress: impl FnMut() -> T,
    mut step: impl FnMut(),
) {
    for _ in 0..most_rounds {
        let before = progress();
        step();
        if progress() == before {
            return;
        }
    }
}
