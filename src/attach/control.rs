// SPDX-License-Identifier: GPL-2.0

//! Attaches and detaches modules, and follows them as they come and go.
//!
//! May sleep. Its mutex comes after that of the heaps' list, and no file of an owner takes it.

use super::{
    census, leak_report,
    probes::Probes,
    scan::{self, Occasion},
    session::{self, Session},
    stacks::Stack,
    Row,
};
use crate::{
    account::{Account, Tally},
    policy::{
        attribution::Kind,
        flags::Flags,
        name::{is_same_module, Name},
        steady::until_steady,
    },
    sys::{
        global::{Global, Installed, Loading},
        module::{self, Description, GoingModule, SelfPin},
        rcu,
        work::{self, WorkItem},
    },
};
use core::{ops::Range, ptr};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex, MutexGuard},
};

pub(crate) use super::session::Obstacle;

/// The name under which the kernel's built-in code is counted. No module can have it.
const KERNEL: &[u8] = b"kernel";

/// An RCU callback may queue another. A module's chain of them is taken to end within so many.
const MOST_BARRIERS: usize = 16;

/// Is told of each tally that belongs to no heap, so that it can show it.
pub(crate) trait Observer {
    /// The tally exists, and no other has its name.
    fn show(tally: &Arc<Tally>) -> Result;

    /// The tally has ended. This waits for those who are reading it.
    fn hide(tally: &Tally);
}

/// Whose memory a tally counts.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    Kernel,
    /// The module with this address.
    Module(usize),
    /// A module that has been unloaded.
    Gone,
}

/// A module between its exit function and the freeing of its parameters.
struct Departure {
    /// The kernel will call this module once more for it.
    _pin: SelfPin,
    memory: KVec<Range<usize>>,
}

/// A module that is attached, or that has a heap and so could be.
struct Owner {
    subject: Subject,
    tally: Arc<Tally>,
    heap: Option<Arc<Account>>,
    /// What the heap held when the session began.
    heap_bytes_before: usize,
    departure: Option<Departure>,
}

impl Owner {
    fn heap_bytes(&self) -> usize {
        self.heap.as_ref().map_or(0, |heap| heap.live_bytes())
    }

    fn is_named(&self, name: &[u8]) -> bool {
        is_same_module(self.tally.name.as_str().as_bytes(), name)
    }
}

struct State {
    owners: KVec<Owner>,
    session: Option<Session>,
    /// Set while every module is attached, later ones too. It says whether their stacks are kept whole.
    everything: Option<bool>,
    probes: Probes,
    show: fn(&Arc<Tally>) -> Result,
    hide: fn(&Tally),
}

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
    pub(crate) fn install<O: Observer>(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let state = State {
            owners: KVec::new(),
            session: None,
            everything: None,
            probes: Probes::take().ok_or(EBUSY)?,
            show: O::show,
            hide: O::hide,
        };
        let tick = WorkItem::new(tick, 0, work::Kind::Ordinary)?;
        let control = pin_init!(Self {
            tick,
            state <- new_mutex!(state, "rust_slab attach"),
        });
        Ok(CONTROL.install(KBox::pin_init(control, GFP_KERNEL)?, loading))
    }
}

fn lock() -> Result<MutexGuard<'static, State>> {
    CONTROL.get().map(|it| it.state.lock()).ok_or(ENODEV)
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
    state.check_attached(names)?;
    if names.is_empty() {
        state.everything = None;
    }
    state.detach(|owner| names.is_empty() || names.iter().any(|name| owner.is_named(name)));
    Ok(())
}

