// SPDX-License-Identifier: GPL-2.0

//! Picks the owners for a command that needs their stacks, and so needs them attached.

use crate::{
    observe::{
        owners::{self, Owner},
        stacks::{self, Stack},
        Kernel,
    },
    output::{self, coverage},
};
use anyhow::{bail, ensure, Result};

/// The attached owners with these names, or without any, all. There is at least one.
pub(super) fn attached(kernel: &Kernel, names: &[String]) -> Result<Vec<Owner>> {
    let all = match names {
        [] => owners::read_all(kernel)?,
        names => owners::read_named(kernel, names)?,
    };
    let (partial, attached): (Vec<_>, Vec<_>) = all.into_iter().partition(|it| it.partial);
    for owner in &partial {
        // The heap of an earlier load must not keep the user from examining the present one.
        let has_successor = attached.iter().any(|it| it.module == owner.module);
        if !names.is_empty() && (owner.is_loaded() || !has_successor) {
            bail!("{}", coverage::partial(owner));
        }
        output::note(&format!("left out: {}", coverage::partial(owner)));
    }
    ensure!(
        !attached.is_empty(),
        "nothing is attached; 'rust-slab attach' starts counting"
    );
    Ok(attached)
}

pub(super) fn stacks_of(kernel: &Kernel, owners: &[Owner]) -> Result<Vec<Stack>> {
    let names: Vec<&str> = owners.iter().map(|owner| &*owner.name).collect();
    stacks::read(kernel, &names)
}
