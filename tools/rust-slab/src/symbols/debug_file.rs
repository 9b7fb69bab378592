// SPDX-License-Identifier: GPL-2.0

//! Reads the symbols and the DWARF of one module, or of the kernel.

use super::{builds::hex, frame::Position, Address, Place, Source};
use crate::{
    files::cannot_read,
    moving::unpack::{damaged, unpack},
};
use addr2line::Context;
use anyhow::{bail, ensure, Context as _, Result};
use gimli::{CloneStableDeref, EndianReader, RunTimeEndian, StableDeref};
use memmap2::Mmap;
use object::{
    elf::ELFMAG, read::elf::ElfFile64, CompressionFormat, Object, ObjectKind, ObjectSection,
    ObjectSymbol, RelocationKind, RelocationTarget, SectionKind,
};
use std::{
    collections::HashMap,
    fs::File,
    io::Read,
    ops::Deref,
    path::{Component, Path, PathBuf},
    rc::Rc,
};

type Elf<'a> = ElfFile64<'a>;
type Reader = EndianReader<RunTimeEndian, Bytes>;

/// The most that a compressed section may measure once it is unpacked.
const MAX_SECTION_BYTES: u64 = 4 << 30;

#[derive(Debug)]
enum Storage {
    /// The kernel's file has hundreds of megabytes, of which a few are read.
    Mapped(Mmap),
    Owned(Vec<u8>),
}

/// The contents of a file or a section, which gimli's readers share.
#[derive(Clone, Debug)]
struct Bytes(Rc<Storage>);

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &*self.0 {
            Storage::Mapped(map) => map,
            Storage::Owned(bytes) => bytes,
        }
    }
}

// SAFETY: The bytes lie behind the `Rc`, which nothing changes, so a move leaves them in place.
unsafe impl StableDeref for Bytes {}
// SAFETY: A clone shares the same bytes.
unsafe impl CloneStableDeref for Bytes {}

impl Bytes {
    fn of_file(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| cannot_read(path, &error))?;
        // SAFETY: Package managers and linkers replace a file, and do not write into the old one.
        let map = unsafe { Mmap::map(&file) }.ok();
        Ok(Self(Rc::new(match map {
            Some(map) if map.starts_with(&ELFMAG) => Storage::Mapped(map),
            _ => Storage::Owned(unpack(path)?.0),
        })))
    }
}

/// The address of a symbol. All sections of a module start at 0, so each of code gets a range here.
fn address_of<'a>(elf: &Elf<'_>, symbol: &impl ObjectSymbol<'a>) -> u64 {
    let section = symbol.section_index();
    let section = section.and_then(|index| elf.section_by_index(index).ok());
    let code = section.filter(|it| it.kind() == SectionKind::Text);
    let start = match code {
        Some(code) if elf.kind() == ObjectKind::Relocatable => (code.index().0 as u64) << 32,
        _ => 0,
    };
    start.wrapping_add(symbol.address())
}

fn decompress(section: object::CompressedData<'_>) -> Result<Vec<u8>> {
    let (packed, length) = (section.data, section.uncompressed_size);
    ensure!(length <= MAX_SECTION_BYTES, "a section is too large");
    let source: Box<dyn Read> = match section.format {
        CompressionFormat::None => Box::new(packed),
        CompressionFormat::Zlib => Box::new(flate2::bufread::ZlibDecoder::new(packed)),
        CompressionFormat::Zstandard => Box::new(zstd::Decoder::with_buffer(packed)?),
        _ => bail!("a section is compressed in an unknown way"),
    };
    let mut bytes = Vec::new();
    source.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Fills in a module's addresses and offsets, which its linker has left open.
fn relocate<'a>(elf: &Elf<'_>, section: &impl ObjectSection<'a>, bytes: &mut [u8]) -> Option<()> {
    for (offset, relocation) in section.relocations() {
        let (RelocationKind::Absolute, RelocationTarget::Symbol(index)) =
            (relocation.kind(), relocation.target())
        else {
            continue;
        };
        let target = address_of(elf, &elf.symbol_by_index(index).ok()?);
        let value = target.wrapping_add_signed(relocation.addend());
        let width = usize::from(relocation.size() / 8);
        let field = bytes.get_mut(usize::try_from(offset).ok()?..)?;
        let field = field.get_mut(..width)?;
        field.copy_from_slice(value.to_le_bytes().get(..width)?);
        if !elf.is_little_endian() {
            field.reverse();
        }
    }
    Some(())
}