/// Marks the objects that nothing points to: those of these owners, or without any, of every module.
pub(crate) fn scan<'a>(names: &[&'a [u8]]) -> Result<(), Refusal<'a>> {
    let state = lock()?;
    state.check_attached(names)?;
    let session = state
        .session
        .as_ref()
        .ok_or(Refusal::NotAttached(b"any module"))?;
    let is_wanted = |stack: &Stack| match stack.tally.name.as_str().as_bytes() {
        own if names.is_empty() => own != KERNEL,
        own => names.iter().any(|name| is_same_module(own, name)),
    };
    scan::run(&session.ledger, is_wanted, Occasion::Running).map_err(|error| match error {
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
    /// By how much the kernel's memory has grown, and how much of that no attached owner holds.
    pub(crate) growth_bytes: isize,
    pub(crate) unowned_bytes: isize,
}

/// Reads the figures of the running session.
pub(crate) fn status() -> Status {
    let Ok(state) = lock() else {
        return Status::default();
    };
    let Some(session) = &state.session else {
        return Status::default();
    };
    let counted = state.owners.iter().filter(|it| it.tally.is_counting());
    let held = counted
        .map(|it| (it.tally.live_bytes() + it.heap_bytes()).wrapping_sub(it.heap_bytes_before));
    let growth_bytes = session.growth();
    Status {
        since: session.since,
        covers_everything: state.everything.is_some(),
        missed_objects: session.ledger.missed_objects.get(),
        missed_bytes: session.ledger.missed_bytes.get(),
        own_bytes: session.ledger.own_bytes(),
        growth_bytes,
        unowned_bytes: held.fold(growth_bytes, isize::wrapping_sub_unsigned),
    }
}

/// `module`, with the lowest number that it needs so that no heap or other owner has that name.
pub(crate) fn unused_name(module: Name) -> Result<Name> {
    lock()?.unused_name(module)
}

/// Takes note of the heap of the coming module with this address, and attaches it if it asks for that.
///
/// Unless this fails, [`remove_heap`] must follow.
pub(crate) fn add_heap(module: usize, heap: &Arc<Account>, asks: bool) -> Result<(), Obstacle> {
    let mut state = lock()?;
    let owner = Owner {
        subject: Subject::Module(module),
        tally: heap.tally.clone(),
        heap: Some(heap.clone()),
        heap_bytes_before: 0,
        departure: None,
    };
    state.owners.reserve(1, GFP_KERNEL).map_err(Error::from)?;
    if asks {
        state.begin_session()?;
    }
    state
        .owners
        .push_within_capacity(owner)
        .map_err(Error::from)?;
    let attached = asks.then(|| state.attach(Subject::Module(module), heap.name, false));
    if let Some(Err(error)) = attached {
        state.owners.pop();
        state.tidy();
        return Err(error.into());
    }
    Ok(())
}

/// Stops counting for a heap that has ended, or is forgotten.
pub(crate) fn remove_heap(heap: &Account) {
    if let Ok(mut state) = lock() {
        let is_it = |owner: &Owner| ptr::eq(&*owner.tally, &*heap.tally);
        state.detach(is_it);
        state.owners.retain(|owner| !is_it(owner));
    }
}

/// Lets the ledger know the code of a module that is being loaded, and counts it if that is wanted.
pub(crate) fn module_is_coming(module: &Description) {
    if let Ok(mut state) = lock() {
        state.meet(module);
    }
}

/// Forgets the init code of a module.
pub(crate) fn module_is_live(module: &Description) {
    let Ok(mut state) = lock() else {
        return;
    };
    // The session may have begun while the module was neither coming nor listed.
    state.meet(module);
    if let Some(Session { ledger, .. }) = &state.session {
        ledger
            .frames
            .retire_init_text(module.address, &ledger.store);
    }
}

/// Forgets the code of a module. Says whether [`module_is_gone`] must follow, after its parameters.
pub(crate) fn module_is_going(module: &GoingModule) -> bool {
    let Ok(mut state) = lock() else {
        return false;
    };
    if let Some(Session { ledger, .. }) = &state.session {
        ledger.frames.retire_module(module.address(), &ledger.store);
    }
    let Some(owner) = state.owner_of(Subject::Module(module.address())) else {
        return false;
    };
    owner.departure = Some(Departure {
        _pin: SelfPin::new(),
        // Without this, what its variables point to is listed as still in use.
        memory: module.memory().unwrap_or_default(),
    });
    true
}

/// Logs what the module with this address has left behind, and stops counting all else of it.
pub(crate) fn module_is_gone(module: usize) {
    let Ok(mut state) = lock() else {
        return;
    };
    let Some(owner) = state.owner_of(Subject::Module(module)) else {
        return;
    };
    owner.subject = Subject::Gone;
    let (tally, heap, departure) = (
        owner.tally.clone(),
        owner.heap.clone(),
        owner.departure.take(),
    );
    match state.session.as_ref().filter(|_| tally.is_counting()) {
        Some(session) => {
            let memory = departure.as_ref().map_or(&[][..], |it| &it.memory);
            settle_estate(session, &tally, heap.as_deref(), memory);
        }
        None => leak_report::log(&tally, heap.as_deref(), &[]),
    }
    tally.set_unloaded();
    state.tidy();
}

/// Sorts what an unloaded module still holds into leaks, which stay counted, and what lives on rightly.
fn settle_estate(
    session: &Session,
    tally: &Tally,
    heap: Option<&Account>,
    memory: &[Range<usize>],
) {
    let ledger = &session.ledger;
    let is_its = |stack: &Stack| ptr::eq(stack.tally, tally);
    let is_asked_for = |stack: &Stack| is_its(stack) && stack.attribution.is_asked_for;
    if tally.asked_bytes() > 0 {
        until_steady(
            MOST_BARRIERS,
            || tally.asked_bytes(),
            || {
                rcu::kvfree_barrier();
                rcu::barrier();
            },
        );
    }
    if tally.asked_bytes() > 0 {
        // After a failure nothing is marked, so all is listed as still in use.
        let _ = scan::run(ledger, is_asked_for, Occasion::Unloaded(memory));
    }
    if tally.asked_bytes() > 0 || heap.is_some_and(|heap| heap.live_objects() > 0) {
        let rows = census::take(ledger, is_asked_for).unwrap_or_default();
        leak_report::log(tally, heap, &rows);
    }
    if tally.live_bytes() > 0 {
        ledger.disown(|stack, entry| {
            let is_leak = is_asked_for(stack) && entry.is_suspect();
            is_its(stack) && stack.attribution.kind != Kind::Heap && !is_leak
        });
    }
}

impl State {
    fn owner_of(&mut self, subject: Subject) -> Option<&mut Owner> {
        self.owners.iter_mut().find(|it| it.subject == subject)
    }

    fn unused_name(&self, module: Name) -> Result<Name> {
        let (mut name, mut number) = (module, 1);
        while self.owners.iter().any(|it| it.tally.name == name) {
            number += 1;
            name = module.numbered(number).map_err(|_| EINVAL)?;
        }
        Ok(name)
    }

    fn check_attached<'a>(&self, names: &[&'a [u8]]) -> Result<(), Refusal<'a>> {
        let attached = || self.owners.iter().filter(|it| it.tally.is_counting());
        let unknown = names
            .iter()
            .find(|name| !attached().any(|it| it.is_named(name)));
        unknown.map_or(Ok(()), |name| Err(Refusal::NotAttached(name)))
    }

    /// Unless something is attached before the mutex is released, [`Self::tidy`] must follow.
    fn begin_session(&mut self) -> Result<(), Obstacle> {
        if self.session.is_none() {
            self.session = Some(Session::begin(&mut self.probes)?);
            for owner in self.owners.iter_mut() {
                owner.heap_bytes_before = owner.heap_bytes();
            }
            CONTROL.get().inspect(|control| control.tick.queue(1000));
        }
        Ok(())
    }

    /// Counts for `subject` in the running session.
    fn attach(&mut self, subject: Subject, module: Name, whole_stacks: bool) -> Result {
        if self.owner_of(subject).is_none() {
            let tally = Tally::new(self.unused_name(module)?, module)?;
            self.owners.reserve(1, GFP_KERNEL)?;
            (self.show)(&tally)?;
            self.owners.push_within_capacity(Owner {
                subject,
                tally,
                heap: None,
                heap_bytes_before: 0,
                departure: None,
            })?;
        }
        let owner = self.owners.iter().find(|it| it.subject == subject);
        let (owner, session) = owner.zip(self.session.as_mut()).ok_or(ENODEV)?;
        let tally = session.admit(&owner.tally)?;
        let has_option_u = |heap: &Arc<Account>| heap.debug.flags.any(Flags::STORE_USER);
        if whole_stacks || owner.heap.as_ref().is_some_and(has_option_u) {
            tally.keep_whole_stacks();
        }
        if !tally.is_counting() {
            tally.set_counting(true);
        }
        Self::route(session, owner, Some(tally));
        Ok(())
    }

    /// Has the allocations of `owner` counted in `tally`, or nowhere.
    fn route(session: &Session, owner: &Owner, tally: Option<&'static Tally>) {
        let link = match owner.subject {
            Subject::Kernel => Some(&session.ledger.kernel),
            Subject::Module(module) => session
                .ledger
                .frames
                .code_of(module)
                .map(|code| &code.tally),
            Subject::Gone => None,
        };
        link.inspect(|link| link.set(tally));
        owner
            .heap
            .as_ref()
            .inspect(|heap| heap.rules.record_stacks(tally.is_some()));
    }

    /// Takes note of a module's code, unless that has been done.
    fn meet(&mut self, module: &Description) {
        let Some(Session { ledger, .. }) = &self.session else {
            return;
        };
        if ledger.frames.code_of(module.address).is_some() {
            return;
        }
        let mut outcome = ledger.frames.add_module(module, &ledger.store);
        // Something else may have been at these addresses.
        let is_in_it = |at| module.text.contains(&at) || module.init_text.contains(&at);
        ledger.frames.retire(is_in_it, &ledger.store);

        let subject = Subject::Module(module.address);
        let has_asked = self
            .owner_of(subject)
            .is_some_and(|it| it.tally.is_counting());
        if has_asked || self.everything.is_some() {
            let whole_stacks = self.everything == Some(true);
            outcome = outcome.and_then(|()| self.attach(subject, module.name, whole_stacks));
        }
        if outcome.is_err() {
            pr_warn!(
                "{}: there is no memory to attach it\n",
                module.name.as_str()
            );
        }
    }

    fn detach(&mut self, picks: impl Fn(&Owner) -> bool) {
        let Some(session) = &self.session else {
            return;
        };
        let mut has_objects = false;
        for owner in self
            .owners
            .iter()
            .filter(|it| it.tally.is_counting() && picks(it))
        {
            Self::route(session, owner, None);
            owner.tally.set_counting(false);
            let is_empty = owner.tally.live_bytes() == 0 && owner.heap_bytes() == 0;
            has_objects |= owner.subject != Subject::Gone || !is_empty;
        }
        if has_objects && self.needs_session() {
            self.probes.synchronize();
            session.ledger.disown(|stack, _| !stack.tally.is_counting());
        }
        self.tidy();
    }

    fn needs_session(&self) -> bool {
        self.everything.is_some() || self.owners.iter().any(|it| it.tally.is_counting())
    }

    /// Ends the owners that are no longer needed, and then the session if it is not.
    fn tidy(&mut self) {
        let mut ended = KVec::new();
        let is_spent = |it: &Owner| {
            let is_empty = it.subject == Subject::Gone && it.tally.live_bytes() == 0;
            it.heap.is_none() && it.departure.is_none() && (is_empty || !it.tally.is_counting())
        };
        while let Some(owner) = self
            .owners
            .iter()
            .position(is_spent)
            .and_then(|it| self.owners.remove(it).ok())
        {
            owner.tally.set_counting(false);
            // Whoever sees that the last owner is gone may unload this module at once, so its folder
            // goes after the session if there is memory to remember that.
            if ended.push(owner.tally.clone(), GFP_KERNEL).is_err() {
                (self.hide)(&owner.tally);
            }
        }
        let is_idle = !self.needs_session();
        if let Some(session) = self.session.take_if(|_| is_idle) {
            session.end(&mut self.probes);
        }
        ended.iter().for_each(|tally| (self.hide)(tally));
    }
}
