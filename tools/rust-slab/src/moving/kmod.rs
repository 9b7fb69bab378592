// SPDX-License-Identifier: GPL-2.0

//! libkmod, the library behind modprobe, with a safe interface.
//!
//! libkmod counts references. Each wrapper here holds one, and each module holds one on its
//! context, so a wrapper's pointer is valid for as long as the wrapper lives.

use crate::files::cannot_read;
use anyhow::{Context, Result};
use std::{
    collections::HashMap,
    ffi::{c_char, c_int, c_uint, CStr, CString, OsString},
    io,
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
    ptr::{null, null_mut, NonNull},
};

/// Stands for any of libkmod's opaque types.
#[repr(C)]
struct Opaque([u8; 0]);

type Ctx = *mut Opaque;
type List = *mut Opaque;
type Mod = *mut Opaque;
type Iter = *mut Opaque;

#[link(name = "kmod")]
extern "C" {
    fn kmod_new(dirname: *const c_char, config_paths: *const *const c_char) -> Ctx;
    fn kmod_unref(ctx: Ctx) -> Ctx;
    fn kmod_set_log_priority(ctx: Ctx, priority: c_int);
    fn kmod_list_next(list: List, entry: List) -> List;

    fn kmod_config_get_blacklists(ctx: Ctx) -> Iter;
    fn kmod_config_get_install_commands(ctx: Ctx) -> Iter;
    fn kmod_config_get_options(ctx: Ctx) -> Iter;
    fn kmod_config_get_softdeps(ctx: Ctx) -> Iter;
    fn kmod_config_iter_next(iter: Iter) -> bool;
    fn kmod_config_iter_get_key(iter: Iter) -> *const c_char;
    fn kmod_config_iter_get_value(iter: Iter) -> *const c_char;
    fn kmod_config_iter_free_iter(iter: Iter);

    fn kmod_module_new_from_lookup(ctx: Ctx, alias: *const c_char, list: &mut List) -> c_int;
    fn kmod_module_new_from_path(ctx: Ctx, path: *const c_char, module: &mut Mod) -> c_int;
    fn kmod_module_get_module(entry: List) -> Mod;
    fn kmod_module_unref(module: Mod) -> Mod;
    fn kmod_module_unref_list(list: List) -> c_int;
    fn kmod_module_get_name(module: Mod) -> *const c_char;
    fn kmod_module_get_path(module: Mod) -> *const c_char;
    fn kmod_module_get_options(module: Mod) -> *const c_char;
    fn kmod_module_get_dependencies(module: Mod) -> List;
    fn kmod_module_get_softdeps(module: Mod, pre: &mut List, post: &mut List) -> c_int;
    fn kmod_module_probe_insert_module(
        module: Mod,
        flags: c_uint,
        extra_options: *const c_char,
        run_install: *const Opaque,
        data: *const Opaque,
        print_action: *const Opaque,
    ) -> c_int;

    fn kmod_module_get_symbols(module: Mod, list: &mut List) -> c_int;
    fn kmod_module_symbol_get_symbol(entry: List) -> *const c_char;
    fn kmod_module_symbol_get_crc(entry: List) -> u64;
    fn kmod_module_symbols_free_list(list: List);
}

/// Copies a string. Null gives an empty one.
///
/// # Safety
///
/// `text` is null or a C string.
unsafe fn bytes(text: *const c_char) -> Vec<u8> {
    if text.is_null() {
        return Vec::new();
    }
    // SAFETY: The caller promises a C string.
    unsafe { CStr::from_ptr(text) }.to_bytes().to_vec()
}

fn lossy(bytes: Vec<u8>) -> String {
    String::from_utf8_lossy(&bytes).into_owned()
}

/// The entries of a list.
///
/// # Safety
///
/// `list` is null or one of libkmod's lists.
unsafe fn entries(list: List) -> Vec<List> {
    let (mut entries, mut entry) = (Vec::new(), list);
    while !entry.is_null() {
        entries.push(entry);
        // SAFETY: `entry` is in `list`.
        entry = unsafe { kmod_list_next(list, entry) };
    }
    entries
}

/// Takes over a list of modules.
///
/// # Safety
///
/// `list` is null or a list of modules that the caller owns.
unsafe fn modules(list: List) -> Vec<Module> {
    // SAFETY: Each entry gives a new reference, so the modules outlive the list.
    unsafe {
        let take = |entry| NonNull::new(kmod_module_get_module(entry)).map(Module);
        let modules = entries(list).into_iter().filter_map(take).collect();
        kmod_module_unref_list(list);
        modules
    }
}

fn c_path(path: &Path) -> Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes())?)
}

/// The kinds of line in modprobe.d that we look at.
#[derive(Clone, Copy)]
pub(super) enum Directive {
    Blacklist,
    Install,
    Options,
    Softdep,
}

/// One kernel's index of modules, and modprobe's configuration.
pub(crate) struct Kmod(NonNull<Opaque>);

