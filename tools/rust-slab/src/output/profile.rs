// SPDX-License-Identifier: GPL-2.0

//! Live memory by stack, as the formats of `rust-slab profile` need it, and as folded stacks.

use super::text::printable;
use crate::symbols::Frame;
use std::collections::BTreeMap;

/// What one stack holds of one kind of memory.
pub(crate) struct Sample<'a> {
    pub(crate) owner: &'a str,
    pub(crate) kind: &'a str,
    pub(crate) is_core: bool,
    /// From the innermost outwards.
    pub(crate) frames: &'a [String],
    pub(crate) bytes: u64,
    pub(crate) objects: u64,
}

/// The bytes of each path, which is an owner and then functions from the outermost inwards.
pub(crate) type Paths = BTreeMap<Vec<String>, u64>;

/// A function's name, with its module if it has one.
fn label(frame: &str) -> String {
    let frame = Frame::parse(frame);
    printable(&match frame.module {
        Some(module) => format!("{} [{module}]", frame.function),
        None => frame.function.to_owned(),
    })
}

pub(crate) fn paths(samples: &[Sample<'_>]) -> Paths {
    let mut paths = Paths::new();
    for sample in samples {
        let functions = sample.frames.iter().rev().map(|frame| label(frame));
        let path = [printable(sample.owner)].into_iter().chain(functions);
        let sum = paths.entry(path.collect()).or_default();
        *sum = sum.saturating_add(sample.bytes);
    }
    paths
}

/// One line for each path, as FlameGraph, inferno and speedscope read them.
pub(crate) fn folded(paths: &Paths) -> String {
    let mut text = String::new();
    for (path, bytes) in paths {
        let names: Vec<String> = path.iter().map(|it| it.replace(';', r"\x3b")).collect();
        text += &format!("{} {bytes}\n", names.join(";"));
    }
    text
}
