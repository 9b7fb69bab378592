// SPDX-License-Identifier: GPL-2.0

//! The picture of `rust-slab map`: the tiers from top to bottom, as an allocation tries them.
//!
//! Height carries the meaning and colour repeats it, so the picture survives a pipe.

use super::{
    screen::Size,
    styled::{Line, Look},
    text::{binary_size, counted, grouped, percent, printable},
};
use crate::observe::{
    cache_map::{CacheMap, Cpu, Fill, Node, HISTOGRAM_BUCKETS},
    usage::Usage,
};
use std::{array, cmp::Reverse, iter::repeat_n};

/// The glyph and the colour that stand for a slab.
type Mark = (&'static str, Look);

/// The emptiest comes first.
const PARTIAL: [Mark; 7] = [
    ("▁", Look::Colour(203)),
    ("▂", Look::Colour(209)),
    ("▃", Look::Colour(215)),
    ("▄", Look::Colour(221)),
    ("▅", Look::Colour(185)),
    ("▆", Look::Colour(149)),
    ("▇", Look::Colour(113)),
];
const FULL: Mark = ("█", Look::Colour(35));
const EMPTY: Mark = ("·", FAINT);
const RETIRED: Mark = ("x", Look::Colour(201));

const MAGAZINE: Look = Look::Colour(75);
const FAINT: Look = Look::Colour(245);
const TRACK: Look = Look::Colour(240);

const BAR_CELLS: usize = 10;
const CPU_SLABS_SHOWN: usize = 6;
const MOST_ROWS_A_NODE: usize = 5;
const ROWS_OF_MARKS: usize = 8;
/// The summary, the headings, the legend and the gaps between them.
const FIXED_ROWS: usize = 8;

fn plain(text: impl ToString) -> Line {
    Line::new(text.to_string(), Look::Plain)
}

fn slab_mark(slab: Fill) -> Mark {
    match slab.used {
        0 => EMPTY,
        used if used >= slab.slots => FULL,
        used => PARTIAL[used * PARTIAL.len() / slab.slots],
    }
}

fn bar(fill: Fill, look: Look) -> Line {
    let cells = (BAR_CELLS * fill.used).div_ceil(fill.slots.max(1));
    let cells = cells.min(BAR_CELLS);
    Line::new("━".repeat(cells), look)
        .and("┄".repeat(BAR_CELLS - cells), TRACK)
        .and(format!(" {}/{}", fill.used, fill.slots), Look::Plain)
}

fn spaced(marks: &[Mark]) -> Line {
    let lines = marks.iter().map(|&(glyph, look)| Line::new(glyph, look));
    let line = lines.reduce(|line, mark| line.then(plain(" ")).then(mark));
    line.unwrap_or_default()
}

fn summary(usage: &Usage) -> Vec<Line> {
    let layout = format!(
        "  {} B objects, {} a slab",
        grouped(usage.object_size),
        grouped(usage.objects_per_slab)
    );
    let mut holdings = format!(
        "{} live in {}: {} of {}",
        grouped(usage.live_objects),
        counted(usage.slabs, "slab"),
        binary_size(usage.live_bytes as f64),
        binary_size(usage.memory_bytes as f64)
    );
    if usage.r#use.is_some() {
        holdings += &format!(" ({})", percent(usage.r#use));
    }
    let hits = format!(
        "hits: magazine {} → CPU slab {} → depot {} → node {} → new slab",
        percent(usage.hit_rate.magazine),
        percent(usage.hit_rate.cpu_slab),
        percent(usage.hit_rate.depot),
        percent(usage.hit_rate.node)
    );
    vec![
        Line::new(printable(&usage.name), Look::Bold).then(plain(layout)),
        plain(holdings),
        Line::new(hits, FAINT),
    ]
}

fn cpu_cells(cpu: &Cpu) -> [Line; 6] {
    let nothing = || Line::new("-", FAINT);
    let marks: Vec<Mark> = cpu.partial.iter().copied().map(slab_mark).collect();
    let partial_list = match marks.split_at_checked(CPU_SLABS_SHOWN) {
        Some((shown, rest @ [_, ..])) => spaced(shown).then(plain(format!(" +{}", rest.len()))),
        _ if marks.is_empty() => nothing(),
        _ => spaced(&marks),
    };
    let active = cpu.active.map(|slab| bar(slab, slab_mark(slab).1));
    [
        plain(cpu.number),
        plain(cpu.node),
        bar(cpu.magazine, MAGAZINE),
        plain(cpu.remote),
        active.unwrap_or_else(nothing),
        partial_list,
    ]
}

fn cpu_table(cpus: &[&Cpu]) -> Vec<Line> {
    let headings = [
        "CPU",
        "node",
        "magazine",
        "remote",
        "active slab",
        "partial list",
    ];
    let mut rows = vec![headings.map(|heading| Line::new(heading, Look::Bold))];
    rows.extend(cpus.iter().map(|cpu| cpu_cells(cpu)));
    let widths: [usize; 5] = array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].width())
            .fold(0, usize::max)
    });
    let join = |[cells @ .., last]: [Line; 6]| {
        let padded = cells
            .into_iter()
            .zip(widths)
            .map(|(it, width)| it.padded(width + 2));
        padded.fold(Line::default(), Line::then).then(last)
    };
    rows.into_iter().map(join).collect()
}

