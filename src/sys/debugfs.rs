// SPDX-License-Identifier: GPL-2.0

//! `rust_slab/` in debugfs: one folder for each value. May sleep.
//!
//! The kernel crate's debugfs support is not used. Its files do not pin their module, so closing
//! one after `rmmod` would crash.

use super::{c, global::Stable, sysfs::Show};
use core::{fmt, ptr};
use kernel::{bindings::seq_file, prelude::*, seq_file::SeqFile, seq_print};

/// A file that root may read.
#[repr(C)]
pub(crate) struct File<T> {
    /// This comes first, so that a pointer to it is a pointer to the file.
    raw: c::shim_debugfs_file,
    name: &'static CStr,
    exists: fn(&T) -> bool,
    show: Show<T>,
}

impl<T> File<T> {
    /// Describes a file that every folder has, and whose contents `show` writes.
    pub(crate) const fn new(name: &'static CStr, show: Show<T>) -> Self {
        Self {
            raw: c::shim_debugfs_file {
                show: Some(show_file::<T>),
            },
            name,
            exists: |_| true,
            show,
        }
    }

    /// Restricts the file to the folders of values for which `exists` holds.
    pub(crate) const fn only_if(self, exists: fn(&T) -> bool) -> Self {
        Self { exists, ..self }
    }
}

/// A type whose values can have a folder.
pub(crate) trait Files: Sized + Sync + 'static {
    const FILES: &'static [File<Self>];
}

/// The folder `rust_slab` in debugfs. Dropping this removes it.
pub(crate) struct Top(());

impl Top {
    /// Makes the module's folder in debugfs.
    ///
    /// # Safety
    ///
    /// Call this once, before any [`Folder`] is made, and drop it after the last.
    pub(crate) unsafe fn new() -> Self {
        // SAFETY: There is no other top folder, since this is called once.
        unsafe { c::shim_debugfs_create() };
        Self(())
    }
}

impl Drop for Top {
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
    /// Makes the folder and its files. Any that cannot be made is left out.
    pub(crate) fn new(name: &CStr, value: P) -> Self {
        // SAFETY: The top folder exists, by the contract of `Top::new`.
        let raw = unsafe { c::shim_debugfs_folder_create(name.as_char_ptr()) };
        let data = ptr::from_ref(&*value).cast();
        for file in P::Target::FILES {
            if (file.exists)(&value) {
                let (name, file) = (file.name.as_char_ptr(), ptr::from_ref(file).cast());
                // SAFETY: debugfs accepts a folder that is an error. The target of `value` stays
                // in place until `drop` has removed the folder, and the file is static.
                unsafe { c::shim_debugfs_folder_add(raw, name, data, file) };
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
/// `file` is a `File<T>` of a live [`Folder`], `value` is that folder's, and `out` is being shown.
unsafe extern "C" fn show_file<T>(
    file: *const c::shim_debugfs_file,
    value: *const c_void,
    out: *mut seq_file,
) -> c_int {
    // SAFETY: Only `File::<T>::new` stores this function, in the first field of a static file.
    let file = unsafe { &*file.cast::<File<T>>() };
    // SAFETY: The folder keeps its value alive, and a `seq_file` is locked while it is shown.
    let (value, out) = unsafe { (&*value.cast(), SeqFile::from_raw(out)) };
    match (file.show)(value, &mut Output(out)) {
        Ok(()) => 0,
        Err(fmt::Error) => ENOMEM.to_errno(),
    }
}
