// SPDX-License-Identifier: GPL-2.0

//! What a `.ko` file says of itself.

use super::{
    module_name,
    unpack::{damaged, unpack, Header},
};
use anyhow::{ensure, Error, Result};
use object::{
    elf::{SHN_UNDEF, SHT_SYMTAB},
    read::elf::{FileHeader, SectionHeader, Sym},
    Endianness,
};
use std::{
    ffi::CStr,
    fmt::Display,
    ops::Range,
    path::{Path, PathBuf},
};

struct Symbol {
    name: String,
    section: usize,
    offset: usize,
}

impl Symbol {
    fn is_import(&self) -> bool {
        self.section == usize::from(SHN_UNDEF)
    }
}

/// A module, unpacked in memory. Its file is only read.
#[derive(Default)]
pub(crate) struct ModuleFile {
    pub(crate) path: PathBuf,
    pub(crate) name: String,
    /// That of the kernel which it was built for.
    pub(crate) release: String,
    pub(super) endian: Endianness,
    /// With the signature, if there is one.
    pub(super) data: Vec<u8>,
    /// Where in `data` the signature starts.
    pub(super) elf_end: usize,
    /// The name of each section, and where in `data` it is.
    sections: Vec<(String, Range<usize>)>,
    symbols: Vec<Symbol>,
}

impl ModuleFile {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let (data, elf_end) = unpack(path)?;
        let mut module = Self {
            path: path.to_owned(),
            data,
            elf_end,
            ..Self::default()
        };
        module.read_tables().map_err(|how| damaged(path, how))?;
        module.name = module.field("name");
        let vermagic = module.field("vermagic");
        module.release = vermagic.split(' ').next().unwrap_or_default().to_owned();
        let is_complete = module.section(".gnu.linkonce.this_module").is_some()
            && !(module.name.is_empty() || module.release.is_empty());
        ensure!(is_complete, "{} is not a kernel module", path.display());
        Ok(module)
    }

    fn read_tables(&mut self) -> object::Result<()> {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let data = &*self.data;
        let header = Header::parse(data)?;
        let endian = header.endian()?;
        let sections = header.sections(endian, data)?;
        for section in sections.iter() {
            let (offset, size) = section.file_range(endian).unwrap_or_default();
            let name = text(sections.section_name(endian, section)?);
            let range = offset as usize..(offset + size) as usize;
            self.sections.push((name, range));
        }
        let symbols = sections.symbols(endian, data, SHT_SYMTAB)?;
        for symbol in symbols.iter() {
            self.symbols.push(Symbol {
                name: text(symbols.symbol_name(endian, symbol)?),
                section: symbol.st_shndx(endian).into(),
                offset: symbol.st_value(endian) as usize,
            });
        }
        self.endian = endian;
        Ok(())
    }

    pub(super) fn damaged(&self, how: impl Display) -> Error {
        damaged(&self.path, how)
    }

    pub(super) fn section_index(&self, name: &str) -> Option<usize> {
        self.sections.iter().position(|(other, _)| other == name)
    }

    pub(super) fn section_at(&self, index: usize) -> Option<&[u8]> {
        self.data.get(self.sections.get(index)?.1.clone())
    }

    pub(super) fn section(&self, name: &str) -> Option<&[u8]> {
        self.section_at(self.section_index(name)?)
    }

    /// The `key=value` entries of `.modinfo`.
    pub(super) fn info(&self) -> impl Iterator<Item = &[u8]> {
        let entries = self.section(".modinfo").unwrap_or_default();
        entries
            .split(|&byte| byte == 0)
            .filter(|entry| !entry.is_empty())
    }

    /// The first value of a key in `.modinfo`, as the kernel takes it, or else nothing.
    pub(super) fn field(&self, key: &str) -> String {
        let prefix = format!("{key}=");
        let value = self
            .info()
            .find_map(|it| it.strip_prefix(prefix.as_bytes()));
        String::from_utf8_lossy(value.unwrap_or_default()).into_owned()
    }

    /// The modules whose symbols it imports.
    pub(crate) fn depends(&self) -> Vec<String> {
        let list = self.field("depends");
        let names = list.split(',').filter(|name| !name.is_empty());
        names.map(module_name).collect()
    }

    /// The name of each import, and its index in the symbol table.
    pub(super) fn imports(&self) -> impl Iterator<Item = (usize, &str)> {
        let symbols = self.symbols.iter().enumerate();
        symbols.filter_map(|(index, it)| it.is_import().then_some((index, &*it.name)))
    }

    /// The index of a symbol that the module defines.
    pub(super) fn definition(&self, name: &str) -> Option<usize> {
        let mut symbols = self.symbols.iter();
        symbols.position(|symbol| symbol.name == name && !symbol.is_import())
    }

    /// A module that has an init function and no exit function stays for good.
    pub(crate) fn can_be_unloaded(&self) -> bool {
        self.defines("cleanup_module") || !self.defines("init_module")
    }

    /// The ELF note that has its build ID.
    pub(crate) fn build_note(&self) -> &[u8] {
        self.section(".note.gnu.build-id").unwrap_or_default()
    }

    pub(crate) fn defines(&self, name: &str) -> bool {
        self.definition(name).is_some()
    }

    /// The text of a string that the module defines.
    pub(super) fn string(&self, name: &str) -> Option<&[u8]> {
        let symbol = self.symbols.get(self.definition(name)?)?;
        let bytes = self.section_at(symbol.section)?.get(symbol.offset..)?;
        Some(CStr::from_bytes_until_nul(bytes).ok()?.to_bytes())
    }
}
