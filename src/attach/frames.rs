// SPDX-License-Identifier: GPL-2.0

//! What is known of each return address that has been seen on an allocation's stack.
//!
//! Looking an address up in the kernel takes thousands of instructions, so it is done once. Any
//! context, unless noted.

use super::store::{Link, Store};
use crate::{
    account::Tally,
    policy::roles::Role,
    sys::{
        context,
        gfp::Gfp,
        module::Description,
        unwind::{self, Rule},
    },
};
use core::{
    iter,
    ops::Range,
    ptr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};
use kernel::prelude::*;

const CHAIN_BITS: u32 = 14;

/// The code of one load of one module.
pub(super) struct Code {
    next: Link<Code>,
    module: usize,
    text: Range<usize>,
    init_text: Range<usize>,
    has_init_text: AtomicBool,
    is_ours: bool,
    /// Where its allocations are counted, while it is attached.
    pub(super) tally: Link<Tally>,
}

impl Code {
    fn contains(&self, address: usize) -> bool {
        self.text.contains(&address)
            || (self.has_init_text.load(Relaxed) && self.init_text.contains(&address))
    }
}

/// One return address. It outlives its module, for the stacks that have it.
pub(super) struct Frame {
    next: Link<Frame>,
    pub(super) address: usize,
    /// How to reach the caller's frame.
    pub(super) rule: Rule,
    pub(super) role: Role,
    /// Whether the search for an owner ends here. A walk reads this in the place of `role` and `code`.
    pub(super) ends_search: bool,
    /// Whether it is the core's own code, of which only a few frames are kept.
    pub(super) is_plain: bool,
    /// Its module, unless it is built in or ours.
    pub(super) code: Option<&'static Code>,
    name: &'static [u8],
}

impl Frame {
    /// Its name, as `function+offset/size [module]`.
    pub(super) fn name(&self) -> &'static str {
        core::str::from_utf8(self.name).unwrap_or("?")
    }
}

/// A hash table of frames, and the list of modules.
pub(super) struct Frames {
    chains: KVVec<Link<Frame>>,
    modules: Link<Code>,
}

/// A symbol may have any bytes, and our files give a meaning to tabs, newlines and semicolons.
fn printable(byte: u8) -> u8 {
    match byte {
        b' '..=b'~' if byte != b';' => byte,
        _ => b'!',
    }
}

impl Frames {
    /// The memory that the table takes from the start.
    pub(super) const FIXED_BYTES: usize = size_of::<Link<Frame>>() << CHAIN_BITS;

    /// Makes an empty table. May sleep.
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            chains: Link::table(1 << CHAIN_BITS)?,
            modules: Link::new(None),
        })
    }

    #[inline(always)]
    fn chain(&self, address: usize) -> &Link<Frame> {
        let index = (address as u32).wrapping_mul(0x9e37_79b1) >> (u32::BITS - CHAIN_BITS);
        // SAFETY: The table has as many chains as `CHAIN_BITS` bits can tell apart.
        unsafe { self.chains.get_unchecked(index as usize) }
    }

    /// The frame of `address`, if it has been seen before.
    #[inline(always)]
    pub(super) fn find(&self, address: usize) -> Option<&'static Frame> {
        let mut frame = self.chain(address).get()?;
        while frame.address != address {
            frame = frame.next.get()?;
        }
        Some(frame)
    }

    /// The frame of `address`, which is on the current stack. Fails if it is new and there is no memory.
    #[inline(always)]
    pub(super) fn get(&self, address: usize, store: &Store, gfp: Gfp) -> Option<&'static Frame> {
        self.find(address).or_else(|| self.add(address, store, gfp))
    }

    #[cold]
    #[inline(never)]
    fn add(&self, address: usize, store: &Store, gfp: Gfp) -> Option<&'static Frame> {
        let mut room = [0; unwind::NAME_BYTES];
        let name = unwind::full_name(address, &mut room);
        let code = self.modules().find(|code| code.contains(address));
        let (role, is_lasting) = match (name, code) {
            (Some(name), Some(code)) if code.is_ours => (Role::in_rust_slab(name), true),
            (_, Some(_)) => (Role::Plain, true),
            (Some(name), None) if !name.ends_with(b"]") => (Role::in_kernel(name), true),
            // A BPF program or a trampoline may go without notice, and other code take its place.
            _ => (Role::Plain, false),
        };
        let rule = Rule::learn_for(address, is_lasting.then_some(role));
        let (name, code) = (
            name.unwrap_or(b"(unknown)"),
            code.filter(|code| !code.is_ours),
        );
        store.with(gfp, |arena| {
            // Another CPU may have just added it.
            if let Some(frame) = self.find(address) {
                return Some(frame);
            }
            let chain = self.chain(address);
            let frame = Frame {
                next: Link::new(chain.get()),
                address,
                rule,
                role,
                ends_search: code.is_some() || matches!(role, Role::Boundary | Role::Unowned),
                is_plain: role == Role::Plain,
                code,
                name: arena.keep_all(name.len(), name.iter().copied().map(printable))?,
            };
            arena.keep(frame).inspect(|&frame| chain.set(Some(frame)))
        })
    }

    fn modules(&self) -> impl Iterator<Item = &'static Code> {
        iter::successors(self.modules.get(), |code| code.next.get())
    }

    /// The code of the module with this address.
    pub(super) fn code_of(&self, module: usize) -> Option<&'static Code> {
        self.modules().find(|code| code.module == module)
    }

    /// Takes note of a module, unless that has been done. One caller at a time. May sleep.
    pub(super) fn add_module(&self, module: &Description, store: &Store) -> Result {
        if self.code_of(module.address).is_some() {
            return Ok(());
        }
        let code = Code {
            next: Link::new(self.modules.get()),
            module: module.address,
            text: module.text.clone(),
            init_text: module.init_text.clone(),
            has_init_text: AtomicBool::new(true),
            is_ours: module.is_ours,
            tally: Link::new(None),
        };
        let code = store.with(Gfp::KERNEL, |arena| arena.keep(code));
        self.modules.set(Some(code.ok_or(ENOMEM)?));
        Ok(())
    }

    /// Forgets a module's init code, which has run for the last time. One caller at a time. May sleep.
    pub(super) fn retire_init_text(&self, module: usize, store: &Store) {
        if let Some(code) = self.code_of(module) {
            code.has_init_text.store(false, Relaxed);
            self.retire(|address| code.init_text.contains(&address), store);
        }
    }

    /// Forgets all of a module's code. One caller at a time. May sleep.
    pub(super) fn retire_module(&self, module: usize, store: &Store) {
        let Some(gone) = self.code_of(module) else {
            return;
        };
        let before = self
            .modules()
            .take_while(|&code| !ptr::eq(code, gone))
            .last();
        before
            .map_or(&self.modules, |code| &code.next)
            .set(gone.next.get());
        self.retire(|address| gone.contains(address), store);
    }

    /// Unlinks the frames of some addresses, so that other code there gets new ones. May sleep.
    pub(super) fn retire(&self, is_stale: impl Fn(usize) -> bool, store: &Store) {
        for chain in self.chains.iter() {
            let mut frames = iter::successors(chain.get(), |frame| frame.next.get());
            if !frames.any(|frame| is_stale(frame.address)) {
                continue;
            }
            store.with(Gfp::NONE, |_| -> Option<()> {
                let mut link = chain;
                loop {
                    let frame = link.get()?;
                    if is_stale(frame.address) {
                        link.set(frame.next.get());
                    } else {
                        link = &frame.next;
                    }
                }
            });
            context::cond_resched();
        }
    }
}
