// SPDX-License-Identifier: GPL-2.0

//! The slab word under loom, which explores interleavings and weak orderings.
//!
//! Links and objects are loom cells, so an access that the word fails to order is an error.

use crate::{
    policy::fullness::Fullness,
    word::{List, Place, Pusher, SlabWord, END},
};
use loom::{
    cell::Cell,
    sync::{Arc, Mutex},
    thread::{spawn, JoinHandle},
};

/// A slab, and the node cache that it belongs to.
struct Slab {
    word: SlabWord,
    /// The link of each free slot, which is also where its last user wrote.
    slots: Vec<Cell<usize>>,
    /// What only the holder touches, such as the list pointers in `struct page`.
    holder: Cell<u32>,
    /// The node lock, and the list that the slab is on.
    node: Mutex<Option<Fullness>>,
}

// SAFETY: loom reports any access to a cell that is not ordered.
unsafe impl Sync for Slab {}

impl Slab {
    /// A frozen slab whose objects are all in use.
    fn full(slots: usize) -> Arc<Self> {
        Arc::new(Self {
            word: SlabWord::new(),
            slots: (0..slots).map(|_| Cell::new(0)).collect(),
            holder: Cell::new(0),
            node: Mutex::new(None),
        })
    }

    fn use_as_holder(&self) {
        self.holder.set(self.holder.get() + 1);
    }

    fn push(&self, slots: &[usize], pusher: Pusher) -> Option<(Place, Place)> {
        for pair in slots.windows(2) {
            self.slots[pair[0]].set(pair[1]);
        }
        let (head, len) = (slots[0], slots.len());
        let link_last = |next| self.slots[slots[len - 1]].set(next);
        self.word
            .push(List { head, len }, self.slots.len(), pusher, link_last)
    }

    /// Sends a batch home as `Homebound` does. Says whether that adopted the slab.
    fn free(&self, slots: &[usize], pusher: Pusher) -> bool {
        if let Some((before, _)) = self.push(slots, pusher) {
            if before == Place::Unlisted {
                self.use_as_holder();
            }
            return before == Place::Unlisted;
        }
        let mut fullness = self.node.lock().unwrap();
        match self.push(slots, Pusher::Locking).unwrap() {
            (Place::Frozen, after) => assert_eq!(after, Place::Frozen),
            (before, Place::Listed(to)) => {
                assert_eq!(before, fullness.map_or(Place::Unlisted, Place::Listed));
                self.use_as_holder();
                *fullness = Some(to);
            }
            places => panic!("a push under the lock gave {places:?}"),
        }
        false
    }

    fn unfreeze(&self) {
        let mut fullness = self.node.lock().unwrap();
        if let Place::Listed(to) = self.word.unfreeze(self.slots.len(), false) {
            *fullness = Some(to);
        }
    }

    /// Takes the slab off its list, if it is on one.
    fn take_off_list(&self) -> bool {
        let mut fullness = self.node.lock().unwrap();
        fullness.take().inspect(|_| self.word.freeze()).is_some()
    }

    /// Follows a list to its end, and writes to each slot as a new user would.
    fn walk(&self, list: List) -> Vec<usize> {
        let mut next = list.head;
        let mut step = || {
            let slot = next;
            next = self.slots[slot].replace(usize::MAX);
            slot
        };
        let walked = (0..list.len).map(|_| step()).collect();
        assert_eq!(next, END);
        walked
    }

    fn take(&self) -> Vec<usize> {
        self.walk(self.word.take())
    }

    /// With nothing under way: what was `taken`, and what is left, are `freed`, each once.
    fn assert_conserved(&self, mut taken: Vec<usize>, freed: &[usize]) {
        taken.extend(self.take());
        taken.sort();
        assert_eq!(taken, freed);
    }
}

/// Every schedule with up to three preemptions. Without a bound, three threads take minutes.
fn model(test: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(test);
}

