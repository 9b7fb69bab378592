// SPDX-License-Identifier: GPL-2.0

//! A file in `/proc`, for root, whose text is made once when it is opened. May sleep.
//!
//! A `seq_file` would make a long text again each time that its buffer overflows. The file is not
//! in debugfs, since a kernel in lockdown, as after Secure Boot, refuses to open those.

use super::c;
use core::fmt;
use kernel::prelude::*;

/// A text that grows as it is written.
#[derive(Default)]
pub(crate) struct Text(KVVec<u8>);

impl fmt::Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let pushed = (self.0).extend_from_slice(text.as_bytes(), GFP_KERNEL | __GFP_NOWARN);
        pushed.map_err(|_| fmt::Error)
    }
}

/// What such a file holds.
pub(crate) trait Contents {
    const NAME: &'static CStr;

    /// Writes the whole text.
    fn write(out: &mut Text) -> Result;
}

/// The file. Dropping it waits for those who are opening or reading it.
pub(crate) struct SnapshotFile(&'static CStr);

impl SnapshotFile {
    /// Makes the file.
    pub(crate) fn new<C: Contents>() -> Result<Self> {
        /// # Safety
        ///
        /// `snapshot` is writable.
        unsafe extern "C" fn make<C: Contents>(snapshot: *mut c::shim_snapshot) -> c_int {
            let mut text = Text::default();
            if let Err(error) = C::write(&mut text) {
                return error.to_errno();
            }
            let (start, length, capacity) = text.0.into_raw_parts();
            // An empty vector has a dangling pointer, which the shim must not give to `kvfree()`.
            let text = if capacity == 0 {
                core::ptr::null_mut()
            } else {
                start.cast()
            };
            // SAFETY: The caller lends the structure.
            unsafe { snapshot.write(c::shim_snapshot { text, length }) };
            0
        }
        // SAFETY: The name is static, and `drop` removes the file before this module can go.
        let made = unsafe { c::shim_snapshot_create(C::NAME.as_char_ptr(), Some(make::<C>)) };
        made.then(|| Self(C::NAME)).ok_or(ENOMEM)
    }
}

impl Drop for SnapshotFile {
    fn drop(&mut self) {
        // SAFETY: `new` made the file.
        unsafe { c::shim_snapshot_remove(self.0.as_char_ptr()) }
    }
}