fn read_section(file: &Bytes, elf: &Elf<'_>, id: gimli::SectionId) -> Result<Reader> {
    let endian = match elf.is_little_endian() {
        true => RunTimeEndian::Little,
        false => RunTimeEndian::Big,
    };
    // The lists of where variables live are large, and no line needs them.
    let is_needed = !matches!(
        id,
        gimli::SectionId::DebugLoc | gimli::SectionId::DebugLocLists
    );
    let Some(section) = elf.section_by_name(id.name()).filter(|_| is_needed) else {
        return Ok(Reader::new(file.clone(), endian).range(0..0));
    };
    // This checks that the section lies within the file.
    let packed = section.compressed_data()?;
    let is_module = elf.kind() == ObjectKind::Relocatable;
    if packed.format == CompressionFormat::None && !is_module && !packed.data.is_empty() {
        let start = section.file_range().unwrap_or_default().0 as usize;
        return Ok(Reader::new(file.clone(), endian).range(start..start + packed.data.len()));
    }
    let mut bytes = decompress(packed)?;
    if is_module {
        relocate(elf, &section, &mut bytes).context("a relocation is out of range")?;
    }
    Ok(Reader::new(Bytes(Rc::new(Storage::Owned(bytes))), endian))
}

/// Takes out each `.` and `..`, of which the kernel's build leaves many.
fn tidy(path: &str) -> String {
    let mut tidy = PathBuf::new();
    for part in Path::new(path).components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir if tidy.file_name().is_some() => drop(tidy.pop()),
            _ => tidy.push(part),
        }
    }
    tidy.to_string_lossy().into_owned()
}

struct Function {
    address: u64,
    size: u64,
}

pub(super) struct DebugFile {
    /// Static functions can share a name.
    functions: HashMap<Vec<u8>, Vec<Function>>,
    lines: Context<Reader>,
}

impl DebugFile {
    /// Returns `None` if the file has no debugging information. A file of another build is an error.
    pub(super) fn open(path: &Path, build_id: &str) -> Result<Option<Self>> {
        let file = Bytes::of_file(path)?;
        let elf = Elf::parse(&*file).map_err(|how| damaged(path, how))?;
        if elf.section_by_name(".debug_info").is_none() {
            return Ok(None);
        }
        let own_id = elf.build_id().map_err(|how| damaged(path, how))?;
        ensure!(
            own_id.map(hex).as_deref() == Some(build_id),
            "{} is of another build, and was not used",
            path.display()
        );
        let dwarf = gimli::Dwarf::load(|id| read_section(&file, &elf, id));
        let dwarf = dwarf.map_err(|how| damaged(path, how))?;
        let mut functions = HashMap::<_, Vec<_>>::new();
        for symbol in elf.symbols() {
            if let (object::SymbolKind::Text, Ok(name)) = (symbol.kind(), symbol.name_bytes()) {
                let (address, size) = (address_of(&elf, &symbol), symbol.size());
                let namesakes = functions.entry(name.to_vec()).or_default();
                namesakes.push(Function { address, size });
            }
        }
        let lines = Context::from_dwarf(dwarf).map_err(|how| damaged(path, how))?;
        Ok(Some(Self { functions, lines }))
    }

    /// The lines of the instruction that this position in `function` stands for.
    pub(super) fn source(&self, function: &str, position: Position, address: Address) -> Source {
        let Position { offset, size } = position;
        let namesakes = self
            .functions
            .get(function.as_bytes())
            .into_iter()
            .flatten();
        let fitting = namesakes.filter(|it| (offset..=size).contains(&it.size));
        // The return address may be on the next line already, so the byte before it is looked up.
        let back = u64::from(address == Address::Return);
        let mut sources = fitting.map(|it| {
            let call = it.address.checked_add(offset.checked_sub(back)?)?;
            self.places(call, function)
        });
        let first = sources.next().flatten();
        // Where namesakes disagree, no line is better than a wrong one.
        let is_certain = sources.all(|other| other == first);
        first.filter(|_| is_certain).unwrap_or_default()
    }

    fn places(&self, address: u64, symbol: &str) -> Option<Source> {
        let mut frames = self.lines.find_frames(address).skip_all_loads().ok()?;
        let mut places = Source::new();
        while let Some(frame) = frames.next().ok()? {
            let name = frame.function.as_ref().and_then(|it| it.raw_name().ok());
            let location = frame.location?;
            places.push(Place {
                function: name.as_deref().unwrap_or(symbol).to_owned(),
                file: tidy(location.file?),
                line: location.line.unwrap_or(0),
            });
        }
        Some(places)
    }
}