/// Gives each CPU a row if they fit. Otherwise the rows go to those that hold most.
fn cpu_lines(cpus: &[Cpu], rows: usize) -> Vec<Line> {
    if cpus.is_empty() {
        let text = "No CPU holds anything; idle ones hand it back to their node.";
        return vec![Line::new(text, FAINT)];
    }
    let mut cpus: Vec<&Cpu> = cpus.iter().collect();
    if cpus.len() <= rows {
        return cpu_table(&cpus);
    }
    let is_busy = |cpu: &Cpu| cpu.free_objects() + cpu.slabs() > 0;
    cpus.sort_by_key(|cpu| Reverse((cpu.magazine.used, is_busy(cpu))));
    let shown = cpus.iter().take(rows - 1).filter(|cpu| is_busy(cpu));
    let rest = cpus.split_off(shown.count());
    cpus.sort_by_key(|cpu| cpu.number);

    let objects: usize = rest.iter().map(|cpu| cpu.free_objects()).sum();
    let slabs: usize = rest.iter().map(|cpu| cpu.slabs()).sum();
    let others = format!(
        "{}: {}, {}",
        counted(rest.len() as u64, "other CPU"),
        counted(objects as u64, "free object"),
        counted(slabs as u64, "slab")
    );
    let mut lines = cpu_table(&cpus);
    lines.push(Line::new(others, FAINT));
    lines
}

/// One mark for `scale` slabs, the fullest first. No kind of slab is rounded away.
fn node_marks(node: &Node, scale: usize) -> Vec<Mark> {
    let mut partial = [0; PARTIAL.len()];
    for (bucket, count) in node.partial.iter().enumerate() {
        // The middle of the bucket decides its mark.
        partial[(2 * bucket + 1) * PARTIAL.len() / (2 * HISTOGRAM_BUCKETS)] += count;
    }
    [(FULL, node.full)]
        .into_iter()
        .chain(PARTIAL.into_iter().zip(partial).rev())
        .chain([(EMPTY, node.empty), (RETIRED, node.retired)])
        .flat_map(|(mark, count)| repeat_n(mark, count.div_ceil(scale)))
        .collect()
}

