// SPDX-License-Identifier: GPL-2.0

//! Makes `src/slab/word.rs` use loom's atomics.

fn main() {
    println!("cargo::rustc-cfg=loom");
}
