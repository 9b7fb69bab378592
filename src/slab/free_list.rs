// SPDX-License-Identifier: GPL-2.0

//! Taking slots from a slab, and sending them back. Any context that `may_lock`.

use super::{
    descriptor::{Slab, SlabView},
    geometry::Geometry,
    slot::{Slot, SlotView, State, StateCell},
    word::{List, Place, Pusher, END},
};
use crate::sys::{
    self,
    gfp::Gfp,
    page::{Block, Page, MACHINE},
};

/// A frozen slab, with free slots that were taken off its shared list.
///
/// # Invariants
///
/// `list.len` slots are `Free` and on no other list. In a fresh slab they are the next ones in the
/// geometry's permutation from position `list.head`; otherwise they are linked from that slot.
#[must_use]
pub(crate) struct FreeList {
    slab: Slab,
    list: List,
    /// If the slab is fresh, the state that its slots get as they are carved.
    fresh: Option<State>,
}

/// What is left of a [`FreeList`] after slots were taken from it.
pub(crate) enum Remainder {
    Partial(FreeList),
    Exhausted(Slab),
    Damaged(Damaged),
}

/// A slab whose free list is damaged, and must not be followed again.
#[must_use]
pub(crate) struct Damaged {
    pub(super) slab: Slab,
    index: usize,
}

impl Damaged {
    /// The slot whose link is wrong.
    pub(crate) fn slot<'a>(&'a self, geometry: &'a Geometry) -> Option<SlotView<'a>> {
        self.slab.view().slot(geometry, self.index)
    }

    /// The index of the node cache that the slab belongs to.
    pub(crate) fn node_cache(&self) -> usize {
        self.slab.view().node_cache()
    }
}

impl FreeList {
    /// Makes a slab of `block`. Its slots are carved as they are needed, so none is touched yet.
    pub(crate) fn new_slab(
        block: Block,
        geometry: &Geometry,
        node_cache: usize,
        colour: usize,
        gfp: Gfp,
    ) -> Option<Self> {
        let slab = Slab::new(block, geometry, node_cache, colour, gfp)?;
        let list = List {
            head: geometry.start.below(geometry.states, slab.view().states()),
            len: slab.view().slots(),
        };
        Some(Self {
            slab,
            list,
            fresh: Some(State::Cached),
        })
    }

    /// Notes that a new slab's pages are all zeros, and that nothing will write to its free slots.
    pub(crate) fn blank(self) -> Self {
        Self {
            fresh: self.fresh.and(Some(State::Blank)),
            ..self
        }
    }

    /// Takes over the slots that `slab` has free now.
    #[inline]
    pub(crate) fn of(slab: Slab) -> Self {
        Self {
            list: slab.view().header().word.take(),
            slab,
            fresh: None,
        }
    }

