// SPDX-License-Identifier: GPL-2.0

//! Tests of where guarded objects lie, and of when their places are used again.

use crate::{
    for_all,
    policy::cells::{Cells, Fit, Run, Side, CELL_PAGES, MOST_CELLS},
};
use proptest::{collection::vec, prelude::*};
use std::{collections::VecDeque, ops::Range};

const PAGE: usize = 4096;

fn cells_of(run: Run) -> Range<usize> {
    usize::from(run.first)..usize::from(run.first + run.cells)
}

fn free(cells: &mut Cells, run: Run) {
    let mut overdue = cells.retire(run);
    while let Some(run) = overdue {
        overdue = cells.release(run);
    }
}

#[test]
fn an_object_is_aligned_and_touches_its_guard_page() {
    let side = prop_oneof![Just(Side::Start), Just(Side::End)];
    for_all((1..1usize << 20, 3..20u32, side), |(size, shift, side)| {
        let (align, mut cells) = (1 << shift, Cells::new(MOST_CELLS));
        let fit = Fit::new(size, align, side, PAGE);
        let run = cells.take(fit).unwrap();
        let start = usize::from(run.first) * CELL_PAGES * PAGE + fit.offset;
        let after = (fit.pages * PAGE).checked_sub(fit.offset + size).unwrap();
        assert_eq!(start % align, 0);
        assert!(run.first > 0 && fit.pages < usize::from(run.cells) * CELL_PAGES);
        match side {
            Side::Start => assert_eq!(fit.offset, 0),
            Side::End => assert!(after < align.min(PAGE)),
        }
    });
}

#[test]
fn no_object_overlaps_a_live_one_or_one_that_was_freed_lately() {
    let size = prop_oneof![8 => 1..PAGE, 2 => PAGE..16 * PAGE, 1 => PAGE..300 * PAGE];
    for_all(vec((size, any::<usize>()), 0..300), |steps| {
        let mut cells = Cells::new(MOST_CELLS);
        let (mut live, mut freed) = (Vec::<Run>::new(), VecDeque::<Run>::new());
        for (size, choice) in steps {
            if choice % 5 < 2 && !live.is_empty() {
                let run = live.swap_remove(choice % live.len());
                free(&mut cells, run);
                freed.push_back(run);
                while freed.len() > 1 && freed.iter().flat_map(|&it| cells_of(it)).count() > 128 {
                    freed.pop_front();
                }
            } else if let Some(new) = cells.take(Fit::new(size, 8, Side::End, PAGE)) {
                assert!(cells_of(new).end <= MOST_CELLS);
                for old in live.iter().chain(&freed).map(|&it| cells_of(it)) {
                    assert!(old.end <= cells_of(new).start || cells_of(new).end <= old.start);
                }
                live.push(new);
            }
            let expected = live.iter().flat_map(|&it| cells_of(it)).count();
            assert_eq!(cells.live(), expected);
        }
    });
}

#[test]
fn a_full_chunk_serves_again_after_each_free() {
    let (mut cells, fit) = (Cells::new(MOST_CELLS), Fit::new(8, 8, Side::End, PAGE));
    // The first call only turns the search back to the front, if it has reached the end.
    let take = |cells: &mut Cells| cells.take(fit).or_else(|| cells.take(fit));
    let mut live: VecDeque<Run> = std::iter::from_fn(|| take(&mut cells)).collect();
    assert_eq!(live.len(), 384);
    free(&mut cells, live.pop_front().unwrap());
    for _ in 0..5000 {
        free(&mut cells, live.pop_front().unwrap());
        live.push_back(take(&mut cells).unwrap());
    }
}
