// SPDX-License-Identifier: GPL-2.0

//! The rows of `/proc/rust_slabinfo` for memory that has no folder in sysfs.

use super::{usage::Kind, Kernel};
use crate::{files::read_if_present, policy::row_name::is_reserved};
use anyhow::{Context, Result};
use std::collections::BTreeMap;

pub(crate) struct Row {
    pub(crate) kind: Kind,
    pub(crate) live_objects: u64,
    pub(crate) slots: u64,
    pub(crate) slot_size: u64,
    pub(crate) objects_per_slab: u64,
    pub(crate) pages_per_slab: u64,
    pub(crate) slabs: u64,
}

fn parse_row(kind: Kind, words: &[&str]) -> Option<Row> {
    let number = |index: usize| words.get(index)?.parse().ok();
    Some(Row {
        kind,
        live_objects: number(1)?,
        slots: number(2)?,
        slot_size: number(3)?,
        objects_per_slab: number(4)?,
        pages_per_slab: number(5)?,
        slabs: number(14)?,
    })
}

/// The rows of large allocations and of destroyed caches, by name.
pub(crate) fn other_rows(kernel: &Kernel) -> Result<BTreeMap<String, Row>> {
    let mut rows = BTreeMap::new();
    for line in read_if_present(&kernel.slabinfo)?.lines() {
        let words: Vec<&str> = line.split_ascii_whitespace().collect();
        let Some(&name) = words.first().filter(|name| is_reserved(name.as_bytes())) else {
            continue;
        };
        let kind = if name.ends_with("-destroyed") {
            Kind::Destroyed
        } else {
            Kind::Large
        };
        let row = parse_row(kind, &words).with_context(|| {
            format!("slabinfo has a line that this version cannot read: {line}")
        })?;
        rows.insert(name.to_owned(), row);
    }
    Ok(rows)
}
