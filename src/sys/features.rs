// SPDX-License-Identifier: GPL-2.0

//! What the kernel crate of an older kernel lacks.

use kernel::{bindings, prelude::*};

/// Returns the error `EOPNOTSUPP`.
pub(crate) fn not_supported() -> Error {
    Error::from_errno(-(bindings::EOPNOTSUPP as c_int))
}