    /// The slab, for reading.
    #[inline]
    pub(crate) fn view(&self) -> SlabView<'_> {
        self.slab.view()
    }

    /// The free slots that are here.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.list.len
    }

    /// If the slab is empty, starts to fetch its links, or with `contents` all of its slots.
    ///
    /// An empty slab has been idle. Each link names the next, so a walk would wait for each in turn.
    #[inline]
    pub(crate) fn prefetch_if_empty(&self, geometry: &Geometry, contents: bool) {
        // More would push the first lines out of the CPU's first cache.
        const MOST_CONTENTS: usize = 32 << 10;

        let (slab, layout) = (self.view(), &geometry.layout);
        if self.len() != slab.slots() {
            return;
        }
        let (first, bytes) = (slab.first_object(geometry), self.len() * layout.stride);
        let (mut address, step) = if contents && bytes <= MOST_CONTENTS {
            (first, MACHINE.cache_line)
        } else {
            (first + layout.link, layout.stride.max(MACHINE.cache_line))
        };
        while address < first + bytes {
            sys::prefetch(address);
            address += step;
        }
    }

    /// Passes up to `count` slots to `each`, checking every link before it is followed.
    #[inline(always)]
    pub(crate) fn take(
        mut self,
        geometry: &Geometry,
        count: usize,
        mut each: impl FnMut(Slot),
    ) -> Result<Self, Damaged> {
        let count = count.min(self.list.len);
        let slab = self.slab.view();
        let (first, stride, slots) = (
            slab.first_object(geometry),
            geometry.layout.stride,
            slab.slots(),
        );
        let (states, width) = (slab.states(), geometry.layout.state_bytes);
        // SAFETY: Each index that is passed to this has been compared with `slots`.
        let state = |index: usize| unsafe { &*((states + index * width) as *const StateCell) };
        let List { mut head, len } = self.list;

        if let Some(carved) = self.fresh {
            let mut left = count;
            while left > 0 {
                // The permutation is that of the preferred shape; a fallback slab has fewer slots.
                let Some(&index) = geometry.permutation.get(head) else {
                    head = 0;
                    continue;
                };
                head += 1;
                let index = usize::from(index);
                if index < slots {
                    // The order is random, so the CPU cannot foresee which line its client needs.
                    sys::prefetch(first + index * stride);
                    // SAFETY: The permutation names each slot once, and `len` stops it from repeating.
                    each(unsafe { Slot::in_state(first + index * stride, state(index), carved) });
                    left -= 1;
                }
            }
        } else {
            for left in (len - count..len).rev() {
                let object = first + head * stride;
                // SAFETY: `head` is on this list, so its slot is free and ours.
                let link = unsafe { geometry.link_of(object) };
                let Some(next) = follow(geometry, slab, slots, head, link.get(), left) else {
                    return Err(self.damaged_at(head, left + 1));
                };
                link.wipe();
                // SAFETY: The slot has just left the list.
                each(unsafe { Slot::new(object, state(head)) });
                head = next;
            }
        }
        self.list = List {
            head,
            len: len - count,
        };
        Ok(self)
    }

    /// Checks every link, and takes nothing.
    pub(crate) fn verified(self, geometry: &Geometry) -> Result<Self, Damaged> {
        let (slab, mut head) = (self.slab.view(), self.list.head);
        let linked = if self.fresh.is_some() {
            0
        } else {
            self.list.len
        };
        for left in (0..linked).rev() {
            // SAFETY: `head` is on this list, so its slot is free and ours.
            let link = unsafe {
                geometry.link_of(slab.first_object(geometry) + head * geometry.layout.stride)
            };
            match follow(geometry, slab, slab.slots(), head, link.get(), left) {
                Some(next) => head = next,
                None => {
                    let lost = self.list.len;
                    return Err(self.damaged_at(head, lost));
                }
            }
        }
        Ok(self)
    }

    #[cold]
    fn damaged_at(self, index: usize, lost: usize) -> Damaged {
        self.slab.view().header().word.write_off(lost);
        Damaged {
            slab: self.slab,
            index,
        }
    }

    /// Gives up the slab if no slot is left here.
    #[inline]
    pub(crate) fn remainder(self) -> Remainder {
        if self.list.len == 0 {
            Remainder::Exhausted(self.slab)
        } else {
            Remainder::Partial(self)
        }
    }

    /// Takes one slot, if there is any, and gives the rest back to the slab.
    ///
    /// With `verify`, the whole list is checked first.
    #[inline]
    pub(crate) fn take_one(
        mut self,
        geometry: &Geometry,
        verify: bool,
        slot: &mut Option<Slot>,
    ) -> Result<Slab, Damaged> {
        if verify {
            self = self.verified(geometry)?;
        }
        self.take(geometry, 1, |taken| *slot = Some(taken))?
            .into_slab(geometry)
    }

    /// Gives the slots that are left back to the slab.
    pub(crate) fn into_slab(mut self, geometry: &Geometry) -> Result<Slab, Damaged> {
        let mut kept = if self.fresh.is_some() {
            List::EMPTY
        } else {
            core::mem::replace(&mut self.list, List::EMPTY)
        };
        loop {
            let states = self.slab.view().states();
            let relinked = self.take(geometry, usize::MAX, |slot| {
                kept = prepend(geometry, states, slot, kept)
            });
            let slab = relinked
                .inspect_err(|damaged| damaged.slab.view().header().word.write_off(kept.len))?
                .slab;
            if kept.len == 0 || slab.view().header().word.restore(kept) {
                return Ok(slab);
            }
            // Others have pushed meanwhile. Their slots are few, so those are the ones to walk.
            self = Self::of(slab);
        }
    }
}

