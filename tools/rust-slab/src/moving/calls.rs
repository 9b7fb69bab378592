// SPDX-License-Identifier: GPL-2.0

//! Finds, from its relocations, where a module's code calls the functions that it imports.

use super::module_file::ModuleFile;
use crate::symbols::Frame;
use anyhow::Result;
use object::{
    elf::{R_AARCH64_CALL26, R_AARCH64_JUMP26, R_X86_64_PC32, R_X86_64_PLT32},
    read::elf::ElfFile64,
    Architecture, Object, ObjectSection, ObjectSymbol, RelocationFlags, RelocationTarget,
    SectionKind, SymbolKind,
};
use std::{collections::HashMap, ops::Range};

/// A section's index, and an offset in it.
type Spot = (usize, u64);

/// Both architectures end a direct call with four bytes that say where it goes.
const OPERAND_BYTES: u64 = 4;
const X86_CALL: u8 = 0xe8;
const X86_JUMP: u8 = 0xe9;
const ARM64_CALL: u32 = 0b100101;

struct Function {
    name: String,
    section: usize,
    range: Range<u64>,
}

/// One call of an imported function.
pub(crate) struct Call {
    pub(crate) callee: String,
    /// The address after the call, as the kernel names a call site.
    pub(crate) site: String,
    /// A tail call is a jump, so the kernel sees the site from which its function was called.
    pub(crate) is_tail: bool,
    end: Spot,
    /// Where the function that has the call starts.
    function: Spot,
}

/// The calls of one module.
pub(crate) struct Calls<'a> {
    module: &'a ModuleFile,
    is_x86: bool,
    functions: Vec<Function>,
    /// Where each relocated call of the module's own code goes, by its return address.
    inner: HashMap<Spot, Spot>,
    pub(crate) imported: Vec<Call>,
}

impl<'a> Calls<'a> {
    /// Lists the calls of those imports that are wanted.
    pub(crate) fn of(module: &'a ModuleFile, is_wanted: impl Fn(&str) -> bool) -> Result<Self> {
        let elf: ElfFile64<'_> =
            ElfFile64::parse(&*module.data).map_err(|it| module.damaged(it))?;
        let functions = elf.symbols().filter(|it| it.kind() == SymbolKind::Text);
        let functions = functions.filter_map(|symbol| {
            Some(Function {
                name: symbol.name().ok()?.to_owned(),
                section: symbol.section_index()?.0,
                range: symbol.address()..symbol.address().checked_add(symbol.size())?,
            })
        });
        let mut calls = Self {
            module,
            is_x86: elf.architecture() == Architecture::X86_64,
            functions: functions.collect(),
            inner: HashMap::new(),
            imported: Vec::new(),
        };
        for section in elf.sections().filter(|it| it.kind() == SectionKind::Text) {
            for (offset, relocation) in section.relocations() {
                let (RelocationTarget::Symbol(index), RelocationFlags::Elf { r_type }) =
                    (relocation.target(), relocation.flags())
                else {
                    continue;
                };
                let end = (section.index().0, offset.saturating_add(OPERAND_BYTES));
                let Some(is_tail) = calls.is_jump(end, r_type) else {
                    continue;
                };
                let symbol = elf
                    .symbol_by_index(index)
                    .map_err(|it| module.damaged(it))?;
                if let Some(section) = symbol.section_index() {
                    // x86 counts from the end of the operand, and its addend makes up for that.
                    let bias = if calls.is_x86 { OPERAND_BYTES } else { 0 };
                    let target = symbol.address().wrapping_add_signed(relocation.addend());
                    calls
                        .inner
                        .insert(end, (section.0, target.wrapping_add(bias)));
                } else if let Some(callee) = symbol.name().ok().filter(|it| is_wanted(it)) {
                    calls.add(callee, end, is_tail);
                }
            }
        }
        calls.imported.sort_by_key(|call| call.end);
        Ok(calls)
    }

    fn code_before(&self, (section, offset): Spot) -> Option<&[u8]> {
        self.module
            .section_at(section)?
            .get(..usize::try_from(offset).ok()?)
    }

    /// Whether a relocation is that of a jump or of a call. `None` if it only takes an address.
    fn is_jump(&self, end: Spot, kind: u32) -> Option<bool> {
        match (self.is_x86, kind) {
            (false, R_AARCH64_CALL26) => Some(false),
            (false, R_AARCH64_JUMP26) => Some(true),
            (true, R_X86_64_PLT32 | R_X86_64_PC32) => match self.code_before(end)? {
                [.., X86_CALL, _, _, _, _] => Some(false),
                // The second is a conditional jump.
                [.., X86_JUMP, _, _, _, _] | [.., 0x0f, 0x80..=0x8f, _, _, _, _] => Some(true),
                _ => None,
            },
            _ => None,
        }
    }

