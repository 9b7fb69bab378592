// SPDX-License-Identifier: GPL-2.0

//! Values as people type them: spaces around, a final newline or none, either letter case.

/// A whole number, decimal or `0x` hexadecimal.
pub(crate) fn number(text: &[u8]) -> Option<usize> {
    let (digits, radix) = match text.trim_ascii() {
        [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
        [b'+', digits @ ..] | digits => (digits, 10),
    };
    if digits.is_empty() {
        return None;
    }
    digits.iter().try_fold(0usize, |value, &digit| {
        let digit = char::from(digit)
            .to_digit(16)
            .filter(|&digit| digit < radix)?;
        value
            .checked_mul(radix as usize)?
            .checked_add(digit as usize)
    })
}

/// A number of bytes, which may end in K, M or G.
pub(crate) fn bytes(text: &[u8]) -> Option<usize> {
    let (digits, shift) = match text.trim_ascii() {
        [digits @ .., b'k' | b'K'] => (digits, 10),
        [digits @ .., b'm' | b'M'] => (digits, 20),
        [digits @ .., b'g' | b'G'] => (digits, 30),
        digits => (digits, 0),
    };
    number(digits)?.checked_mul(1 << shift)
}

/// Yes or no.
pub(crate) fn switch(text: &[u8]) -> Option<bool> {
    let text = text.trim_ascii();
    let among = |words: [&str; 5]| {
        words
            .iter()
            .any(|it| text.eq_ignore_ascii_case(it.as_bytes()))
    };
    if among(["1", "y", "yes", "on", "true"]) {
        Some(true)
    } else {
        among(["0", "n", "no", "off", "false"]).then_some(false)
    }
}
