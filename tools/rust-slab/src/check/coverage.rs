// SPDX-License-Identifier: GPL-2.0

//! Which of the allocation sites in the modules' files the runs have reached.

use super::{
    finding::{Location, Locator},
    outcome::Fault,
};
use crate::{
    moving::{calls::Calls, module_file::ModuleFile, renames},
    policy::fallible,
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

impl Unreached {
    /// A compiler may make several calls of one in the source.
    fn is_copy_of(&self, other: &Self) -> bool {
        let source = &self.location.source;
        self.location.line.is_some()
            && *source == other.location.source
            && self.calls == other.calls
    }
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
        let is_site = |name: &str| {
            renames::allocates(&renames, name)
                || (kernel_calls && fallible::find(name.as_bytes()).is_some())
        };
        let mut coverage = Self::default();
        for module in modules {
            let calls = Calls::of(module, is_site)?;
            let reached: HashSet<usize> =
                seen.iter().flat_map(|it| calls.behind(&it.site)).collect();
            let mut sites = Vec::<(Unreached, bool)>::new();
            for (index, call) in calls.imported.iter().enumerate() {
                let site = Unreached {
                    location: locator.locate(&call.site, Address::Return),
                    calls: call.callee.trim_end_matches("_noprof").to_owned(),
                    tail_call: call.is_tail,
                };
                match sites.iter_mut().find(|it| it.0.is_copy_of(&site)) {
                    Some(same) => same.1 |= reached.contains(&index),
                    None => sites.push((site, reached.contains(&index))),
                }
            }
            coverage.sites += sites.len();
            coverage
                .unreached
                .extend(sites.into_iter().filter(|it| !it.1).map(|it| it.0));
        }
        coverage.reached = coverage.sites - coverage.unreached.len();
        let order = |it: &Unreached| (it.location.file.clone(), it.location.line);
        coverage.unreached.sort_by_key(order);
        Ok(coverage)
    }
}
