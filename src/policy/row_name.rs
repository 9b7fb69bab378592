// SPDX-License-Identifier: GPL-2.0

//! The names of the rows of `/proc/rust_slabinfo`. No two rows have the same name.
//!
//! | Row | Name |
//! |---|---|
//! | A cache | Its name, with `\ooo` in octal for each byte that would mislead a reader |
//! | The same, if that is too long | The start of it, then `\#<id>` |
//! | A cache that was destroyed with live objects | The start of it, then `#<id>-destroyed` |
//! | The large allocations of one size | `kmalloc-large-<size>` |
//! | The same, of a module's heap | `<heap>:kmalloc-large-<size>` |

use core::fmt::{self, Write};

/// The longest name in bytes. `slabtop` and `vmstat` reject the whole file if one is much longer.
pub(crate) const MAX_LEN: usize = 127;

/// How many bytes of a name are kept when a suffix follows it.
const STEM_LEN: usize = MAX_LEN - "#4294967295-destroyed".len();

/// What the name of each row of large allocations starts with.
const LARGE_PREFIX: &str = "kmalloc-large-";

const DESTROYED_SUFFIX: &str = "-destroyed";

/// The folder in debugfs for all caches that were destroyed with live objects.
pub(crate) const DESTROYED_FOLDER: &core::ffi::CStr = c"destroyed-caches";

/// The name of one row. Formatting it pads to the width, if one is given.
#[derive(Clone, Copy)]
pub(crate) enum RowName<'a> {
    Cache { name: &'a [u8], id: u32 },
    Destroyed { name: &'a [u8], id: u32 },
    Large { bytes: usize },
    LargeOfHeap { heap: &'a [u8], bytes: usize },
}

impl RowName<'_> {
    fn write(self, out: &mut dyn Write) -> fmt::Result {
        match self {
            Self::Cache { name, id } => {
                let mut length = Length(0);
                write_escaped(&mut length, name, usize::MAX)?;
                if length.0 <= MAX_LEN {
                    return write_escaped(out, name, MAX_LEN);
                }
                write_escaped(out, name, STEM_LEN)?;
                write!(out, "\\#{id}")
            }
            Self::Destroyed { name, id } => {
                write_escaped(out, name, STEM_LEN)?;
                write!(out, "#{id}{DESTROYED_SUFFIX}")
            }
            Self::Large { bytes } if bytes < 1 << 20 => {
                write!(out, "{LARGE_PREFIX}{}k", bytes >> 10)
            }
            Self::Large { bytes } => write!(out, "{LARGE_PREFIX}{}M", bytes >> 20),
            Self::LargeOfHeap { heap, bytes } => {
                write_escaped(out, heap, STEM_LEN)?;
                out.write_char(':')?;
                Self::Large { bytes }.write(out)
            }
        }
    }
}

impl fmt::Display for RowName<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut length = Length(0);
        self.write(&mut length)?;
        self.write(out)?;
        for _ in length.0..out.width().unwrap_or(0) {
            out.write_char(' ')?;
        }
        Ok(())
    }
}

/// Counts the bytes that are written to it.
struct Length(usize);

impl Write for Length {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0 += text.len();
        Ok(())
    }
}

/// Writes as much of `name` as fits in `room` bytes, as one word.
///
/// Readers split a line at white space, and skip a line that starts with `#`.
fn write_escaped(out: &mut dyn Write, name: &[u8], mut room: usize) -> fmt::Result {
    let mut rest = name;
    while let [byte, after_byte @ ..] = rest {
        let starts_comment = *byte == b'#' && rest.len() == name.len();
        let plain = plain_character(rest).filter(|_| !starts_comment);
        let Some(left) = room.checked_sub(plain.map_or(r"\ooo".len(), str::len)) else {
            break;
        };
        room = left;
        if let Some(character) = plain {
            out.write_str(character)?;
            rest = rest.get(character.len()..).unwrap_or_default();
        } else {
            write!(out, "\\{byte:03o}")?;
            rest = after_byte;
        }
    }
    Ok(())
}

/// Returns the first character of `bytes`, if it is valid UTF-8 and needs no escape.
fn plain_character(bytes: &[u8]) -> Option<&str> {
    let valid = bytes.utf8_chunks().next()?.valid();
    let character = valid.chars().next()?;
    if character == '\\' || character.is_whitespace() || character.is_control() {
        return None;
    }
    valid.get(..character.len_utf8())
}

/// Returns whether `name` is kept for a row or a folder that is no live cache. A cache that asks
/// for such a name is numbered, as if the name were taken.
pub(crate) fn is_reserved(name: &[u8]) -> bool {
    let is_number = |text: &[u8]| !text.is_empty() && text.iter().all(u8::is_ascii_digit);
    let after_heap = name.rsplit(|&byte| byte == b':').next().unwrap_or(name);
    if let Some([size @ .., b'k' | b'M']) = after_heap.strip_prefix(LARGE_PREFIX.as_bytes()) {
        return is_number(size);
    }
    if let Some(numbered) = name.strip_suffix(DESTROYED_SUFFIX.as_bytes()) {
        let id = numbered.rsplit(|&byte| byte == b'#').next();
        return numbered.contains(&b'#') && id.is_some_and(is_number);
    }
    name == DESTROYED_FOLDER.to_bytes()
}
