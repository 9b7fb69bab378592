// SPDX-License-Identifier: GPL-2.0

//! A heap profile in pprof's format, which is a gzipped protocol buffer.
//!
//! The numbers of the fields are those of `profile.proto` in pprof's sources.

use super::{profile::Sample, text::printable};
use crate::symbols::{without_headers, Frame, Place, Source};
use anyhow::Result;
use flate2::{write::GzEncoder, Compression};
use quick_protobuf::Writer;
use std::{
    collections::HashMap,
    io::Write,
    time::{SystemTime, UNIX_EPOCH},
};

/// The fields of `Profile`.
const SAMPLE_TYPE: u32 = 1;
const SAMPLE: u32 = 2;
const MAPPING: u32 = 3;
const LOCATION: u32 = 4;
const FUNCTION: u32 = 5;
const STRING_TABLE: u32 = 6;
const TIME_NANOS: u32 = 9;
const COMMENT: u32 = 13;
const DEFAULT_SAMPLE_TYPE: u32 = 14;

/// An encoded message. Its fields may come in any order, and a list is a repeated field.
#[derive(Default)]
struct Message(Vec<u8>);

impl Message {
    fn of_numbers(fields: &[(u32, u64)]) -> Result<Self> {
        let mut message = Self::default();
        for &(field, value) in fields {
            message.number(field, value)?;
        }
        Ok(message)
    }

    fn number(&mut self, field: u32, value: u64) -> Result<()> {
        Ok(Writer::new(&mut self.0).write_with_tag(field << 3, |it| it.write_uint64(value))?)
    }

    fn bytes(&mut self, field: u32, bytes: &[u8]) -> Result<()> {
        Ok(
            Writer::new(&mut self.0)
                .write_with_tag((field << 3) | 2, |it| it.write_bytes(bytes))?,
        )
    }
}

/// A `Profile`, and the numbers of what has been put in its tables.
#[derive(Default)]
struct Profile {
    message: Message,
    strings: HashMap<String, u64>,
    mappings: HashMap<u64, u64>,
    functions: HashMap<(u64, u64), u64>,
    /// By owner and frame, since two loads of a module may differ.
    locations: HashMap<(String, String), u64>,
}

impl Profile {
    fn string(&mut self, text: &str) -> Result<u64> {
        if let Some(&index) = self.strings.get(text) {
            return Ok(index);
        }
        let index = self.strings.len() as u64;
        self.strings.insert(text.to_owned(), index);
        // pprof prints names as they are.
        self.message
            .bytes(STRING_TABLE, printable(text).as_bytes())?;
        Ok(index)
    }

    fn add(&mut self, field: u32, numbers: &[(u32, u64)]) -> Result<()> {
        self.message.bytes(field, &Message::of_numbers(numbers)?.0)
    }

    fn mapping(&mut self, module: &str) -> Result<u64> {
        let (name, next) = (self.string(module)?, self.mappings.len() as u64 + 1);
        let id = *self.mappings.entry(name).or_insert(next);
        if id == next {
            // The fields are id, memory_limit, filename and has_functions. With the last, pprof
            // does not look for the module's file.
            self.add(MAPPING, &[(1, id), (3, 1 << 32), (5, name), (7, 1)])?;
        }
        Ok(id)
    }

    fn function(&mut self, place: &Place) -> Result<u64> {
        let (name, file) = (self.string(&place.function)?, self.string(&place.file)?);
        let next = self.functions.len() as u64 + 1;
        let id = *self.functions.entry((name, file)).or_insert(next);
        if id == next {
            // The fields are id, name, system_name and filename.
            self.add(FUNCTION, &[(1, id), (2, name), (3, name), (4, file)])?;
        }
        Ok(id)
    }

    fn location(&mut self, owner: &str, text: &str, source_of: &mut SourceOf<'_>) -> Result<u64> {
        let next = self.locations.len() as u64 + 1;
        let key = (owner.to_owned(), text.to_owned());
        let id = *self.locations.entry(key).or_insert(next);
        if id != next {
            return Ok(id);
        }
        let frame = Frame::parse(text);
        let mapping = self.mapping(frame.module.unwrap_or("vmlinux"))?;
        // The offset in the function stands for the address, and is the same on every machine.
        let address = frame.position.map_or(0, |it| it.offset);
        let mut location = Message::of_numbers(&[(1, id), (2, mapping), (3, address)])?;
        let mut source = source_of(owner, text);
        if source.is_empty() {
            let (function, file) = (frame.function.to_owned(), String::new());
            source.push(Place {
                function,
                file,
                line: 0,
            });
        }
        for place in without_headers(&source) {
            let line = [(1, self.function(place)?), (2, place.line.into())];
            location.bytes(4, &Message::of_numbers(&line)?.0)?;
        }
        self.message.bytes(LOCATION, &location.0)?;
        Ok(id)
    }

    fn sample(&mut self, sample: &Sample<'_>, source_of: &mut SourceOf<'_>) -> Result<()> {
        let mut message = Message::of_numbers(&[(2, sample.objects), (2, sample.bytes)])?;
        for frame in sample.frames {
            message.number(1, self.location(sample.owner, frame, source_of)?)?;
        }
        let taker = if sample.is_core { "core" } else { "module" };
        for (key, value) in [
            ("owner", sample.owner),
            ("kind", sample.kind),
            ("taken_by", taker),
        ] {
            let label = [(1, self.string(key)?), (2, self.string(value)?)];
            message.bytes(3, &Message::of_numbers(&label)?.0)?;
        }
        self.message.bytes(SAMPLE, &message.0)
    }
}

/// Gives the lines of a frame on an owner's stack.
type SourceOf<'a> = dyn FnMut(&str, &str) -> Source + 'a;

pub(crate) fn encode(
    samples: &[Sample<'_>],
    comment: &str,
    source_of: &mut SourceOf<'_>,
) -> Result<Vec<u8>> {
    let mut profile = Profile::default();
    // The format wants the empty string first.
    profile.string("")?;
    for (name, unit) in [("inuse_objects", "count"), ("inuse_space", "bytes")] {
        let value_type = [(1, profile.string(name)?), (2, profile.string(unit)?)];
        profile.add(SAMPLE_TYPE, &value_type)?;
    }
    for sample in samples {
        profile.sample(sample, source_of)?;
    }
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    for (field, value) in [
        (TIME_NANOS, now.as_nanos() as u64),
        (COMMENT, profile.string(comment)?),
        (DEFAULT_SAMPLE_TYPE, profile.string("inuse_space")?),
    ] {
        profile.message.number(field, value)?;
    }
    let mut packer = GzEncoder::new(Vec::new(), Compression::default());
    packer.write_all(&profile.message.0)?;
    Ok(packer.finish()?)
}
