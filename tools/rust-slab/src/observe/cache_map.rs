// SPDX-License-Identifier: GPL-2.0

//! A cache's `map` file in debugfs.

use super::{Folder, Kernel};
use anyhow::{Context, Result};
use std::collections::HashMap;

pub(crate) const HISTOGRAM_BUCKETS: usize = 16;

/// How much of a slab or magazine is taken.
#[derive(Clone, Copy)]
pub(crate) struct Fill {
    pub(crate) used: usize,
    pub(crate) slots: usize,
}

/// What one CPU holds.
pub(crate) struct Cpu {
    pub(crate) number: usize,
    pub(crate) node: i32,
    pub(crate) magazine: Fill,
    pub(crate) remote: usize,
    pub(crate) active: Option<Fill>,
    pub(crate) partial: Vec<Fill>,
}

impl Cpu {
    pub(crate) fn free_objects(&self) -> usize {
        self.magazine.used + self.remote
    }

    pub(crate) fn slabs(&self) -> usize {
        self.partial.len() + usize::from(self.active.is_some())
    }
}

/// The slabs of a node, of the reserve, or of the emergency pages.
pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) depot: usize,
    pub(crate) full: usize,
    pub(crate) empty: usize,
    pub(crate) retired: usize,
    /// Counts of slabs by sixteenths in use, the emptiest first.
    pub(crate) partial: [usize; HISTOGRAM_BUCKETS],
}

impl Node {
    pub(crate) fn partial_slabs(&self) -> usize {
        self.partial.iter().sum()
    }

    pub(crate) fn slabs(&self) -> usize {
        self.full + self.empty + self.retired + self.partial_slabs()
    }
}

#[derive(Default)]
pub(crate) struct CacheMap {
    pub(crate) cpus: Vec<Cpu>,
    pub(crate) nodes: Vec<Node>,
}

type Fields<'a> = HashMap<&'a str, &'a str>;

fn fill(text: &str) -> Option<Fill> {
    let (used, slots) = text.split_once('/')?;
    Some(Fill {
        used: used.parse().ok()?,
        slots: slots.parse().ok()?,
    })
}

fn fills(text: &str) -> Option<Vec<Fill>> {
    let slabs = text.split(',').filter(|&slab| slab != "-");
    slabs.map(fill).collect()
}

fn cpu(number: &str, fields: &Fields<'_>) -> Option<Cpu> {
    Some(Cpu {
        number: number.parse().ok()?,
        node: fields.get("node")?.parse().ok()?,
        magazine: fill(fields.get("magazine")?)?,
        remote: fields.get("remote")?.parse().ok()?,
        active: fills(fields.get("active")?)?.pop(),
        partial: fills(fields.get("partial")?)?,
    })
}

fn node(name: &str, fields: &Fields<'_>) -> Option<Node> {
    let count = |key: &str| fields.get(key)?.parse().ok();
    let buckets = fields.get("partial")?.split(',');
    let histogram: Option<Vec<usize>> = buckets.map(|count| count.parse().ok()).collect();
    Some(Node {
        name: match name.parse::<u32>() {
            Ok(number) => format!("node {number}"),
            Err(_) => name.to_owned(),
        },
        depot: count("depot")?,
        full: count("full")?,
        empty: count("empty")?,
        retired: count("retired")?,
        partial: histogram?.try_into().ok()?,
    })
}

impl CacheMap {
    pub(crate) fn read(kernel: &Kernel, name: &str) -> Result<Self> {
        kernel.check_debugfs()?;
        let text = Folder::new("cache", name, kernel.debugfs.join(name)).text("map")?;
        let mut map = Self::default();
        for line in text.lines() {
            map.add(line).with_context(|| {
                format!("the map has a line that this version cannot read: {line}")
            })?;
        }
        Ok(map)
    }

    /// The file's format allows new kinds of record and new fields, so those are passed over.
    fn add(&mut self, line: &str) -> Option<()> {
        let mut words = line.split_whitespace();
        let (kind, name) = (words.next()?, words.next()?);
        let fields: Option<Fields<'_>> = words.map(|word| word.split_once('=')).collect();
        match kind {
            "cpu" => self.cpus.push(cpu(name, &fields?)?),
            "node" => self.nodes.push(node(name, &fields?)?),
            _ => {}
        }
        Some(())
    }
}
