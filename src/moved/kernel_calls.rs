// SPDX-License-Identifier: GPL-2.0

//! Counts a module's calls for memory that its heap does not serve, checks their context, and fails
//! them on purpose.
//!
//! The heap option `kernel_calls` asks for all that, and the debugging option S for all but the
//! failures. One hook lies on the functions of `policy::fallible` that any such module imports. It
//! goes by the address that a call returns to, as the stand-ins do.

use super::{callers, ModuleHeap};
use crate::{
    account::Count,
    policy::fallible::{self, Failure, Fallible, Manner},
    sys::{
        context,
        ftrace::{Answer, Call, Hook, Watcher},
        gfp::Gfp,
        map::Map,
        module::ComingModule,
        stack::symbol,
    },
};
use core::{fmt, iter};
use kernel::{prelude::*, str::CString, sync::SetOnce};

/// ftrace's place lies within so many bytes of a function's start.
const ENTRY_BYTES: usize = 16;

/// A function that the module imports, and its address.
type Import = (&'static Fallible, usize);

/// One call in the module's code. Formatting it gives its name.
pub(crate) struct CallSite {
    caller: usize,
    pub(crate) function: &'static Fallible,
    pub(crate) calls: Count,
    pub(crate) failures: Count,
    /// Whether it is the site that is to fail, once that has been looked up.
    is_chosen: SetOnce<bool>,
    name: SetOnce<CString>,
}

impl fmt::Display for CallSite {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.as_ref() {
            Some(name) => out.write_str(name.to_str().unwrap_or("?")),
            None => out.write_str(symbol(self.caller).as_str()),
        }
    }
}

/// The calls of one module.
///
/// # Invariants
///
/// No site is ever removed.
pub(crate) struct KernelCalls {
    imports: KVec<Import>,
    /// Whether the heap's rules for injected failures apply.
    can_fail: bool,
    /// By the address that they return to.
    sites: Map<CallSite>,
    /// The calls whose site there was no memory to note. None of them was failed.
    pub(crate) unnoted: Count,
}

impl KernelCalls {
    /// Finds the functions that `module` imports. May sleep.
    pub(super) fn new(module: &ComingModule, can_fail: bool) -> Result<Self> {
        let mut imports = KVec::new();
        for (name, address) in module.all_imports() {
            if let Some(function) = fallible::find(name.to_bytes()) {
                imports.push((function, address), GFP_KERNEL)?;
            }
        }
        Ok(Self {
            imports,
            can_fail,
            sites: Map::new()?,
            unnoted: Count::default(),
        })
    }

    /// Has `hook` see these calls, and makes it if there is none. May sleep.
    pub(super) fn watch(&self, module: &str, hook: &mut Option<Hook>) -> Result {
        let hook = match hook {
            Some(hook) => hook,
            None => hook.insert(Hook::new::<Self>()?),
        };
        for &(function, address) in self.imports.iter() {
            match hook.add_address(address) {
                Err(error) if error == ENOMEM => return Err(error),
                Err(_) => pr_notice!(
                    "{module}: ftrace cannot hook {}, so its calls are not counted\n",
                    function.name
                ),
                Ok(()) => {}
            }
        }
        hook.start()
    }

    fn site(&self, caller: usize) -> Option<&CallSite> {
        // SAFETY: By the invariant the site stays as long as `self`.
        unsafe { self.sites.peek(caller) }
    }

    /// Each site so far, by rising address.
    pub(crate) fn sites(&self) -> impl Iterator<Item = &CallSite> {
        let first_from = |key| self.site(self.sites.first_key_from(key)?);
        iter::successors(first_from(0), move |site| {
            first_from(site.caller.checked_add(1)?)
        })
    }

    /// Saves the names of the sites, before any code goes away. May sleep.
    pub(super) fn save_names(&self) {
        for site in self.sites().filter(|site| site.name.as_ref().is_none()) {
            if let Ok(name) = CString::try_from_fmt(format_args!("{site}")) {
                site.name.populate(name);
            }
        }
    }

    #[cold]
    fn add_site(&self, caller: usize, function: &'static Fallible) -> Option<&CallSite> {
        let site = CallSite {
            caller,
            function,
            calls: Count::default(),
            failures: Count::default(),
            is_chosen: SetOnce::new(),
            name: SetOnce::new(),
        };
        let site = context::may_lock().then(|| KBox::new(site, __GFP_NOWARN).ok())??;
        // Another CPU may have just added it.
        let _ = self.sites.insert(caller, site, Gfp::NOWARN);
        self.site(caller)
    }

    /// Counts a call from the module. Says how it is to fail, if it is. Any context.
    fn judge(&self, call: &Call, heap: &ModuleHeap) -> Option<Failure> {
        let is_called = |import: &&Import| call.entry.wrapping_sub(import.1) < ENTRY_BYTES;
        let (&(function, _), caller) = (self.imports.iter().find(is_called)?, call.return_address);
        let Some(site) = self
            .site(caller)
            .or_else(|| self.add_site(caller, function))
        else {
            self.unnoted.add();
            return None;
        };
        // One of these functions may end with a jump to another, which then has the same caller.
        if site.function.name != function.name {
            return None;
        }
        site.calls.add();

        let gfp = match function.manner {
            Manner::Sleeps => Gfp::KERNEL,
            Manner::Atomic => Gfp::NONE,
            Manner::Flags(index) | Manner::Reserve(index) => {
                Gfp::from_argument(*call.arguments.get(index)?)
            }
        };
        if gfp.may_sleep() {
            heap.blocks.checks.check_hooked_call(caller);
        }
        let has_reserve = matches!(function.manner, Manner::Reserve(_)) && gfp.may_sleep();
        let may_fail = self.can_fail && !gfp.any(Gfp::NOFAIL) && !has_reserve;
        (may_fail && heap.account.rules.injects_at(caller, &site.is_chosen)).then(|| {
            site.failures.add();
            function.failure
        })
    }
}

// SAFETY: It answers only what the function itself does when it has no memory, and only where the
// flags allow it to fail.
unsafe impl Watcher for KernelCalls {
    const ANSWERS: bool = true;

    fn on_call(call: &Call) -> Answer {
        // SAFETY: The call is under way, and will return there.
        let heap = unsafe { callers::heap_at(call.return_address) };
        match heap.and_then(|heap| heap.kernel_calls.as_ref()?.judge(call, heap)) {
            None => Answer::Proceed,
            Some(Failure::Null) => Answer::Zero,
            Some(Failure::NoMemory) => Answer::NoMemory,
        }
    }
}
