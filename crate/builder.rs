// SPDX-License-Identifier: GPL-2.0

//! Describing and making a cache.

use crate::{c, Cache, Kind, ObjectCache};
use core::{marker::PhantomData, ptr, ptr::NonNull};
use kernel::{bindings, error::from_err_ptr, page::PAGE_SIZE, prelude::*, sync::SetOnce};

const LARGEST_OBJECT: usize = PAGE_SIZE << bindings::MAX_PAGE_ORDER;

/// A property of a cache, for [`Builder::flag`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flag {
    /// No object straddles a cache line needlessly.
    HwCacheAlign = 1 << 0,
    /// Take pages from `ZONE_DMA`.
    Dma = 1 << 1,
    /// Take pages from `ZONE_DMA32`. Excludes [`Flag::Dma`].
    Dma32 = 1 << 2,
    /// Count the pages as `SReclaimable`.
    ReclaimAccount = 1 << 4,
    /// Charge each whole slab to the cgroup that makes it.
    Account = 1 << 5,
    /// Hide the objects from kmemleak.
    NoLeakTrace = 1 << 6,
}

/// A debugging feature, for [`Builder::debug`]. Any of them takes the cache off the fast path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// Check the slab at each call.
    Consistency = 1 << 8,
    /// Guard both sides of each object.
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
}

/// The callbacks of a [`Pool`](crate::Pool) or a [`KeyedCache`](crate::KeyedCache).
#[derive(Default)]
pub(crate) struct Callbacks {
    pub(crate) reclaim: Option<c::ReclaimFn>,
    pub(crate) relocate: Option<c::MoveFn>,
}

/// The description of a cache, from [`ObjectCache::builder`] or [`Cache::builder`].
///
/// Building may sleep. It fails with `ENOMEM`, or with `EINVAL` after a log line that names the
/// cause, such as a slash in the name.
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
    _cache: PhantomData<Cache<T, K>>,
}

impl<'n, T, K: Kind<T>> Builder<'n, T, K> {
    /// Starts a description. It fails to compile for a type that no cache can hold.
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

    /// Lets this many allocations that cannot sleep succeed when the page allocator has nothing.
    pub fn reserve(self, objects: usize) -> Self {
        Self {
            reserve: objects,
            ..self
        }
    }

    /// Makes a cache whose objects may outlive it.
    pub fn create(self) -> Result<ObjectCache<T, K>> {
        self.create_in(ptr::null()).map(ObjectCache::from_cache)
    }

    /// Returns the initializer of a cache that its objects borrow.
    pub fn build(self) -> impl PinInit<Cache<T, K>, Error> + use<'n, T, K> {
        pin_init::pin_init_scope(move || Ok(self.create_in(ptr::null())))
    }

    /// Makes a cache that lasts until the module that has `home` is unloaded, and keeps it there.
    ///
    /// Its boxes are `'static`, so they fit anywhere: in an `Arc`, a work item, or the private
    /// data of a file. Fails with `EEXIST` if `home` is taken.
    ///
    /// # Examples
    ///
    /// ```
    /// use kernel::sync::{Arc, SetOnce};
    /// use rust_slab::{Cache, SlabBox};
    ///
    /// static COUNTERS: SetOnce<Cache<[u64; 4]>> = SetOnce::new();
    ///
    /// struct Port {
    ///     counters: SlabBox<'static, [u64; 4]>,
    /// }
    ///
    /// // In the module's `init`:
    /// Cache::builder(c"counters").build_static(&COUNTERS)?;
    ///
    /// // Anywhere else:
    /// let counters = COUNTERS.as_ref().ok_or(ENODEV)?.alloc([7; 4], GFP_KERNEL)?;
    /// let port = Arc::new(Port { counters }, GFP_KERNEL)?;
    /// assert_eq!(port.counters[3], 7);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn build_static(self, home: &'static SetOnce<Cache<T, K>>) -> Result<&'static Cache<T, K>> {
        if !home.populate(self.create_in(ptr::from_ref(home).cast())?) {
            return Err(EEXIST);
        }
        home.as_ref().ok_or(EEXIST)
    }

    fn create_in(self, home: *const c_void) -> Result<Cache<T, K>> {
        // SAFETY: There are no callbacks that take a context.
        unsafe { self.create_with(Callbacks::default(), ptr::null_mut(), home) }
    }

    /// Makes the cache. `home` is the address of the static that will hold it, or null.
    ///
    /// # Safety
    ///
    /// It must be safe to call `callbacks` with `context` until the cache has been destroyed.
    pub(crate) unsafe fn create_with(
        self,
        callbacks: Callbacks,
        context: *mut c_void,
        home: *const c_void,
    ) -> Result<Cache<T, K>> {
        let align = if self.align.is_power_of_two() || self.align == 0 {
            self.align.max(K::LAYOUT.align())
        } else {
            // The C function refuses it, and logs why.
            self.align
        };
        let args = c::Args {
            align,
            usersize: 0,
            limit: self.limit,
            reserve: self.reserve,
            context,
            ctor: K::CTOR,
            dtor: K::DTOR,
            reclaim: callbacks.reclaim,
            relocate: callbacks.relocate,
            // The cache may outlive this module, so its record decides when it ends.
            owner: ptr::null_mut(),
        };
        // SAFETY: The name and `args` outlive the call. The recipe's callbacks need no context,
        // and `context` outlives the cache. The record ends them all before their code is unloaded.
        let raw = from_err_ptr(unsafe {
            c::rust_slab_cache_create(self.name.as_char_ptr(), K::LAYOUT.size(), &args, self.flags)
        })?;
        let raw = NonNull::new(raw).ok_or(ENOMEM)?;

        // SAFETY: The cache is new, and was made from `args`, which name no owner.
        let record = unsafe {
            let creator = &raw mut c::__this_module;
            c::__rust_slab_typed_register(raw.as_ptr(), &args, creator, home, K::DEFERS)
        };
        let Some(record) = NonNull::new(record) else {
            // SAFETY: The cache has no record, and nothing else knows of it.
            unsafe { c::rust_slab_cache_destroy(raw.as_ptr()) };
            return Err(ENOMEM);
        };
        // SAFETY: The cache has the recipe's layout and callbacks, and this is its record.
        Ok(unsafe { Cache::from_raw(raw, record) })
    }
}
