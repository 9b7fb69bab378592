// SPDX-License-Identifier: GPL-2.0

//! A table of connection records that sheds the idle ones under memory pressure.
//!
//! Files in `/sys/kernel/debug/rust_slab_connections/` stand in for the network:
//!
//! ```text
//! echo 1000 1999 > packet     # a packet on each of these ports, which opens or refreshes it
//! echo 1000 1499 > finish     # these become idle, and are kept in case they are used again
//! echo 2 > /proc/sys/vm/drop_caches
//! cat summary                 # active 500 idle 0 packets 500
//! ```

#![forbid(unsafe_code)]

use core::ops::RangeInclusive;
use kernel::{
    debugfs::Scope,
    fmt,
    prelude::*,
    rbtree::RBTree,
    sync::{new_mutex, Mutex},
    uaccess::UserSliceReader,
};
use rust_slab::{Cache, Flag, Owner, Pool, Reclaim, SlabBox};

module! {
    type: Sample,
    name: "rust_slab_connections",
    description: "A table of connection records on rust_slab",
    license: "GPL",
}

/// Ports that a flood may open stop here.
const MEMORY_LIMIT: usize = 4 << 20;

struct Connection {
    packets: u64,
    idle: bool,
    /// What a real driver would rather not work out again.
    _session_keys: [u8; 112],
}

/// The records, which borrow their cache for `'c`.
#[pin_data]
struct Table<'c> {
    #[pin]
    by_port: Mutex<RBTree<u16, SlabBox<'c, Connection>>>,
}

impl<'c> Table<'c> {
    fn receive(&self, cache: &'c Cache<Connection>, port: u16) -> Result {
        let mut by_port = self.by_port.lock();
        if let Some(connection) = by_port.get_mut(&port) {
            connection.packets += 1;
            connection.idle = false;
            return Ok(());
        }
        let new = init!(Connection {
            packets: 1,
            idle: false,
            _session_keys <- pin_init::init_zeroed(),
        });
        by_port.try_create_and_insert(port, cache.init(new, GFP_KERNEL)?, GFP_KERNEL)?;
        Ok(())
    }

    fn finish(&self, port: u16) -> Result {
        self.by_port.lock().get_mut(&port).ok_or(ENOENT)?.idle = true;
        Ok(())
    }

    fn shed_idle(&self) {
        let mut by_port = self.by_port.lock();
        let mut next = by_port.cursor_front_mut();
        while let Some(cursor) = next {
            next = if cursor.current().1.idle {
                cursor.remove_current().0
            } else {
                cursor.move_next()
            };
        }
    }

    fn summarize(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let by_port = self.by_port.lock();
        let idle = by_port
            .values()
            .filter(|connection| connection.idle)
            .count();
        let active = by_port.values().count() - idle;
        let packets: u64 = by_port.values().map(|connection| connection.packets).sum();
        writeln!(f, "active {active} idle {idle} packets {packets}")
    }
}

struct Connections;

impl Owner for Connections {
    type Cache = Cache<Connection>;
    type State<'c> = Table<'c>;

    fn state<'c>(self, _: &'c Self::Cache) -> impl PinInit<Table<'c>, Error> {
        try_pin_init!(Table { by_port <- new_mutex!(RBTree::new()) })
    }
}

impl Reclaim for Connections {
    fn reclaim<'c>(_: &'c Self::Cache, table: &Table<'c>) {
        table.shed_idle();
    }
}

/// Reads `FIRST LAST`, or one port.
fn read_ports(input: &mut UserSliceReader) -> Result<RangeInclusive<u16>> {
    let mut buffer = [0; 32];
    let bytes = buffer.get_mut(..input.len()).ok_or(EINVAL)?;
    input.read_slice(bytes)?;
    let text = core::str::from_utf8(bytes)?.trim();
    let (first, last) = text.split_once(' ').unwrap_or((text, text));
    let port = |word: &str| word.trim().parse().map_err(|_| EINVAL);
    Ok(port(first)?..=port(last)?)
}

fn write_packet(pool: &Pool<Connections>, input: &mut UserSliceReader) -> Result {
    read_ports(input)?.try_for_each(|port| pool.with(|cache, table| table.receive(cache, port)))
}

fn write_finish(pool: &Pool<Connections>, input: &mut UserSliceReader) -> Result {
    read_ports(input)?.try_for_each(|port| pool.with(|_, table| table.finish(port)))
}

fn read_summary(pool: &Pool<Connections>, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    pool.with(|_, table| table.summarize(f))
}

#[pin_data]
struct Sample {
    #[pin]
    _files: Scope<Pool<Connections>>,
}

impl kernel::InPlaceModule for Sample {
    fn init(_: &'static ThisModule) -> impl PinInit<Self, Error> {
        let pool = Cache::builder(c"connections")
            .flag(Flag::ReclaimAccount)
            .limit(MEMORY_LIMIT)
            .pool(Connections)
            .with_reclaim()
            .build();
        try_pin_init!(Self {
            _files <- Scope::dir(pool, c"rust_slab_connections", |pool, dir| {
                dir.write_only_callback_file(c"packet", pool, &write_packet);
                dir.write_only_callback_file(c"finish", pool, &write_finish);
                dir.read_callback_file(c"summary", pool, &read_summary);
            }),
        })
    }
}
