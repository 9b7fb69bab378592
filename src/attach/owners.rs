// SPDX-License-Identifier: GPL-2.0

//! The list of all that is attached or has a heap. It begins a session for the first owner that is
//! attached, and ends it after the last. May sleep.

use super::{
    control,
    dead::IsInFreeSlot,
    probes::Probes,
    session::{Obstacle, Session},
};
use crate::{
    account::{Account, Tally},
    policy::{
        flags::Flags,
        name::{is_same_module, Name},
    },
    sys::module::{Description, SelfPin},
};
use core::ops::Range;
use kernel::{prelude::*, sync::Arc};

/// Is told of each tally that belongs to no heap, so that it can show it.
pub(crate) trait Observer {
    /// The tally exists, and no other has its name.
    fn show(tally: &Arc<Tally>) -> Result;

    /// The tally has ended. This waits for those who are reading it.
    fn hide(tally: &Tally);
}

/// Whose memory a tally counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Kernel,
    /// The module with this address.
    Module(usize),
    /// A module that has been unloaded.
    Gone,
}

/// A module between its exit function and the freeing of its parameters.
pub(super) struct Departure {
    /// The kernel will call this module once more for it.
    pub(super) _pin: SelfPin,
    pub(super) memory: KVec<Range<usize>>,
}

/// A module that is attached, or that has a heap and so could be.
pub(super) struct Owner {
    pub(super) subject: Subject,
    pub(super) tally: Arc<Tally>,
    pub(super) heap: Option<Arc<Account>>,
    /// What the heap held when the session began.
    pub(super) heap_bytes_before: usize,
    pub(super) departure: Option<Departure>,
}

impl Owner {
    /// An owner that is not counted yet.
    pub(super) fn new(subject: Subject, tally: Arc<Tally>, heap: Option<Arc<Account>>) -> Self {
        Self {
            subject,
            tally,
            heap,
            heap_bytes_before: 0,
            departure: None,
        }
    }

    /// What its heap serves.
    pub(super) fn heap_bytes(&self) -> usize {
        self.heap.as_ref().map_or(0, |heap| heap.live_bytes())
    }

    /// Whether a user means it by `name`.
    pub(super) fn is_named(&self, name: &[u8]) -> bool {
        is_same_module(self.tally.name.as_str().as_bytes(), name)
    }
}

/// The list of owners, and the session that counts for them.
pub(super) struct State {
    pub(super) owners: KVec<Owner>,
    pub(super) session: Option<Session>,
    /// Set while every module is attached, later ones too. It says whether their stacks are kept whole.
    pub(super) everything: Option<bool>,
    pub(super) is_in_free_slot: IsInFreeSlot,
    probes: Probes,
    show: fn(&Arc<Tally>) -> Result,
    hide: fn(&Tally),
}

impl State {
    /// Nothing is attached yet. Only the first call succeeds.
    pub(super) fn new<O: Observer>(is_in_free_slot: IsInFreeSlot) -> Result<Self> {
        Ok(Self {
            owners: KVec::new(),
            session: None,
            everything: None,
            is_in_free_slot,
            probes: Probes::take().ok_or(EBUSY)?,
            show: O::show,
            hide: O::hide,
        })
    }

    /// The owner that counts for `subject`.
    pub(super) fn owner_of(&mut self, subject: Subject) -> Option<&mut Owner> {
        self.owners.iter_mut().find(|it| it.subject == subject)
    }

    /// `module`, with the lowest number that it needs so that no owner has that name.
    pub(super) fn unused_name(&self, module: Name) -> Result<Name> {
        let (mut name, mut number) = (module, 1);
        while self.owners.iter().any(|it| it.tally.name == name) {
            number += 1;
            name = module.numbered(number).map_err(|_| EINVAL)?;
        }
        Ok(name)
    }

    /// The first of `names` that no attached owner has.
    pub(super) fn first_unknown<'a>(&self, names: &[&'a [u8]]) -> Option<&'a [u8]> {
        let attached = || self.owners.iter().filter(|it| it.tally.is_counting());
        let mut names = names.iter().copied();
        names.find(|name| !attached().any(|it| it.is_named(name)))
    }

    /// Unless something is attached before the mutex is released, [`Self::tidy`] must follow.
    pub(super) fn begin_session(&mut self) -> Result<(), Obstacle> {
        if self.session.is_none() {
            self.session = Some(Session::begin(&mut self.probes)?);
            for owner in self.owners.iter_mut() {
                owner.heap_bytes_before = owner.heap_bytes();
            }
            control::start_ticking();
        }
        Ok(())
    }

    /// Counts for `subject` in the running session.
    pub(super) fn attach(&mut self, subject: Subject, module: Name, whole_stacks: bool) -> Result {
        if self.owner_of(subject).is_none() {
            let tally = Tally::new(self.unused_name(module)?, module)?;
            self.owners.reserve(1, GFP_KERNEL)?;
            (self.show)(&tally)?;
            self.owners
                .push_within_capacity(Owner::new(subject, tally, None))?;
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
    pub(super) fn meet(&mut self, module: &Description) {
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

    /// Stops counting for the owners that `picks` picks, and forgets their objects.
    pub(super) fn detach(&mut self, picks: impl Fn(&Owner) -> bool) {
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
    pub(super) fn tidy(&mut self) {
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
