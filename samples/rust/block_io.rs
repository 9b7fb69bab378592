// SPDX-License-Identifier: GPL-2.0

//! What a block driver needs and the kernel crate lacks: a request's data, its failure, a work
//! queue that can be waited for, `GFP_NOIO`, and a disk that may stay open after its module has
//! gone. None of it has to do with rust_slab.

use crate::{Sector, SECTOR_SIZE};
use core::{
    mem::transmute,
    ops::{Deref, Range},
    ptr::{self, NonNull},
};
use kernel::{
    alloc::Flags,
    bindings,
    block::mq::{
        gen_disk::{GenDisk, GenDiskBuilder},
        Operations, Request, TagSet,
    },
    container_of,
    prelude::*,
    sync::{
        aref::ARef,
        atomic::{Atomic, Relaxed},
        Arc,
    },
    types::Opaque,
    workqueue::Queue,
};

/// May sleep, but starts no I/O, which could wait for the very request that needs the memory.
// SAFETY: `Flags` is a `gfp_t`.
pub(crate) const GFP_NOIO: Flags = unsafe {
    transmute(bindings::GFP_KERNEL & !(1 << bindings::___GFP_IO_BIT | 1 << bindings::___GFP_FS_BIT))
};

/// The block layer's default limit, which the kernel crate's disks keep.
const MOST_SEGMENTS: usize = 128;

/// Adds a disk with one queue of `depth` requests.
///
/// The kernel crate's disks do not pin their module, yet their table of operations lies in it, and
/// closing a disk reads that. The table is all zeroes, so this one gets the kernel's zero page.
pub(crate) fn add_disk<T: Operations>(
    builder: GenDiskBuilder,
    name: &CStr,
    depth: u32,
    data: T::QueueData,
) -> Result<GenDisk<T>> {
    let tags = Arc::pin_init(TagSet::<T>::new(1, depth, 1), GFP_KERNEL)?;
    let disk = builder.build(fmt!("{name}"), tags.clone(), data)?;
    // SAFETY: A `TagSet` is `repr(transparent)`, and this one's only queue is that of `disk`. A task
    // that opens the disk meanwhile finds the same in either table.
    unsafe {
        let tags = Arc::as_ptr(&tags).cast::<bindings::blk_mq_tag_set>();
        let queue = container_of!((*tags).tag_list.next, bindings::request_queue, tag_set_list);
        let table = &raw mut (*(*queue).disk).fops;
        table.write_volatile((&raw const bindings::empty_zero_page).cast());
    }
    Ok(disk)
}

fn raw<T: Operations>(request: &Request<T>) -> *mut bindings::request {
    // A `Request` is `repr(transparent)`.
    ptr::from_ref(request).cast_mut().cast()
}

fn operation<T: Operations>(request: &Request<T>) -> bindings::req_op {
    // SAFETY: The request is valid, and its flags do not change while the driver has it.
    unsafe { (*raw(request)).cmd_flags & ((1 << bindings::REQ_OP_BITS) - 1) }
}

/// A read or a write, and its data. Dropping it ends the request.
///
/// # Invariants
///
/// `request` has been started and not ended. `list` maps its data, and is marked where that ends.
#[pin_data(PinnedDrop)]
pub(crate) struct Io {
    request: *mut bindings::request,
    first_sector: usize,
    is_write: bool,
    has_failed: Atomic<u32>,
    #[pin]
    list: Opaque<[bindings::scatterlist; MOST_SEGMENTS]>,
}

// SAFETY: Any thread may end a request.
unsafe impl Send for Io {}

// SAFETY: The list is only read. The data is copied by C, and no reference to it is made.
unsafe impl Sync for Io {}

impl Io {
    /// The sectors of a request. Fails for any but a read or a write that `new` can map.
    pub(crate) fn sectors_of<T: Operations>(request: &Request<T>) -> Result<Range<usize>> {
        // SAFETY: The request is valid, and these do not change while the driver has it.
        let (first, bytes, segments) = unsafe {
            let raw = raw(request);
            ((*raw).__sector, (*raw).__data_len, (*raw).nr_phys_segments)
        };
        let moves_data = matches!(
            operation(request),
            bindings::req_op_REQ_OP_READ | bindings::req_op_REQ_OP_WRITE
        );
        if !moves_data || !(1..=MOST_SEGMENTS).contains(&segments.into()) {
            return Err(EIO);
        }
        let first = usize::try_from(first)?;
        Ok(first..first + bytes as usize / SECTOR_SIZE)
    }

