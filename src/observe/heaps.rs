// SPDX-License-Identifier: GPL-2.0

//! The folders of each module's heap in sysfs and debugfs. `docs/ABI` describes their files.

use super::{
    input::{self, Refused},
    owners::{value, with_tally_files, HasTally},
};
use crate::{
    account::Tally,
    moved::{lifecycle::Observer, ModuleHeap, Scope},
    policy::{
        attribution::Kind,
        heap_options::{limit_of, MOST_GUARD_EVERY},
    },
    sys::{
        debugfs,
        global::{Global, Installed, Loading},
        sysfs::{self, File},
    },
};
use core::{
    fmt::{self, Write},
    ptr,
};
use kernel::{
    new_mutex,
    prelude::*,
    sync::{Arc, Mutex},
};

/// The folders of one heap. Each keeps the heap alive.
struct Folders {
    heap: Arc<ModuleHeap>,
    _sysfs: sysfs::Folder<Arc<ModuleHeap>>,
    _debugfs: debugfs::Folder<Arc<ModuleHeap>>,
}

/// `/sys/module/rust_slab/heaps`, and what is in it.
#[pin_data]
pub(crate) struct HeapDirectory {
    #[pin]
    folders: Mutex<KVec<Folders>>,
    top: sysfs::Top<ModuleHeap>,
}

static DIRECTORY: Global<HeapDirectory> = Global::new();

/// The result must outlive every heap and `/proc/rust_slabinfo`, but not the top folder in debugfs.
pub(crate) fn install(loading: &Loading) -> Result<Installed<Pin<KBox<HeapDirectory>>>> {
    let top = sysfs::Top::new(sysfs::Place::Module, Some(c"heaps"))?;
    let directory = pin_init!(HeapDirectory {
        folders <- new_mutex!(KVec::new(), "rust_slab heap directory"),
        top,
    });
    Ok(DIRECTORY.install(KBox::pin_init(directory, GFP_KERNEL)?, loading))
}

/// Calls `visit` with each heap that is shown, under the directory's lock.
pub(super) fn for_each(mut visit: impl FnMut(&ModuleHeap)) {
    if let Some(directory) = DIRECTORY.get() {
        for folders in directory.folders.lock().iter() {
            visit(&folders.heap);
        }
    }
}

impl Observer for HeapDirectory {
    fn show(heap: &Arc<ModuleHeap>) -> Result {
        let directory = DIRECTORY.get().ok_or(ENODEV)?;
        let in_debugfs = heap.name().extended(format_args!(":heap"));
        let folders = Folders {
            heap: heap.clone(),
            _sysfs: sysfs::Folder::new(&directory.top, heap.name().as_c_str(), heap.clone())?,
            _debugfs: debugfs::Folder::new(
                in_debugfs.map_err(|_| EINVAL)?.as_c_str(),
                heap.clone(),
            ),
        };
        Ok(directory.folders.lock().push(folders, GFP_KERNEL)?)
    }

    fn hide(heap: &ModuleHeap) {
        let Some(directory) = DIRECTORY.get() else {
            return;
        };
        let mut all = directory.folders.lock();
        let index = all.iter().position(|it| ptr::eq(&*it.heap, heap));
        let own = index.map(|index| all.remove(index));
        // Not under the lock: this waits for readers.
        drop(all);
        drop(own);
    }
}

impl HasTally for ModuleHeap {
    fn tally(&self) -> &Tally {
        &self.account.tally
    }
}

/// Makes a read-only file writable, through the function that has the file's name.
macro_rules! writable {
    ($write:ident, $file:expr) => {
        File {
            store: Some(|heap, text| {
                let (name, file) = (heap.name().as_str(), stringify!($write));
                $write(heap, text).map_err(|it| it.log(format_args!("heaps/{name}/{file}"), text))
            }),
            ..$file
        }
    };
}