fn free_elsewhere(slab: &Arc<Slab>, slots: &'static [usize], pusher: Pusher) -> JoinHandle<bool> {
    let slab = slab.clone();
    spawn(move || slab.free(slots, pusher))
}

fn adopters<const N: usize>(cpus: [JoinHandle<bool>; N]) -> usize {
    cpus.into_iter()
        .map(|cpu| usize::from(cpu.join().unwrap()))
        .sum()
}

#[test]
fn a_holder_gets_each_pushed_slot_once() {
    model(|| {
        let slab = Slab::full(4);
        let cpus = [&[0, 1][..], &[2]].map(|slots| free_elsewhere(&slab, slots, Pusher::Passing));
        let taken = slab.take();
        assert_eq!(adopters(cpus), 0);
        slab.assert_conserved(taken, &[0, 1, 2]);
    });
}

#[test]
fn a_slot_that_is_taken_and_freed_again_fools_no_pusher() {
    model(|| {
        let slab = Slab::full(4);
        slab.free(&[0], Pusher::Passing);
        let cpu = free_elsewhere(&slab, &[1], Pusher::Passing);
        let mut taken = slab.take();
        taken.retain(|&slot| slot != 0);
        slab.free(&[0], Pusher::Passing);
        adopters([cpu]);
        slab.assert_conserved(taken, &[0, 1]);
    });
}

#[test]
fn restoring_a_list_overwrites_no_push() {
    model(|| {
        let slab = Slab::full(4);
        slab.free(&[0, 1], Pusher::Passing);
        let unused = slab.word.take();
        let cpu = free_elsewhere(&slab, &[2], Pusher::Passing);
        let kept = match slab.word.restore(unused) {
            true => Vec::new(),
            false => slab.walk(unused),
        };
        adopters([cpu]);
        slab.assert_conserved(kept, &[0, 1, 2]);
    });
}

#[test]
fn a_slab_that_is_let_go_has_exactly_one_holder() {
    model(|| {
        let slab = Slab::full(4);
        let cpus = [&[0][..], &[1]].map(|slots| free_elsewhere(&slab, slots, Pusher::Adopting));
        slab.use_as_holder();
        let kept = !slab.word.unfreeze_full();
        assert_eq!(adopters(cpus) + usize::from(kept), 1);
        slab.assert_conserved(Vec::new(), &[0, 1]);
    });
}

#[test]
fn remote_frees_leave_a_slab_on_the_right_list() {
    model(|| {
        // Only both frees together take it past the half.
        let slab = Slab::full(5);
        let cpus = [&[0][..], &[1, 2]].map(|slots| free_elsewhere(&slab, slots, Pusher::Passing));
        slab.unfreeze();
        assert_eq!(adopters(cpus), 0);
        assert_eq!(*slab.node.lock().unwrap(), Some(Fullness::UnderHalf));
        slab.assert_conserved(Vec::new(), &[0, 1, 2]);
    });
}

#[test]
fn remote_frees_reach_a_home_cpu_that_is_refilling() {
    model(|| {
        let slab = Slab::full(8);
        slab.free(&[0], Pusher::Passing);
        slab.unfreeze();
        // The first stays on its list without the lock; the second needs it.
        let cpus = [&[1][..], &[2, 3]].map(|slots| free_elsewhere(&slab, slots, Pusher::Passing));
        assert!(slab.take_off_list());
        slab.use_as_holder();
        let taken = slab.take();
        assert_eq!(adopters(cpus), 0);
        assert_eq!(*slab.node.lock().unwrap(), None);
        slab.assert_conserved(taken, &[0, 1, 2, 3]);
    });
}

#[test]
fn a_slab_is_given_back_only_after_its_last_free() {
    model(|| {
        let slab = Slab::full(2);
        let cpus = [&[0][..], &[1]].map(|slots| free_elsewhere(&slab, slots, Pusher::Passing));
        if slab.word.len() == 2 {
            assert_eq!(slab.word.take().len, 2);
            slab.slots.iter().for_each(|memory| memory.set(0));
        }
        adopters(cpus);
    });
}
