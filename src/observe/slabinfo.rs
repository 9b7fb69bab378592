// SPDX-License-Identifier: GPL-2.0

//! `/proc/rust_slabinfo`, in the format of `/proc/slabinfo`, version 2.1.

use crate::{
    cache::Cache,
    sys::{proc::Lines, table::Visit},
};
use core::fmt::{self, Write};
use kernel::{seq_file::SeqFile, seq_print};

/// The contents of the file.
pub(crate) struct Slabinfo;

/// A name as one column: readers split lines at spaces, and take `#` for a comment.
struct Column<'a>(&'a str);

impl fmt::Display for Column<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let misleads = |at: usize, c: char| c == ' ' || (at == 0 && c == '#');
        let shown = self
            .0
            .char_indices()
            .map(|(at, c)| if misleads(at, c) { '_' } else { c });
        let padding = core::iter::repeat_n(' ', 17usize.saturating_sub(self.0.len()));
        shown.chain(padding).try_for_each(|c| out.write_char(c))
    }
}

impl Lines for Slabinfo {
    fn find(from: u32) -> Option<u32> {
        Visit::<Cache>::at_least(from).map(|cache| cache.geometry.id)
    }

    fn heading(file: &SeqFile) {
        seq_print!(file, "slabinfo - version: 2.1\n");
        seq_print!(
            file,
            "# name            <active_objs> <num_objs> <objsize> <objperslab>"
        );
        seq_print!(
            file,
            " <pagesperslab> : tunables <limit> <batchcount> <sharedfactor>"
        );
        seq_print!(
            file,
            " : slabdata <active_slabs> <num_slabs> <sharedavail>\n"
        );
    }

    fn line(file: &SeqFile, id: u32) {
        // A cache that was destroyed with live objects is gone from sysfs, and from here.
        let Some(cache) = Visit::<Cache>::to(id).filter(|it| !it.callbacks.is_revoked()) else {
            return;
        };
        let (shape, slabs) = (&cache.geometry.preferred, cache.slabs());
        let empty: usize = cache.pools().map(|pool| pool.empty_slabs()).sum();
        file.call_printf(format_args!(
            "{} {:6} {:6} {:6} {:4} {:4} : tunables {:4} {:4} {:4} : slabdata {:6} {slabs:6} {:6}\n",
            Column(cache.name().as_str()),
            cache.live_objects(),
            cache.slots(),
            cache.geometry.layout.stride,
            shape.fit.slots,
            shape.pages(),
            0,
            0,
            0,
            slabs.saturating_sub(empty),
            0,
        ));
    }
}
