// SPDX-License-Identifier: GPL-2.0

//! Lines of coloured text as an SVG picture that fetches nothing.

use super::styled::{Line, Look};
use console::measure_text_width;

pub(crate) const COLUMNS: usize = 88;

const FONT: &str = r#"20px "DejaVu Sans Mono", Menlo, monospace"#;
/// The size of one character of that font, and the border, in pixels.
const CELL_WIDTH: usize = 12;
const CELL_HEIGHT: usize = 24;
const BORDER: usize = 16;

pub(super) fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#x27;")
}

/// xterm's colours from 16 to 231 are a cube with six steps a side, and the rest are greys.
fn rgb(colour: u8) -> [u8; 3] {
    if colour >= 232 {
        return [8 + 10 * (colour - 232); 3];
    }
    let index = colour.saturating_sub(16);
    [index / 36, index / 6 % 6, index % 6].map(|step| if step == 0 { 0 } else { 55 + 40 * step })
}

fn attribute(look: Look) -> String {
    match look {
        Look::Plain => String::new(),
        Look::Bold => r#" font-weight="bold""#.to_owned(),
        Look::Colour(colour) => {
            let [red, green, blue] = rgb(colour);
            format!(r##" fill="#{red:02x}{green:02x}{blue:02x}""##)
        }
    }
}

/// The whole document, without a final newline.
pub(crate) fn draw(lines: &[Line]) -> String {
    let columns = lines.iter().map(Line::width).fold(COLUMNS, usize::max);
    let width = columns * CELL_WIDTH + 2 * BORDER;
    let height = lines.len() * CELL_HEIGHT + 2 * BORDER;
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" xml:space="preserve">
<style>text {{ font: {FONT}; white-space: pre; }} [font-weight] {{ font-weight: bold; }}</style>
<rect width="100%" height="100%" rx="8" fill="#181a1f"/>
<g fill="#dcdfe4">
"##
    );
    for (row, line) in lines.iter().enumerate() {
        let baseline = BORDER + row * CELL_HEIGHT + CELL_HEIGHT * 3 / 4;
        let mut x = BORDER;
        for (text, look) in &line.spans {
            // A fixed length keeps the columns straight in whatever font the viewer has.
            let length = measure_text_width(text) * CELL_WIDTH;
            if !text.trim().is_empty() {
                let (look, text) = (attribute(*look), escaped(text));
                svg += &format!(
                    r#"<text x="{x}" y="{baseline}" textLength="{length}"{look}>{text}</text>"#
                );
            }
            x += length;
        }
        svg.push('\n');
    }
    svg + "</g>\n</svg>"
}
