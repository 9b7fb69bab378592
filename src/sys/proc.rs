// SPDX-License-Identifier: GPL-2.0

//! `/proc/rust_slabinfo`: a heading, then one line for each id.

use super::c;
use kernel::{bindings::seq_file, error::to_result, prelude::*, seq_file::SeqFile};

/// The contents of the file. Each function may sleep.
pub(crate) trait Lines {
    /// Returns the first id in use that is `from` or higher.
    fn find(from: u32) -> Option<u32>;
    fn heading(file: &SeqFile);
    /// Prints the line of one id. The id may have gone out of use since `find` returned it.
    fn line(file: &SeqFile, id: u32);
}

/// The file, of which there is one. Dropping it waits for readers.
pub(crate) struct ProcFile(());

impl ProcFile {
    /// Makes the file, with the contents that `L` gives. May sleep.
    pub(crate) fn new<L: Lines>() -> Result<Self> {
        /// # Safety
        ///
        /// `id` is valid for reads and writes.
        unsafe extern "C" fn find<L: Lines>(id: *mut c_uint) -> bool {
            // SAFETY: The shim passes a local variable of its own, which nothing else uses.
            let id = unsafe { &mut *id };
            L::find(*id).map(|found| *id = found).is_some()
        }
        /// # Safety
        ///
        /// `file` is being shown.
        unsafe extern "C" fn heading<L: Lines>(file: *mut seq_file) {
            // SAFETY: A `seq_file` is valid and locked during its show callback.
            L::heading(unsafe { SeqFile::from_raw(file) })
        }
        /// # Safety
        ///
        /// `file` is being shown.
        unsafe extern "C" fn line<L: Lines>(file: *mut seq_file, id: c_uint) {
            // SAFETY: A `seq_file` is valid and locked during its show callback.
            L::line(unsafe { SeqFile::from_raw(file) }, id)
        }
        // SAFETY: The shim calls the three as they require, and not after `drop`.
        let status =
            unsafe { c::shim_proc_create(Some(find::<L>), Some(heading::<L>), Some(line::<L>)) };
        to_result(status).map(|()| Self(()))
    }
}

impl Drop for ProcFile {
    fn drop(&mut self) {
        // SAFETY: `new` made the file.
        unsafe { c::shim_proc_remove() }
    }
}
