// SPDX-License-Identifier: GPL-2.0

//! Reads what is written to a sysfs file or a module parameter, and logs why it is refused.

use crate::policy::{
    debug_options::{BadOptions, MAX_LEN},
    parse,
};
use core::fmt::{self, Write};
use kernel::prelude::*;

/// Why a write is refused.
#[derive(Clone, Copy)]
pub(super) enum Refused {
    /// The value is wrong, for this reason.
    Invalid(&'static str),
    /// The number is above this one.
    Above(usize),
    /// The value is no `debug=` option string.
    Options(BadOptions),
    /// The allocator gave this error, for this reason.
    Failed(Error, &'static str),
}

impl Refused {
    /// Logs one line that has the file, the text and the cause. Returns the error for the writer.
    pub(super) fn log(self, file: fmt::Arguments<'_>, text: &[u8]) -> Error {
        let text = Quoted(text.trim_ascii());
        pr_warn!("{}\n", format_args!("{file}: refused {text}: {self}"));
        match self {
            Self::Failed(error, _) => error,
            _ => EINVAL,
        }
    }
}

impl fmt::Display for Refused {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Invalid(cause) | Self::Failed(_, cause) => out.write_str(cause),
            Self::Above(most) => write!(out, "the most is {most}"),
            Self::Options(BadOptions::TooLong) => write!(out, "longer than {MAX_LEN} bytes"),
            Self::Options(BadOptions::EmptyPattern) => out.write_str("no cache name after a comma"),
            Self::Options(BadOptions::UnknownLetter(letter)) => write!(
                out,
                "{} is not one of the letters FZPUTAQGBLSO-",
                Quoted(&[letter])
            ),
        }
    }
}

/// Any bytes, as a short quoted text on one line.
pub(super) struct Quoted<'a>(pub(super) &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MOST_BYTES: usize = 64;

        out.write_char('"')?;
        for &byte in self.0.iter().take(MOST_BYTES) {
            if matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\') {
                out.write_char(byte.into())?;
            } else {
                write!(out, "\\x{byte:02x}")?;
            }
        }
        if self.0.len() > MOST_BYTES {
            out.write_str("...")?;
        }
        out.write_char('"')
    }
}

/// Parses a whole number.
pub(super) fn number(text: &[u8]) -> Result<usize, Refused> {
    parse::number(text).ok_or(Refused::Invalid("not a whole number from 0 to 2^64 - 1"))
}

/// Parses a size in bytes.
pub(super) fn size(text: &[u8]) -> Result<usize, Refused> {
    parse::bytes(text).ok_or(Refused::Invalid(
        "not a size below 2^64 bytes, such as 4096, 4M, 4MiB, 1.5G or max",
    ))
}

/// Parses a word for on or off.
pub(super) fn switch(text: &[u8]) -> Result<bool, Refused> {
    parse::switch(text).ok_or(Refused::Invalid(
        "not one of 1, y, yes, on, true, 0, n, no, off and false",
    ))
}

/// Accepts only the words for on, as a file does that starts an action.
pub(super) fn one(text: &[u8]) -> Result<(), Refused> {
    let is_on = switch(text)?;
    is_on
        .then_some(())
        .ok_or(Refused::Invalid("only 1 has a meaning"))
}
