// SPDX-License-Identifier: GPL-2.0

//! `/proc/rust_slab_stacks`: what the attached modules hold, by stack.

use super::Kernel;
use crate::{files::cannot_read, policy::roles::Role, symbols::Frame};
use anyhow::{Context, Result};
use std::{
    fs::File,
    io::{BufRead, BufReader},
};

/// The kind of the memory that a moved module's own heap serves.
pub(crate) const HEAP: &str = "heap";

/// Some objects of one stack.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Amount {
    pub(crate) bytes: u64,
    pub(crate) objects: u64,
    /// That of the oldest, in seconds.
    pub(crate) age: u64,
}

impl Amount {
    pub(crate) fn add(&mut self, other: Self) {
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.objects = self.objects.saturating_add(other.objects);
        self.age = self.age.max(other.age);
    }
}

/// One line of the file. A stack that allocates several sizes has a line for each.
#[derive(Debug, PartialEq)]
pub(crate) struct Stack {
    pub(crate) owner: String,
    pub(crate) kind: String,
    /// Whether the core took the memory while it worked for the owner.
    pub(crate) is_core: bool,
    pub(crate) live: Amount,
    /// The part of that to which the last scan found no pointer.
    pub(crate) lost: Amount,
    /// From the innermost outwards.
    frames: Vec<String>,
    /// The index of the call site. It lies beyond the frames if the stack has only allocators.
    site: usize,
}

impl Stack {
    fn parse(line: &str) -> Option<Self> {
        let mut fields = line.split('\t');
        let (owner, kind, taker) = (fields.next()?, fields.next()?, fields.next()?);
        let mut amount = || {
            Some(Amount {
                bytes: fields.next()?.parse().ok()?,
                objects: fields.next()?.parse().ok()?,
                age: fields.next()?.parse().ok()?,
            })
        };
        let (live, lost) = (amount()?, amount()?);
        let site = fields.next()?.parse().ok()?;
        let frames = fields.next()?.split_terminator(';');
        Some(Self {
            owner: owner.to_owned(),
            kind: kind.to_owned(),
            is_core: taker == "core",
            live,
            lost,
            frames: frames.map(str::to_owned).collect(),
            site,
        })
    }

    pub(crate) fn site(&self) -> &str {
        self.frames.get(self.site).map_or("(unknown)", |it| it)
    }

    /// The frames beyond the call site, from the innermost outwards.
    pub(crate) fn callers(&self) -> &[String] {
        let first = self.site.saturating_add(1);
        self.frames.get(first..).unwrap_or_default()
    }

    /// All frames but those of the allocators and of our probes, which say nothing of the cause.
    pub(crate) fn without_allocators(&self) -> &[String] {
        let is_allocator = |text: &&String| {
            let frame = Frame::parse(text);
            match frame.module {
                Some(module) => module == crate::moving::RUST_SLAB,
                None => Role::in_kernel(frame.function.as_bytes()).serves(),
            }
        };
        let most = self.site.min(self.frames.len().saturating_sub(1));
        let first = match self.is_core {
            true => self.frames[..most].iter().take_while(is_allocator).count(),
            false => most,
        };
        &self.frames[first..]
    }
}

/// The stacks of the heaps and owners with these names.
pub(crate) fn read(kernel: &Kernel, names: &[&str]) -> Result<Vec<Stack>> {
    let path = &kernel.stacks;
    let file = File::open(path).map_err(|error| cannot_read(path, &error))?;
    let mut stacks = Vec::new();
    for line in BufReader::with_capacity(1 << 16, file).split(b'\n') {
        let line = line.map_err(|error| cannot_read(path, &error))?;
        let line = String::from_utf8_lossy(&line);
        if line
            .split('\t')
            .next()
            .is_some_and(|it| names.contains(&it))
        {
            stacks.push(Stack::parse(&line).with_context(|| {
                let path = path.display();
                format!("{path} has a line that this version cannot read: {line}")
            })?);
        }
    }
    Ok(stacks)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stack(taker: &str, site: usize, frames: &str) -> Stack {
        Stack::parse(&format!(
            "m\tslab\t{taker}\t64\t2\t9\t32\t1\t7\t{site}\t{frames}"
        ))
        .unwrap()
    }

    #[test]
    fn the_allocators_are_left_out_and_what_the_core_did_is_kept() {
        let frames = "p+0x1/0x9 [rust_slab];__kmalloc_noprof+0x1/0x9;core+0x1/0x9;f+0x1/0x9 [m]";
        let kept = ["core+0x1/0x9", "f+0x1/0x9 [m]"];
        assert_eq!(stack("core", 3, frames).without_allocators(), kept);
        assert_eq!(stack("asked", 3, frames).without_allocators(), &kept[1..]);
    }

    #[test]
    fn a_site_may_lie_beyond_the_frames() {
        for frames in ["", "a+0x1/0x9"] {
            let stack = stack("core", usize::MAX, frames);
            assert_eq!((stack.site(), stack.callers()), ("(unknown)", &[][..]));
            assert_eq!(stack.without_allocators().join(";"), frames);
        }
    }
}
