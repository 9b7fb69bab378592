// SPDX-License-Identifier: GPL-2.0

//! The layout of one slot, which is the room that an object takes in a slab.
//!
//! ```text
//! | left red zone | object | right red zone | link | record | padding |
//! ```
//!
//! All but the object are optional. The link chains free slots together. It lies inside the free
//! object, unless a constructor, RCU or debugging needs the object's bytes left alone.

use super::{flags::Flags, refusal::Refusal};

/// The size of a free-list link, and so the least stride and alignment.
pub(crate) const WORD: usize = 8;

/// The room for what debugging remembers about an object.
pub(crate) const RECORD_BYTES: usize = 88;

/// What KASAN guards after each object, besides the link.
const KASAN_GAP: usize = 24;

/// The properties of the machine that layouts depend on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Machine {
    pub(crate) page_size: usize,
    pub(crate) cache_line: usize,
    pub(crate) max_order: u32,
    pub(crate) kasan: bool,
}

impl Machine {
    /// Returns the bytes of the page allocator's largest block.
    pub(crate) const fn largest_block(&self) -> usize {
        self.page_size << self.max_order
    }
}

/// What a client asks for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) size: usize,
    pub(crate) align: usize,
    pub(crate) flags: Flags,
    /// Whether the objects have a constructor or a destructor.
    pub(crate) constructed: bool,
}

/// The layout of a slot. Offsets count from the object.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotLayout {
    /// The distance from one slot to the next.
    pub(crate) stride: usize,
    /// Where a free slot's link lies.
    pub(crate) link: usize,
    pub(crate) size: usize,
    pub(crate) align: usize,
    /// The length of the left red zone.
    pub(crate) lead: usize,
    /// Where the right red zone ends.
    pub(crate) guard_end: usize,
    /// Where the debugging record lies, if there is one.
    pub(crate) record: Option<usize>,
    /// The request's flags, less those that cannot apply.
    pub(crate) flags: Flags,
    pub(crate) constructed: bool,
    /// The bytes of a slot's state in its slab's header: 2 if it can hold a mark, and otherwise 1.
    pub(crate) state_bytes: usize,
}

/// Rounds `value` up to a multiple of `to`, which is a power of two.
pub(crate) const fn round_up(value: usize, to: usize) -> usize {
    (value + to - 1) & !(to - 1)
}

impl SlotLayout {
    /// Lays out a slot for this request, or says why there can be none.
    pub(crate) fn new(request: Request, machine: &Machine) -> Result<Self, Refusal> {
        let largest = machine.largest_block();
        if request.size == 0 {
            return Err(Refusal::ZeroSize);
        }
        if request.size > largest {
            return Err(Refusal::TooLarge);
        }
        if request.align > largest || request.align.count_ones() > 1 {
            return Err(Refusal::BadAlignment);
        }
        // KASAN's gap is dropped rather than refuse a size that other kernels accept.
        [machine.kasan, false]
            .into_iter()
            .map(|gap| Self::arrange(request, machine.cache_line, gap))
            .find(|layout| layout.stride <= largest)
            .ok_or(Refusal::TooLarge)
    }

    /// Places the parts of a slot one after another, for a request that has been checked.
    fn arrange(request: Request, cache_line: usize, kasan_gap: bool) -> Self {
        let Request {
            size, constructed, ..
        } = request;
        let mut flags = request.flags.completed();
        let keeps_contents = constructed || flags.any(Flags::TYPESAFE_BY_RCU);
        if keeps_contents {
            flags = flags.without(Flags::POISON);
        }
        let mut align = request.align.max(WORD);
        if flags.any(Flags::HWCACHE_ALIGN) {
            // Small objects share a line, as long as none straddles two.
            align = align.max(size.min(cache_line).next_power_of_two());
        }

        let red_zone = flags.any(Flags::RED_ZONE);
        let lead = if red_zone { align } else { 0 };
        let guard_end = round_up(size, WORD) + if red_zone { WORD } else { 0 };
        let mut end = guard_end;
        let mut append = |bytes: usize| {
            end += bytes;
            end - bytes
        };
        let link = if keeps_contents || kasan_gap || flags.any(Flags::POISON | Flags::RED_ZONE) {
            append(WORD)
        } else {
            // Put the link in the middle of the object, where a neighbour's overrun is least likely
            // to reach it.
            size / 2 / WORD * WORD
        };
        let has_record = flags.any(Flags::STORE_USER | Flags::RED_ZONE | Flags::PENDING_CHECKS);
        let record = has_record.then(|| append(RECORD_BYTES));
        if kasan_gap {
            append(KASAN_GAP);
        }
        let stride = round_up(lead + end, align);
        Self {
            stride,
            link,
            size,
            align,
            lead,
            guard_end,
            record,
            flags,
            constructed,
            state_bytes: 1,
        }
    }

    /// Returns the same layout for a cache of a module's heap, whose live objects have marks.
    pub(crate) fn with_marks(self) -> Self {
        Self {
            state_bytes: 2,
            ..self
        }
    }

    /// Returns whether it is from [`Self::with_marks`].
    pub(crate) fn has_marks(&self) -> bool {
        self.state_bytes == 2
    }

    /// Returns whether a free object must stay as its last user left it.
    pub(crate) fn keeps_contents(&self) -> bool {
        self.constructed || self.flags.any(Flags::TYPESAFE_BY_RCU)
    }
}
