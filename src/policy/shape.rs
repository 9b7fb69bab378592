// SPDX-License-Identifier: GPL-2.0

//! How a slab is cut into slots, and how large a slab to use.
//!
//! ```text
//! | header, if it lies inside | colour | slot | slot | ... | tail |
//! ```

use super::layout::{round_up, Machine, SlotLayout};

/// The size of a header's fixed part. The state of each slot follows it.
pub(crate) const HEADER_FIXED: usize = 8;

/// The sizes in which headers are allocated when they lie outside their slab.
pub(crate) const OUTSIDE_HEADERS: [usize; 5] = [16, 24, 40, 72, 136];

/// The most slots in a slab. The slab word has 13 bits for a slot's index, and one value ends a
/// list.
pub(crate) const MAX_SLOTS: usize = (1 << 13) - 2;

/// The highest order that is chosen for better packing. The page allocator calls larger blocks
/// costly, and may fail them.
const MAX_PREFERRED_ORDER: u32 = 3;

/// Returns how many slots a slab should have at least. With fewer, slabs are made and released too
/// often, and that costs more where more CPUs share the page allocator. SLUB asks for as many, but
/// goes on past 16.
fn enough_slots(cpus: usize) -> usize {
    match cpus {
        0..=1 => 8,
        2..=3 => 12,
        _ => 16,
    }
}

/// How objects fill the room that a header leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packing {
    pub(crate) slots: usize,
    /// The bytes within the slots that are not part of an object.
    pub(crate) padding: usize,
    /// The bytes of the slab that are neither header nor slot.
    pub(crate) tail: usize,
}

impl Packing {
    /// Packs as many slots as fit in a slab, after its header.
    pub(crate) fn new(slab_bytes: usize, header: usize, layout: &SlotLayout) -> Self {
        let room = slab_bytes.saturating_sub(round_up(header, layout.align));
        let slots = room.checked_div(layout.stride).unwrap_or(0).min(MAX_SLOTS);
        Self {
            slots,
            padding: slots * (layout.stride - layout.size),
            tail: room - slots * layout.stride,
        }
    }
}

/// The size of a slab, and where its header and its slots lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SlabShape {
    pub(crate) order: u32,
    pub(crate) packing: Packing,
    /// The bytes that the header takes, wherever it lies.
    pub(crate) header: usize,
    /// The header's index in [`OUTSIDE_HEADERS`], unless it lies in the slab.
    pub(crate) outside: Option<usize>,
    /// The number of different offsets at which the first slot may start.
    pub(crate) colours: usize,
    first_slot: usize,
    colour_step: usize,
}

impl SlabShape {
    /// Picks the shape that a cache's slabs normally have. It is the smallest slab with enough
    /// slots that costs at most 4% more than the tightest packing of any order, or else the one
    /// that costs least.
    ///
    /// Smaller is better, because a single live object pins a whole slab.
    pub(crate) fn preferred(layout: &SlotLayout, machine: &Machine, cpus: usize) -> Option<Self> {
        let least = least_order(layout, machine);
        let most = least.max(MAX_PREFERRED_ORDER.min(machine.max_order));
        let tightest = (least..=most)
            .map(|order| machine.page_size << order)
            .filter_map(|bytes| (bytes * 1000).checked_div(Packing::new(bytes, 0, layout).slots))
            .min()?;
        let mut best: Option<Self> = None;
        for order in least..=most {
            let Some(shape) = Self::cheapest(order, layout, machine) else {
                continue;
            };
            // A fallback slab needs an outside header with as many states as this one has.
            if order > least && outside_header(shape.packing.slots, layout).is_none() {
                break;
            }
            let cost = shape.cost(machine);
            let displaces = |best: Self| {
                let best_cost = best.cost(machine);
                if best.packing.slots < enough_slots(cpus) {
                    cost <= best_cost + best_cost / 100
                } else {
                    best_cost * 100 > tightest * 104 && cost < best_cost - best_cost / 100
                }
            };
            if best.is_none_or(displaces) {
                best = Some(shape);
            }
        }
        best
    }

    /// Returns the smallest slab that holds an object, for when the page allocator has no larger
    /// block.
    ///
    /// Its header has as many states as a preferred slab's, so that one bound serves for both.
    pub(crate) fn fallback(self, layout: &SlotLayout, machine: &Machine) -> Self {
        let order = least_order(layout, machine);
        match outside_header(self.packing.slots, layout) {
            Some(outside) if order < self.order => Self::outside(order, outside, layout, machine),
            _ => self,
        }
    }

