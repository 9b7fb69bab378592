// SPDX-License-Identifier: GPL-2.0

//! Names and numbers as people read them.

use std::fmt::Write;

/// Whether a terminal shows this character, as opposed to obeying it.
pub(crate) fn is_printable(character: char) -> bool {
    if character.is_ascii() {
        return !character.is_ascii_control();
    }
    // The standard library has Unicode's tables. It escapes an accent only at the start of a text.
    format!("a{character}").escape_debug().count() == 2
}

/// Spells out the characters that a terminal would obey or XML would reject.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::new();
    for character in text.chars() {
        // Writing to a string cannot fail.
        let _ = match u32::from(character) {
            _ if is_printable(character) => shown.write_char(character),
            code @ ..=0xff => write!(shown, "\\x{code:02x}"),
            code @ ..=0xffff => write!(shown, "\\u{code:04x}"),
            code => write!(shown, "\\U{code:08x}"),
        };
    }
    shown
}

/// As in `1.5 KiB`.
pub(crate) fn binary_size(mut size: f64) -> String {
    let mut unit = "B";
    for larger in ["KiB", "MiB", "GiB", "TiB"] {
        if size >= 1024.0 {
            size /= 1024.0;
            unit = larger;
        }
    }
    format!("{} {unit}", format!("{size:.1}").trim_end_matches(".0"))
}

/// As in `+1.5 KiB`.
pub(crate) fn signed_size(size: f64) -> String {
    if size == 0.0 {
        return "0".to_owned();
    }
    let sign = if size < 0.0 { '-' } else { '+' };
    format!("{sign}{}", binary_size(size.abs()))
}

/// As in `45 s` or `3 h`.
pub(crate) fn age(seconds: u64) -> String {
    match seconds {
        ..120 => format!("{seconds} s"),
        120..7200 => format!("{} min", seconds / 60),
        7200..172_800 => format!("{} h", seconds / 3600),
        _ => format!("{} days", seconds / 86_400),
    }
}

/// Keeps 0% and 100% for none and all, which rounding alone would not.
pub(crate) fn percent(share: Option<f64>) -> String {
    match share {
        None => "-".to_owned(),
        Some(share) if 0.0 < share && share < 0.01 => "<1%".to_owned(),
        Some(share) if 0.99 < share && share < 1.0 => "99%".to_owned(),
        Some(share) => format!("{:.0}%", share * 100.0),
    }
}

/// As in `12,345`.
pub(crate) fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// As in `1 slab` or `1,200 slabs`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", grouped(count))
}
