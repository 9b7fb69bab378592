// SPDX-License-Identifier: GPL-2.0

//! The traits that tell the kinds of cache apart.

use crate::c;
use core::alloc::Layout;

/// The kind of an [`ObjectCache`], which decides what its objects hold and which pointer owns one.
///
/// The kinds are [`Plain`], [`Counted`], [`Keyed`], [`Constructed`] and [`Rcu`].
///
/// [`ObjectCache`]: crate::ObjectCache
/// [`Plain`]: crate::Plain
/// [`Counted`]: crate::Counted
/// [`Keyed`]: crate::Keyed
/// [`Constructed`]: crate::Constructed
/// [`Rcu`]: crate::Rcu
pub trait Kind<T>: Recipe<T> {}

impl<T, K: Recipe<T>> Kind<T> for K {}

/// Describes the C cache that a [`Kind`] needs for values of type `T`.
///
/// Clients cannot name this trait, so unsafe code may trust its implementations.
pub trait Recipe<T> {
    /// The size and alignment of one object.
    const LAYOUT: Layout = Layout::new::<T>();
    /// The constructor, which must ignore its context.
    const CTOR: Option<c::Ctor> = None;
    /// The destructor, which must ignore its context.
    const DTOR: Option<c::Dtor> = None;
}
