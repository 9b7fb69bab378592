// SPDX-License-Identifier: GPL-2.0

//! Code that must not compile. The file builds cleanly as it stands; each `misuse` adds one fault,
//! and the comment after it gives the code and some words of the only error allowed.

#![forbid(unsafe_code)]
#![allow(missing_docs)]

use core::{cell::Cell, marker::PhantomPinned};
use kernel::{
    prelude::*,
    sync::{rcu, Arc, Mutex},
    workqueue::{self, impl_has_work, RawWorkItem, Work, WorkItem},
    xarray::{self, XArray},
};
use rust_slab::{ArcCache, KeyedCache, ObjectBox, ObjectCache, Prefill, SlabArc, UniqueSlabArc};
use rust_slab::{Cache, Construct, ConstructedCache, Lease, Owner, Pool, RcuCache, RcuCell};
use rust_slab::{Constructed, Plain, PoolBuilder, RcuBox, Relocation, SlabBox};

pub fn use_after_free(cache: &Cache<u32>) -> Result<u32> {
    let object = cache.alloc(1, GFP_KERNEL)?;
    let value = &*object;
    #[cfg(misuse = "use_after_free")] // error[E0505]: cannot move out of `object`
    drop(object);
    Ok(*value)
}

pub fn double_free(object: SlabBox<'_, u32>) {
    drop(object);
    #[cfg(misuse = "double_free")] // error[E0382]: use of moved value: `object`
    drop(object);
}

/// The box's only later use is its implicit drop.
pub fn outlive(cache: Pin<KBox<Cache<u32>>>) -> Result {
    let _object = cache.alloc(1, GFP_KERNEL)?;
    #[cfg(misuse = "box_outlives_cache")] // error[E0505]: cannot move out of `cache`
    drop(cache);
    Ok(())
}

pub fn outlive_rcu(cache: Pin<KBox<RcuCache<u32>>>) -> Result {
    let _cell = RcuCell::new(Some(cache.alloc(1, GFP_KERNEL)?));
    #[cfg(misuse = "rcu_box_outlives_cache")] // error[E0505]: cannot move out of `cache`
    drop(cache);
    Ok(())
}

pub fn outlive_lease<T: Construct>(cache: Pin<KBox<ConstructedCache<T>>>) -> Result {
    let _lease = cache.get(GFP_KERNEL)?;
    #[cfg(misuse = "lease_outlives_cache")] // error[E0505]: cannot move out of `cache`
    drop(cache);
    Ok(())
}

pub fn send(sendable: SlabBox<'static, Cell<u8>>, _bound: SlabBox<'static, *const u8>) -> Result {
    workqueue::system_long().try_spawn(GFP_KERNEL, move || {
        drop(sendable);
        #[cfg(misuse = "non_send_value_is_sent")] // error[E0277]: `*const u8` cannot be sent
        drop(_bound);
    })?;
    Ok(())
}

pub fn share(shareable: &SlabBox<'_, u8>, _cell: &SlabBox<'_, Cell<u8>>) {
    fn is_sync(_: &impl Sync) {}

    is_sync(shareable);
    #[cfg(misuse = "non_sync_value_is_shared")] // error[E0277]: `Cell<u8>` cannot be shared
    is_sync(_cell);
}

pub fn odd_sizes() -> Result {
    fn make<T>() -> Result {
        KBox::pin_init(Cache::<T>::builder(c"odd").build(), GFP_KERNEL).map(drop)
    }

    #[cfg(misuse = "zero_sized_type")] // error[E0080]: a cache cannot hold a zero-sized type
    make::<()>()?;
    #[cfg(misuse = "oversized_type")] // error[E0080]: a cache cannot hold a type that is larger
    make::<[u8; 1 << 30]>()?;
    make::<u8>()
}

pub struct Numbers;

impl Owner for Numbers {
    type Cache = Cache<u32>;
    type State<'c> = Pin<KBox<Mutex<Option<SlabBox<'c, u32>>>>>;

