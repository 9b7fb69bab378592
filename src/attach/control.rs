// SPDX-License-Identifier: GPL-2.0

//! What an operator can ask for: to attach, to detach, to scan, and to read the results.
//!
//! May sleep. Its mutex comes after that of the heaps' list, and no file of an owner takes it.

use super::{
    census,
    dead::IsInFreeSlot,
    owners::{Observer, State, Subject},
    scan::{self, Occasion},
    session::{self, Obstacle, Session},
    stacks::Stack,
    Row,
};
use crate::{
    policy::name::{is_same_module, Name},
    sys::{
        global::{Global, Installed, Loading},
        module::{self, Description},
        work::{self, WorkItem},
    },
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Mutex, MutexGuard},
};

/// The name under which the kernel's built-in code is counted. No module can have it.
const KERNEL: &[u8] = b"kernel";

/// All that is attached. It is dropped only after the last session, which keeps this module loaded.
#[pin_data]
pub(crate) struct Control {
    tick: WorkItem,
    #[pin]
    state: Mutex<State>,
}

static CONTROL: Global<Control> = Global::new();

impl Control {
    /// The result must outlive the watch on modules, the heaps, and every file that calls this module.
    pub(crate) fn install<O: Observer>(
        is_in_free_slot: IsInFreeSlot,
        loading: &Loading,
    ) -> Result<Installed<Pin<KBox<Self>>>> {
        let state = State::new::<O>(is_in_free_slot)?;
        let tick = WorkItem::new(tick, 0, work::Kind::Ordinary)?;
        let control = pin_init!(Self {
            tick,
            state <- new_mutex!(state, "rust_slab attach"),
        });
        Ok(CONTROL.install(KBox::pin_init(control, GFP_KERNEL)?, loading))
    }
}

/// Takes the list of owners.
pub(super) fn lock() -> Result<MutexGuard<'static, State>> {
    CONTROL.get().map(|it| it.state.lock()).ok_or(ENODEV)
}

/// Has [`tick`] run until the session that has just begun has ended.
pub(super) fn start_ticking() {
    CONTROL.get().inspect(|control| control.tick.queue(1000));
}

/// Runs once a second during a session: advances the clock, samples peaks, and ends what is empty.
fn tick(_: u32) {
    session::advance_clock();
    let Some(control) = CONTROL.get() else {
        return;
    };
    // A scan holds the mutex for seconds, and the clock must go on meanwhile.
    if let Some(mut state) = control.state.try_lock() {
        for owner in state.owners.iter().filter(|it| it.tally.is_counting()) {
            owner.tally.sample_peak(owner.heap_bytes());
        }
        state.tidy();
        if state.session.is_none() {
            return;
        }
    }
    control.tick.queue(1000);
}

/// Why a module cannot be attached, detached or scanned.
#[derive(Clone, Copy)]
pub(crate) enum Refusal<'a> {
    /// No loaded module has this name.
    NotLoaded(&'a [u8]),
    /// Nothing of this name is attached.
    NotAttached(&'a [u8]),
    /// The machine is in the way.
    Failed(Obstacle),
}

impl<E: Into<Obstacle>> From<E> for Refusal<'_> {
    fn from(obstacle: E) -> Self {
        Self::Failed(obstacle.into())
    }
}

/// Starts counting for the modules with these names, or without any for everything.
pub(crate) fn attach<'a>(names: &[&'a [u8]], whole_stacks: bool) -> Result<(), Refusal<'a>> {
    let mut state = lock()?;
    let loaded = module::all_loaded()?;
    let others = || loaded.iter().filter(|module| !module.is_ours);
    let has_name =
        |module: &Description, name| is_same_module(module.name.as_str().as_bytes(), name);
    if let Some(name) = names
        .iter()
        .find(|&&name| name != KERNEL && !others().any(|it| has_name(it, name)))
    {
        return Err(Refusal::NotLoaded(name));
    }

    let outcome = state.begin_session().and_then(|()| {
        if names.is_empty() || names.contains(&KERNEL) {
            state.attach(Subject::Kernel, Name::lossy(KERNEL), whole_stacks)?;
        }
        let is_wanted =
            |it: &&Description| names.is_empty() || names.iter().any(|name| has_name(it, name));
        for module in others().filter(is_wanted) {
            state.attach(Subject::Module(module.address), module.name, whole_stacks)?;
        }
        Ok(())
    });
    if outcome.is_ok() && names.is_empty() {
        state.everything = Some(whole_stacks);
    }
    state.tidy();
    Ok(outcome?)
}

