// SPDX-License-Identifier: GPL-2.0

//! Reads a module's file, and decompresses it.
//!
//! libkmod does not hand out a module's contents, and would unpack any amount. Here the ELF
//! headers say how much is to come, so that a file which is no module, or too large, is refused
//! before it has been read.

use crate::files::{cannot_read, reason};
use anyhow::{anyhow, bail, ensure, Error, Result};
use object::{
    elf::{FileHeader64, SectionHeader64, ELFCLASS32, ELFMAG, ET_REL},
    read::elf::{FileHeader, SectionHeader},
    Endianness,
};
use std::{
    fmt::Display,
    fs::{self, File},
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

pub(super) type Header = FileHeader64<Endianness>;
pub(super) type Section = SectionHeader64<Endianness>;

/// The most that a module may measure once it is unpacked.
const MAX_BYTES: u64 = 1 << 30;
/// The most that may follow the ELF data. A signature takes a few hundred bytes.
const MAX_TRAILER_BYTES: u64 = 1 << 20;
/// Enough for the dictionary of `xz -9`.
const XZ_MEMORY_BYTES: u64 = 128 << 20;

pub(crate) fn damaged(path: &Path, how: impl Display) -> Error {
    anyhow!("{} is damaged: {how}", path.display())
}

/// Goes by the contents and not by the name, as kmod does.
fn decoder(file: File) -> io::Result<Box<dyn Read>> {
    let mut file = BufReader::with_capacity(1 << 16, file);
    Ok(match file.fill_buf()? {
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            use liblzma::stream::{Stream, CONCATENATED};
            let stream = Stream::new_stream_decoder(XZ_MEMORY_BYTES, CONCATENATED)?;
            Box::new(liblzma::bufread::XzDecoder::new_stream(file, stream))
        }
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(file)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(zstd::Decoder::with_buffer(file)?),
        _ => Box::new(file),
    })
}

struct Reader<'a> {
    path: &'a Path,
    source: Box<dyn Read>,
    data: Vec<u8>,
}

impl Reader<'_> {
    /// Reads on until `data` has `length` bytes, or the file ends.
    fn fill(&mut self, length: u64) -> Result<()> {
        let more = length.saturating_sub(self.data.len() as u64);
        match (&mut self.source).take(more).read_to_end(&mut self.data) {
            Ok(_) => Ok(()),
            Err(error)
                if error.raw_os_error().is_some() || error.kind() == io::ErrorKind::OutOfMemory =>
            {
                Err(cannot_read(self.path, &error))
            }
            Err(error) => {
                let how = format!("it does not decompress ({})", reason(&error));
                Err(damaged(self.path, how))
            }
        }
    }

    /// Reads on to `end`, which the file's own headers gave.
    fn reach(&mut self, end: u64) -> Result<()> {
        ensure!(
            end <= MAX_BYTES,
            "{} is too large: a module may measure at most {} GiB once unpacked",
            self.path.display(),
            MAX_BYTES >> 30
        );
        self.fill(end)?;
        if (self.data.len() as u64) < end {
            return Err(damaged(self.path, "it is cut short"));
        }
        Ok(())
    }

    fn header(&mut self) -> Result<(Header, Endianness)> {
        let shown = self.path.display();
        self.fill(size_of::<Header>() as u64)?;
        match self.data.strip_prefix(&ELFMAG) {
            None => bail!("{shown} is not a kernel module: it is no ELF file"),
            Some([ELFCLASS32, ..]) => bail!("{shown} is for 32 bits, and rust_slab is not"),
            Some(_) => {}
        }
        let header = *Header::parse(&*self.data).map_err(|how| damaged(self.path, how))?;
        let endian = header.endian().map_err(|how| damaged(self.path, how))?;
        ensure!(
            header.e_type(endian) == ET_REL,
            "{shown} is not a kernel module"
        );
        Ok((header, endian))
    }
}

/// Returns the ELF data, which holds all its sections, and then the signature if there is one.
/// The number is where the ELF data ends.
pub(crate) fn unpack(path: &Path) -> Result<(Vec<u8>, usize)> {
    let metadata = fs::metadata(path).map_err(|error| cannot_read(path, &error))?;
    ensure!(metadata.is_file(), "{} is not a file", path.display());
    let source = File::open(path).and_then(decoder);
    let source = source.map_err(|error| cannot_read(path, &error))?;
    let data = Vec::new();
    let mut reader = Reader { path, source, data };

    let (header, endian) = reader.header()?;
    let table_bytes = u64::from(header.e_shnum(endian)) * size_of::<Section>() as u64;
    let table_end = header.e_shoff(endian).saturating_add(table_bytes);
    reader.reach(table_end)?;
    let end = header
        .section_headers(endian, &*reader.data)
        .map_err(|how| damaged(path, how))?
        .iter()
        .filter_map(|section| section.file_range(endian))
        .map(|(offset, size)| offset.saturating_add(size))
        .fold(table_end, u64::max);
    reader.reach(end)?;

    reader.fill(end + MAX_TRAILER_BYTES + 1)?;
    ensure!(
        reader.data.len() as u64 <= end + MAX_TRAILER_BYTES,
        "{} is too large: more than {} MiB follows its last section",
        path.display(),
        MAX_TRAILER_BYTES >> 20
    );
    Ok((reader.data, end as usize))
}