impl sysfs::Files for ModuleHeap {
    #[rustfmt::skip]
    const FILES: &'static [File<Self>] = with_tally_files![
        value!(c"kmalloc", |heap| u8::from(heap.scope == Scope::Kmalloc)),
        value!(c"hooks", |heap| u8::from(heap.has_hooks)),
        value!(c"debug", |heap| heap.letters.as_ref().map_or("", |it| it.as_str())),
        value!(c"live_bytes", |heap| heap.account.live_bytes().saturating_add(heap.tally().live_bytes())),
        value!(c"live_objects", |heap| heap.account.live_objects().saturating_add(heap.tally().live_objects())),
        value!(c"heap_bytes", |heap| heap.account.live_bytes()),
        value!(c"waiting_bytes", |heap| heap.account.waiting_bytes()),
        value!(c"peak_bytes", |heap| heap.account.peak_bytes().max(heap.tally().sample_peak(heap.account.live_bytes()))),
        value!(c"allocations", |heap| heap.account.total(|_, usage| usage.allocations).wrapping_add(heap.tally().allocations())),
        value!(c"failures", |heap| heap.account.total(|site, _| site.failures.get())),
        value!(c"injected", |heap| heap.account.rules.injected.get()),
        value!(c"errors", |heap| heap.account.errors.get()),
        value!(c"left_to_slub", |heap| heap.account.left_to_slub.get()),
        value!(c"guarded", |heap| heap.account.rules.coverage.guarded.get()),
        value!(c"unguarded", |heap| heap.account.rules.coverage.unguarded.get()),
        value!(c"guard_overflows", |heap| heap.account.rules.coverage.overflows.get()),
        writable!(guard_every, value!(c"guard_every", |heap| heap.account.rules.guard_every())),
        writable!(limit, value!(c"limit", |heap| heap.account.rules.limit())),
        writable!(fail_every, value!(c"fail_every", |heap| heap.account.rules.fail_every())),
        writable!(keep, value!(c"keep", |heap| u8::from(heap.is_kept()))),
        writable!(forget, File::read_only(c"forget", |_, _| Ok(()))),
    ];
}

fn limit(heap: &ModuleHeap, text: &[u8]) -> Result<(), Refused> {
    heap.account.rules.set_limit(limit_of(input::size(text)?));
    Ok(())
}

fn fail_every(heap: &ModuleHeap, text: &[u8]) -> Result<(), Refused> {
    heap.account.rules.set_fail_every(input::number(text)?);
    Ok(())
}

fn guard_every(heap: &ModuleHeap, text: &[u8]) -> Result<(), Refused> {
    let (rules, every) = (&heap.account.rules, input::number(text)?);
    if every > MOST_GUARD_EVERY {
        return Err(Refused::Above(MOST_GUARD_EVERY));
    }
    if every != 0 && !rules.may_sample() {
        return Err(Refused::Invalid(
            "the module was not loaded with guard_every",
        ));
    }
    rules.set_guard_every(every);
    Ok(())
}

fn keep(heap: &ModuleHeap, text: &[u8]) -> Result<(), Refused> {
    heap.set_kept(input::switch(text)?);
    Ok(())
}

fn forget(heap: &ModuleHeap, text: &[u8]) -> Result<(), Refused> {
    input::one(text)?;
    heap.forget()
        .map_err(|error| Refused::Failed(error, "its module is still loaded"))
}

impl debugfs::Files for ModuleHeap {
    const FILES: &'static [debugfs::File<Self>] = &[
        debugfs::File::new(c"sites", sites),
        debugfs::File::new(c"calls", calls).only_if(|heap| heap.kernel_calls.is_some()),
    ];
}

fn calls(heap: &ModuleHeap, out: &mut dyn Write) -> fmt::Result {
    let Some(calls) = &heap.kernel_calls else {
        return Ok(());
    };
    writeln!(out, "calls failures function site")?;
    for site in calls.sites() {
        let (calls, failures) = (site.calls.get(), site.failures.get());
        writeln!(out, "{calls} {failures} {} {site}", site.function.name)?;
    }
    match calls.unnoted.get() {
        0 => Ok(()),
        unnoted => writeln!(out, "{unnoted} 0 - <other>"),
    }
}

fn sites(heap: &ModuleHeap, out: &mut dyn Write) -> fmt::Result {
    for (site, usage) in heap.account.by_site() {
        let (allocations, failures) = (usage.allocations, site.failures.get());
        if allocations != 0 || failures != 0 {
            write!(out, "{} {}", usage.live_bytes, usage.live_objects)?;
            writeln!(out, " {allocations} {failures} {site}")?;
        }
    }
    Ok(())
}
