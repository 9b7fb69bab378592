// SPDX-License-Identifier: GPL-2.0

//! What a client asks for when it creates a cache, and whether that can be had.

use super::reserve;
use crate::{
    account::Account,
    debug,
    policy::{
        flags::Flags,
        layout::{Request, SlotLayout},
        name::Name,
        refusal::Refusal,
        shape::{order_for, SlabShape},
    },
    slab::Callbacks,
    sys::{page, percpu::Cpu},
};
use kernel::sync::Arc;

/// A request for a cache; `struct rust_slab_args` explains the fields.
pub(crate) struct Spec {
    pub(crate) name: Name,
    pub(crate) size: usize,
    pub(crate) align: usize,
    pub(crate) flags: Flags,
    pub(crate) usersize: usize,
    pub(crate) limit: usize,
    pub(crate) reserve: usize,
    pub(crate) callbacks: Callbacks,
    /// The account of the module's heap that the cache is to join, if any.
    pub(crate) account: Option<Arc<Account>>,
}

impl Spec {
    /// Lays out the cache's slots as the client has asked, whatever the operator has.
    pub(super) fn plain_layout(&self) -> Result<SlotLayout, Refusal> {
        SlotLayout::new(self.request(), &page::machine())
    }

    fn request(&self) -> Request {
        Request {
            size: self.size,
            align: self.align,
            flags: self.flags,
            constructed: self.callbacks.constructs(),
        }
    }

    /// Lays out the cache's slots, or says why the request is refused.
    ///
    /// The debugging options that the `debug` parameter and the cache's heap ask for are added,
    /// unless they would make the slot too large.
    pub(crate) fn layout(&self) -> Result<SlotLayout, Refusal> {
        let machine = page::machine();
        let (request, plain) = (self.request(), self.plain_layout()?);
        let mut choice = debug::settings::choice_for(&self.name);
        if let Some(account) = &self.account {
            choice.flags = choice.flags | account.debug.flags;
            choice.keep_order |= account.debug.keep_order;
        }
        let same_order =
            |it: &SlotLayout| order_for(it.stride, &machine) == order_for(plain.stride, &machine);
        let layout = SlotLayout::new(
            Request {
                flags: self.flags | choice.flags,
                ..request
            },
            &machine,
        )
        .ok()
        .filter(|debugged| !choice.keep_order || same_order(debugged))
        .unwrap_or(plain);
        let layout = match self.account {
            Some(_) => layout.with_marks(),
            None => layout,
        };

        let shape =
            SlabShape::preferred(&layout, &machine, Cpu::count()).ok_or(Refusal::TooLarge)?;
        if self.usersize > self.size {
            Err(Refusal::LargeUserSize)
        } else if !reserve::fits(self.reserve, self.limit, &shape.fallback(&layout, &machine)) {
            Err(Refusal::ReserveTooLarge)
        } else {
            Ok(layout)
        }
    }
}
