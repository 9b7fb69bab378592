// SPDX-License-Identifier: GPL-2.0

//! Which nodes an allocation may come from, and in which order. Needs `may_lock`.

use crate::sys::{
    context,
    gfp::Gfp,
    numa::{self, Node, ANY_NODE},
};

/// How much a miss fetches from the CPU's home node. From any other it is one slot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Portion {
    Batch,
    One,
}

/// Where an allocation is to come from.
#[derive(Clone, Copy)]
pub(crate) struct Placement {
    pub(crate) first: Node,
    /// No other node will do.
    pub(crate) strict: bool,
    pub(crate) portion: Portion,
    /// The caller named no node, so the task's memory policy applies.
    by_policy: bool,
    /// Not even a shortage lets the allocation leave the task's cpuset.
    hardwall: bool,
}

impl Placement {
    /// For a caller that named `wanted`, or [`ANY_NODE`]. Nothing, if no node can serve it.
    #[inline]
    pub(crate) fn new(gfp: Gfp, wanted: i32) -> Option<Self> {
        let strict = gfp.any(Gfp::THISNODE);
        let by_policy = wanted == ANY_NODE && !strict;
        let mut portion = Portion::Batch;
        let first = match wanted {
            ANY_NODE if strict || Node::count() == 1 => Node::local(),
            ANY_NODE if numa::task_interleaves() => {
                // A batch would give the home node many objects for each one of another node.
                portion = Portion::One;
                random_suitable()
            }
            ANY_NODE => nearest_suitable(),
            _ if strict => Node::new(wanted).filter(|node| node.has_memory())?,
            _ => Node::new(wanted)?.or_nearest_with_memory(),
        };
        Some(Self {
            first,
            strict,
            by_policy,
            portion,
            hardwall: gfp.any(Gfp::HARDWALL),
        })
    }

    /// The other nodes that the task would choose, nearest first.
    pub(crate) fn alternatives(self) -> impl Iterator<Item = Node> {
        self.others().filter(move |node| {
            if self.by_policy {
                suits_task(*node)
            } else {
                node.suits_cpuset()
            }
        })
    }

    /// Every node that the page allocator might fall back on, nearest first, after the first.
    pub(crate) fn last_resorts(self) -> impl Iterator<Item = Node> {
        let others = self
            .others()
            .filter(move |node| !self.hardwall || node.suits_cpuset());
        core::iter::once(self.first).chain(others)
    }

    /// Whether a slot on any node will do.
    pub(crate) fn allows_every_node(self) -> bool {
        self.last_resorts().count() > self.first.neighbours().count()
    }

    fn others(self) -> impl Iterator<Item = Node> {
        self.first.neighbours().take_while(move |_| !self.strict)
    }
}

fn suits_task(node: Node) -> bool {
    node.suits_policy() && node.suits_cpuset()
}

fn random_suitable() -> Node {
    let mut nodes = Node::all().filter(|&node| node.has_memory() && suits_task(node));
    let choice = context::random_below(nodes.clone().count());
    nodes.nth(choice).unwrap_or_else(Node::local)
}

fn nearest_suitable() -> Node {
    let local = Node::local();
    if suits_task(local) {
        return local;
    }
    local
        .neighbours()
        .find(|&node| suits_task(node))
        .unwrap_or(local)
}
