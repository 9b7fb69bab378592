// SPDX-License-Identifier: GPL-2.0

//! The module as its own first client: it makes the caches of the size classes. May sleep.

use crate::{
    cache::{
        general::{class_specs, CLASSES},
        Cache,
    },
    observe::directory::{self, refuse},
    sys::{
        global::{Installed, Loading},
        table::Visit,
    },
};
use kernel::prelude::*;

/// The size classes. Dropping this destroys them.
pub(crate) struct Classes(KVec<Installed<Visit<Cache>>>);

impl Classes {
    pub(crate) fn create(loading: &Loading) -> Result<Self> {
        let mut classes = Self(KVec::with_capacity(CLASSES.len(), GFP_KERNEL)?);
        for (class, spec) in CLASSES.iter().zip(class_specs()) {
            let cache = directory::publish(spec.map_err(refuse)?)?;
            classes
                .0
                .push_within_capacity(class.install(cache, loading))
                .map_err(|_| ENOMEM)?;
        }
        Ok(classes)
    }
}

impl Drop for Classes {
    fn drop(&mut self) {
        while let Some(id) = self.0.pop().map(|class| class.geometry.id) {
            // Leaks are reported there, and there is nobody to return an error to.
            let _ = Visit::to(id).map(directory::withdraw);
        }
    }
}
