// SPDX-License-Identifier: GPL-2.0

//! Code that must not compile. The file builds cleanly as it stands; each `misuse` adds one fault,
//! and the comment after it gives the code and some words of the only error allowed.

#![forbid(unsafe_code)]
#![allow(missing_docs)]

use core::{cell::Cell, marker::PhantomPinned};
use kernel::{
    prelude::*,
    sync::{rcu, Arc},
    workqueue::{self, impl_has_work, RawWorkItem, Work, WorkItem},
    xarray::{self, XArray},
};
use rust_slab::{ArcCache, KeyedCache, ObjectBox, ObjectCache, Prefill, SlabArc, UniqueSlabArc};
use rust_slab::{
    Construct, Constructed, ConstructedCache, Lease, RcuBox, RcuCache, RcuCell, Relocation,
};

pub fn use_after_free(cache: &ObjectCache<u32>) -> Result<u32> {
    let object = cache.alloc(1, GFP_KERNEL)?;
    let value = &*object;
    #[cfg(misuse = "use_after_free")] // error[E0505]: cannot move out of `object`
    drop(object);
    Ok(*value)
}

pub fn double_free(object: ObjectBox<u32>) {
    drop(object);
    #[cfg(misuse = "double_free")] // error[E0382]: use of moved value: `object`
    drop(object);
}

pub fn send(sendable: ObjectBox<Cell<u8>>, _bound: ObjectBox<*const u8>) -> Result {
    workqueue::system_long().try_spawn(GFP_KERNEL, move || {
        drop(sendable);
        #[cfg(misuse = "non_send_value_is_sent")] // error[E0277]: `*const u8` cannot be sent
        drop(_bound);
    })?;
    Ok(())
}

pub fn share(shareable: &ObjectBox<u8>, _cell: &ObjectBox<Cell<u8>>) {
    fn is_sync(_: &impl Sync) {}

    is_sync(shareable);
    #[cfg(misuse = "non_sync_value_is_shared")] // error[E0277]: `Cell<u8>` cannot be shared
    is_sync(_cell);
}

pub fn odd_sizes() -> Result {
    fn make<T>() -> Result {
        ObjectCache::<T>::new(c"odd").map(drop)
    }

    #[cfg(misuse = "zero_sized_type")] // error[E0080]: a cache cannot hold a zero-sized type
    make::<()>()?;
    #[cfg(misuse = "oversized_type")] // error[E0080]: a cache cannot hold a type that is larger
    make::<[u8; 1 << 30]>()?;
    make::<u8>()
}

pub fn move_object<T>(
    request: Relocation<'_, T>,
    object: &mut ObjectBox<T>,
    _pinned: &mut Pin<ObjectBox<T>>,
) {
    #[cfg(misuse = "pinned_object_is_moved")] // error[E0308]: mismatched types
    request.apply(_pinned);
    request.apply(object);
}

pub fn read_late(cell: &RcuCell<u32>) -> Option<u32> {
    let guard = rcu::read_lock();
    let value = cell.read(&guard);
    #[cfg(misuse = "read_after_rcu_unlock")] // error[E0505]: cannot move out of `guard`
    drop(guard);
    value.copied()
}

pub fn defer_borrow<'a>(_: &'a u32) {
    #[cfg(misuse = "deferred_drop_borrows")] // error: lifetime may not live long enough
    let _ = RcuCache::<&'a u32>::builder(c"borrows");
    let _ = RcuCache::<&'static u32>::builder(c"borrows");
}

pub struct Rooted(pub u32, pub PhantomPinned);

impl Construct for Rooted {
    fn construct(_: kernel::alloc::Flags) -> impl PinInit<Self, Error> {
        Ok(Self(0, PhantomPinned))
    }
}

pub fn unpin_lease(lease: &mut Lease<Rooted>) -> u32 {
    #[cfg(misuse = "leased_value_is_moved")] // error[E0596]: cannot borrow data in dereference
    core::mem::swap(&mut **lease, &mut Rooted(0, PhantomPinned));
    lease.0
}

pub fn overwrite(cache: &ConstructedCache<Rooted>) -> Result<u32> {
    #[cfg(misuse = "constructed_as_uninit")] // error[E0599]: no method named `alloc_uninit`
    cache.alloc_uninit(GFP_KERNEL)?;
    Ok(cache.get(GFP_KERNEL)?.0)
}

/// A supertype in place of `T` would let one user leave a value that the next cannot handle.
pub fn widen(cache: &ObjectCache<fn(&u8)>) -> usize {
    #[cfg(misuse = "cache_changes_type")] // error[E0308]: mismatched types
    let cache: &ObjectCache<fn(&'static u8)> = cache;
    cache.live()
}

pub struct Hook<F>(pub Option<F>);

impl<F: Send + 'static> Construct for Hook<F> {
    fn construct(_: kernel::alloc::Flags) -> impl PinInit<Self, Error> {
        Ok(Self(None))
    }
}

