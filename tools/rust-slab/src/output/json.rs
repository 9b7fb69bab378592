// SPDX-License-Identifier: GPL-2.0

//! JSON output.

use anyhow::Result;
use serde::Serialize;

/// Prints `document` in ASCII, so that a name in it cannot steer a terminal.
pub(crate) fn print(document: &impl Serialize) -> Result<()> {
    let mut text = String::new();
    for character in serde_json::to_string_pretty(document)?.chars() {
        if character <= '~' {
            text.push(character);
            continue;
        }
        // Such characters occur only inside strings, where an escape means the same.
        for unit in character.encode_utf16(&mut [0; 2]) {
            text += &format!("\\u{unit:04x}");
        }
    }
    super::print(&text)
}
