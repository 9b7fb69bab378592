// SPDX-License-Identifier: GPL-2.0

//! Where a guarded object lies in a chunk of the pool, and when its place is used again.
//!
//! A chunk is cut into *cells* of two pages. An object takes whole cells, starts in the first of
//! their pages, and leaves at least the last one unused. So an unmapped page lies on each side:
//!
//! ```text
//! |  cell 0   |  cell 1   |  cell 2   |  cell 3   |
//! |     |     |   oo|     |  ooo|ooooo|     |     |
//!  never used   one object  one that takes two pages
//! ```

/// The pages of one cell.
pub(crate) const CELL_PAGES: usize = 2;

/// The most cells of a chunk.
pub(crate) const MOST_CELLS: usize = 512;

/// This part of a chunk's cells is for freed objects, whose place is not used again yet.
const QUARANTINE_SHARE: usize = 4;

/// The end of an object that touches an unmapped page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Start,
    End,
}

/// The pages and cells that one object needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fit {
    /// The pages that are mapped for it.
    pub(crate) pages: usize,
    /// From the first of them to the object.
    pub(crate) offset: usize,
    pub(crate) cells: usize,
    /// The index of its first cell is a multiple of this power of two.
    step: usize,
}

impl Fit {
    /// For an object of `size` bytes. `align` and `page_size` are powers of two.
    pub(crate) fn new(size: usize, align: usize, side: Side, page_size: usize) -> Self {
        let page_shift = page_size.trailing_zeros();
        let pages = (size.saturating_sub(1) >> page_shift) + 1;
        let slack = (pages << page_shift).wrapping_sub(size);
        Self {
            pages,
            offset: match side {
                Side::Start => 0,
                Side::End => slack & align.wrapping_neg(),
            },
            cells: pages / CELL_PAGES + 1,
            step: ((align >> page_shift) / CELL_PAGES).max(1),
        }
    }
}

/// Consecutive cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Run {
    pub(crate) first: u16,
    pub(crate) cells: u16,
}

/// The state of one chunk's cells. Each is free, live, or in quarantine.
pub(crate) struct Cells {
    len: usize,
    /// A bit for each cell that is not free.
    taken: [u64; MOST_CELLS / 64],
    live: usize,
    /// The search for free cells goes on from here, so that freed ones wait for a whole round.
    next: usize,
    /// A ring of the freed objects, which has one more place than it needs at rest.
    quarantine: [Run; MOST_CELLS / QUARANTINE_SHARE + 1],
    oldest: usize,
    quarantined_runs: usize,
    quarantined_cells: usize,
}

impl Cells {
    /// A chunk of `len` free cells.
    pub(crate) fn new(len: usize) -> Self {
        Self {
            len: len.min(MOST_CELLS),
            taken: [0; MOST_CELLS / 64],
            live: 0,
            next: 1,
            quarantine: [Run::default(); MOST_CELLS / QUARANTINE_SHARE + 1],
            oldest: 0,
            quarantined_runs: 0,
            quarantined_cells: 0,
        }
    }

    fn is_taken(&self, cell: usize) -> bool {
        let word = self.taken.get(cell / 64);
        word.is_none_or(|word| (word >> (cell % 64)) & 1 != 0)
    }

    fn flip(&mut self, run: Run) {
        for cell in usize::from(run.first)..usize::from(run.first) + usize::from(run.cells) {
            if let Some(word) = self.taken.get_mut(cell / 64) {
                *word ^= 1 << (cell % 64);
            }
        }
    }

    /// Takes the next free cells that suit `fit`. If none is ahead, the next call starts again
    /// from the front.
    pub(crate) fn take(&mut self, fit: Fit) -> Option<Run> {
        let aligned = |cell: usize| (cell + fit.step - 1) & fit.step.wrapping_neg();
        let most_live = self.len - self.len / QUARANTINE_SHARE;
        let mut first = aligned(core::mem::replace(&mut self.next, 1));
        while self.live + fit.cells <= most_live && first + fit.cells <= self.len {
            let mut wanted = (first..first + fit.cells).rev();
            if let Some(taken) = wanted.find(|&cell| self.is_taken(cell)) {
                first = aligned(taken + 1);
                continue;
            }
            let run = Run {
                first: first as u16,
                cells: fit.cells as u16,
            };
            self.flip(run);
            self.live += fit.cells;
            self.next = first + fit.cells;
            return Some(run);
        }
        None
    }

    /// Puts the cells of a freed object in quarantine. If too many are there, returns the oldest
    /// run, which the caller must give to [`Self::release`].
    pub(crate) fn retire(&mut self, run: Run) -> Option<Run> {
        let place = (self.oldest + self.quarantined_runs) % self.quarantine.len();
        *self.quarantine.get_mut(place)? = run;
        self.live = self.live.saturating_sub(run.cells.into());
        self.quarantined_runs += 1;
        self.quarantined_cells += usize::from(run.cells);
        self.overdue()
    }

    /// Frees a run that has left the quarantine. Returns the next one that must leave, if any.
    pub(crate) fn release(&mut self, run: Run) -> Option<Run> {
        self.flip(run);
        self.overdue()
    }

    /// The newest run always stays, however large it is.
    fn overdue(&mut self) -> Option<Run> {
        if self.quarantined_cells <= self.len / QUARANTINE_SHARE || self.quarantined_runs == 1 {
            return None;
        }
        let run = *self.quarantine.get(self.oldest)?;
        self.oldest = (self.oldest + 1) % self.quarantine.len();
        self.quarantined_runs -= 1;
        self.quarantined_cells -= usize::from(run.cells);
        Some(run)
    }

    /// The cells of live objects.
    pub(crate) fn live(&self) -> usize {
        self.live
    }
}