    /// Takes over a request from `queue_rq`, which must succeed if this does.
    pub(crate) fn new<T: Operations>(request: ARef<Request<T>>) -> impl PinInit<Self, Error> {
        let (raw, is_write) = (
            raw(&request),
            operation(&request) == bindings::req_op_REQ_OP_WRITE,
        );
        let map = move |list: *mut [bindings::scatterlist; MOST_SEGMENTS]| {
            // SAFETY: The request is in flight, and `sectors_of` saw that its segments fit.
            unsafe {
                bindings::sg_init_table(list.cast(), MOST_SEGMENTS as c_uint);
                bindings::__blk_rq_map_sg(raw, list.cast(), &mut ptr::null_mut());
            }
        };
        // INVARIANT: Only the drop ends the request, as the reference to it goes no further.
        try_pin_init!(Self {
            first_sector: Self::sectors_of(&request)?.start,
            request: raw,
            is_write,
            has_failed: Atomic::new(0),
            list <- Opaque::ffi_init(map),
        })
    }

    pub(crate) fn is_write(&self) -> bool {
        self.is_write
    }

    /// Makes the request end with an error.
    pub(crate) fn fail(&self) {
        self.has_failed.store(1, Relaxed);
    }

    /// Copies one sector out of a write.
    pub(crate) fn get(&self, index: usize, sector: &mut Sector) -> Result {
        // SAFETY: The sector is writable.
        unsafe { self.copy(index, sector, true) }
    }

    /// Copies one sector into a read.
    pub(crate) fn put(&self, index: usize, sector: &Sector) -> Result {
        // SAFETY: The sector is readable, and is not written in this direction.
        unsafe { self.copy(index, ptr::from_ref(sector).cast_mut(), false) }
    }

    /// # Safety
    ///
    /// `sector` must be valid for writes if `to_sector`, and otherwise for reads.
    unsafe fn copy(&self, index: usize, sector: *mut Sector, to_sector: bool) -> Result {
        let skipped = index.checked_sub(self.first_sector).ok_or(EINVAL)?;
        let offset = skipped.checked_mul(SECTOR_SIZE).ok_or(EINVAL)?.try_into()?;
        if to_sector != self.is_write {
            return Err(EINVAL);
        }
        // SAFETY: By the invariant the list maps the request's data, and the copy stops at its
        // end. That data is written only for a read.
        let copied = unsafe {
            let (list, entries) = (self.list.get().cast(), MOST_SEGMENTS as c_uint);
            bindings::sg_copy_buffer(list, entries, sector.cast(), SECTOR_SIZE, offset, to_sector)
        };
        if copied != SECTOR_SIZE {
            return Err(EIO);
        }
        Ok(())
    }
}

#[pinned_drop]
impl PinnedDrop for Io {
    fn drop(self: Pin<&mut Self>) {
        let errno = match self.has_failed.load(Relaxed) {
            0 => 0,
            _ => EIO.to_errno(),
        };
        // SAFETY: By the invariant the request is in flight, and this is its one end.
        unsafe { bindings::blk_mq_end_request(self.request, bindings::errno_to_blk_status(errno)) }
    }
}

/// A work queue that makes progress when memory is exhausted. Dropping it waits for its work.
///
/// # Invariants
///
/// The pointer is that of a work queue, which this value owns.
pub(crate) struct IoQueue(NonNull<bindings::workqueue_struct>);

// SAFETY: A work queue may be used and destroyed from any thread.
unsafe impl Send for IoQueue {}

// SAFETY: A work queue does its own locking.
unsafe impl Sync for IoQueue {}

impl IoQueue {
    pub(crate) fn new(name: &CStr) -> Result<Self> {
        extern "C" {
            /// In `helpers.c`.
            fn ramdisk_alloc_io_queue(name: *const c_char) -> *mut c_void;
        }
        // SAFETY: The name is a C string, and is copied.
        let queue = unsafe { ramdisk_alloc_io_queue(name.as_char_ptr()) };
        Ok(Self(NonNull::new(queue.cast()).ok_or(ENOMEM)?))
    }
}

impl Deref for IoQueue {
    type Target = Queue;

    fn deref(&self) -> &Queue {
        // SAFETY: By the invariant the queue exists while `self` is borrowed.
        unsafe { Queue::from_raw(self.0.as_ptr()) }
    }
}

impl Drop for IoQueue {
    fn drop(&mut self) {
        // SAFETY: This value owns the queue, and this driver puts no delayed work on it.
        unsafe { bindings::destroy_workqueue(self.0.as_ptr()) }
    }
}