/// The same goes for a lease, whose value stays in the cache.
pub fn widen_lease(lease: Lease<Hook<fn(&u8)>>) {
    #[cfg(misuse = "lease_changes_type")] // error[E0308]: mismatched types
    let lease: Lease<Hook<fn(&'static u8)>> = lease;
    drop(lease);
}

/// Coercion must not lose the borrow in a value.
pub fn erase(lasting: ObjectBox<&'static u32>, _borrowing: ObjectBox<&u32>) -> ObjectBox<dyn Send> {
    #[cfg(misuse = "dyn_box_hides_a_borrow")] // error: lifetime may not live long enough
    let _: ObjectBox<dyn Send + 'static> = _borrowing;
    lasting
}

#[pin_data]
pub struct Job {
    #[pin]
    work: Work<Job>,
}

impl_has_work! {
    impl HasWork<Self> for Job { self.work }
}

impl WorkItem for Job {
    type Pointer = Pin<ObjectBox<Self>>;

    fn run(_: Self::Pointer) {}
}

pub fn enqueue(job: Pin<ObjectBox<Job>>, _shared: SlabArc<Job>) {
    fn is_work(_: &impl RawWorkItem<0>) {}

    #[cfg(misuse = "work_gets_another_pointer")] // error[E0271]: type mismatch resolving
    is_work(&_shared);
    is_work(&job);
    workqueue::system_long().enqueue(job);
}

pub fn send_shared(sendable: SlabArc<u8>, _cell: SlabArc<Cell<u8>>) {
    fn is_send(_: impl Send) {}

    is_send(sendable);
    #[cfg(misuse = "non_sync_arc_is_sent")] // error[E0277]: `Cell<u8>` cannot be shared
    is_send(_cell);
}

pub fn change_shared(mut unique: UniqueSlabArc<u32>) -> u32 {
    *unique = 1;
    let shared = SlabArc::<u32>::from(unique);
    #[cfg(misuse = "unique_arc_is_used_once_shared")] // error[E0382]: borrow of moved value
    unique.clone_from(&2);
    #[cfg(misuse = "shared_value_is_changed")] // error[E0596]: cannot borrow data in dereference
    u32::clone_from(&mut *shared.clone(), &2);
    *shared
}

pub fn outlive_arc(cache: &ArcCache<u32>) -> Result<u32> {
    let shared = cache.alloc(1, GFP_KERNEL)?;
    let borrowed = shared.as_arc_borrow();
    #[cfg(misuse = "borrow_outlives_arc")] // error[E0505]: cannot move out of `shared`
    drop(shared);
    Ok(*borrowed)
}

pub fn unpin_shared(shared: SlabArc<Rooted>) -> Option<u32> {
    let unique = &mut SlabArc::into_unique_or_drop(shared)?;
    #[cfg(misuse = "arc_value_is_moved")] // error[E0596]: cannot borrow data in dereference
    core::mem::swap(&mut **unique, &mut Rooted(0, PhantomPinned));
    Some(unique.0)
}

pub fn prefill(mut spare: Prefill<u32>, _leases: &ObjectCache<Rooted, Constructed>) -> Option<u32> {
    #[cfg(misuse = "constructed_is_prefilled")] // error[E0599]: the method `prefill` exists
    let _ = _leases.prefill(1, GFP_KERNEL);
    let object = spare.next()?;
    #[cfg(misuse = "prefilled_object_is_read")] // error[E0308]: mismatched types
    let _: u32 = *object;
    Some(*object.write(1))
}

/// Objects of another kind have no room for a key.
pub fn mix_prefills(cache: &KeyedCache<u32, XArray<ObjectBox<u32>>>, _plain: &mut Prefill<u32>) {
    #[cfg(misuse = "prefill_of_another_kind")] // error[E0308]: mismatched types
    let _ = cache.refill(_plain, 1, GFP_KERNEL);
    let _ = cache.refill(&mut Prefill::new(), 1, GFP_KERNEL);
}

pub fn move_borrowed(
    _request: Relocation<'_, u32>,
    table: &mut xarray::Guard<'_, ObjectBox<u32>>,
) -> Option<u32> {
    let value = table.get(0);
    #[cfg(misuse = "borrowed_entry_is_moved")] // error[E0502]: cannot borrow `*table` as mutable
    _request.apply_in_xarray(table, 0);
    value.copied()
}

pub fn own_pinned(
    table: Arc<XArray<ObjectBox<u32>>>,
    _pinned: Arc<XArray<Pin<ObjectBox<u32>>>>,
) -> Result {
    #[cfg(misuse = "pinned_table_owns_keys")] // error[E0277]: KeyedOwner<u32>` is not satisfied
    let _ = ObjectCache::<u32, _>::builder(c"pinned").create_keyed(_pinned);
    KeyedCache::new(c"movable", table).map(drop)
}

pub fn change_published(table: &XArray<RcuBox<u32>>) -> Option<u32> {
    let mut table = table.lock();
    let value = table.get_mut(0)?;
    #[cfg(misuse = "rcu_entry_is_changed")] // error[E0596]: cannot borrow `*value` as mutable
    u32::clone_from(&mut *value, &2);
    Some(*value)
}

pub fn unpin_foreign_lease(table: &XArray<Lease<Rooted>>) -> Option<u32> {
    let mut table = table.lock();
    #[cfg(misuse = "foreign_lease_is_moved")] // error[E0596]: cannot borrow data in dereference
    core::mem::swap(&mut *table.get_mut(0)?, &mut Rooted(0, PhantomPinned));
    Some(table.get_mut(0)?.0)
}
