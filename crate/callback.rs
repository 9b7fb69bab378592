// SPDX-License-Identifier: GPL-2.0

//! Runs a client's code as one of a cache's callbacks.

use crate::c;
use kernel::prelude::*;

/// Calls `body`. If that drops a cache, a worker finishes the drop later.
///
/// Destroying a cache waits for its callbacks. Inside a callback, that could be a wait for this
/// very call, or for another callback that is waiting for this one.
pub(crate) fn as_callback<F: FnOnce()>(body: F) {
    /// # Safety
    ///
    /// `body` must point to an `Option<F>` that nothing else uses during the call.
    unsafe extern "C" fn call<F: FnOnce()>(body: *mut c_void) {
        // SAFETY: It is the local variable of `as_callback`, which is waiting for this call.
        if let Some(body) = unsafe { &mut *body.cast::<Option<F>>() }.take() {
            body();
        }
    }
    let mut body = Some(body);
    // SAFETY: The C function calls `call` once, on this thread, before it returns.
    unsafe { c::__rust_slab_typed_callback(call::<F>, (&raw mut body).cast()) }
}
