// SPDX-License-Identifier: GPL-2.0

//! Freed objects that are kept, because the kernel has yet to run a timer, a work item or an RCU
//! callback in them. This is the option L.
//!
//! Such a free stays deferred until the object's cache is destroyed or a module is unloaded. Then what
//! is still pending is cancelled, since its code may be about to go. The lock of the list is a leaf.

use super::report::{Fault, Reporter, Subject};
use crate::{
    policy::flags::Flags,
    slab::{Deferred, Pointer},
    sys::{
        ftrace::{Hook, Watcher},
        global::{Global, Installed, Loading},
        lock::{new_irq_lock, IrqLock},
        memory::Bytes,
        pending::{self, RcuNote},
        rcu,
        stack::symbol,
    },
};
use kernel::{
    alloc::flags::GFP_ATOMIC,
    new_mutex,
    prelude::*,
    rbtree::{RBTree, RBTreeNode},
    sync::Mutex,
};

/// A function that is cancelled may have queued another meanwhile, so the search is repeated.
const MOST_ROUNDS: usize = 8;

/// One object that is kept.
struct Object {
    deferred: Deferred<'static>,
    note: RcuNote,
    cache_id: Option<u32>,
}

// SAFETY: Any task may finish a deferred free.
unsafe impl Send for Object {}

/// The hook on `call_rcu()`, and the number of those who need it.
#[derive(Default)]
struct Watch {
    users: usize,
    hook: Option<Hook>,
}

/// All that the option L shares.
#[pin_data]
pub(crate) struct Kept {
    /// By address.
    #[pin]
    objects: IrqLock<RBTree<usize, Object>>,
    #[pin]
    watch: Mutex<Watch>,
    new_hook: fn() -> Result<Hook>,
}

static KEPT: Global<Kept> = Global::new();

impl Kept {
    /// `W` is to note each `rcu_head` in its object's record. The result must outlive every cache and
    /// heap. May sleep.
    pub(crate) fn install<W: Watcher>(loading: &Loading) -> Result<Installed<Pin<KBox<Self>>>> {
        let kept = pin_init!(Self {
            objects <- new_irq_lock!(RBTree::new(), c"rust_slab kept objects"),
            watch <- new_mutex!(Watch::default(), "rust_slab RCU watch"),
            new_hook: pending::hook_call_rcu::<W>,
        });
        Ok(KEPT.install(KBox::pin_init(kept, GFP_KERNEL)?, loading))
    }
}

/// While this lives, each `call_rcu()` is seen. May sleep.
pub(crate) struct RcuWatch(());

impl RcuWatch {
    /// Makes one if `flags` have the option L.
    pub(crate) fn for_flags(flags: Flags) -> Option<Self> {
        let kept = KEPT.get().filter(|_| flags.any(Flags::PENDING_CHECKS))?;
        let mut watch = kept.watch.lock();
        if watch.users == 0 {
            let started = (kept.new_hook)().and_then(|mut hook| hook.start().map(|()| hook));
            if started.is_err() {
                pr_warn!("ftrace cannot hook call_rcu(), so the option L misses RCU callbacks\n");
            }
            watch.hook = started.ok();
        }
        watch.users += 1;
        Some(Self(()))
    }
}

impl Drop for RcuWatch {
    fn drop(&mut self) {
        if let Some(mut watch) = KEPT.get().map(|kept| kept.watch.lock()) {
            watch.users -= 1;
            if watch.users == 0 {
                watch.hook = None;
            }
        }
    }
}

/// Reports all that is pending in an `object` that is being freed. Says whether there was any.
/// Any context.
pub(crate) fn report_pending<'a>(
    object: Bytes<'_>,
    note: RcuNote,
    reporter: &Reporter,
    subject: impl Fn() -> Subject<'a>,
) -> bool {
    let mut is_any = false;
    for pending in pending::find(object, note) {
        let function = symbol(pending.function);
        let function = function.function();
        let subject = Subject {
            offset: Some(pending.offset as isize),
            ..subject()
        };
        reporter.report(
            Fault::Pending,
            format_args!("free of a pending {} ({function})", pending.name()),
            &subject,
        );
        is_any = true;
    }
    is_any
}

/// Keeps an object until [`release`]. If there is no memory for that, it leaks. Needs `may_lock`.
pub(crate) fn keep(deferred: Deferred<'_>, note: RcuNote, cache_id: Option<u32>) {
    let (address, len) = (deferred.object().address(), deferred.object().len());
    let object = Object {
        // SAFETY: This takes the place of `deferred`. A cache outlives its deferred frees.
        deferred: unsafe { Deferred::new(address, len) },
        note,
        cache_id,
    };
    if let (Some(kept), Ok(node)) = (KEPT.get(), RBTreeNode::new(address, object, GFP_ATOMIC)) {
        kept.objects.lock().insert(node);
    }
}

/// Cancels what is pending in the kept objects of the caches that `picks` chooses by their id, and
/// has `finish` finish their frees. Large allocations have no id. May sleep.
pub(crate) fn release(picks: impl Fn(Option<u32>) -> bool, finish: impl Fn(Pointer)) {
    let mut from = 0;
    while let Some(object) = take_next(&mut from, &picks) {
        let bytes = object.deferred.object();
        for _ in 0..MOST_ROUNDS {
            // SAFETY: The object's free is not finished yet.
            let cancel = |it: pending::Pending| unsafe { it.cancel(bytes) };
            if pending::find(bytes, object.note).map(cancel).count() == 0 {
                break;
            }
        }
        // A timer or a callback that has left its queue may still be running.
        rcu::synchronize();
        finish(object.deferred.into_pointer());
    }
}

/// Takes out the first object at or above the address `from` that `picks` chooses.
fn take_next(from: &mut usize, picks: impl Fn(Option<u32>) -> bool) -> Option<Object> {
    let mut objects = KEPT.get()?.objects.lock();
    let mut cursor = objects.cursor_lower_bound_mut(from)?;
    while !picks(cursor.current().1.cache_id) {
        cursor = cursor.move_next()?;
    }
    *from = cursor.current().0 + 1;
    let (_, node) = cursor.remove_current();
    drop(objects);
    Some(node.to_key_value().1)
}
