// SPDX-License-Identifier: GPL-2.0

//! Makes an edited copy of a module.
//!
//! Nothing moves and nothing is renumbered. A section that changes is written anew at the end of
//! the file, and new sections and symbols come last in their tables. So the code, the relocations
//! and all that refers to them stay as they were, on any architecture.

use super::{
    module_file::ModuleFile,
    unpack::{Header, Section},
};
use anyhow::Result;
use object::{
    elf::{Sym64, SHF_ALLOC, SHN_LORESERVE, SHT_PROGBITS, SHT_SYMTAB, STB_GLOBAL, STT_OBJECT},
    pod::{bytes_of, bytes_of_slice},
    read::elf::FileHeader,
    Endianness, U16, U32, U64,
};
use std::collections::BTreeMap;

type Symbol = Sym64<Endianness>;

/// What the tables of a 64-bit file need.
const ALIGNMENT: usize = 8;

pub(super) struct ElfEditor<'a> {
    module: &'a ModuleFile,
    header: Header,
    sections: Vec<Section>,
    symbols: Vec<Symbol>,
    /// The indexes of three sections: the symbols, their names, and the sections' names.
    symtab: usize,
    strtab: usize,
    shstrtab: usize,
    /// The new contents of sections, by index.
    changed: BTreeMap<usize, Vec<u8>>,
}

impl<'a> ElfEditor<'a> {
    pub(super) fn new(module: &'a ModuleFile) -> Result<Self> {
        let editor = Self::parse(module).map_err(|how| module.damaged(how))?;
        if editor.symbols.is_empty() {
            return Err(module.damaged("it has no symbol table"));
        }
        if editor.sections.len() >= usize::from(SHN_LORESERVE - 1) {
            return Err(module.damaged("it has more sections than the kernel can load"));
        }
        Ok(editor)
    }

    fn parse(module: &'a ModuleFile) -> object::Result<Self> {
        let (data, endian) = (&*module.data, module.endian);
        let header = Header::parse(data)?;
        let sections = header.sections(endian, data)?;
        let symbols = sections.symbols(endian, data, SHT_SYMTAB)?;
        Ok(Self {
            module,
            header: *header,
            sections: sections.iter().copied().collect(),
            symbols: symbols.symbols().to_vec(),
            symtab: symbols.section().0,
            strtab: symbols.string_section().0,
            shstrtab: header.shstrndx(endian, data)? as usize,
            changed: BTreeMap::new(),
        })
    }

    /// Appends `text` to a string table, and returns its offset there.
    fn add_string(&mut self, table: usize, text: &str) -> U32<Endianness> {
        let old = || self.module.section_at(table).unwrap_or_default().to_vec();
        let strings = self.changed.entry(table).or_insert_with(old);
        let offset = strings.len() as u32;
        strings.extend(text.bytes().chain([0]));
        U32::new(self.module.endian, offset)
    }

    /// Sets the contents of a section, and returns its index. One that is new is read-only data.
    pub(super) fn set_section(&mut self, name: &str, contents: Vec<u8>) -> usize {
        let index = match self.module.section_index(name) {
            Some(index) => index,
            None => self.add_section(name),
        };
        self.changed.insert(index, contents);
        index
    }

    fn add_section(&mut self, name: &str) -> usize {
        let endian = self.module.endian;
        let sh_name = self.add_string(self.shstrtab, name);
        self.sections.push(Section {
            sh_name,
            sh_type: U32::new(endian, SHT_PROGBITS),
            sh_flags: U64::new(endian, SHF_ALLOC.into()),
            sh_addr: U64::default(),
            sh_offset: U64::default(),
            sh_size: U64::default(),
            sh_link: U32::default(),
            sh_info: U32::default(),
            sh_addralign: U64::new(endian, 1),
            sh_entsize: U64::default(),
        });
        self.sections.len() - 1
    }

    /// `index` must come from the module's own symbol table.
    pub(super) fn rename_symbol(&mut self, index: usize, name: &str) {
        self.symbols[index].st_name = self.add_string(self.strtab, name);
    }

    /// Defines a symbol for the start of a section. It is global, since local ones must come first.
    pub(super) fn add_symbol(&mut self, name: &str, section: usize) {
        let mut symbol = Symbol {
            st_name: self.add_string(self.strtab, name),
            st_shndx: U16::new(self.module.endian, section as u16),
            ..Symbol::default()
        };
        symbol.set_st_info(STB_GLOBAL, STT_OBJECT);
        self.symbols.push(symbol);
    }

    /// Returns the copy. It lacks the original's signature, which would no longer fit.
    pub(super) fn finish(mut self) -> Vec<u8> {
        let endian = self.module.endian;
        let symbols = bytes_of_slice(&self.symbols).to_vec();
        self.changed.insert(self.symtab, symbols);

        let mut copy = self.module.data[..self.module.elf_end].to_vec();
        let mut append = |bytes: &[u8]| {
            let offset = copy.len().next_multiple_of(ALIGNMENT);
            copy.resize(offset, 0);
            copy.extend_from_slice(bytes);
            offset as u64
        };
        for (index, contents) in &self.changed {
            let section = &mut self.sections[*index];
            section.sh_offset.set(endian, append(contents));
            section.sh_size.set(endian, contents.len() as u64);
        }
        let table = append(bytes_of_slice(&self.sections));
        self.header.e_shoff.set(endian, table);
        self.header.e_shnum.set(endian, self.sections.len() as u16);
        copy.splice(..size_of::<Header>(), bytes_of(&self.header).to_vec());
        copy
    }
}