/// `next`, if that can follow slot `from` in a list that has `left` more.
#[inline(always)]
fn follow(
    geometry: &Geometry,
    slab: SlabView<'_>,
    slots: usize,
    from: usize,
    next: usize,
    left: usize,
) -> Option<usize> {
    // SAFETY: This runs only for an index below `slots`, and no slab has more slots than states.
    let is_free = || unsafe { slab.state(geometry, next) }.is(State::Free);
    let sound = match left {
        0 => next == END,
        _ => next < slots && next != from && is_free(),
    };
    sound.then_some(next)
}

/// The index of `slot` in the slab whose first state is at `states`. It is huge for another slab's.
#[inline(always)]
fn index_of(geometry: &Geometry, states: usize, slot: &Slot) -> usize {
    let offset = (slot.state.as_ptr() as usize).wrapping_sub(states);
    offset >> (geometry.layout.state_bytes / 2)
}

/// Links `slot`, of the slab whose first state is at `states`, in front of `list`.
#[inline(always)]
fn prepend(geometry: &Geometry, states: usize, slot: Slot, list: List) -> List {
    // SAFETY: The token gives us the slot.
    unsafe { geometry.link_of(slot.address()) }.set(list.head);
    slot.state().set(State::Free);
    List {
        head: index_of(geometry, states, &slot),
        len: list.len + 1,
    }
}

/// Slots of one slab linked together, so that one atomic operation can push them all.
///
/// # Invariants
///
/// `list` is not empty, and ends in the object at `last`. The slab counts its slots as used.
#[must_use]
pub(crate) struct DetachedFreeList {
    page: Page,
    states: usize,
    slots: usize,
    list: List,
    last: usize,
}

/// What became of a [`DetachedFreeList`] that was pushed without a lock.
pub(crate) enum Sent {
    Arrived,
    /// Its slab was full and on no list, and is now frozen for the sender.
    Adopted(Slab),
    /// Its slab has to change lists.
    NeedsLock(DetachedFreeList),
}

impl DetachedFreeList {
    /// A list of one slot.
    #[inline]
    pub(crate) fn new(geometry: &Geometry, slot: Slot) -> Self {
        let slab = slot.slab();
        let (page, states, slots, last) = (slab.page, slab.states(), slab.slots(), slot.address());
        Self {
            page,
            states,
            slots,
            last,
            list: prepend(geometry, states, slot, List::EMPTY),
        }
    }

    /// Adds `slot` if it is of the same slab.
    #[inline(always)]
    pub(crate) fn add(&mut self, geometry: &Geometry, slot: Slot) -> Result<(), Slot> {
        if index_of(geometry, self.states, &slot) >= self.slots {
            return Err(slot);
        }
        self.list = prepend(geometry, self.states, slot, self.list);
        Ok(())
    }

    /// The number of slots.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.list.len
    }

    /// The slab that the slots are of.
    #[inline]
    pub(crate) fn slab(&self) -> SlabView<'_> {
        // SAFETY: The list's slots keep the slab alive.
        unsafe { SlabView::new(self.page) }
    }

    /// Pushes the slots on their slab, if that needs no lock.
    #[inline(always)]
    pub(crate) fn send(self, geometry: &Geometry, may_adopt: bool) -> Sent {
        match self.push(
            geometry,
            if may_adopt {
                Pusher::Adopting
            } else {
                Pusher::Passing
            },
        ) {
            Some((Place::Unlisted, _)) => Sent::Adopted(Slab(self.page)),
            Some(_) => Sent::Arrived,
            None => Sent::NeedsLock(self),
        }
    }

    /// The list must not be pushed again once this has succeeded.
    #[inline(always)]
    pub(super) fn push(&self, geometry: &Geometry, pusher: Pusher) -> Option<(Place, Place)> {
        // SAFETY: The last slot is this list's until the push succeeds, and is not written after.
        let link = unsafe { geometry.link_of(self.last) };
        self.slab()
            .header()
            .word
            .push(self.list, self.slots, pusher, |next| link.set(next))
    }
}
