// SPDX-License-Identifier: GPL-2.0

//! Collects the options of a cache, and then makes it.

use crate::{c, Kind, ObjectCache};
use core::{marker::PhantomData, ptr, ptr::NonNull};
use kernel::{bindings, error::from_err_ptr, page::PAGE_SIZE, prelude::*, sync::SetOnce};

const LARGEST_OBJECT: usize = PAGE_SIZE << bindings::MAX_PAGE_ORDER;

/// A property of a cache, for [`Builder::flag`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    /// Align the objects so that none spans more CPU cache lines than its size needs.
    HwCacheAlign = 1 << 0,
    /// Take pages from `ZONE_DMA`.
    Dma = 1 << 1,
    /// Take pages from `ZONE_DMA32`. This cannot be combined with [`Flag::Dma`].
    Dma32 = 1 << 2,
    /// Count the pages as `SReclaimable` in `/proc/meminfo`.
    ReclaimAccount = 1 << 4,
    /// Charge each whole slab to the cgroup that makes it.
    Account = 1 << 5,
    /// Hide the objects from kmemleak.
    NoLeakTrace = 1 << 6,
}

/// A debugging feature, for [`Builder::debug`]. Any of them takes the cache off the fast path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// Check the slab's list of free objects at each call.
    Consistency = 1 << 8,
    /// Put guard bytes on both sides of each object, and report writes to them.
    RedZone = 1 << 9,
    /// Fill free objects with a pattern, unless they are constructed.
    Poison = 1 << 10,
    /// Record who allocated and freed each object.
    StoreUser = 1 << 11,
    /// Log each allocation and free.
    Trace = 1 << 12,
    /// Fail allocations as the `fail_every` file in sysfs says.
    FailSlab = 1 << 13,
    /// Delay the reuse of freed objects.
    Quarantine = 1 << 14,
    /// Put each object just before an unmapped page, and unmap it when it is freed.
    GuardEnd = 1 << 15,
    /// The same, with the object just after such a page.
    GuardStart = 1 << 16,
    /// Report the free of an object in which a timer, a work item or an RCU callback is pending.
    PendingChecks = 1 << 17,
    /// Report an allocation that may sleep, in code that must not.
    SleepChecks = 1 << 18,
}

/// The callbacks of a [`KeyedCache`](crate::KeyedCache), and the context that they are called with.
#[derive(Default)]
pub(crate) struct Callbacks {
    pub(crate) reclaim: Option<c::ReclaimFn>,
    pub(crate) relocate: Option<c::MoveFn>,
    pub(crate) context: Option<NonNull<c_void>>,
}

/// The options of a cache that is yet to be made. [`ObjectCache::builder`] returns one.
///
/// The size and alignment of the objects come from `T`. A zero-sized `T`, or one that is larger
/// than the page allocator's largest block, fails to compile.
///
/// Making the cache may sleep. It fails with `ENOMEM`, or with `EINVAL` after a log line that names
/// the cause, such as a slash in the name.
///
/// # Examples
///
/// ```
/// use rust_slab::{Check, Flag, ObjectBox, ObjectCache};
///
/// let descriptors = ObjectCache::<[u32; 12]>::builder(c"descriptors")
///     .align(256)
///     .flag(Flag::Dma32)
///     .limit(1 << 20)
///     .reserve(16)
///     .debug(Check::RedZone)
///     .create()?;
///
/// let descriptor = descriptors.alloc([0; 12], GFP_ATOMIC)?;
/// assert_eq!(ObjectBox::address(&descriptor) % 256, 0);
/// # Ok::<(), Error>(())
/// ```
#[must_use]
pub struct Builder<'n, T, K: Kind<T>> {
    name: &'n CStr,
    align: usize,
    limit: usize,
    reserve: usize,
    flags: c_uint,
    _cache: PhantomData<ObjectCache<T, K>>,
}

impl<'n, T, K: Kind<T>> Builder<'n, T, K> {
    /// Starts with no options. It fails to compile for a type that no cache can hold.
    pub(crate) fn new(name: &'n CStr) -> Self {
        const {
            assert!(
                size_of::<T>() != 0,
                "a cache cannot hold a zero-sized type, which needs no memory"
            );
            assert!(
                K::LAYOUT.size() <= LARGEST_OBJECT,
                "a cache cannot hold a type that is larger than the page allocator's largest block"
            );
        }
        Self {
            name,
            align: 1,
            limit: 0,
            reserve: 0,
            flags: 0,
            _cache: PhantomData,
        }
    }

    /// Aligns the objects to this power of two, if their type asks for less.
    pub fn align(self, align: usize) -> Self {
        Self { align, ..self }
    }