impl Kmod {
    /// Without `configuration`, it reads the same folders as modprobe.
    pub(super) fn new(modules: &Path, configuration: Option<&Path>) -> Result<Self> {
        let modules = c_path(modules)?;
        let configuration = configuration.map(c_path).transpose()?;
        let paths = configuration.as_ref().map(|path| [path.as_ptr(), null()]);
        // SAFETY: Each argument is null or outlives the call, and the list of paths ends in null.
        let context = unsafe {
            kmod_new(
                modules.as_ptr(),
                paths.as_ref().map_or(null(), |paths| paths.as_ptr()),
            )
        };
        let context = NonNull::new(context).context("libkmod cannot read its configuration")?;
        // SAFETY: The context was just made. We report its errors ourselves.
        unsafe { kmod_set_log_priority(context.as_ptr(), libc::LOG_CRIT) };
        Ok(Self(context))
    }

    /// The modules that a name or an alias stands for.
    pub(super) fn lookup(&self, name: &str) -> Vec<Module> {
        let Ok(name) = CString::new(name) else {
            return Vec::new();
        };
        let mut list = null_mut();
        // SAFETY: The context is valid. The call gives us a list, or leaves it null if it fails.
        unsafe {
            kmod_module_new_from_lookup(self.0.as_ptr(), name.as_ptr(), &mut list);
            modules(list)
        }
    }

    /// The name or pattern, and the rest, of each such line, in the order that modprobe goes by.
    pub(super) fn directives(&self, kind: Directive) -> Vec<(String, String)> {
        let start = match kind {
            Directive::Blacklist => kmod_config_get_blacklists,
            Directive::Install => kmod_config_get_install_commands,
            Directive::Options => kmod_config_get_options,
            Directive::Softdep => kmod_config_get_softdeps,
        };
        let mut lines = Vec::new();
        // SAFETY: The context is valid, each string is copied before the iterator moves on, and
        // the iterator is freed once.
        unsafe {
            let iter = start(self.0.as_ptr());
            if !iter.is_null() {
                while kmod_config_iter_next(iter) {
                    let key = lossy(bytes(kmod_config_iter_get_key(iter)));
                    lines.push((key, lossy(bytes(kmod_config_iter_get_value(iter)))));
                }
                kmod_config_iter_free_iter(iter);
            }
        }
        lines
    }

    /// The checksum of each symbol that a module's file exports.
    pub(super) fn exports(&self, path: &Path) -> Result<HashMap<String, u32>> {
        let check = |code: c_int| match code {
            0.. => Ok(()),
            _ => Err(cannot_read(path, &io::Error::from_raw_os_error(-code))),
        };
        let (file, mut module, mut list) = (c_path(path)?, null_mut(), null_mut());
        // SAFETY: The context is valid, and `file` outlives the call.
        check(unsafe { kmod_module_new_from_path(self.0.as_ptr(), file.as_ptr(), &mut module) })?;
        let module = Module(NonNull::new(module).context("libkmod gave no module")?);
        // SAFETY: The module is valid. The list of symbols is ours, and is freed after its use.
        unsafe {
            check(kmod_module_get_symbols(module.0.as_ptr(), &mut list))?;
            let export = |entry| {
                let name = lossy(bytes(kmod_module_symbol_get_symbol(entry)));
                (name, kmod_module_symbol_get_crc(entry) as u32)
            };
            let exports = entries(list).into_iter().map(export).collect();
            kmod_module_symbols_free_list(list);
            Ok(exports)
        }
    }
}

impl Drop for Kmod {
    fn drop(&mut self) {
        // SAFETY: This gives back our one reference.
        unsafe { kmod_unref(self.0.as_ptr()) };
    }
}

/// A module as modprobe knows it. It remembers the alias by which it was found.
pub(super) struct Module(NonNull<Opaque>);

impl Module {
    pub(super) fn name(&self) -> String {
        // SAFETY: The module is valid, and owns the string.
        lossy(unsafe { bytes(kmod_module_get_name(self.0.as_ptr())) })
    }

    /// There is none for a module that is built in, or that is only an `install` line.
    pub(super) fn path(&self) -> Option<PathBuf> {
        // SAFETY: The module is valid, and owns the string.
        let path = unsafe { bytes(kmod_module_get_path(self.0.as_ptr())) };
        (!path.is_empty()).then(|| OsString::from_vec(path).into())
    }

    /// What modprobe.d and the kernel's command line give for it, and for its alias.
    pub(super) fn options(&self) -> Vec<u8> {
        // SAFETY: The module is valid, and owns the string.
        unsafe { bytes(kmod_module_get_options(self.0.as_ptr())) }
    }

    /// Its dependencies, soft ones too.
    pub(super) fn companions(&self) -> Vec<Self> {
        let (mut before, mut after) = (null_mut(), null_mut());
        // SAFETY: The module is valid, and each of the three lists is ours or null.
        unsafe {
            kmod_module_get_softdeps(self.0.as_ptr(), &mut before, &mut after);
            let lists = [kmod_module_get_dependencies(self.0.as_ptr()), before, after];
            lists.into_iter().flat_map(|list| modules(list)).collect()
        }
    }

    /// Loads it, as it is, by all of modprobe's rules. It is no error if it is loaded already.
    pub(super) fn probe(&self) -> io::Result<()> {
        // SAFETY: The module is valid, and the other pointers may be null.
        let code = unsafe {
            kmod_module_probe_insert_module(self.0.as_ptr(), 0, null(), null(), null(), null())
        };
        match code {
            0 => Ok(()),
            ..0 => Err(io::Error::from_raw_os_error(-code)),
            _ => Err(io::Error::other("its install command failed")),
        }
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        // SAFETY: This gives back our one reference.
        unsafe { kmod_module_unref(self.0.as_ptr()) };
    }
}
