// SPDX-License-Identifier: GPL-2.0

//! The arguments that `observe/parameters.c` passes to Rust. Only C can make these values.

use super::sysfs;
use core::{fmt, marker::PhantomData};
use kernel::prelude::*;

/// A `const char *` argument.
///
/// # Invariants
///
/// It points to a C string that does not change during `'a`.
#[repr(transparent)]
pub(crate) struct StringArgument<'a>(*const c_char, PhantomData<&'a CStr>);

impl<'a> StringArgument<'a> {
    /// Returns the string, without its NUL.
    pub(crate) fn bytes(self) -> &'a [u8] {
        // SAFETY: By the invariant, the pointer is a C string that outlives `'a`.
        unsafe { CStr::from_char_ptr(self.0) }.to_bytes()
    }
}

/// The buffer into which a parameter is read.
///
/// # Invariants
///
/// It points to a zeroed page that nothing else uses during `'a`.
#[repr(transparent)]
pub(crate) struct PageArgument<'a>(*mut c_char, PhantomData<&'a mut [u8]>);

impl PageArgument<'_> {
    /// Lets `write` fill the page. Returns the length, or an errno if `write` failed.
    pub(crate) fn fill(self, write: impl FnOnce(&mut dyn fmt::Write) -> fmt::Result) -> c_int {
        // SAFETY: By the invariant, the page is initialised and ours alone.
        unsafe { sysfs::fill(self.0, write) as c_int }
    }
}