    fn state<'c>(self, _: &'c Cache<u32>) -> impl PinInit<Self::State<'c>, Error> {
        KBox::pin_init(kernel::new_mutex!(None), GFP_KERNEL)
    }
}

pub fn leave_pool(pool: Pin<KBox<Pool<Numbers>>>) {
    let _object: Option<SlabBox<'_, u32>> = pool.with(|_, state| state.lock().take());
    #[cfg(misuse = "box_outlives_pool")] // error[E0505]: cannot move out of `pool`
    drop(pool);
}

pub fn mix_pools(pool: &Pool<Numbers>, _other: &Pool<Numbers>) {
    pool.with(|cache, state| {
        #[cfg(misuse = "box_of_another_pool")] // error[E0521]: borrowed data escapes
        _other.with(|_, other| *other.lock() = cache.alloc(1, GFP_KERNEL).ok());
        *state.lock() = cache.alloc(1, GFP_KERNEL).ok();
    });
}

pub fn move_object<T>(
    request: Relocation<'_, T>,
    object: &mut SlabBox<'_, T>,
    _pinned: &mut Pin<SlabBox<'_, T>>,
) {
    #[cfg(misuse = "pinned_object_is_moved")] // error[E0308]: mismatched types
    request.apply(_pinned);
    request.apply(object);
}

pub fn read_late(cell: &RcuCell<'_, u32>) -> Option<u32> {
    let guard = rcu::read_lock();
    let value = cell.read(&guard);
    #[cfg(misuse = "read_after_rcu_unlock")] // error[E0505]: cannot move out of `guard`
    drop(guard);
    value.copied()
}

pub fn mix_cells<'long>(
    cell: &RcuCell<'long, u32>,
    long: &'long RcuCache<u32>,
    _short: &RcuCache<u32>,
) {
    #[cfg(misuse = "cell_takes_short_lived_box")] // error[E0621]: explicit lifetime required
    cell.replace(_short.alloc(1, GFP_KERNEL).ok());
    cell.replace(long.alloc(1, GFP_KERNEL).ok());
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

pub fn unpin_lease(lease: &mut Lease<'_, Rooted>) -> u32 {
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
pub fn widen(cache: &Cache<fn(&u8)>) -> usize {
    #[cfg(misuse = "cache_changes_type")] // error[E0308]: mismatched types
    let cache: &Cache<fn(&'static u8)> = cache;
    cache.live()
}

/// The callbacks were made for the first owner, and would misread the state of the second.
pub fn widen_owner(builder: PoolBuilder<'_, u32, Plain, fn(&u8)>) {
    #[cfg(misuse = "pool_changes_owner")] // error[E0308]: mismatched types
    let builder: PoolBuilder<'_, u32, Plain, fn(&'static u8)> = builder;
    drop(builder);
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

pub fn enqueue(job: Pin<ObjectBox<Job>>, _borrowing: Pin<SlabBox<'_, Job>>, _shared: SlabArc<Job>) {
    fn is_work(_: &impl RawWorkItem<0>) {}

    #[cfg(misuse = "borrowing_box_is_queued")] // error[E0521]: borrowed data escapes
    workqueue::system_long().enqueue(_borrowing);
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

pub fn change_published(table: &XArray<RcuBox<'static, u32>>) -> Option<u32> {
    let mut table = table.lock();
    let value = table.get_mut(0)?;
    #[cfg(misuse = "rcu_entry_is_changed")] // error[E0596]: cannot borrow `*value` as mutable
    u32::clone_from(&mut *value, &2);
    Some(*value)
}

pub fn unpin_foreign_lease(table: &XArray<Lease<'static, Rooted>>) -> Option<u32> {
    let mut table = table.lock();
    #[cfg(misuse = "foreign_lease_is_moved")] // error[E0596]: cannot borrow data in dereference
    core::mem::swap(&mut *table.get_mut(0)?, &mut Rooted(0, PhantomPinned));
    Some(table.get_mut(0)?.0)
}