    /// Adds a property.
    pub fn flag(self, flag: Flag) -> Self {
        Self {
            flags: self.flags | flag as c_uint,
            ..self
        }
    }

    /// Adds a debugging feature.
    pub fn debug(self, check: Check) -> Self {
        Self {
            flags: self.flags | check as c_uint,
            ..self
        }
    }

    /// Fails allocations that would take the cache past this many bytes of slabs.
    pub fn limit(self, bytes: usize) -> Self {
        Self {
            limit: bytes,
            ..self
        }
    }

    /// Sets this many objects aside, for allocations that cannot sleep and find no free page.
    pub fn reserve(self, objects: usize) -> Self {
        Self {
            reserve: objects,
            ..self
        }
    }

    /// Makes the cache.
    #[inline(always)]
    pub fn create(self) -> Result<ObjectCache<T, K>> {
        // SAFETY: There are no callbacks that take a context.
        unsafe { self.create_with(Callbacks::default(), ptr::null()) }
    }

    /// Makes the cache, and stores it in a static. Fails with `EEXIST` if that has one already.
    ///
    /// Nothing ever drops a static, so the cache is destroyed when the module that defines the
    /// static is unloaded. Objects that are still live then are logged as leaks, and stay valid.
    ///
    /// # Examples
    ///
    /// ```
    /// use kernel::sync::SetOnce;
    /// use rust_slab::ObjectCache;
    ///
    /// static COUNTERS: SetOnce<ObjectCache<[u64; 4]>> = SetOnce::new();
    ///
    /// // In the module's `init`:
    /// ObjectCache::builder(c"counters").create_static(&COUNTERS)?;
    ///
    /// // Anywhere else:
    /// let counters = COUNTERS.as_ref().ok_or(ENODEV)?.alloc([7; 4], GFP_KERNEL)?;
    /// assert_eq!(counters[3], 7);
    /// # Ok::<(), Error>(())
    /// ```
    #[inline(always)]
    pub fn create_static(
        self,
        place: &'static SetOnce<ObjectCache<T, K>>,
    ) -> Result<&'static ObjectCache<T, K>> {
        // SAFETY: There are no callbacks that take a context.
        let cache = unsafe { self.create_with(Callbacks::default(), ptr::from_ref(place).cast()) }?;
        if !place.populate(cache) {
            return Err(EEXIST);
        }
        place.as_ref().ok_or(EEXIST)
    }

    /// Makes the cache. `in_static` is the address of the static that will hold it, or null.
    ///
    /// # Safety
    ///
    /// It must be safe to call `callbacks` with their context until they are turned off, or the
    /// cache is destroyed.
    #[inline(always)]
    pub(crate) unsafe fn create_with(
        self,
        callbacks: Callbacks,
        in_static: *const c_void,
    ) -> Result<ObjectCache<T, K>> {
        let align = if self.align.is_power_of_two() || self.align == 0 {
            self.align.max(K::LAYOUT.align())
        } else {
            // Pass a bad alignment on unchanged, so that the C function refuses it and logs why.
            self.align
        };
        let args = c::Args {
            align,
            usersize: 0,
            limit: self.limit,
            reserve: self.reserve,
            context: callbacks.context.map_or(ptr::null_mut(), NonNull::as_ptr),
            ctor: K::CTOR,
            dtor: K::DTOR,
            reclaim: callbacks.reclaim,
            relocate: callbacks.relocate,
            // An owner's caches are destroyed with it, but this one may outlive the module.
            owner: ptr::null_mut(),
        };
        // SAFETY: The name and `args` outlive the call. The recipe's callbacks need no context,
        // and the caller answers for that of the others. The record turns them all off before their
        // code is unloaded.
        let raw = from_err_ptr(unsafe {
            c::rust_slab_cache_create(self.name.as_char_ptr(), K::LAYOUT.size(), &args, self.flags)
        })?;
        let raw = NonNull::new(raw).ok_or(ENOMEM)?;

        // SAFETY: The cache is new, and was made from `args`, which name no owner.
        let record = unsafe {
            let creator = &raw mut c::__this_module;
            c::__rust_slab_typed_register(raw.as_ptr(), creator, in_static)
        };
        let Some(record) = NonNull::new(record) else {
            // SAFETY: The cache has no record, and nothing else knows of it.
            unsafe { c::rust_slab_cache_destroy(raw.as_ptr()) };
            return Err(ENOMEM);
        };
        // SAFETY: The cache has the recipe's layout and callbacks, and this is its record.
        Ok(unsafe { ObjectCache::from_raw(raw, record) })
    }
}
