// SPDX-License-Identifier: GPL-2.0

//! The pages in which `kfree_rcu()` gathers pointers. Each CPU keeps a few for reuse, with the
//! addresses of all that they once held.

use crate::sys::ram::Reader;
use core::{iter, ops::Range};
use kernel::page::PAGE_SIZE;

const WORD: usize = size_of::<usize>();

/// Such a page starts with a list node, two words for its grace period, and its count.
const COUNT_AT: usize = 4 * WORD;
const RECORDS_AT: usize = COUNT_AT + WORD;

/// A list that changes under its reader need not end. A longer one is left alone.
const MOST_PAGES: usize = 64;

/// Calls `visit` with the spent places of each page that a CPU's `kfree_rcu_cpu` leads to. That lies
/// at the addresses of `state`.
pub(super) fn for_each_spent(
    state: Range<usize>,
    reader: &Reader,
    mut visit: impl FnMut(Range<usize>),
) {
    let is_page = |word: &usize| *word != 0 && word % PAGE_SIZE == 0 && !state.contains(word);
    let words = state.clone().step_by(WORD).filter_map(|at| reader.word(at));
    for first in words.filter(is_page) {
        let pages = iter::successors(Some(first), |&page| reader.word(page).filter(is_page));
        let pages = pages.take(MOST_PAGES);
        // The list of spare pages ends in null, and one of pages that are in use ends at its head.
        let is_spare = match pages.clone().last().and_then(|last| reader.word(last)) {
            Some(0) => true,
            Some(end) if state.contains(&end) => false,
            _ => continue,
        };
        for page in pages {
            let count = match is_spare {
                true => Some(0),
                false => reader.word(page + COUNT_AT),
            };
            if let Some(count) = count.filter(|&it| it < (PAGE_SIZE - RECORDS_AT) / WORD) {
                visit(page + RECORDS_AT + count * WORD..page + PAGE_SIZE);
            }
        }
    }
}
