// SPDX-License-Identifier: GPL-2.0

//! What differs between the kernel crates of different kernels. `rust_slab.mk` probes for it.

/// A pointer that can be `ForeignOwnable`. An older kernel's trait lends values for any lifetime.
#[cfg(foreign_needs_static)]
pub trait Lendable: 'static {}
#[cfg(foreign_needs_static)]
impl<P: 'static> Lendable for P {}

/// A pointer that can be `ForeignOwnable`: any.
#[cfg(not(foreign_needs_static))]
pub trait Lendable {}
#[cfg(not(foreign_needs_static))]
impl<P> Lendable for P {}
