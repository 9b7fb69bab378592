// SPDX-License-Identifier: GPL-2.0

//! All that touches the kernel, and all that differs between its versions and architectures.
//!
//! Shared words are `core` atomics, which compile inline and which loom can model; the kernel
//! crate's call into C. No word is accessed atomically from both languages, except per-CPU
//! counters, which have one writer.

pub(crate) mod cgroup;
pub(crate) mod checkers;
pub(crate) mod context;
pub(crate) mod counters;
pub(crate) mod debugfs;
pub(crate) mod drops;
pub(crate) mod features;
pub(crate) mod ftrace;
pub(crate) mod gfp;
pub(crate) mod global;
pub(crate) mod holders;
pub(crate) mod hotplug;
pub(crate) mod kmalloc;
pub(crate) mod lock;
pub(crate) mod map;
mod memo;
pub(crate) mod memory;
pub(crate) mod module;
pub(crate) mod mutex;
pub(crate) mod nmi_lock;
pub(crate) mod numa;
pub(crate) mod oom;
pub(crate) mod page;
pub(crate) mod page_fault;
pub(crate) mod page_table;
pub(crate) mod parameter;
pub(crate) mod pending;
pub(crate) mod percpu;
pub(crate) mod proc;
pub(crate) mod ram;
pub(crate) mod rcu;
pub(crate) mod resource;
pub(crate) mod rows;
pub(crate) mod saved_stack;
pub(crate) mod shortcuts;
pub(crate) mod shrinker;
pub(crate) mod slub;
pub(crate) mod slub_client;
pub(crate) mod slub_layout;
pub(crate) mod snapshot;
pub(crate) mod stack;
pub(crate) mod sysfs;
pub(crate) mod table;
pub(crate) mod trace;
pub(crate) mod unwind;
pub(crate) mod vmalloc;
pub(crate) mod wait;
pub(crate) mod work;

#[cfg_attr(all(inline_backend, CONFIG_X86_64), path = "backend/x86.rs")]
#[cfg_attr(all(inline_backend, CONFIG_ARM64), path = "backend/arm64.rs")]
#[cfg_attr(not(inline_backend), path = "backend/portable.rs")]
mod backend;
#[path = "backend/check.rs"]
mod backend_check;
#[cfg(not(all(inline_backend, CONFIG_X86_64)))]
#[path = "backend/counters.rs"]
mod backend_counters;
#[cfg(inline_backend)]
#[path = "backend/inline.rs"]
mod backend_inline;

pub(crate) use backend::{is_valid_pointer, NAME as BACKEND_NAME};
pub(crate) use backend_check::check_backend;
use kernel::prelude::*;
pub(crate) use memory::{opaque, prefetch};

static_assert!(usize::BITS == 64, "rust_slab needs a 64-bit kernel");

/// The text of a string literal in C, or nothing for null.
///
/// # Safety
///
/// `text` is null or a string literal.
pub(crate) unsafe fn literal(text: *const c_char) -> Option<&'static str> {
    // SAFETY: A literal is a C string that lasts.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_char_ptr(text) })?;
    Some(text.to_str().unwrap_or("?"))
}

/// What bindgen makes of `src/bindings.h` and `rust_slab.h`.
#[allow(
    clippy::all,
    clippy::undocumented_unsafe_blocks,
    dead_code,
    improper_ctypes
)]
#[allow(missing_docs, non_camel_case_types, unreachable_pub)]
pub(crate) mod c {
    use kernel::bindings::{
        bool_, callback_head, gfp_t, kmem_cache, list_lru, module, page, seq_file, xarray,
    };

    include!(env!("RUST_SLAB_BINDINGS"));
}
