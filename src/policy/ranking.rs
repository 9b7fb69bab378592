// SPDX-License-Identifier: GPL-2.0

//! Picks the few highest scores from a stream. It is for reclaim, and so allocates nothing.

/// How many entries a ranking keeps.
pub(crate) const PLACES: usize = 16;

/// The ids with the highest positive scores, best first.
#[derive(Debug, Default)]
pub(crate) struct Ranking([(u64, u32); PLACES]);

impl Ranking {
    /// Keeps `id` if its score is among the highest so far.
    pub(crate) fn offer(&mut self, id: u32, score: u64) {
        let mut carried = (score, id);
        for place in &mut self.0 {
            if carried.0 > place.0 {
                core::mem::swap(place, &mut carried);
            }
        }
    }

    /// Returns the ids that were kept.
    pub(crate) fn best_first(self) -> impl Iterator<Item = u32> {
        self.0
            .into_iter()
            .filter(|&(score, _)| score > 0)
            .map(|(_, id)| id)
    }
}