/// Stops counting for the owners with these names, or without any for everything.
pub(crate) fn detach<'a>(names: &[&'a [u8]]) -> Result<(), Refusal<'a>> {
    let mut state = lock()?;
    if let Some(name) = state.first_unknown(names) {
        return Err(Refusal::NotAttached(name));
    }
    if names.is_empty() {
        state.everything = None;
    }
    state.detach(|owner| names.is_empty() || names.iter().any(|name| owner.is_named(name)));
    Ok(())
}

/// Marks the objects that nothing points to: those of these owners, or without any, of every module.
pub(crate) fn scan<'a>(names: &[&'a [u8]]) -> Result<(), Refusal<'a>> {
    let state = lock()?;
    if let Some(name) = state.first_unknown(names) {
        return Err(Refusal::NotAttached(name));
    }
    let session = state
        .session
        .as_ref()
        .ok_or(Refusal::NotAttached(b"any module"))?;
    let is_wanted = |stack: &Stack| match stack.tally.name.as_str().as_bytes() {
        own if names.is_empty() => own != KERNEL,
        own => names.iter().any(|name| is_same_module(own, name)),
    };
    let outcome = scan::run(
        &session.ledger,
        state.is_in_free_slot,
        is_wanted,
        Occasion::Running,
    );
    outcome.map_err(|error| match error {
        _ if error == EINTR => Obstacle {
            error,
            cause: "a signal has ended the scan",
        }
        .into(),
        _ => error.into(),
    })
}

/// Calls `visit` with each stack of the attached owners.
pub(crate) fn for_each_stack(visit: impl FnMut(&Row<'_>) -> Result) -> Result {
    let state = lock()?;
    let Some(session) = &state.session else {
        return Ok(());
    };
    let rows = census::take(&session.ledger, |stack| stack.tally.is_counting())?;
    rows.iter().try_for_each(visit)
}

/// The figures of the running session. All are 0 without one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Status {
    /// When it began, in seconds since 1970.
    pub(crate) since: u64,
    pub(crate) covers_everything: bool,
    /// The allocations that could not be recorded, and their size.
    pub(crate) missed_objects: usize,
    pub(crate) missed_bytes: usize,
    pub(crate) own_bytes: usize,
}

/// What `read` makes of the running session, or 0 without one.
fn of_session<T: Default>(read: impl FnOnce(&State, &Session) -> T) -> T {
    let state = lock().ok();
    let figure = state.and_then(|state| Some(read(&state, state.session.as_ref()?)));
    figure.unwrap_or_default()
}

/// Reads the figures of the running session that take no adding up.
pub(crate) fn status() -> Status {
    of_session(|state, session| Status {
        since: session.since,
        covers_everything: state.everything.is_some(),
        missed_objects: session.ledger.missed_objects.get(),
        missed_bytes: session.ledger.missed_bytes.get(),
        own_bytes: session.ledger.own_bytes(),
    })
}

/// By how much the kernel's memory has grown during the session.
pub(crate) fn growth_bytes() -> isize {
    of_session(|_, session| session.growth())
}

/// How much of that no attached owner holds. This reads each CPU's counters of each owner.
pub(crate) fn unowned_bytes() -> isize {
    of_session(|state, session| {
        let counted = state.owners.iter().filter(|it| it.tally.is_counting());
        let held = counted
            .map(|it| (it.tally.live_bytes() + it.heap_bytes()).wrapping_sub(it.heap_bytes_before));
        held.fold(session.growth(), isize::wrapping_sub_unsigned)
    })
}