/// The least of 1, 2, 5, 10, 20... slabs a mark at which each node fits in `room` marks.
fn scale_for(nodes: &[&Node], room: usize) -> usize {
    let largest = nodes.iter().map(|node| node.slabs()).fold(1, usize::max);
    let fits = |scale: usize| {
        largest.div_ceil(scale) <= room
            && nodes
                .iter()
                .all(|node| node_marks(node, scale).len() <= room)
    };
    (0..usize::MAX.ilog10())
        .flat_map(|power| [1, 2, 5].map(|digit| digit * 10_usize.pow(power)))
        .find(|&scale| scale >= largest || fits(scale))
        .unwrap_or(largest)
}

fn node_heading(node: &Node) -> Line {
    let mut counts = format!(
        "  {} full, {} partial, {} empty",
        grouped(node.full as u64),
        grouped(node.partial_slabs() as u64),
        grouped(node.empty as u64)
    );
    if node.retired != 0 {
        counts += &format!(", {} retired", grouped(node.retired as u64));
    }
    if node.depot != 0 {
        counts += &format!("; {} in the depot", counted(node.depot as u64, "object"));
    }
    Line::new(printable(&node.name), Look::Bold).then(plain(counts))
}

/// Returns the lines, and the slabs a mark. Short of rows, it drops the gaps, then the headings.
fn node_lines(nodes: &[&Node], width: usize, rows: usize) -> (Vec<Line>, usize) {
    let count = nodes.len().max(1);
    let rows_each = rows / count;
    if rows_each < 2 {
        let indent = nodes.iter().map(|node| node.name.len()).fold(0, usize::max) + 2;
        let scale = scale_for(nodes, (width.saturating_sub(indent) / 2).max(1));
        let line = |node: &&Node| {
            let label = Line::new(printable(&node.name), Look::Bold).padded(indent);
            label.then(spaced(&node_marks(node, scale)))
        };
        return (nodes.iter().map(line).collect(), scale);
    }

    let columns = (width / 2).max(1);
    let mark_rows = ROWS_OF_MARKS.div_ceil(count).min(MOST_ROWS_A_NODE);
    let mark_rows = mark_rows.min(rows_each - 1);
    let scale = scale_for(nodes, columns * mark_rows);
    let mut lines = Vec::new();
    for node in nodes {
        if !lines.is_empty() && rows_each > mark_rows + 1 {
            lines.push(Line::default());
        }
        lines.push(node_heading(node));
        lines.extend(node_marks(node, scale).chunks(columns).map(spaced));
    }
    (lines, scale)
}

fn legend(scale: usize, has_retired: bool) -> Line {
    let bound = if scale > 1 { "up to " } else { "" };
    let slabs = counted(scale as u64, "slab");
    let mut line = Line::new(format!("one mark: {bound}{slabs}  "), FAINT)
        .and(FULL.0, FULL.1)
        .and(" full  ", FAINT);
    for (glyph, look) in PARTIAL.into_iter().rev() {
        line = line.and(glyph, look);
    }
    line = line.and(format!(" partly used  {} empty", EMPTY.0), FAINT);
    if has_retired {
        line = line
            .and("  ", FAINT)
            .and(RETIRED.0, RETIRED.1)
            .and(" retired", FAINT);
    }
    line
}

/// Draws a cache within `size`, however many slabs and CPUs it has.
pub(crate) fn draw(usage: &Usage, map: &CacheMap, size: Size) -> Vec<Line> {
    let is_shown = |node: &&Node| node.slabs() != 0 || node.name.starts_with("node");
    let nodes: Vec<&Node> = map.nodes.iter().filter(is_shown).collect();
    let rows = size.height.saturating_sub(FIXED_ROWS);
    let cpu_rows = (rows.saturating_sub(nodes.len()) / 2).max(2);
    let cpu_rows = cpu_rows.min(map.cpus.len());
    let (marks, scale) = node_lines(&nodes, size.width, rows.saturating_sub(cpu_rows));
    let legend = legend(scale, nodes.iter().any(|node| node.retired != 0));
    let parts = [
        summary(usage),
        cpu_lines(&map.cpus, cpu_rows),
        marks,
        vec![legend],
    ];
    parts.join(&Line::default())
}
