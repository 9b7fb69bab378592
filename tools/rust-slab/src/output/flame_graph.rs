// SPDX-License-Identifier: GPL-2.0

//! A flame graph in SVG. It has no script, so it can be shown in any page.
//!
//! inferno would draw one too, but its licence, the CDDL, cannot be combined with the GPL.

use super::{
    profile::Paths,
    svg::escaped,
    text::{binary_size, percent},
};

/// All sizes are in pixels.
const WIDTH: f64 = 1000.0;
const BORDER: f64 = 10.0;
const HEADING_HEIGHT: f64 = 48.0;
const ROW_HEIGHT: f64 = 18.0;
const CHARACTER_WIDTH: f64 = 6.7;
/// A narrower box could not be seen, and is left out with all that stands on it.
const NARROWEST: f64 = 0.5;

/// One function on one path. `start` and `bytes` are its place and width, in bytes.
struct Bar<'a> {
    name: &'a str,
    depth: usize,
    start: f64,
    bytes: f64,
}

/// The paths are sorted, so those that share a beginning follow each other.
fn bars(paths: &Paths) -> Vec<Bar<'_>> {
    let (mut bars, mut open, mut start) = (Vec::<Bar<'_>>::new(), Vec::<usize>::new(), 0.0);
    for (path, &bytes) in paths {
        let pairs = open.iter().zip(path);
        open.truncate(
            pairs
                .take_while(|(&index, name)| bars[index].name == *name)
                .count(),
        );
        for (depth, name) in path.iter().enumerate().skip(open.len()) {
            open.push(bars.len());
            bars.push(Bar {
                name,
                depth,
                start,
                bytes: 0.0,
            });
        }
        open.iter()
            .for_each(|&index| bars[index].bytes += bytes as f64);
        start += bytes as f64;
    }
    bars
}

/// Owners are grey, the functions of modules warm, and the kernel's blue. A name keeps its shade.
fn colour(bar: &Bar<'_>) -> String {
    let hash = |sum: u32, byte| sum.wrapping_mul(31).wrapping_add(u32::from(byte));
    let shade = bar.name.bytes().fold(0, hash) % 60;
    match bar.depth {
        0 => "rgb(205,205,205)".to_owned(),
        _ if bar.name.ends_with(']') => format!("rgb(250,{},90)", 150 + shade),
        _ => format!("rgb({},{},240)", 130 + shade / 2, 180 + shade / 2),
    }
}

/// As much of `name` as fits a box of this width.
fn shortened(name: &str, width: f64) -> String {
    match ((width - 6.0) / CHARACTER_WIDTH) as usize {
        room if name.chars().count() <= room => name.to_owned(),
        ..3 => String::new(),
        room => name.chars().take(room - 1).chain(['…']).collect(),
    }
}

/// The whole document. `remark` goes under its heading.
pub(crate) fn draw(paths: &Paths, remark: &str) -> String {
    let total: f64 = paths.values().map(|&bytes| bytes as f64).sum();
    let scale = (WIDTH - 2.0 * BORDER) / total.max(1.0);
    let mut bars = bars(paths);
    bars.retain(|bar| bar.bytes * scale >= NARROWEST);
    let rows = bars.iter().map(|bar| bar.depth + 1).max().unwrap_or(0);
    let height = HEADING_HEIGHT + rows as f64 * ROW_HEIGHT + BORDER;
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" font-family="DejaVu Sans Mono, Menlo, monospace" font-size="11">
<rect width="100%" height="100%" rx="8" fill="#fafafa"/>
<text x="{BORDER}" y="22" font-size="15" font-weight="bold">Live kernel memory by stack: {}</text>
<text x="{BORDER}" y="38">{}</text>
"##,
        binary_size(total),
        escaped(remark)
    );
    for bar in &bars {
        let (x, width) = (BORDER + bar.start * scale, bar.bytes * scale);
        let y = height - BORDER - (bar.depth + 1) as f64 * ROW_HEIGHT;
        let (size, share) = (binary_size(bar.bytes), percent(Some(bar.bytes / total)));
        svg += &format!(
            r#"<g><title>{}</title><rect x="{x:.1}" y="{y}" width="{width:.1}" height="{}" fill="{}" stroke="white" stroke-width="0.5"/>"#,
            escaped(&format!("{} ({size}, {share})", bar.name)),
            ROW_HEIGHT - 1.0,
            colour(bar)
        );
        let label = escaped(&shortened(bar.name, width));
        if !label.is_empty() {
            svg += &format!(
                r#"<text x="{:.1}" y="{}">{label}</text>"#,
                x + 3.0,
                y + 12.5
            );
        }
        svg += "</g>\n";
    }
    svg + "</svg>\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_caller_spans_what_it_calls() {
        let path = |text: &str| text.split(';').map(str::to_owned).collect();
        let paths = [("m;a", 1), ("m;a;c", 2), ("m;b;c", 4), ("n;b", 8)];
        let paths = paths.map(|(text, bytes)| (path(text), bytes)).into();
        let shape =
            |bar: &Bar<'_>| format!("{}{}@{}+{}", bar.name, bar.depth, bar.start, bar.bytes);
        let shapes: Vec<String> = bars(&paths).iter().map(shape).collect();
        let wanted = "m0@0+7 a1@0+3 c2@1+2 b1@3+4 c2@3+4 n0@7+8 b1@7+8";
        assert_eq!(shapes.join(" "), wanted);
    }
}
