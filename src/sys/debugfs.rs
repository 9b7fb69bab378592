// SPDX-License-Identifier: GPL-2.0

//! `rust_slab/` in debugfs: one folder for each value. May sleep.
//!
//! The kernel crate's files do not pin their module, so closing one after `rmmod` would crash.

use super::{c, global::Stable, sysfs::Show};
use core::{fmt, marker::PhantomData, ptr};
use kernel::{bindings::seq_file, prelude::*, seq_file::SeqFile, seq_print};

/// A file that root may read.
pub(crate) struct File<T> {
    pub(crate) name: &'static CStr,
    pub(crate) exists: fn(&T) -> bool,
    pub(crate) show: Show<T>,
}

/// A type whose values can have a folder.
pub(crate) trait Files: Sized + Sync + 'static {
    const FILES: &'static [File<Self>];
}

/// The top folder.
pub(crate) struct Top<T>(PhantomData<fn(&T)>);

impl<T: Files> Top<T> {
    /// # Safety
    ///
    /// Call this once, before any [`Folder`] is made, and drop it after the last. All folders must
    /// be for the same `T`.
    pub(crate) unsafe fn new() -> Self {
        // SAFETY: There is no other top folder, and the shim calls `show` as it requires.
        unsafe { c::shim_debugfs_create(Some(show::<T>)) };
        Self(PhantomData)
    }
}

impl<T> Drop for Top<T> {
    fn drop(&mut self) {
        // SAFETY: `new` made the folder, and its caller has emptied it.
        unsafe { c::shim_debugfs_remove() }
    }
}

/// The folder of the value that `P` points to. Dropping it waits for readers.
pub(crate) struct Folder<P> {
    raw: *mut c_void,
    _value: P,
}

// SAFETY: A dentry may be removed by any task.
unsafe impl<P: Send> Send for Folder<P> {}
// SAFETY: A shared reference allows nothing.
unsafe impl<P> Sync for Folder<P> {}

impl<P: Stable<Target: Files>> Folder<P> {
    pub(crate) fn new(name: &CStr, value: P) -> Self {
        // SAFETY: The top folder exists, by the contract of `Top::new`.
        let raw = unsafe { c::shim_debugfs_folder_create(name.as_char_ptr()) };
        let data = ptr::from_ref(&*value).cast();
        for (index, file) in (0..).zip(P::Target::FILES) {
            if (file.exists)(&value) {
                // SAFETY: debugfs accepts a folder that is an error. The target of `value` stays
                // in place until `drop` has removed the folder.
                unsafe { c::shim_debugfs_folder_add(raw, file.name.as_char_ptr(), data, index) };
            }
        }
        Self { raw, _value: value }
    }
}

impl<P> Drop for Folder<P> {
    fn drop(&mut self) {
        // SAFETY: The folder is from `new`, and is not used again.
        unsafe { c::shim_debugfs_folder_remove(self.raw) }
    }
}

struct Output<'a>(&'a SeqFile);

impl fmt::Write for Output<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        seq_print!(self.0, "{}", text);
        Ok(())
    }
}

/// # Safety
///
/// `value` is that of a live [`Folder`], and `out` is being shown.
unsafe extern "C" fn show<T: Files>(
    value: *const c_void,
    index: c_uint,
    out: *mut seq_file,
) -> c_int {
    // SAFETY: The folder keeps its value alive, and a `seq_file` is locked while it is shown.
    let (value, out) = unsafe { (&*value.cast(), SeqFile::from_raw(out)) };
    T::FILES
        .get(index as usize)
        .and_then(|file| (file.show)(value, &mut Output(out)).ok())
        .map_or(ENOMEM.to_errno(), |()| 0)
}
