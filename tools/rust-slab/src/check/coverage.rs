// SPDX-License-Identifier: GPL-2.0

//! Which of the allocation sites in the modules' files the runs have reached.

use super::{
    finding::{Location, Locator},
    runner::Fault,
};
use crate::{
    moving::{calls::Calls, module_file::ModuleFile, renames},
    symbols::Address,
};
use anyhow::Result;
use serde::{Deserialize, Serialize};
use std::{collections::HashSet, rc::Rc};

#[derive(Serialize, Deserialize)]
pub(crate) struct Unreached {
    #[serde(flatten)]
    pub(crate) location: Location,
    /// The function that it calls.
    pub(crate) calls: String,
    /// If so, it may have run for a caller outside the module, and that cannot be seen.
    pub(crate) tail_call: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Coverage {
    pub(crate) sites: usize,
    pub(crate) reached: usize,
    pub(crate) unreached: Vec<Unreached>,
}

impl Coverage {
    /// `seen` are the sites that the kernel has named. The flags say which calls it could see.
    pub(super) fn measure(
        modules: &[Rc<ModuleFile>],
        seen: &[Fault],
        (caches_only, kernel_calls): (bool, bool),
        locator: &mut Locator,
    ) -> Result<Self> {
        let renames = renames::table(caches_only);
        let is_site =
            |name: &str| renames::allocates(&renames, name) || (kernel_calls && is_fallible(name));
        let mut coverage = Self::default();
        for module in modules {
            let calls = Calls::of(module, is_site)?;
            let reached: HashSet<usize> =
                seen.iter().flat_map(|it| calls.behind(&it.site)).collect();
            coverage.sites += calls.imported.len();
            coverage.reached += reached.len();
            let all = calls.imported.iter().enumerate();
            for (_, call) in all.filter(|it| !reached.contains(&it.0)) {
                coverage.unreached.push(Unreached {
                    location: locator.locate(&call.site, Address::Return),
                    calls: call.callee.trim_end_matches("_noprof").to_owned(),
                    tail_call: call.is_tail,
                });
            }
        }
        let order = |it: &Unreached| (it.location.file.clone(), it.location.line);
        coverage.unreached.sort_by_key(order);
        Ok(coverage)
    }
}

fn is_fallible(_: &str) -> bool {
    false
}
