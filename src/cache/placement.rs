// SPDX-License-Identifier: GPL-2.0

//! Decides which nodes an allocation may come from, and in which order. Needs `may_lock`.

use crate::sys::{
    context,
    gfp::Gfp,
    numa::{self, Node, ANY_NODE},
};

/// How many slots a miss fetches from the CPU's home node. Any other node always gives one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Portion {
    /// Refill the magazine.
    Batch,
    /// Take one slot, and leave the magazine alone.
    One,
}

/// The nodes that may serve one allocation, given its flags, the task's policy and its cpuset.
#[derive(Clone, Copy)]
pub(crate) struct Placement {
    /// The node to try first.
    pub(crate) first: Node,
    /// The caller passed `__GFP_THISNODE`, so no other node will do.
    pub(crate) strict: bool,
    pub(crate) portion: Portion,
    /// The caller named no node, so the task's memory policy applies.
    by_policy: bool,
    /// Not even a shortage lets the allocation leave the task's cpuset.
    hardwall: bool,
}

impl Placement {
    /// Places an allocation for the node `wanted`, which may be [`ANY_NODE`]. Returns `None` if no
    /// node can serve it.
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

    /// Returns the other nodes that the task would choose, nearest first.
    pub(crate) fn alternatives(self) -> impl Iterator<Item = Node> {
        self.others().filter(move |node| {
            if self.by_policy {
                suits_task(*node)
            } else {
                node.suits_cpuset()
            }
        })
    }

    /// Returns the first node, and then every node that the page allocator might fall back on,
    /// nearest first.
    pub(crate) fn last_resorts(self) -> impl Iterator<Item = Node> {
        let others = self
            .others()
            .filter(move |node| !self.hardwall || node.suits_cpuset());
        core::iter::once(self.first).chain(others)
    }

    /// Returns whether a slot on any node will do.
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

/// Picks one of the task's nodes at random, which is how we interleave.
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
