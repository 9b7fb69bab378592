// SPDX-License-Identifier: GPL-2.0

//! Which imports get which new names. The header of a source build is the only list.

use std::collections::HashMap;

const HEADER: &str = include_str!("../../../../include/rust_slab_heap.h");

/// The name of our stand-in for each function that has one.
pub(crate) type Renames = HashMap<&'static str, &'static str>;

/// Whether `import` is one of the functions with which a module allocates from its heap.
pub(crate) fn allocates(renames: &Renames, import: &str) -> bool {
    let is_ours = renames
        .iter()
        .any(|(&old, &new)| import == old || import == new);
    is_ours
        && ["alloc", "dup", "asprintf"]
            .iter()
            .any(|it| import.contains(it))
}

/// The renames that the preprocessor finds, with or without `RUST_SLAB_CACHES_ONLY`.
pub(crate) fn table(caches_only: bool) -> Renames {
    let mut renames = Renames::new();
    let mut is_for_kmalloc = false;
    for line in HEADER.lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["#ifndef", "RUST_SLAB_CACHES_ONLY", ..] => is_for_kmalloc = true,
            ["#endif", ..] => is_for_kmalloc = false,
            ["#pragma", "redefine_extname", old, new] if !(caches_only && is_for_kmalloc) => {
                renames.insert(old, new);
            }
            _ => {}
        }
    }
    renames
}
