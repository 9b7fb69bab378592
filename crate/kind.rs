// SPDX-License-Identifier: GPL-2.0

//! What sets the kinds of cache apart.

use crate::c;
use core::alloc::Layout;

/// How a [`Cache`] treats its objects: [`Plain`], [`Counted`], [`Keyed`], [`Constructed`] or
/// [`Rcu`].
///
/// [`Cache`]: crate::Cache
/// [`Plain`]: crate::Plain
/// [`Counted`]: crate::Counted
/// [`Keyed`]: crate::Keyed
/// [`Constructed`]: crate::Constructed
/// [`Rcu`]: crate::Rcu
pub trait Kind<T>: Recipe<T> {}

impl<T, K: Recipe<T>> Kind<T> for K {}

/// How the C cache of each [`Kind`] is made.
///
/// Clients cannot name this trait, so unsafe code may trust its implementations.
pub trait Recipe<T> {
    /// The size and alignment of one object.
    const LAYOUT: Layout = Layout::new::<T>();
    /// Whether objects are freed from RCU callbacks.
    const DEFERS: bool = false;
    /// The constructor, which must ignore its context.
    const CTOR: Option<c::Ctor> = None;
    /// The destructor, which must ignore its context.
    const DTOR: Option<c::Dtor> = None;
}
