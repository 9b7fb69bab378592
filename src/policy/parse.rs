// SPDX-License-Identifier: GPL-2.0

//! Parses values as people type them, with or without spaces around them or a final newline, and in
//! either letter case.

/// The letters of the units of size. Each unit is 1024 times the one before.
const UNITS: [u8; 4] = *b"kmgt";

/// Parses a whole number, in decimal or with `0x` in hexadecimal.
pub(crate) fn number(text: &[u8]) -> Option<usize> {
    match text.trim_ascii() {
        [b'0', b'x' | b'X', digits @ ..] => from_digits(digits, 16),
        [b'+', digits @ ..] | digits => from_digits(digits, 10),
    }
}

fn from_digits(digits: &[u8], radix: u32) -> Option<usize> {
    if digits.is_empty() {
        return None;
    }
    let mut value: usize = 0;
    for &digit in digits {
        let digit = char::from(digit).to_digit(16)?;
        if digit >= radix {
            return None;
        }
        value = value.checked_mul(radix as usize)?;
        value = value.checked_add(digit as usize)?;
    }
    Some(value)
}

/// Parses a number of bytes, such as `4096`, `4M`, `4MB`, `4 MiB` or `1.5G`. `max` gives
/// `usize::MAX`.
///
/// Every unit is a power of 1024, as elsewhere in the kernel.
pub(crate) fn bytes(text: &[u8]) -> Option<usize> {
    let text = text.trim_ascii();
    if text.eq_ignore_ascii_case(b"max") {
        return Some(usize::MAX);
    }
    // This comes first because a final B may be a hexadecimal digit.
    if let Some(bytes) = number(text) {
        return Some(bytes);
    }
    let (amount, unit) = split_unit(text)?;
    let mut parts = amount.trim_ascii().splitn(2, |&byte| byte == b'.');
    let whole = parts.next()?;
    let Some(decimals) = parts.next() else {
        return number(whole)?.checked_mul(unit);
    };
    if unit == 1 {
        return None;
    }
    let whole = match whole {
        [] => 0,
        [b'+', digits @ ..] | digits => from_digits(digits, 10)?,
    };
    whole
        .checked_mul(unit)?
        .checked_add(fraction_of(unit, decimals)?)
}

/// Splits a size into the text before its unit, and the bytes of that unit.
fn split_unit(text: &[u8]) -> Option<(&[u8], usize)> {
    let (text, ends_in_b) = match text {
        [rest @ .., b'b' | b'B'] => (rest, true),
        _ => (text, false),
    };
    let ([amount @ .., letter, b'i' | b'I'] | [amount @ .., letter]) = text else {
        return None;
    };
    let letter = letter.to_ascii_lowercase();
    match UNITS.iter().position(|&unit| unit == letter) {
        Some(index) => Some((amount, 1024 << (10 * index))),
        None if ends_in_b => Some((text, 1)),
        None => None,
    }
}

/// Returns `0.decimals` times `unit`. It is rounded up, since a small size must not become 0, which
/// means "no limit".
fn fraction_of(unit: usize, decimals: &[u8]) -> Option<usize> {
    if decimals.is_empty() {
        return None;
    }
    let mut bytes = 0;
    for &digit in decimals.iter().rev() {
        bytes = (bytes + from_digits(&[digit], 10)? * unit).div_ceil(10);
    }
    Some(bytes)
}

/// Parses a word for yes or no.
pub(crate) fn switch(text: &[u8]) -> Option<bool> {
    let text = text.trim_ascii();
    let is = |word: &&str| text.eq_ignore_ascii_case(word.as_bytes());
    if ["1", "y", "yes", "on", "true"].iter().any(is) {
        Some(true)
    } else if ["0", "n", "no", "off", "false"].iter().any(is) {
        Some(false)
    } else {
        None
    }
}
