// SPDX-License-Identifier: GPL-2.0

//! Picks caches by name or pattern, and reads them.

use super::{slabinfo::other_rows, usage::Usage, Gone, Kernel};
use crate::{files::names_in, pattern};
use anyhow::{anyhow, ensure, Error, Result};
use std::collections::HashSet;

/// How alike two names must be, from 0 to 1, for one to be offered in place of the other.
const LEAST_LIKENESS: f64 = 0.6;

fn no_such_cache(name: &str, names: &[String]) -> Error {
    let nearest = names
        .iter()
        .map(|other| (strsim::normalized_damerau_levenshtein(name, other), other))
        .filter(|(likeness, _)| *likeness >= LEAST_LIKENESS)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((_, other)) => anyhow!("no such cache: '{name}'; did you mean '{other}'?"),
        None => anyhow!("no such cache: '{name}'; 'rust-slab stat' lists them"),
    }
}

/// Fails unless `name` is that of a live cache.
pub(crate) fn check_live(kernel: &Kernel, name: &str) -> Result<()> {
    ensure!(
        !other_rows(kernel)?.contains_key(name),
        "'{name}' is not a live cache, so it has no map"
    );
    let names = names_in(&kernel.sysfs)?;
    if names.iter().any(|other| other == name) {
        Ok(())
    } else {
        Err(no_such_cache(name, &names))
    }
}

/// The names that match `wanted`, each once. A word that is a name is not taken as a pattern.
fn select<'a>(names: &'a [String], wanted: &[String]) -> Result<Vec<&'a String>> {
    if wanted.is_empty() {
        return Ok(names.iter().collect());
    }
    let mut found = Vec::new();
    for word in wanted {
        let before = found.len();
        match names.iter().find(|&name| name == word) {
            Some(name) => found.push(name),
            None => found.extend(names.iter().filter(|name| pattern::matches(word, name))),
        }
        if found.len() == before {
            return Err(no_such_cache(word, names));
        }
    }
    let mut seen = HashSet::new();
    found.retain(|&name| seen.insert(name));
    Ok(found)
}

/// Reads the rows that match `wanted`, or all if it is empty.
///
/// A cache that goes meanwhile is left out, unless it was named in full.
pub(crate) fn read(kernel: &Kernel, wanted: &[String]) -> Result<Vec<Usage>> {
    let rows = other_rows(kernel)?;
    let mut names = names_in(&kernel.sysfs)?;
    names.extend(rows.keys().cloned());
    names.sort();

    let mut usages = Vec::new();
    for name in select(&names, wanted)? {
        let usage = match rows.get(name) {
            Some(row) => Ok(Usage::of_row(name, row)),
            None => Usage::read(kernel, name),
        };
        match usage {
            Err(error) if error.is::<Gone>() && !wanted.contains(name) => {}
            usage => usages.push(usage?),
        }
    }
    Ok(usages)
}
