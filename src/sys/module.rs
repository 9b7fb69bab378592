// SPDX-License-Identifier: GPL-2.0

//! Notice of other modules that are being loaded or unloaded, and what can be learnt about them.

use super::c;
use crate::policy::name::Name;
use core::ops::Range;
use kernel::{bindings, error::to_result, prelude::*};

/// What identifies a module and its code.
pub(crate) struct Description {
    /// The address of its `struct module`.
    pub(crate) address: usize,
    /// Its name, as `lsmod` shows it.
    pub(crate) name: Name,
    /// The addresses of its code. No other module has code in the same pages.
    pub(crate) text: Range<usize>,
    /// The same for the code that is freed after its init function. It is empty once that has run.
    pub(crate) init_text: Range<usize>,
    /// Whether it is `rust_slab.ko`.
    pub(crate) is_ours: bool,
}

impl Description {
    /// # Safety
    ///
    /// `module` stays during the call.
    unsafe fn of(module: *const bindings::module) -> Self {
        let code = |init| {
            let mut size = 0;
            // SAFETY: The module exists, and `size` is writable.
            let start = unsafe { c::shim_module_text(module, init, &mut size) };
            start..start + size
        };
        // SAFETY: The module exists, and its name is a C string within it.
        let (name, is_coming) = unsafe {
            let name = CStr::from_char_ptr(c::shim_module_name(module));
            (
                Name::lossy(name.to_bytes()),
                c::shim_module_is_coming(module),
            )
        };
        let text = code(false);
        Self {
            address: module.addr(),
            name,
            is_ours: text.contains(&(all_loaded as *const ()).addr()),
            text,
            init_text: if is_coming { code(true) } else { 0..0 },
        }
    }
}

/// The modules that are loaded or in their init function. May sleep.
pub(crate) fn all_loaded() -> Result<KVVec<Description>> {
    /// # Safety
    ///
    /// `module` stays during the call, and `list` is the vector below.
    unsafe extern "C" fn add(module: *const bindings::module, list: *mut c_void) {
        // SAFETY: The shim holds a lock that keeps the module, and passes the vector on unchanged.
        let (module, list) = unsafe {
            (
                Description::of(module),
                &mut *list.cast::<KVVec<Description>>(),
            )
        };
        // The caller notices a vector that is full.
        let _ = list.push_within_capacity(module);
    }
    let mut capacity: usize = 256;
    loop {
        let mut list = KVVec::<Description>::with_capacity(capacity, GFP_KERNEL)?;
        // SAFETY: `add` does not sleep, and the shim uses the pointer only until it returns.
        unsafe { c::shim_modules_for_each(Some(add), (&raw mut list).cast()) };
        if list.len() < list.capacity() {
            return Ok(list);
        }
        capacity = capacity.saturating_mul(2);
    }
}

/// A module that is linked, and none of whose code has run yet.
///
/// # Invariants
///
/// The pointer is that of a module in `MODULE_STATE_COMING`.
pub(crate) struct ComingModule(*const bindings::module);

impl ComingModule {
    /// Its address, name and code.
    pub(crate) fn describe(&self) -> Description {
        // SAFETY: By the invariant the module exists.
        unsafe { Description::of(self.0) }
    }

    /// Whether it imports a symbol whose name starts with `prefix`.
    pub(crate) fn imports(&self, prefix: &CStr) -> bool {
        // SAFETY: By the invariant the module has its whole symbol table.
        unsafe { c::shim_module_imports(self.0, prefix.as_char_ptr()) }
    }

    /// The name and the address of each symbol that it imports.
    pub(crate) fn all_imports(&self) -> impl Iterator<Item = (&CStr, usize)> {
        let mut index = 0;
        core::iter::from_fn(move || {
            let mut address = 0;
            // SAFETY: By the invariant the module has its whole symbol table. Both are writable.
            let name = unsafe { c::shim_module_next_import(self.0, &mut index, &mut address) };
            // SAFETY: The name is a C string in that table.
            (!name.is_null()).then(|| (unsafe { CStr::from_char_ptr(name) }, address))
        })
    }

    /// Whether it defines a symbol of this name.
    pub(crate) fn defines(&self, symbol: &CStr) -> bool {
        // SAFETY: By the invariant the module has its whole symbol table.
        unsafe { c::shim_module_defines(self.0, symbol.as_char_ptr()) }
    }

    /// The string that it defines under the name `symbol`, if any.
    pub(crate) fn string(&self, symbol: &CStr) -> Option<&[u8]> {
        let mut length = 0;
        // SAFETY: By the invariant the module has its whole symbol table, and `length` is writable.
        let text = unsafe { c::shim_module_string(self.0, symbol.as_char_ptr(), &mut length) };
        // SAFETY: The shim has found `length` bytes in the module, which no code changes yet.
        (!text.is_null()).then(|| unsafe { core::slice::from_raw_parts(text.cast(), length) })
    }
}

/// A module whose exit function has run, or whose init function has failed.
///
/// # Invariants
///
/// The pointer is that of a module whose memory has not been freed yet.
pub(crate) struct GoingModule(*const bindings::module);

impl GoingModule {
    /// The address of its `struct module`, which identifies it.
    pub(crate) fn address(&self) -> usize {
        self.0.addr()
    }

