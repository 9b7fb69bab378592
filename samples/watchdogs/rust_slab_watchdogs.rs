// SPDX-License-Identifier: GPL-2.0

//! 64 watchdogs, each of which expires unless it is fed in time.
//!
//! The files are in `/sys/kernel/debug/rust_slab_watchdogs/`:
//!
//! ```text
//! echo 0 9 5000 > feed        # watchdogs 0 to 9 expire in 5000 ms; the first feed makes them
//! cat summary                 # armed 10 expired 0
//! ```

#![forbid(unsafe_code)]

use core::ops::RangeInclusive;
use kernel::{
    debugfs::Scope,
    fmt, impl_has_hr_timer,
    prelude::*,
    sync::{
        atomic::{Atomic, Relaxed},
        new_mutex, new_spinlock, Mutex, SpinLock,
    },
    time::{
        hrtimer::{
            HrTimer, HrTimerCallback, HrTimerCallbackContext, HrTimerPointer, HrTimerRestart,
            RelativeMode,
        },
        Delta, Monotonic,
    },
    uaccess::UserSliceReader,
};
use rust_slab::{ArcCache, SlabArc, SlabArcBorrow, SlabArcHrTimerHandle};

module! {
    type: Sample,
    name: "rust_slab_watchdogs",
    description: "Watchdogs with hrtimers, on rust_slab",
    license: "GPL",
}

const WATCHDOGS: usize = 64;

#[pin_data]
struct Watchdog {
    has_expired: Atomic<u32>,
    #[pin]
    timer: HrTimer<Self>,
}

impl_has_hr_timer! {
    impl HasHrTimer<Self> for Watchdog { mode: RelativeMode<Monotonic>, field: self.timer }
}

impl HrTimerCallback for Watchdog {
    type Pointer<'a> = SlabArc<Self>;

    fn run(this: SlabArcBorrow<'_, Self>, _: HrTimerCallbackContext<'_, Self>) -> HrTimerRestart {
        this.has_expired.store(1, Relaxed);
        HrTimerRestart::NoRestart
    }
}

/// The table and the timers share each watchdog. The cache is dropped before either.
#[pin_data]
struct Kennel {
    cache: ArcCache<Watchdog>,
    #[pin]
    table: SpinLock<[Option<SlabArc<Watchdog>>; WATCHDOGS]>,
    /// Taken before `table`. It is a mutex, since dropping a handle waits for its timer.
    #[pin]
    timers: Mutex<[Option<SlabArcHrTimerHandle<Watchdog>>; WATCHDOGS]>,
}

impl Kennel {
    fn new() -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            cache: ArcCache::new(c"watchdogs")?,
            table <- new_spinlock!([const { None }; WATCHDOGS]),
            timers <- new_mutex!([const { None }; WATCHDOGS]),
        })
    }

    /// Makes those of the watchdogs that are missing, all or none.
    fn add(&self, numbers: RangeInclusive<usize>) -> Result {
        let mut spare = self.cache.prefill(numbers.clone().count(), GFP_KERNEL)?;
        let mut table = self.table.lock();
        let missing = table[numbers].iter_mut().filter(|entry| entry.is_none());
        for (entry, object) in missing.zip(&mut spare) {
            let Ok(watchdog) = object.write_pin_init(pin_init!(Watchdog {
                has_expired: Atomic::new(0),
                timer <- HrTimer::new(),
            }));
            *entry = Some(watchdog.into());
        }
        Ok(())
    }

    fn feed(&self, numbers: RangeInclusive<usize>, timeout: Delta) -> Result {
        self.add(numbers.clone())?;
        let mut timers = self.timers.lock();
        for number in numbers {
            let watchdog = self.table.lock()[number].clone().ok_or(ENOENT)?;
            // Dropping a handle cancels the timer, so the old one must go before the new start.
            timers[number] = None;
            watchdog.has_expired.store(0, Relaxed);
            timers[number] = Some(watchdog.start(timeout));
        }
        Ok(())
    }
}

/// Reads `FIRST LAST MILLISECONDS`.
fn write_feed(kennel: &Kennel, input: &mut UserSliceReader) -> Result {
    let mut buffer = [0; 32];
    let bytes = buffer.get_mut(..input.len()).ok_or(EINVAL)?;
    input.read_slice(bytes)?;
    let mut words = core::str::from_utf8(bytes)?.split_ascii_whitespace();
    let mut number = || words.next()?.parse::<u32>().ok();
    let (Some(first), Some(last), Some(timeout)) = (number(), number(), number()) else {
        return Err(EINVAL);
    };
    if words.next().is_some() || first > last || last as usize >= WATCHDOGS {
        return Err(EINVAL);
    }
    kennel.feed(
        first as usize..=last as usize,
        Delta::from_millis(timeout.into()),
    )
}

fn read_summary(kennel: &Kennel, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (mut armed, mut expired) = (0, 0);
    for watchdog in kennel.table.lock().iter().flatten() {
        match watchdog.has_expired.load(Relaxed) {
            0 => armed += 1,
            _ => expired += 1,
        }
    }
    writeln!(f, "armed {armed} expired {expired}")
}

#[pin_data]
struct Sample {
    #[pin]
    _files: Scope<Kennel>,
}

impl kernel::InPlaceModule for Sample {
    fn init(_: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            _files <- Scope::dir(Kennel::new(), c"rust_slab_watchdogs", |kennel, dir| {
                dir.write_only_callback_file(c"feed", kennel, &write_feed);
                dir.read_callback_file(c"summary", kennel, &read_summary);
            }),
        })
    }
}
