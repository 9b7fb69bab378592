// SPDX-License-Identifier: GPL-2.0

//! A block device in memory, `/dev/slabram0`. Only the sectors that are not all zeroes take any.
//!
//! ```text
//! mkfs.vfat /dev/slabram0 && mount /dev/slabram0 /mnt
//! cat /sys/kernel/rust_slab/ramdisk_sectors/live_objects
//! echo 1 > /sys/kernel/rust_slab/ramdisk_sectors/defrag
//! ```
//!
//! A request is cut into parts, which workers carry out. The parts share the request by reference
//! count, and the last to finish ends it.

#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod block_io;

use block_io::{Io, IoQueue, GFP_NOIO};
use core::ops::Range;
use kernel::{
    block::mq::{
        gen_disk::{GenDisk, GenDiskBuilder},
        Operations, Request,
    },
    prelude::*,
    sync::{aref::ARef, new_mutex, Arc, Mutex},
    workqueue::{impl_has_work, new_work, Work, WorkItem},
    xarray::{AllocKind, XArray},
};
use rust_slab::{ArcCache, KeyedCache, ObjectBox, ObjectCache, SlabArc};

module! {
    type: Sample,
    name: "rust_slab_ramdisk",
    description: "A block device in memory, on rust_slab",
    license: "GPL",
}

const SECTOR_SIZE: usize = 512;
const DISK_SIZE: usize = 256 << 20;
const QUEUE_DEPTH: u32 = 32;
/// Bounds the time for which a worker holds the table's spinlock.
const PART_SECTORS: usize = 64;

type Sector = [u8; SECTOR_SIZE];

const ZEROES: Sector = [0; SECTOR_SIZE];

/// The disk's contents. A sector's key is its index in the table, so the cache can move it.
struct Store(KeyedCache<Sector, XArray<ObjectBox<Sector>>>);

impl Store {
    fn new() -> Result<Self> {
        let table = Arc::pin_init(XArray::new(AllocKind::Alloc), GFP_KERNEL)?;
        Ok(Self(KeyedCache::new(c"ramdisk_sectors", table)?))
    }

    fn read(&self, sectors: Range<usize>, io: &Io) -> Result {
        let table = self.0.owner().lock();
        for index in sectors {
            io.put(index, table.get(index).unwrap_or(&ZEROES))?;
        }
        Ok(())
    }

    fn write(&self, sectors: Range<usize>, io: &Io) -> Result {
        // Which sectors are new shows only under the lock, so take enough for all of them.
        let mut spare = self.0.prefill(sectors.len(), GFP_NOIO)?;
        let mut table = self.0.owner().lock();
        let mut data = ZEROES;
        for index in sectors {
            io.get(index, &mut data)?;
            if data == ZEROES {
                table.remove(index);
            } else if let Some(sector) = table.get_mut(index) {
                *sector = data;
            } else {
                let sector = spare.next_with_key(index).ok_or(ENOMEM)?.write(data);
                // This lets go of the lock if it has to sleep for one of the table's own nodes.
                table.store(index, sector, GFP_NOIO)?;
            }
        }
        Ok(())
    }
}

/// A request in flight. Dropping it ends the request.
#[pin_data]
struct Transfer {
    store: Arc<Store>,
    #[pin]
    io: Io,
}

/// Some sectors of a transfer.
#[pin_data]
struct Part {
    transfer: SlabArc<Transfer>,
    sectors: Range<usize>,
    #[pin]
    work: Work<Part>,
}

impl_has_work! {
    impl HasWork<Self> for Part { self.work }
}

impl WorkItem for Part {
    type Pointer = Pin<ObjectBox<Self>>;

    fn run(this: Self::Pointer) {
        let Transfer { store, io } = &*this.transfer;
        let outcome = if io.is_write() {
            store.write(this.sectors.clone(), io)
        } else {
            store.read(this.sectors.clone(), io)
        };
        if outcome.is_err() {
            io.fail();
        }
    }
}

/// All that one disk has.
struct Device {
    /// First, so that its workers have ended before the rest is dropped.
    workers: IoQueue,
    transfers: ArcCache<Transfer>,
    parts: ObjectCache<Part>,
    store: Arc<Store>,
}

impl Device {
    fn new() -> Result<Self> {
        Ok(Self {
            workers: IoQueue::new(c"slabram")?,
            transfers: ArcCache::new(c"ramdisk_transfers")?,
            parts: ObjectCache::new(c"ramdisk_parts")?,
            store: Arc::new(Store::new()?, GFP_KERNEL)?,
        })
    }
}

#[vtable]
impl Operations for Device {
    type QueueData = KBox<Self>;

    /// Must not sleep. After `ENOMEM`, the block layer submits the request again.
    fn queue_rq(device: &Self, request: ARef<Request<Self>>, _is_last: bool) -> Result {
        let flags = GFP_NOWAIT | __GFP_NOWARN;
        let Range { start, end } = Io::sectors_of(&request)?;
        let starts = (start..end).step_by(PART_SECTORS);

        // A transfer ends its request, so nothing may fail once there is one.
        let parts = device.parts.prefill(starts.len(), flags)?;
        let transfer = try_pin_init!(Transfer {
            store: device.store.clone(),
            io <- Io::new(request),
        });
        let transfer = device.transfers.pin_init(transfer, flags)?;

        for (start, object) in starts.zip(parts) {
            let transfer = transfer.clone();
            let Ok(part) = object.write_pin_init(pin_init!(Part {
                transfer,
                sectors: start..end.min(start + PART_SECTORS),
                work <- new_work!("ramdisk part"),
            }));
            device.workers.enqueue(part);
        }
        Ok(())
    }

    fn commit_rqs(_device: &Self) {}

    /// Only `Request::complete` leads here, and this driver does not use it.
    fn complete(_request: ARef<Request<Self>>) {}
}

#[pin_data]
struct Sample {
    /// A module must be `Sync`, and a disk is not.
    #[pin]
    _disk: Mutex<GenDisk<Device>>,
}

fn add_disk() -> Result<GenDisk<Device>> {
    let device = KBox::new(Device::new()?, GFP_KERNEL)?;
    let builder = GenDiskBuilder::new()
        .logical_block_size(SECTOR_SIZE as u32)?
        .capacity_sectors((DISK_SIZE / SECTOR_SIZE) as u64);
    block_io::add_disk(builder, c"slabram0", QUEUE_DEPTH, device)
}

impl kernel::InPlaceModule for Sample {
    fn init(_: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self { _disk <- new_mutex!(add_disk()?) })
    }
}
