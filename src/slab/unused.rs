// SPDX-License-Identifier: GPL-2.0

//! Tells whether an address lies in free memory of ours, with no right to that memory. The slab may
//! be given back meanwhile, so its states are read in a way that survives a fault. May sleep.

use super::{Geometry, State, Tagged};
use crate::{
    policy::layout::WORD,
    sys::{page::Word, ram::Reader},
};

fn is_free(state: usize) -> bool {
    state == State::Free as usize || state == State::Cached as usize
}

impl Tagged {
    /// Whether `address` lies in a free slot of this slab, whose cache has `geometry`.
    pub(crate) fn is_in_free_slot(
        self,
        address: usize,
        geometry: &Geometry,
        reader: &Reader,
    ) -> bool {
        let state = || {
            let offset = (address + geometry.layout.lead).checked_sub(self.first_object)?;
            let index = offset.checked_div(geometry.layout.stride)?;
            let at = self
                .page
                .get(Word::Private)
                .wrapping_add(index.wrapping_mul(geometry.layout.state_bytes));
            let word = reader
                .word(at - at % WORD)
                .filter(|_| index < geometry.states)?;
            word.to_ne_bytes().get(at % WORD).copied()
        };
        state().is_some_and(|state| is_free(state.into()))
    }
}
