// SPDX-License-Identifier: GPL-2.0

//! Memory nodes, and which of them the current task's policy and cpuset allow. Any context.

use super::c;

/// A node number below [`Node::count`]. The node may be offline or have no memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[repr(transparent)]
pub(crate) struct Node(pub(super) i32);

/// The kernel's `NUMA_NO_NODE`, which a caller passes if any node will do.
pub(crate) const ANY_NODE: i32 = -1;

impl Node {
    pub(crate) const FIRST: Self = Self(0);

    /// Returns one more than the highest possible node number.
    pub(crate) fn count() -> usize {
        // SAFETY: The shim reads a value that is fixed at boot.
        unsafe { c::shim_node_ids() as usize }
    }

    /// Returns the node with this number, if there can be one.
    pub(crate) fn new(number: i32) -> Option<Self> {
        usize::try_from(number)
            .is_ok_and(|it| it < Self::count())
            .then_some(Self(number))
    }

    /// Returns every possible node.
    pub(crate) fn all() -> impl Iterator<Item = Self> + Clone {
        (0..Self::count() as i32).map(Self)
    }

    /// Returns the nearest node with memory to this CPU. The task may move at any time.
    #[inline]
    pub(crate) fn local() -> Self {
        if !cfg!(CONFIG_NUMA) {
            return Self::FIRST;
        }
        // SAFETY: The shim only reads topology tables.
        Self(unsafe { c::shim_local_node() }.max(0))
    }

    /// Returns the number, as C has it.
    #[inline(always)]
    pub(crate) fn number(self) -> i32 {
        self.0
    }

    /// Returns the number, for indexing.
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }

    /// Returns whether the node has memory that the kernel can use for slabs.
    pub(crate) fn has_memory(self) -> bool {
        // SAFETY: The number is within the node masks.
        unsafe { c::shim_node_has_memory(self.0) }
    }

    /// Returns the pages that reclaim must free for this node's zones to reach their high
    /// watermarks.
    pub(crate) fn shortfall(self) -> usize {
        // SAFETY: The number is within the node masks, and the shim only reads counters.
        unsafe { c::shim_node_shortfall(self.0) }
    }

    /// Returns this node if it has memory, and otherwise the nearest one that has.
    pub(crate) fn or_nearest_with_memory(self) -> Self {
        // SAFETY: The number is within the topology tables.
        Self(unsafe { c::shim_nearest_memory_node(self.0) }.max(0))
    }

    /// Returns the other nodes with memory, nearest first.
    pub(crate) fn neighbours(self) -> impl Iterator<Item = Self> {
        // SAFETY: Both numbers are within the topology tables.
        let rank = move |node: Self| (unsafe { c::shim_node_distance(self.0, node.0) }, node);
        let mut last = None;
        core::iter::from_fn(move || {
            let others = Self::all().filter(|&node| node != self && node.has_memory());
            last = Some(others.map(rank).filter(|&it| Some(it) > last).min()?);
            last.map(|(_, node)| node)
        })
    }

    /// Returns whether the task's memory policy names this node, or names none.
    pub(crate) fn suits_policy(self) -> bool {
        // SAFETY: The number is within the node masks.
        unsafe { c::shim_policy_has_node(self.0) }
    }

    /// Returns whether the task's cpuset allows this node.
    pub(crate) fn suits_cpuset(self) -> bool {
        // SAFETY: The number is within the node masks.
        unsafe { c::shim_cpuset_has_node(self.0) }
    }
}

/// Returns whether the task's memory policy spreads allocations over its nodes.
pub(crate) fn task_interleaves() -> bool {
    // SAFETY: The shim only reads the current task's policy.
    unsafe { c::shim_task_policy() == c::SHIM_POLICY_INTERLEAVE }
}
