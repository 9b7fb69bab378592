// SPDX-License-Identifier: GPL-2.0

//! Hides the differences between versions of the kernel crate. `rust_slab.mk` probes for them.

/// A pointer that can implement `ForeignOwnable`.
///
/// This kernel's trait lends the value for any lifetime, so the value must not borrow anything.
#[cfg(foreign_needs_static)]
pub trait Lendable: 'static {}
#[cfg(foreign_needs_static)]
impl<P: 'static> Lendable for P {}

/// A pointer that can implement `ForeignOwnable`. With this kernel's trait, every pointer can.
#[cfg(not(foreign_needs_static))]
pub trait Lendable {}
#[cfg(not(foreign_needs_static))]
impl<P> Lendable for P {}
