// SPDX-License-Identifier: GPL-2.0

//! How a module is to be moved.

use super::signing::Key;

#[derive(Clone, Default)]
pub(crate) struct Move {
    /// Words such as `debug=Z`, which the kernel reads with `policy::heap_options`.
    pub(crate) checks: Vec<String>,
    /// More such words, as `limit=4096`, which are not for the module's dependencies.
    pub(crate) heap_options: Vec<String>,
    /// Whether to count all its other memory too. `None` leaves that to the module's own options.
    pub(crate) attach: Option<bool>,
    pub(crate) caches_only: bool,
    /// Whether the module may load without the hooks through which the core frees its memory.
    pub(crate) no_hooks: bool,
    /// The key that the user chose.
    pub(crate) key: Option<Key>,
}

impl Move {
    /// The same way of moving, without the limits and failures meant for one module.
    pub(crate) fn for_dependency(&self) -> Self {
        Self {
            heap_options: Vec::new(),
            ..self.clone()
        }
    }
}
