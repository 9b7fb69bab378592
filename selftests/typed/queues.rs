// SPDX-License-Identifier: GPL-2.0

//! Our pointers in the kernel's work queues and hrtimers. Each cache is dropped before its object.

#![forbid(unsafe_code)]

use crate::harness::{eventually, exists, Count};
use kernel::{
    impl_has_hr_timer,
    prelude::*,
    sync::{new_mutex, Arc, Mutex},
    time::{
        hrtimer::{
            HrTimer, HrTimerCallback, HrTimerCallbackContext, HrTimerHandle, HrTimerPointer,
            HrTimerRestart, RelativeMode,
        },
        msecs_to_jiffies, Delta, Instant, Monotonic,
    },
    workqueue::{
        self, impl_has_delayed_work, impl_has_work, new_delayed_work, new_work, DelayedWork, Work,
        WorkItem,
    },
};
use rust_slab::{ArcCache, ObjectBox, ObjectCache, SlabArc, SlabArcBorrow};

const NAME: &CStr = c"typed_queued";

fn new_count() -> Result<Arc<Count>> {
    Ok(Arc::new(Count::new(), GFP_KERNEL)?)
}

/// Runs at once, and then again after a delay.
#[pin_data]
struct Job {
    runs: Arc<Count>,
    #[pin]
    now: Work<Job, 1>,
    #[pin]
    later: DelayedWork<Job, 2>,
}

impl_has_work! {
    impl HasWork<Self, 1> for Job { self.now }
}

impl_has_delayed_work! {
    impl HasDelayedWork<Self, 2> for Job { self.later }
}

impl WorkItem<1> for Job {
    type Pointer = Pin<ObjectBox<Self>>;

    fn run(this: Self::Pointer) {
        this.runs.up();
        workqueue::system_long().enqueue_delayed::<_, 2>(this, msecs_to_jiffies(100));
    }
}

impl WorkItem<2> for Job {
    type Pointer = Pin<ObjectBox<Self>>;

    fn run(this: Self::Pointer) {
        this.runs.up();
    }
}