    /// Returns the offset of the first slot in a slab of the given colour, which may be any number.
    pub(crate) fn first_slot(&self, colour: usize) -> usize {
        self.first_slot + colour.checked_rem(self.colours).unwrap_or(0) * self.colour_step
    }

    /// Returns the pages of one slab.
    pub(crate) fn pages(&self) -> usize {
        1 << self.order
    }

    /// Returns the memory that each object costs, with its share of the header, in thousandths of a
    /// byte.
    pub(crate) fn cost(&self, machine: &Machine) -> usize {
        let bytes = (machine.page_size << self.order) + self.outside.map_or(0, |_| self.header);
        (bytes * 1000)
            .checked_div(self.packing.slots)
            .unwrap_or(usize::MAX)
    }

    /// Returns the cheaper shape of this order, with the header inside the slab or outside it.
    fn cheapest(order: u32, layout: &SlotLayout, machine: &Machine) -> Option<Self> {
        let slab_bytes = machine.page_size << order;
        let bare = Packing::new(slab_bytes, 0, layout).slots;
        let inside = (1..=bare)
            .rev()
            .find(|&slots| {
                Packing::new(slab_bytes, header_bytes(slots, layout), layout).slots >= slots
            })
            .map(|slots| Self::inside(order, slots, layout, machine));
        let outside =
            outside_header(bare, layout).map(|it| Self::outside(order, it, layout, machine));
        inside
            .into_iter()
            .chain(outside)
            .min_by_key(|shape| shape.cost(machine))
    }

    /// Returns the shape with this many slots whose header lies in the slab.
    fn inside(order: u32, slots: usize, layout: &SlotLayout, machine: &Machine) -> Self {
        let header = round_up(header_bytes(slots, layout), layout.align);
        // The tail is all that the header and these slots leave, even if another slot would fit in
        // it.
        let packing = Packing {
            slots,
            padding: slots * (layout.stride - layout.size),
            tail: (machine.page_size << order) - header - slots * layout.stride,
        };
        Self::coloured(order, packing, (None, header), layout, machine)
    }

    /// Returns the shape whose header lies outside the slab. `header` is from [`outside_header`].
    fn outside(order: u32, header: (usize, usize), layout: &SlotLayout, machine: &Machine) -> Self {
        let packing = Packing::new(machine.page_size << order, 0, layout);
        Self::coloured(order, packing, (Some(header.0), header.1), layout, machine)
    }

    /// Completes a shape by turning its tail into colours, each a cache line or the alignment
    /// apart.
    fn coloured(
        order: u32,
        packing: Packing,
        (outside, header): (Option<usize>, usize),
        layout: &SlotLayout,
        machine: &Machine,
    ) -> Self {
        let colour_step = layout.align.max(machine.cache_line);
        let earliest = if outside.is_some() { 0 } else { header };
        let on_a_line = round_up(earliest, colour_step);
        let (first_slot, slack) = match packing.tail.checked_sub(on_a_line - earliest) {
            Some(slack) => (on_a_line, slack),
            None => (earliest, 0),
        };
        let colours = slack.checked_div(colour_step).unwrap_or(0) + 1;
        Self {
            order,
            packing,
            header,
            outside,
            colours,
            first_slot,
            colour_step,
        }
    }
}

fn least_order(layout: &SlotLayout, machine: &Machine) -> u32 {
    order_for(layout.stride, machine)
}

/// Returns the order of the smallest block of pages that holds `bytes`, which is at most the
/// largest.
pub(crate) fn order_for(bytes: usize, machine: &Machine) -> u32 {
    bytes
        .max(machine.page_size)
        .next_power_of_two()
        .trailing_zeros()
        - machine.page_size.trailing_zeros()
}

fn header_bytes(slots: usize, layout: &SlotLayout) -> usize {
    HEADER_FIXED + slots * layout.state_bytes
}

/// Returns the index and size of the smallest outside header for `slots`.
fn outside_header(slots: usize, layout: &SlotLayout) -> Option<(usize, usize)> {
    OUTSIDE_HEADERS
        .into_iter()
        .enumerate()
        .find(|&(_, bytes)| bytes >= header_bytes(slots, layout))
}
