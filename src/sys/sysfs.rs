// SPDX-License-Identifier: GPL-2.0

//! Top folders in sysfs, each with one folder for each value, all with the same files.

use super::{c, global::Stable};
use core::{fmt, marker::PhantomData, ptr, ptr::NonNull};
use kernel::{page::PAGE_SIZE, prelude::*};

/// Writes a file's contents. May sleep.
pub(crate) type Show<T> = fn(&T, &mut dyn fmt::Write) -> fmt::Result;

/// Takes what was written to a file. May sleep.
pub(crate) type Store<T> = fn(&T, &[u8]) -> Result;

/// A file that root may read, and write if it has a `store`.
pub(crate) struct File<T> {
    pub(crate) name: &'static CStr,
    pub(crate) show: Show<T>,
    pub(crate) store: Option<Store<T>>,
}

impl<T> File<T> {
    /// Describes a file that cannot be written.
    pub(crate) const fn read_only(name: &'static CStr, show: Show<T>) -> Self {
        Self {
            name,
            show,
            store: None,
        }
    }
}

/// A type whose values can have a folder.
pub(crate) trait Files: Sized + Sync + 'static {
    const FILES: &'static [File<Self>];
}

/// Fills a buffer, and drops what does not fit.
struct Truncating<'a> {
    room: core::slice::IterMut<'a, u8>,
}

/// Lets `write` fill a sysfs buffer, and returns the length, or an errno if it ran out of memory.
///
/// # Safety
///
/// `page` is a page of initialised memory that nothing else uses.
pub(crate) unsafe fn fill(
    page: *mut u8,
    write: impl FnOnce(&mut dyn fmt::Write) -> fmt::Result,
) -> isize {
    // SAFETY: A sysfs read gets a whole page to itself, whose last byte
    // must be left alone.
    let room = unsafe { core::slice::from_raw_parts_mut(page, PAGE_SIZE - 1) }.iter_mut();
    let mut out = Truncating { room };
    match write(&mut out) {
        Ok(()) => (PAGE_SIZE - 1 - out.room.len()) as isize,
        Err(fmt::Error) => ENOMEM.to_errno() as isize,
    }
}

impl fmt::Write for Truncating<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for (byte, place) in text.bytes().zip(&mut self.room) {
            *place = byte;
        }
        Ok(())
    }
}

/// Where a top folder is.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    /// In `/sys/kernel`.
    Kernel,
    /// In `/sys/module/rust_slab`.
    Module,
}

/// A folder that holds the [`Folder`]s of values of one type.
pub(crate) struct Top<T>(NonNull<c::shim_top>, PhantomData<fn(&T)>);

// SAFETY: A kobject may be removed by any task.
unsafe impl<T> Send for Top<T> {}
// SAFETY: Any task may add folders to a kobject, and the rest does not change after `new`.
unsafe impl<T> Sync for Top<T> {}

impl<T: Files> Top<T> {
    /// Makes the folder. Without a name, the values' folders are directly in `place`. May sleep.
    pub(crate) fn new(place: Place, name: Option<&CStr>) -> Result<Self> {
        let (in_module, files) = (matches!(place, Place::Module), T::FILES.len() as u32);
        let (name, show, store) = (
            name.map_or(ptr::null(), CStr::as_char_ptr),
            show::<T>,
            store::<T>,
        );
        // SAFETY: The name is copied, and the shim calls the two functions as they require.
        let top = unsafe { c::shim_top_create(name, in_module, files, Some(show), Some(store)) };
        let top = NonNull::new(top).ok_or(ENOMEM)?;
        for (index, file) in (0..).zip(T::FILES) {
            let mode = if file.store.is_some() { 0o600 } else { 0o400 };
            // SAFETY: The index is below the number of files, and the name is static.
            unsafe { c::shim_top_describe(top.as_ptr(), index, file.name.as_char_ptr(), mode) };
        }
        Ok(Self(top, PhantomData))
    }
}

/// Waits until all of its folders have been dropped.
impl<T> Drop for Top<T> {
    fn drop(&mut self) {
        // SAFETY: The folder is from `new`, and is not used again.
        unsafe { c::shim_top_remove(self.0.as_ptr()) }
    }
}

/// The folder of the value that `P` points to. Dropping it waits for readers and writers.
pub(crate) struct Folder<P> {
    raw: NonNull<c::shim_folder>,
    value: P,
}

// SAFETY: A kobject may be removed by any task.
unsafe impl<P: Send> Send for Folder<P> {}
// SAFETY: A shared reference allows nothing.
unsafe impl<P> Sync for Folder<P> {}

impl<P: Stable<Target: Files>> Folder<P> {
    /// Makes a folder for `value` under `top`. The kernel warns if the name is taken. May sleep.
    pub(crate) fn new(top: &Top<P::Target>, name: &CStr, value: P) -> Result<Self> {
        let data = ptr::from_ref(&*value).cast();
        // SAFETY: The top folder is for this type, and waits for its folders. The target of `value`
        // stays in place until `drop` has removed the folder.
        let raw = unsafe { c::shim_folder_create(top.0.as_ptr(), name.as_char_ptr(), data) };
        Ok(Self {
            raw: NonNull::new(raw).ok_or(ENOMEM)?,
            value,
        })
    }

    /// The value that it shows.
    pub(crate) fn value(&self) -> &P::Target {
        &self.value
    }
}

impl<P> Drop for Folder<P> {
    fn drop(&mut self) {
        // SAFETY: The folder is from `new`, and is not used again.
        unsafe { c::shim_folder_remove(self.raw.as_ptr()) }
    }
}

/// # Safety
///
/// `value` is that of a live [`Folder`], and `page` is the buffer of a sysfs read.
unsafe extern "C" fn show<T: Files>(
    value: *const c_void,
    index: c_uint,
    page: *mut c_char,
) -> c_long {
    let Some(file) = T::FILES.get(index as usize) else {
        return EIO.to_errno() as c_long;
    };
    // SAFETY: The folder keeps its value alive, and sysfs gives each read a zeroed page.
    unsafe { fill(page.cast(), |out| (file.show)(&*value.cast(), out)) }
}

/// # Safety
///
/// `value` is that of a live [`Folder`], and `text` has `len` bytes.
unsafe extern "C" fn store<T: Files>(
    value: *const c_void,
    index: c_uint,
    text: *const c_char,
    len: usize,
) -> c_int {
    // SAFETY: The shim passes the value that the folder keeps alive, and the `len` bytes that
    // kernfs has copied from user space.
    let (value, text) = unsafe {
        (
            &*value.cast(),
            core::slice::from_raw_parts(text.cast(), len),
        )
    };
    let store = T::FILES.get(index as usize).and_then(|file| file.store);
    store
        .ok_or(EIO)
        .and_then(|store| store(value, text))
        .map_or_else(Error::to_errno, |()| 0)
}