    /// Whether `address` lies in its code or its statics.
    pub(crate) fn contains(&self, address: usize) -> bool {
        // SAFETY: By the invariant the module exists, and the shim only reads its bounds.
        unsafe { c::shim_module_contains(self.0, address) }
    }

    /// The addresses of all of its memory, with each CPU's copy of its per-CPU variables. May sleep.
    pub(crate) fn memory(&self) -> Result<KVec<Range<usize>>> {
        let mut parts = KVec::new();
        for part in 0..c_uint::MAX {
            let mut size = 0;
            // SAFETY: By the invariant the module exists, and `size` is writable.
            match unsafe { c::shim_module_memory(self.0, part, &mut size) } {
                0 => {}
                1 => break,
                start => parts.push(start..start + size, GFP_KERNEL)?,
            }
        }
        Ok(parts)
    }

    /// Calls [`AfterParameters::run`] once none of the module's code can run: now, or after the
    /// `free` functions of its parameters, which come after every notifier. Either way that is before
    /// `rmmod` returns. Call this at most once for a module, and keep this module pinned until then.
    pub(crate) fn after_parameters<A: AfterParameters>(&self) {
        extern "C" fn then<A: AfterParameters>(module: *const bindings::module) {
            A::run(module.addr())
        }
        // SAFETY: By the invariant the module exists, and only the task that unloads it reads its
        // array of parameters. Dropping the `ModuleWatch` waits for a call that is under way.
        if !unsafe { c::shim_module_call_after_parameters(self.0, Some(then::<A>)) } {
            A::run(self.address());
        }
    }

    /// The addresses of the Rust modules whose symbols it uses, other than this one.
    pub(crate) fn rust_dependencies(&self) -> impl Iterator<Item = usize> + '_ {
        (0..c_uint::MAX)
            // SAFETY: By the invariant the module exists, and so it still pins its dependencies.
            .map(|index| unsafe { c::shim_module_rust_dependency(self.0, index) }.addr())
            .take_while(|&dependency| dependency != 0)
    }
}

/// The last step in the unloading of a module.
pub(crate) trait AfterParameters {
    /// The memory of the module with this address is freed after this returns. May sleep.
    fn run(module: usize);
}

/// Keeps `rust_slab.ko` from being unloaded.
///
/// Drop it only where unloading would wait for the caller: in a client's call, in a work item or
/// a file of this module, in a [`ModuleWatcher`], or in an [`AfterParameters`].
pub(crate) struct SelfPin(());

impl SelfPin {
    /// Call this only while a client is loaded, so that unloading has not begun.
    pub(crate) fn new() -> Self {
        // SAFETY: It only increments the reference count of the module that is running.
        unsafe { c::shim_module_pin_self() };
        Self(())
    }

    /// Fails if unloading has begun.
    pub(crate) fn try_new() -> Option<Self> {
        // SAFETY: It only increments the reference count of the module that is running.
        let pinned = unsafe { c::shim_module_try_pin_self() };
        // Lazily, since dropping one would unpin.
        pinned.then(|| Self(()))
    }
}

impl Drop for SelfPin {
    fn drop(&mut self) {
        // SAFETY: This gives back the reference that `new` took.
        unsafe { c::shim_module_unpin_self() }
    }
}

/// Is told of every module that is loaded or unloaded.
pub(crate) trait ModuleWatcher {
    /// An error fails the load. Otherwise `module_is_going` follows, sooner or later. May sleep.
    fn module_is_coming(module: &ComingModule) -> Result;

    /// The init function of the module has succeeded. May sleep.
    fn module_is_live(module: &Description);

    /// The module's memory is freed after this returns. May sleep.
    fn module_is_going(module: &GoingModule);
}

/// The registered [`ModuleWatcher`], of which there is one. Dropping it waits for running calls.
pub(crate) struct ModuleWatch(());

impl ModuleWatch {
    /// Registers `W`.
    ///
    /// # Safety
    ///
    /// No other `ModuleWatch` exists.
    pub(crate) unsafe fn new<W: ModuleWatcher>() -> Result<Self> {
        extern "C" fn coming<W: ModuleWatcher>(module: *const bindings::module) -> c_int {
            // INVARIANT: The module stays in that state until its notifiers have returned.
            W::module_is_coming(&ComingModule(module)).map_or_else(Error::to_errno, |()| 0)
        }
        extern "C" fn live<W: ModuleWatcher>(module: *const bindings::module) {
            // SAFETY: The loader holds a reference to the module until its notifiers have returned.
            W::module_is_live(&unsafe { Description::of(module) })
        }
        extern "C" fn going<W: ModuleWatcher>(module: *const bindings::module) {
            // INVARIANT: The kernel frees a module only after its notifiers have returned.
            W::module_is_going(&GoingModule(module))
        }
        // SAFETY: The shim's one notifier is unused, and `drop` unregisters it before unload.
        to_result(unsafe {
            c::shim_module_watch(Some(coming::<W>), Some(live::<W>), Some(going::<W>))
        })?;
        Ok(Self(()))
    }
}

impl Drop for ModuleWatch {
    fn drop(&mut self) {
        // SAFETY: `new` registered the notifier.
        unsafe { c::shim_module_unwatch() }
    }
}
