// SPDX-License-Identifier: GPL-2.0

//! `selftests/lib/harness.h` for Rust, and what the cases share.

use core::{
    panic::Location,
    ptr,
    sync::atomic::{AtomicUsize, Ordering::SeqCst},
};
use kernel::{
    fmt,
    prelude::*,
    str::CString,
    time::{delay::fsleep, Delta},
};
use rust_slab::{Kind, ObjectCache};

extern "C" {
    static mut this_suite: c_void;

    fn test_suite_fail(
        suite: *mut c_void,
        file: *const c_char,
        line: c_int,
        format: *const c_char,
        ...
    );
    fn test_suite_stat(
        suite: *mut c_void,
        cache: *const c_char,
        file: *const c_char,
        key: *const c_char,
    ) -> c_long;
    fn test_read_file(text: *mut c_char, size: usize, path_format: *const c_char, ...) -> isize;
    fn test_write_file(text: *const c_char, path_format: *const c_char, ...) -> isize;
    fn typed_node_of(object: *const c_void) -> c_int;
}

/// `struct test_case`.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct Case {
    pub(crate) name: Option<&'static u8>,
    pub(crate) run: Option<extern "C" fn()>,
    pub(crate) is_step: bool,
}

/// Defines `CASES` from functions that return `Result`. Those after `steps:` run only by name.
macro_rules! cases {
    ($($case:ident),* $(,)? $(; steps: $($step:ident),+ $(,)?)?) => {
        pub(crate) const CASES: &[crate::harness::Case] =
            &[$(cases!(@one $case false),)* $($(cases!(@one $step true),)+)?];
    };
    (@one $function:ident $is_step:literal) => {{
        extern "C" fn run() {
            assert_eq!($function(), Ok(()));
        }
        crate::harness::Case {
            name: concat!(stringify!($function), "\0").as_bytes().first(),
            run: Some(run),
            is_step: $is_step,
        }
    }};
}

/// Fails the case, where `core`'s macro would take the kernel down.
macro_rules! assert {
    ($condition:expr) => {
        if !$condition {
            crate::harness::fail(kernel::prelude::fmt!("expected {}", stringify!($condition)));
        }
    };
}

/// Like `assert!`.
macro_rules! assert_eq {
    ($left:expr, $right:expr) => {
        match (&$left, &$right) {
            (left, right) if left == right => {}
            (left, right) => crate::harness::fail(kernel::prelude::fmt!(
                "expected {} to be {:?}, but have {:?}",
                stringify!($left),
                right,
                left
            )),
        }
    };
}

#[track_caller]
pub(crate) fn fail(message: fmt::Arguments<'_>) {
    let place = Location::caller();
    let file = CString::try_from_fmt(fmt!("{}", place.file()));
    let message = CString::try_from_fmt(message);
    let text = |text: &Result<CString>| text.as_deref().unwrap_or(c"?").as_char_ptr();
    // SAFETY: The strings outlive the call, and match the format.
    unsafe {
        let line = place.line() as c_int;
        test_suite_fail(
            &raw mut this_suite,
            text(&file),
            line,
            c"%s".as_char_ptr(),
            text(&message),
        );
    }
}

/// The first number in a cache's sysfs file.
pub(crate) fn stat<T, K: Kind<T>>(cache: &ObjectCache<T, K>, file: &CStr) -> usize {
    stat_by_name(cache.name(), file)
}

/// Like [`stat`], for any cache.
pub(crate) fn stat_by_name(cache: &CStr, file: &CStr) -> usize {
    let name = cache.as_char_ptr();
    // SAFETY: Both are C strings, and the key may be null.
    unsafe { test_suite_stat(&raw mut this_suite, name, file.as_char_ptr(), ptr::null()) as usize }
}

/// Writes a cache's sysfs file.
pub(crate) fn set<T, K: Kind<T>>(cache: &ObjectCache<T, K>, file: &CStr, text: &CStr) {
    set_by_name(cache.name(), file, text);
}

/// Like [`set`], for a cache that the caller has no reference to.
pub(crate) fn set_by_name(cache: &CStr, file: &CStr, text: &CStr) {
    let format = c"/sys/kernel/rust_slab/%s/%s".as_char_ptr();
    // SAFETY: The strings match the format.
    let written = unsafe {
        test_write_file(
            text.as_char_ptr(),
            format,
            cache.as_char_ptr(),
            file.as_char_ptr(),
        )
    };
    assert!(written > 0);
}

/// Whether sysfs has a cache of this name.
pub(crate) fn exists(cache: &CStr) -> bool {
    let format = c"/sys/kernel/rust_slab/%s/object_size".as_char_ptr();
    let mut text = [0; 32];
    // SAFETY: The buffer has the given size, and the string matches the format.
    unsafe { test_read_file(text.as_mut_ptr(), text.len(), format, cache.as_char_ptr()) > 0 }
}

/// Runs the shrinkers as hard pressure does. Callbacks follow later, in a worker.
pub(crate) fn press() {
    // SAFETY: Both are C strings, and the format takes no argument.
    let written = unsafe {
        test_write_file(
            c"2".as_char_ptr(),
            c"/proc/sys/vm/drop_caches".as_char_ptr(),
        )
    };
    assert!(written > 0);
}

pub(crate) fn node_of<T>(object: &T) -> c_int {
    // SAFETY: It only looks up the page, and the cases pass objects in the direct map.
    unsafe { typed_node_of(ptr::from_ref(object).cast()) }
}

pub(crate) fn sleep_ms(milliseconds: i64) {
    fsleep(Delta::from_millis(milliseconds));
}

/// Polls for up to ten seconds.
pub(crate) fn eventually(condition: impl Fn() -> bool) -> bool {
    (0..500).any(|_| {
        sleep_ms(20);
        condition()
    })
}

pub(crate) fn cache_of<T>() -> Result<ObjectCache<T>> {
    ObjectCache::new(c"typed")
}

/// Counts events, from any context.
#[derive(Default)]
pub(crate) struct Count(AtomicUsize);

impl Count {
    pub(crate) const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Returns the new count.
    pub(crate) fn up(&self) -> usize {
        self.0.fetch_add(1, SeqCst) + 1
    }

    pub(crate) fn get(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// Counts its own drop.
pub(crate) struct Counted<'a>(pub(crate) &'a Count);

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.up();
    }
}
