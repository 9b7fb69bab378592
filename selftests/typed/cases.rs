// SPDX-License-Identifier: GPL-2.0

//! The cases of the typed interface, gathered for `suite.c`.

#[macro_use]
mod harness;

mod arcs;
mod boxes;
mod building;
mod bulk;
mod constructed;
mod keyed;
mod last_reference;
mod malloc;
mod object_caches;
mod owners;
mod prefill;
mod queues;
mod rcu;
mod unload;

#[forbid(unsafe_code)]
#[allow(dead_code, reason = "an example need not use all that it defines")]
mod examples {
    use kernel::prelude::*;

    include!(env!("EXAMPLES"));
}

use harness::Case;

const GROUPS: &[&[Case]] = &[
    building::CASES,
    boxes::CASES,
    bulk::CASES,
    constructed::CASES,
    rcu::CASES,
    object_caches::CASES,
    arcs::CASES,
    queues::CASES,
    prefill::CASES,
    keyed::CASES,
    owners::CASES,
    last_reference::CASES,
    malloc::CASES,
    unload::CASES,
    examples::CASES,
];

const ROOM: usize = 192;

/// Ends with an empty entry.
#[export_name = "typed_cases"]
static CASES: [Case; ROOM] = {
    let mut all = [Case {
        name: None,
        run: None,
        is_step: false,
    }; ROOM];
    let (mut groups, mut count) = (GROUPS, 0);
    while let [group, other_groups @ ..] = groups {
        let mut cases = *group;
        while let [case, other_cases @ ..] = cases {
            all[count] = *case;
            count += 1;
            cases = other_cases;
        }
        groups = other_groups;
    }
    core::assert!(count < ROOM);
    all
};
