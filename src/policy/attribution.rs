// SPDX-License-Identifier: GPL-2.0

//! Decides from its stack what kind of memory an allocation is, and whether its owner asked for it.
//!
//! The kernel's allocators are built on each other: `vmalloc` takes pages and slab objects, and SLUB
//! takes pages. Only the outermost of them counts, so that no byte counts twice.

use super::roles::Role;

/// The allocator that reported an allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// A module's heap.
    Heap,
    /// SLUB.
    Slab,
    /// The page allocator.
    Pages,
    /// The page allocator, for pages that can be moved. Most of those belong to tasks and files.
    MovablePages,
    /// The allocator of virtual addresses, which also serves `vmap()` and `ioremap()`.
    Area,
    /// `vrealloc()`, for an area that has stayed in its place.
    ResizedArea,
    /// The per-CPU allocator.
    PerCpu,
}

/// A kind of memory, as its user thinks of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Slab,
    Pages,
    Vmalloc,
    PerCpu,
    Dma,
    Devm,
    SocketBuffer,
    PagePool,
    /// What a module's heap serves. The heap counts this itself.
    Heap,
}

impl Kind {
    /// The number of the kinds other than [`Self::Heap`].
    pub(crate) const FOREIGN: usize = Self::Heap as usize;

    /// Its name in files and in the log.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Slab => "slab",
            Self::Pages => "pages",
            Self::Vmalloc => "vmalloc",
            Self::PerCpu => "percpu",
            Self::Dma => "dma",
            Self::Devm => "devm",
            Self::SocketBuffer => "skb",
            Self::PagePool => "page_pool",
            Self::Heap => "heap",
        }
    }
}

/// How an allocation is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Attribution {
    pub(crate) kind: Kind,
    /// The owner called an allocator. Otherwise the core took the memory while it worked for the owner.
    pub(crate) is_asked_for: bool,
    /// The index of the frame that names the call site.
    pub(crate) site: usize,
}

/// Judges an allocation by the roles of its frames, from the innermost up to the first of a module.
///
/// With `has_module`, the frame after those is the owner's. The result is `None` for memory that is
/// counted elsewhere, or that has no owner.
pub(crate) fn attribute(source: Source, inner: &[Role], has_module: bool) -> Option<Attribution> {
    let first_client = inner.iter().position(|role| !role.serves());
    let first_client = first_client.unwrap_or(inner.len());
    if source == Source::Heap {
        let ours = inner.iter().rposition(|role| *role == Role::Ours);
        return Some(Attribution {
            kind: Kind::Heap,
            is_asked_for: true,
            site: ours.map_or(0, |index| index + 1),
        });
    }
    let is_asked_for = !has_module || inner.last().is_none_or(|role| role.serves());
    let is_from_a_driver = has_module && first_client == inner.len();
    if is_nobodys(inner) || (source == Source::MovablePages && !is_from_a_driver) {
        return None;
    }
    Some(Attribution {
        kind: kind_of(source, inner)?,
        is_asked_for,
        site: if has_module {
            inner.len()
        } else {
            first_client
        },
    })
}

/// Whether the memory is page cache or the like, or `rust_slab.ko` took it for itself.
fn is_nobodys(inner: &[Role]) -> bool {
    // The innermost frames are those of our own probe, after any of the unwinder's.
    let from_probe = inner.iter().skip_while(|role| **role != Role::Ours);
    let mut callers = from_probe.skip_while(|role| **role == Role::Ours);
    let first_of_ours = callers.find(|role| matches!(role, Role::Ours | Role::PassOn));
    first_of_ours == Some(&Role::Ours) || inner.contains(&Role::Unowned)
}

fn kind_of(source: Source, inner: &[Role]) -> Option<Kind> {
    let times = |kind| {
        inner
            .iter()
            .filter(|it| **it == Role::Allocator(kind))
            .count()
    };
    let is_for_mapping = times(Kind::Vmalloc) + times(Kind::PerCpu) > 0;
    let (plain, is_part_of_another) = match source {
        Source::PerCpu => (Kind::PerCpu, false),
        Source::ResizedArea => (Kind::Vmalloc, false),
        // Without `vmalloc`, an area only maps what exists. Within another, it lists that one's pages.
        Source::Area => (
            Kind::Vmalloc,
            times(Kind::Vmalloc) != 1 || times(Kind::PerCpu) > 0,
        ),
        Source::Slab | Source::Heap => {
            let mut outer = inner.iter().skip_while(|role| role.serves());
            (
                Kind::Slab,
                is_for_mapping || outer.any(|it| *it == Role::Allocator(Kind::Slab)),
            )
        }
        Source::Pages | Source::MovablePages => {
            (Kind::Pages, is_for_mapping || times(Kind::Slab) > 0)
        }
    };
    let special = inner.iter().find_map(|role| match role {
        Role::Allocator(Kind::Slab | Kind::Vmalloc | Kind::PerCpu) => None,
        Role::Allocator(kind) => Some(*kind),
        _ => None,
    });
    (!is_part_of_another).then(|| special.unwrap_or(plain))
}