    fn add(&mut self, callee: &str, end: Spot, is_tail: bool) {
        let has_it = |it: &&Function| it.section == end.0 && it.range.contains(&(end.1 - 1));
        // `init_module` and `cleanup_module` are second names, and the first says more.
        let candidates = self.functions.iter().filter(has_it);
        let is_alias = |it: &&Function| matches!(&*it.name, "init_module" | "cleanup_module");
        if let Some(Function { name, range, .. }) = candidates.min_by_key(is_alias) {
            let (offset, size) = (end.1 - range.start, range.end - range.start);
            self.imported.push(Call {
                callee: callee.to_owned(),
                site: format!("{name}+{offset:#x}/{size:#x} [{}]", self.module.name),
                is_tail,
                end,
                function: (end.0, range.start),
            });
        }
    }

    /// Where the direct call that returns to `end` goes.
    fn target_of(&self, end: Spot) -> Option<Spot> {
        if let Some(&target) = self.inner.get(&end) {
            return Some(target);
        }
        let (front, operand) = self.code_before(end)?.split_last_chunk()?;
        let operand = u32::from_le_bytes(*operand);
        let distance = match self.is_x86 {
            true => (front.last() == Some(&X86_CALL)).then_some(i64::from(operand as i32))?,
            // The low 26 bits count instructions, with a sign, from the start of the call.
            false => (operand >> 26 == ARM64_CALL)
                .then_some(i64::from((operand << 6) as i32 >> 4) - OPERAND_BYTES as i64)?,
        };
        Some((end.0, end.1.checked_add_signed(distance)?))
    }

    /// The indexes in `imported` of the calls that have run if the kernel has seen `site`.
    pub(crate) fn behind(&self, site: &str) -> Vec<usize> {
        let frame = Frame::parse(site);
        let (Some(position), true) = (frame.position, frame.module == Some(&self.module.name))
        else {
            return Vec::new();
        };
        // Static functions can share a name.
        let fits = |it: &&Function| {
            let size = it.range.end - it.range.start;
            it.name == frame.function && (position.offset..=position.size).contains(&size)
        };
        let mut found = Vec::new();
        for function in self.functions.iter().filter(fits) {
            let end = (function.section, function.range.start + position.offset);
            let target = self.target_of(end);
            let is_it = |call: &Call| match call.is_tail {
                true => Some(call.function) == target,
                false => call.end == end,
            };
            let calls = self.imported.iter().enumerate();
            // Of several tail calls in one function, any may have been the one.
            if let [(index, _)] = calls.filter(|it| is_it(it.1)).collect::<Vec<_>>()[..] {
                found.push(index);
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::{fs, process::Command};

    /// `call` and `jump` are the architecture's instructions, and `length` is that of each.
    fn check(target: &str, call: &str, jump: &str, length: u64) {
        let function = |name: &str, body: String| {
            format!(".type {name},%function\n{name}:\n{body}\n.size {name},.-{name}\n")
        };
        let source = [
            ".section .gnu.linkonce.this_module,\"aw\"\n.zero 8\n".to_owned(),
            ".section .modinfo,\"a\"\n.asciz \"name=m\",\"vermagic=7\"\n".to_owned(),
            ".data\n.quad kmalloc\n.text\n".to_owned(),
            function("wrapper", format!("{jump} kmalloc")),
            function(
                "open",
                format!("{call} kmalloc\n{call} kfree\n{call} wrapper\nret"),
            ),
            ".section .init.text,\"ax\"\n".to_owned(),
            function("start", format!("{call} wrapper\nret")),
        ];
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("m.s"), source.concat()).unwrap();
        let mut assembler = Command::new("llvm-mc");
        assembler.args(["-triple", target, "-filetype=obj", "-o", "m.ko", "m.s"]);
        assert!(assembler.current_dir(&folder).status().unwrap().success());

        let module = ModuleFile::read(&folder.path().join("m.ko")).unwrap();
        let calls = Calls::of(&module, |name| name == "kmalloc").unwrap();
        let tails: Vec<bool> = calls.imported.iter().map(|it| it.is_tail).collect();
        assert_eq!(tails, [true, false]);
        assert_eq!(calls.behind(&calls.imported[1].site), [1]);
        let after =
            |name, count: u64| calls.behind(&format!("{name}+{:#x}/0x40 [m]", count * length));
        assert_eq!(
            [after("open", 1), after("open", 3), after("start", 1)],
            [[1], [0], [0]]
        );
        assert!(after("open", 2).is_empty() && after("absent", 1).is_empty());
    }

    #[test]
    fn calls_and_tail_calls_are_found_on_x86() {
        check("x86_64", "call", "jmp", 5);
    }

    #[test]
    fn calls_and_tail_calls_are_found_on_arm64() {
        check("aarch64", "bl", "b", 4);
    }
}
