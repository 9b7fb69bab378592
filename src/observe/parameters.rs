// SPDX-License-Identifier: GPL-2.0

//! The module's parameters. `parameters.c` declares them, since `module!` cannot put any in sysfs.
//!
//! These may be called before the module is set up, and while it is torn down.

use super::input::{self, Refused};
use crate::{
    cache::{total_bytes, Mild, COLOUR, MAGAZINE_BUDGET},
    debug::settings::{OPTIONS, PANIC_ON_ERROR, REPORT_BURST},
    lone::pool,
    malloc::large::STRAYS,
    moved::{charges::MOVE_ACCOUNTED, lifecycle},
    policy::debug_options::DebugOptions,
    sys::{
        numa::Node,
        parameter::{PageArgument, StringArgument},
        shrinker::Shrink,
        BACKEND_NAME,
    },
};
use core::{fmt, sync::atomic::Ordering::Relaxed};
use kernel::prelude::*;

fn set(name: &[u8], text: &[u8]) -> Result<(), Refused> {
    match name {
        b"debug" | b"slab_debug" => {
            let options = DebugOptions::parse(text).map_err(Refused::Options)?;
            if !OPTIONS.populate(options) {
                return Err(Refused::Invalid(
                    "given twice; join the values with a semicolon",
                ));
            }
        }
        b"panic_on_error" => PANIC_ON_ERROR.store(input::switch(text)?, Relaxed),
        b"report_burst" => REPORT_BURST.store(input::number(text)?, Relaxed),
        b"magazine_budget" => MAGAZINE_BUDGET.store(input::size(text)?, Relaxed),
        b"colour" => COLOUR.store(input::switch(text)?, Relaxed),
        b"move_accounted" => MOVE_ACCOUNTED.store(input::switch(text)?, Relaxed),
        b"guard_pool" => pool::set_size(input::size(text)?).map_err(Refused::Above)?,
        b"leak_for_good" => {
            input::one(text)?;
            lifecycle::leak_for_good();
        }
        b"reclaim" => {
            let pages = input::number(text)?;
            for node in Node::all() {
                reclaim(node, pages);
            }
        }
        _ => return Err(Refused::Invalid("the parameter is read-only")),
    }
    Ok(())
}

/// Gives back up to `pages` surplus pages of `node`.
fn reclaim(node: Node, mut pages: usize) {
    while pages > 0 {
        let freed = Mild::scan(node, pages);
        if freed == 0 {
            break;
        }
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
        b"move_accounted" if MOVE_ACCOUNTED.load(Relaxed) => writeln!(out, "Y"),
        b"move_accounted" => writeln!(out, "N"),
        b"guard_pool" => writeln!(out, "{}", pool::size()),
        b"guard_memory" => writeln!(out, "{}", pool::bytes()),
        b"forgotten_bytes" => writeln!(out, "{}", lifecycle::forgotten_bytes()),
        b"stray_frees" => writeln!(out, "{}", STRAYS.total()),
        b"memory" => writeln!(out, "{}", total_bytes()),
        b"backend" => writeln!(out, "{BACKEND_NAME}"),
        _ => Ok(()),
    }
}

/// Sets the parameter `name` from `text`. Returns 0 or an errno.
#[no_mangle]
extern "C" fn rust_slab_parameter_set(name: StringArgument<'_>, text: StringArgument<'_>) -> c_int {
    let (name, text) = (name.bytes(), text.bytes());
    match set(name, text) {
        Ok(()) => 0,
        Err(refused) => {
            let name = core::str::from_utf8(name).unwrap_or("?");
            refused.log(format_args!("{name}"), text).to_errno()
        }
    }
}

/// Writes the value of the parameter `name` into `page`. Returns its length, or an errno.
#[no_mangle]
extern "C" fn rust_slab_parameter_get(name: StringArgument<'_>, page: PageArgument<'_>) -> c_int {
    page.fill(|out| get(name.bytes(), out))
}
