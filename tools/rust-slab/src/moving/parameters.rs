// SPDX-License-Identifier: GPL-2.0

//! A module's parameters, as the one string that the kernel takes.

use std::{ffi::OsString, os::unix::ffi::OsStrExt};

/// The kernel splits at spaces, so this puts back the quotes that the shell took, as modprobe does.
fn quoted(word: &[u8]) -> Vec<u8> {
    let Some(equals) = word.iter().position(|&byte| byte == b'=') else {
        return word.to_vec();
    };
    match word.split_at(equals + 1) {
        (_, [b'"' | b'\'', ..]) => word.to_vec(),
        (name, value) if value.contains(&b' ') => [name, b"\"", value, b"\""].concat(),
        _ => word.to_vec(),
    }
}

/// The options of modprobe.d, and then the words of the command line.
pub(crate) fn join(configured: Vec<u8>, words: &[OsString]) -> Vec<u8> {
    let mut parts = vec![configured];
    parts.extend(words.iter().map(|word| quoted(word.as_bytes())));
    parts.retain(|part| !part.is_empty());
    parts.join(&b' ')
}
