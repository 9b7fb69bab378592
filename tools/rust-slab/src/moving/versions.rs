// SPDX-License-Identifier: GPL-2.0

//! Symbol versions (`CONFIG_MODVERSIONS`): each renamed import needs its new name and checksum.
//!
//! `__versions` has records of 64 bytes, each a checksum in a `long` and then a name. The extended
//! form has the checksums, of 32 bits, in one section and the names in another.

use super::{elf_editor::ElfEditor, module_file::ModuleFile, renames::Renames};
use anyhow::{ensure, Context, Result};
use object::Endian;
use std::collections::HashMap;

const BASIC: &str = "__versions";
const CHECKSUMS: &str = "__version_ext_crcs";
const NAMES: &str = "__version_ext_names";
const RECORD_BYTES: usize = 64;
const CUT_SHORT: &str = "its symbol versions are cut short";

/// The new name and checksum for each old name.
type Changes<'a> = HashMap<&'a [u8], (&'a str, u32)>;

fn filled<'a>(module: &'a ModuleFile, section: &str) -> Option<&'a [u8]> {
    module.section(section).filter(|bytes| !bytes.is_empty())
}

pub(super) fn has_versions(module: &ModuleFile) -> bool {
    filled(module, BASIC)
        .or(filled(module, CHECKSUMS))
        .is_some()
}

fn basic_table(module: &ModuleFile, old: &[u8], changes: &Changes<'_>) -> Result<Vec<u8>> {
    if old.len() % RECORD_BYTES != 0 {
        return Err(module.damaged(CUT_SHORT));
    }
    let mut table = old.to_vec();
    for record in table.chunks_exact_mut(RECORD_BYTES) {
        let (checksum, name) = record.split_at_mut(size_of::<u64>());
        let old_name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        if let Some(&(new_name, new_checksum)) = changes.get(old_name) {
            ensure!(new_name.len() < name.len(), "{new_name} is too long a name");
            checksum.copy_from_slice(&module.endian.write_u64_bytes(new_checksum.into()));
            name.fill(0);
            name[..new_name.len()].copy_from_slice(new_name.as_bytes());
        }
    }
    Ok(table)
}

/// Returns the checksums and the names.
fn extended_table(module: &ModuleFile, old: &[u8], changes: &Changes<'_>) -> Result<[Vec<u8>; 2]> {
    let old_names = module.section(NAMES).unwrap_or_default();
    let old_names = old_names.split(|&byte| byte == 0);
    let old_names: Vec<&[u8]> = old_names.filter(|name| !name.is_empty()).collect();
    if old.len() != old_names.len() * size_of::<u32>() {
        return Err(module.damaged(CUT_SHORT));
    }
    let (mut checksums, mut names) = (old.to_vec(), Vec::new());
    for (checksum, mut name) in checksums.chunks_exact_mut(size_of::<u32>()).zip(old_names) {
        if let Some(&(new_name, new_checksum)) = changes.get(name) {
            checksum.copy_from_slice(&module.endian.write_u32_bytes(new_checksum));
            name = new_name.as_bytes();
        }
        names.extend(name.iter().chain(&[0]));
    }
    names.push(0);
    Ok([checksums, names])
}

/// `exports` has the checksum of each symbol of rust_slab.ko.
pub(super) fn rewrite(
    editor: &mut ElfEditor<'_>,
    module: &ModuleFile,
    renames: &Renames,
    exports: &HashMap<String, u32>,
) -> Result<()> {
    let mut changes = Changes::new();
    for (old, &new) in renames {
        let checksum = exports.get(new).with_context(|| {
            format!("rust_slab.ko does not export {new}; build and install it again")
        })?;
        changes.insert(old.as_bytes(), (new, *checksum));
    }
    if let Some(old) = filled(module, BASIC) {
        editor.set_section(BASIC, basic_table(module, old, &changes)?);
    }
    if let Some(old) = filled(module, CHECKSUMS) {
        let [checksums, names] = extended_table(module, old, &changes)?;
        editor.set_section(CHECKSUMS, checksums);
        editor.set_section(NAMES, names);
    }
    Ok(())
}
