// SPDX-License-Identifier: GPL-2.0

//! The module's parameters. `parameters.c` declares them, since `module!` cannot put any in sysfs.
//!
//! These may be called before the module is set up, and while it is torn down.

use crate::{
    cache::{
        general::STRAYS,
        settings::{COLOUR, MAGAZINE_BUDGET},
        total_bytes, Mild,
    },
    debug::settings::{OPTIONS, PANIC_ON_ERROR, REPORT_BURST},
    policy::{debug_options::DebugOptions, parse},
    sys::{numa::Node, shrinker::Shrink, sysfs, BACKEND_NAME},
};
use core::{fmt, sync::atomic::Ordering::Relaxed};
use kernel::prelude::*;

fn set(name: &[u8], text: &[u8]) -> Option<()> {
    match name {
        b"debug" | b"slab_debug" => OPTIONS.populate(DebugOptions::parse(text)?).then_some(())?,
        b"panic_on_error" => PANIC_ON_ERROR.store(parse::switch(text)?, Relaxed),
        b"report_burst" => REPORT_BURST.store(parse::number(text)?, Relaxed),
        b"magazine_budget" => MAGAZINE_BUDGET.store(parse::bytes(text)?, Relaxed),
        b"colour" => COLOUR.store(parse::switch(text)?, Relaxed),
        b"reclaim" => {
            let pages = parse::number(text)?;
            Node::all().for_each(|node| reclaim(node, pages));
        }
        _ => return None,
    }
    Some(())
}

fn reclaim(node: Node, mut pages: usize) {
    while let freed @ 1.. = Mild::scan(node, pages) {
        pages = pages.saturating_sub(freed);
    }
}

fn get(name: &[u8], out: &mut dyn fmt::Write) -> fmt::Result {
    match name {
        b"debug" => {
            let text = OPTIONS.as_ref().map_or(&b"-"[..], DebugOptions::text);
            writeln!(out, "{}", core::str::from_utf8(text).unwrap_or("?"))
        }
        b"panic_on_error" => writeln!(out, "{}", u8::from(PANIC_ON_ERROR.load(Relaxed))),
        b"report_burst" => writeln!(out, "{}", REPORT_BURST.load(Relaxed)),
        b"magazine_budget" => writeln!(out, "{}", MAGAZINE_BUDGET.load(Relaxed)),
        b"colour" => writeln!(out, "{}", u8::from(COLOUR.load(Relaxed))),
        b"stray_frees" => writeln!(out, "{}", STRAYS.total()),
        b"memory" => writeln!(out, "{}", total_bytes()),
        b"backend" => writeln!(out, "{BACKEND_NAME}"),
        _ => Ok(()),
    }
}

/// # Safety
///
/// Both arguments are C strings.
#[no_mangle]
unsafe extern "C" fn rust_slab_parameter_set(name: *const c_char, text: *const c_char) -> c_int {
    // SAFETY: The caller says so.
    let (name, text) = unsafe { (CStr::from_char_ptr(name), CStr::from_char_ptr(text)) };
    set(name.to_bytes(), text.to_bytes()).map_or(EINVAL.to_errno(), |()| 0)
}

/// # Safety
///
/// `name` is a C string, and `page` is the buffer of a sysfs read.
#[no_mangle]
unsafe extern "C" fn rust_slab_parameter_get(name: *const c_char, page: *mut c_char) -> c_int {
    // SAFETY: The caller says so.
    unsafe { sysfs::fill(page, |out| get(CStr::from_char_ptr(name).to_bytes(), out)) as c_int }
}
