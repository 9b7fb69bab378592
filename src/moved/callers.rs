// SPDX-License-Identifier: GPL-2.0

//! From the address that a call returns to, to the heap of the module whose code lies there.
//!
//! So a stand-in needs no argument that names the heap, and renaming an import moves a module.

use super::{ModuleHeap, Scope};
use crate::{
    cache::Route,
    sys::{
        gfp::Gfp,
        global::{Global, Installed, Loading},
        map::Map,
        stack,
    },
};
use core::{
    mem,
    ops::Range,
    ptr::{self, NonNull},
    sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*},
};
use kernel::{page::PAGE_SHIFT, prelude::*, sync::Arc};

/// The heap of each page of code, by the number of the page.
pub(crate) type Pages = Map<Arc<ModuleHeap>>;

static PAGES: Global<Pages> = Global::new();

/// Enough for 8 MiB of code. A page whose place is taken has no shortcut.
const SHORTCUTS: usize = 2048;

/// Copies of the entries of [`PAGES`] whose heap serves `kmalloc`: the number of a page, or 0 for an
/// unused place, and its heap. One changes only while no code of its page can run.
static SHORTCUT_PAGES: [AtomicUsize; SHORTCUTS] = [const { AtomicUsize::new(0) }; SHORTCUTS];
static SHORTCUT_HEAPS: [AtomicPtr<ModuleHeap>; SHORTCUTS] =
    [const { AtomicPtr::new(ptr::null_mut()) }; SHORTCUTS];

/// The place for `page`, if it holds the page with the number `holder`.
#[inline(always)]
fn shortcut(
    page: usize,
    holder: usize,
) -> Option<(&'static AtomicUsize, &'static AtomicPtr<ModuleHeap>)> {
    let place = page % SHORTCUTS;
    let (page, heap) = (SHORTCUT_PAGES.get(place)?, SHORTCUT_HEAPS.get(place)?);
    (page.load(Acquire) == holder).then_some((page, heap))
}

/// The result must outlive every [`Code`]. May sleep.
pub(crate) fn install(loading: &Loading) -> Result<Installed<KBox<Pages>>> {
    Ok(PAGES.install(KBox::new(Map::new()?, GFP_KERNEL)?, loading))
}

/// [`heap_of`], if that is quick to find and serves `kmalloc`. Any context.
///
/// # Safety
///
/// As for `heap_of`.
#[inline(always)]
unsafe fn likely_heap_of<'a>(caller: usize) -> Option<&'a ModuleHeap> {
    let page = Some(caller >> PAGE_SHIFT).filter(|&page| page != 0)?;
    let (_, heap) = shortcut(page, page)?;
    // SAFETY: The page is not 0, so the place is in use, and its heap was stored before its
    // page. The caller's module is loaded, and so keeps both.
    Some(unsafe { NonNull::new_unchecked(heap.load(Relaxed)).as_ref() })
}

/// The heap of the module that `caller` lies in, if it has one. Any context.
///
/// If a tracer has replaced the return address, `caller` is set to the real one.
///
/// # Safety
///
/// `caller` is the return address of the call into this module, which lasts for `'a`.
pub(crate) unsafe fn heap_of<'a>(caller: &mut usize) -> Option<&'a ModuleHeap> {
    // SAFETY: That code is running, so its `Code` has not been dropped.
    let look_up = |caller: usize| unsafe { likely_heap_of(caller).or_else(|| heap_at(caller)) };
    look_up(*caller).or_else(|| {
        let real = stack::untraced(*caller);
        (mem::replace(caller, real) != real).then(|| look_up(real))?
    })
}

/// The heap of the module that `caller` lies in, with no regard for tracers. Any context.
///
/// # Safety
///
/// `caller` is the return address of a call that lasts for `'a`.
pub(crate) unsafe fn heap_at<'a>(caller: usize) -> Option<&'a ModuleHeap> {
    // SAFETY: That code is running, so its `Code` has not been dropped.
    unsafe { PAGES.get()?.peek(caller >> PAGE_SHIFT) }.map(|heap| &**heap)
}

/// Pages of code whose calls go to one heap. Drop it only when none of that code can run.
///
/// One task at a time may make, change or drop these. May sleep.
pub(crate) struct Code {
    pages: Range<usize>,
    /// Entries that have left [`PAGES`], and that a look-up may still be reading.
    withdrawn: KVec<KBox<Arc<ModuleHeap>>>,
}

impl Code {
    /// Sends the calls from the page-aligned `addresses` to `heap`.
    pub(crate) fn new(addresses: Range<usize>, heap: &Arc<ModuleHeap>) -> Result<Self> {
        let code = Self::without_shortcuts(addresses, heap, KVec::new())?;
        for page in code.pages.clone().filter(|_| heap.scope == Scope::Kmalloc) {
            if let Some((its_page, its_heap)) = shortcut(page, 0) {
                its_heap.store(ptr::from_ref(&**heap).cast_mut(), Relaxed);
                its_page.store(page, Release);
            }
        }
        Ok(code)
    }

    /// The same for init code, which [`Self::withdraw`] may be called on.
    pub(crate) fn for_init(addresses: Range<usize>, heap: &Arc<ModuleHeap>) -> Result<Self> {
        let bytes = addresses.end.saturating_sub(addresses.start);
        let room = KVec::with_capacity((bytes >> PAGE_SHIFT) + 1, GFP_KERNEL)?;
        Self::without_shortcuts(addresses, heap, room)
    }

    fn without_shortcuts(
        addresses: Range<usize>,
        heap: &Arc<ModuleHeap>,
        withdrawn: KVec<KBox<Arc<ModuleHeap>>>,
    ) -> Result<Self> {
        let (map, first) = (PAGES.get().ok_or(ENODEV)?, addresses.start >> PAGE_SHIFT);
        let pages = first..first;
        let mut code = Self { pages, withdrawn };
        while code.pages.end << PAGE_SHIFT < addresses.end {
            let entry = KBox::new(heap.clone(), GFP_KERNEL)?;
            map.insert(code.pages.end, entry, Gfp::KERNEL)
                .map_err(|_| ENOMEM)?;
            code.pages.end += 1;
        }
        Ok(code)
    }

    /// Gives up the pages of init code, which an asynchronous call may still be running.
    pub(crate) fn withdraw(&mut self) {
        for page in mem::take(&mut self.pages) {
            if let Some(entry) = PAGES.get().and_then(|map| map.remove(page)) {
                // `for_init` has made room.
                let _ = self.withdrawn.push_within_capacity(entry);
            }
        }
    }
}

impl Drop for Code {
    fn drop(&mut self) {
        if !self.pages.is_empty() {
            Route::remove(|owner| self.pages.contains(&(owner >> PAGE_SHIFT)));
        }
        for page in self.pages.clone() {
            if let Some((its_page, _)) = shortcut(page, page) {
                its_page.store(0, Relaxed);
            }
            if let Some(map) = PAGES.get() {
                map.remove(page);
            }
        }
    }
}
