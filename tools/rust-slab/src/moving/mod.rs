// SPDX-License-Identifier: GPL-2.0

//! Moves a built module onto rust_slab.
//!
//! A module is read (`unpack`, `module_file`), its imports are renamed in a copy (`relink`), and
//! the copy is inserted after its dependencies (`plan`, `loader`). The copy exists only in memory.
//! `enabling`, `requester` and `initramfs` make plain modprobe do the same.

pub(crate) mod calls;
mod compress;
mod elf_editor;
pub(crate) mod enabling;
pub(crate) mod initramfs;
pub(crate) mod kernel_log;
pub(crate) mod kmod;
pub(crate) mod loader;
pub(crate) mod module_file;
pub(crate) mod options;
pub(crate) mod parameters;
pub(crate) mod plan;
pub(crate) mod relink;
pub(crate) mod renames;
pub(crate) mod requester;
pub(crate) mod signing;
mod syscalls;
pub(crate) mod system;
pub(crate) mod unpack;
mod versions;

pub(crate) use compress::compress;

/// The name of the allocator's own module.
pub(crate) const RUST_SLAB: &str = "rust_slab";

/// The kernel's spelling of a module's name.
pub(crate) fn module_name(text: &str) -> String {
    text.replace('-', "_")
}
