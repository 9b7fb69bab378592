// SPDX-License-Identifier: GPL-2.0

//! Cache names, which are also the names of folders in sysfs.

use super::refusal::Refusal;
use core::{ffi::CStr, fmt, fmt::Write};

/// The longest name that a client may give.
pub(crate) const NAME_MAX: usize = 63;

/// Room for the longest name, `#`, a `u32` and the NUL.
const ROOM: usize = NAME_MAX + 12;

/// A valid name, padded with NULs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name([u8; ROOM]);

fn is_forbidden(c: char) -> bool {
    c == '/' || c.is_control()
}

impl Name {
    /// The name that reports use for memory that belongs to no cache.
    pub(crate) const MALLOC: Self = {
        let mut name = [0; ROOM];
        [name[0], name[1], name[2], name[3], name[4], name[5]] = *b"malloc";
        Self(name)
    };

    /// The name that reports use for guarded memory whose cache is not known.
    pub(crate) const GUARD_POOL: Self = {
        let mut name = [0; ROOM];
        [name[0], name[1], name[2], name[3], name[4]] = *b"guard";
        Self(name)
    };

    /// Checks the name that a client gave.
    pub(crate) fn new(bytes: &[u8]) -> Result<Self, Refusal> {
        if bytes.len() > NAME_MAX {
            return Err(Refusal::LongName);
        }
        match core::str::from_utf8(bytes) {
            Ok("") => Err(Refusal::EmptyName),
            Ok("." | "..") | Err(_) => Err(Refusal::BadName),
            Ok(text) if text.chars().any(is_forbidden) => Err(Refusal::BadName),
            Ok(text) => Self([0; ROOM]).extended(format_args!("{text}")),
        }
    }

    /// Makes a valid name of any `bytes`. It cuts them to length, and puts `!` for each forbidden
    /// character.
    pub(crate) fn lossy(bytes: &[u8]) -> Self {
        let mut name = Self([0; ROOM]);
        let kept = bytes.get(..NAME_MAX).unwrap_or(bytes);
        // No write fails: there is room for `kept`, and `!` is no longer than what it replaces.
        for chunk in kept.utf8_chunks() {
            for c in chunk.valid().chars() {
                let _ = name.write_char(if is_forbidden(c) { '!' } else { c });
            }
            if !chunk.invalid().is_empty() {
                let _ = name.write_char('!');
            }
        }
        if matches!(kept, b"" | b"." | b"..") {
            let _ = name.write_char('!');
        }
        name
    }

    /// Returns the name for a cache that finds this one taken.
    pub(crate) fn numbered(self, number: u32) -> Result<Self, Refusal> {
        self.extended(format_args!("#{number}"))
    }

    /// Returns the name with `suffix` appended, if that fits.
    pub(crate) fn extended(mut self, suffix: fmt::Arguments<'_>) -> Result<Self, Refusal> {
        self.write_fmt(suffix).map_err(|_| Refusal::LongName)?;
        Ok(self)
    }

    /// Returns the name, for C.
    pub(crate) fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.0).unwrap_or_default()
    }

    /// Returns the name, for printing.
    pub(crate) fn as_str(&self) -> &str {
        self.as_c_str().to_str().unwrap_or_default()
    }
}

impl Write for Name {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let used = self.as_c_str().count_bytes();
        let room = self.0.get_mut(used..ROOM - 1).ok_or(fmt::Error)?;
        let room = room.get_mut(..text.len()).ok_or(fmt::Error)?;
        room.copy_from_slice(text.as_bytes());
        Ok(())
    }
}

/// Whether two names are those of one module. The kernel takes `-` and `_` for the same.
pub(crate) fn is_same_module(left: &[u8], right: &[u8]) -> bool {
    let plain = |&byte: &u8| if byte == b'-' { b'_' } else { byte };
    left.iter().map(plain).eq(right.iter().map(plain))
}