fn a_box_goes_through_work_and_delayed_work() -> Result {
    let (runs, start) = (new_count()?, Instant::<Monotonic>::now());
    let its_runs = runs.clone();
    let job = pin_init!(Job {
        runs: its_runs,
        now <- new_work!(),
        later <- new_delayed_work!(),
    });
    let job = ObjectCache::<Job>::new(NAME)?.pin_init(job, GFP_KERNEL)?;
    workqueue::system_long().enqueue::<_, 1>(job);

    assert!(eventually(|| runs.get() == 2));
    assert!(start.elapsed().as_millis() >= 50);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

#[pin_data]
struct SharedJob {
    started: Count,
    #[pin]
    gate: Mutex<()>,
    #[pin]
    work: DelayedWork<SharedJob>,
}

impl_has_delayed_work! {
    impl HasDelayedWork<Self> for SharedJob { self.work }
}

impl WorkItem for SharedJob {
    type Pointer = SlabArc<Self>;

    fn run(this: SlabArc<Self>) {
        this.started.up();
        drop(this.gate.lock());
    }
}

fn a_shared_pointer_comes_back_if_its_work_is_queued() -> Result {
    let job = pin_init!(SharedJob {
        started: Count::new(),
        gate <- new_mutex!(()),
        work <- new_delayed_work!(),
    });
    let job = ArcCache::<SharedJob>::new(NAME)?.pin_init(job, GFP_KERNEL)?;
    let queue = workqueue::system_long();

    // While its first run waits at the gate, its second cannot start.
    let gate = job.gate.lock();
    assert!(queue.enqueue(job.clone()).is_ok());
    assert!(eventually(|| job.started.get() == 1));
    assert!(queue.enqueue_delayed(job.clone(), 1).is_ok());
    let refused = queue.enqueue(job.clone()).err();
    assert!(refused.is_some_and(|it| SlabArc::ptr_eq(&it, &job)));
    drop(gate);

    assert!(eventually(|| job.started.get() == 2));
    drop(job);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

#[pin_data]
struct Ticker {
    ticks_left: u32,
    ticks: Arc<Count>,
    #[pin]
    timer: HrTimer<Self>,
}

impl_has_hr_timer! {
    impl HasHrTimer<Self> for Ticker { mode: RelativeMode<Monotonic>, field: self.timer }
}

impl HrTimerCallback for Ticker {
    type Pointer<'a> = Pin<ObjectBox<Self>>;

    fn run(this: Pin<&mut Self>, mut context: HrTimerCallbackContext<'_, Self>) -> HrTimerRestart {
        let this = this.project();
        this.ticks.up();
        *this.ticks_left -= 1;
        if *this.ticks_left == 0 {
            return HrTimerRestart::NoRestart;
        }
        context.forward_now(Delta::from_millis(1));
        HrTimerRestart::Restart
    }
}

fn ticker(ticks: &Arc<Count>, ticks_left: u32) -> Result<Pin<ObjectBox<Ticker>>> {
    let ticker = pin_init!(Ticker { ticks_left, ticks: ticks.clone(), timer <- HrTimer::new() });
    ObjectCache::<Ticker>::new(NAME)?.pin_init(ticker, GFP_KERNEL)
}

fn the_timer_of_a_box_restarts_until_it_says_no() -> Result {
    let ticks = new_count()?;
    let mut handle = ticker(&ticks, 3)?.start(Delta::from_millis(1));
    assert!(eventually(|| ticks.get() == 3));
    handle.cancel();
    assert!(!handle.cancel() && exists(NAME));
    drop(handle);
    assert!(eventually(|| !exists(NAME)));
    assert_eq!(ticks.get(), 3);
    Ok(())
}

fn dropping_the_handle_stops_a_running_timer() -> Result {
    let ticks = new_count()?;
    let handle = ticker(&ticks, u32::MAX)?.start(Delta::from_millis(1));
    assert!(eventually(|| ticks.get() > 2));
    drop(handle);
    let at_drop = ticks.get();
    assert!(eventually(|| !exists(NAME)));
    assert_eq!(ticks.get(), at_drop);
    Ok(())
}

#[pin_data]
struct Alarm {
    rings: Count,
    #[pin]
    timer: HrTimer<Self>,
}

impl_has_hr_timer! {
    impl HasHrTimer<Self> for Alarm { mode: RelativeMode<Monotonic>, field: self.timer }
}

impl HrTimerCallback for Alarm {
    type Pointer<'a> = SlabArc<Self>;

    fn run(this: SlabArcBorrow<'_, Self>, _: HrTimerCallbackContext<'_, Self>) -> HrTimerRestart {
        SlabArc::from(this).rings.up();
        HrTimerRestart::NoRestart
    }
}

fn the_timer_of_a_shared_pointer_is_cancelled_and_started_again() -> Result {
    let alarm = pin_init!(Alarm { rings: Count::new(), timer <- HrTimer::new() });
    let alarm = ArcCache::<Alarm>::new(NAME)?.pin_init(alarm, GFP_KERNEL)?;
    let mut distant = alarm.clone().start(Delta::from_secs(1000));
    assert!(distant.cancel());
    drop(distant);
    assert_eq!(alarm.rings.get(), 0);

    let handle = alarm.clone().start(Delta::from_millis(1));
    assert!(eventually(|| alarm.rings.get() == 1));
    assert!(SlabArc::into_unique_or_drop(alarm).is_none());
    drop(handle);
    assert!(eventually(|| !exists(NAME)));
    Ok(())
}

cases!(
    a_box_goes_through_work_and_delayed_work,
    a_shared_pointer_comes_back_if_its_work_is_queued,
    the_timer_of_a_box_restarts_until_it_says_no,
    dropping_the_handle_stops_a_running_timer,
    the_timer_of_a_shared_pointer_is_cancelled_and_started_again,
);
