// SPDX-License-Identifier: GPL-2.0

//! Shell patterns, such as `ext4*`.

use std::ffi::CString;

/// Whether `pattern` matches `name`, by the same function that modprobe uses.
pub(crate) fn matches(pattern: &str, name: &str) -> bool {
    let (Ok(pattern), Ok(name)) = (CString::new(pattern), CString::new(name)) else {
        return false;
    };
    // SAFETY: Both strings end in a NUL and outlive the call.
    unsafe { libc::fnmatch(pattern.as_ptr(), name.as_ptr(), 0) == 0 }
}
