// SPDX-License-Identifier: GPL-2.0

//! Makes the copy of a module that imports our functions in place of SLUB's.

use super::{
    elf_editor::ElfEditor,
    module_file::ModuleFile,
    options::Move,
    renames::{self, Renames},
    system::System,
    versions, RUST_SLAB,
};
use anyhow::{bail, Result};

/// rust_slab gives a heap to a module that defines this, as a string of options.
const OPTIONS_SYMBOL: &str = "__rust_slab_heap";
/// The heap serves `kmalloc()` if the module defines this too.
const KMALLOC_SYMBOL: &str = "__rust_slab_kmalloc";
/// The module loads without the hooks if it defines this. Unlike an option, it replaces no others.
const NO_HOOKS_SYMBOL: &str = "__rust_slab_no_hooks";
const ATTACH_OPTION: &[u8] = b"attach";
const OPTIONS_SECTION: &str = ".rodata.rust_slab_relinked";

/// The licences to which the kernel gives GPL-only symbols.
const GPL_COMPATIBLE: [&str; 6] = [
    "GPL",
    "GPL v2",
    "GPL and additional rights",
    "Dual BSD/GPL",
    "Dual MIT/GPL",
    "Dual MPL/GPL",
];

fn obstacle(module: &ModuleFile, how: &Move) -> Option<&'static str> {
    if module.name == RUST_SLAB {
        Some("it is the allocator itself")
    } else if !module.field("livepatch").is_empty() {
        Some("it is a live patch, whose functions stand in for those of code that stays on SLUB")
    } else if module.imports().any(|(_, it)| it == "validate_slab_cache") {
        Some("it inspects SLUB's own slabs")
    } else if how.caches_only && module.defines(KMALLOC_SYMBOL) {
        Some("its kmalloc calls are moved already, which --caches-only cannot undo")
    } else {
        None
    }
}

pub(super) fn check_movable(module: &ModuleFile, how: &Move) -> Result<()> {
    let (name, licence) = (&module.name, module.field("license"));
    if !GPL_COMPATIBLE.contains(&&*licence) {
        let licence = if licence.is_empty() { "none" } else { &licence };
        bail!(
            "{name} cannot be moved: its licence, '{licence}', is not GPL-compatible, \
             and rust_slab exports its functions to GPL modules only"
        );
    }
    match obstacle(module, how) {
        Some(obstacle) => bail!("{name} is not safe to move: {obstacle}"),
        None => Ok(()),
    }
}

/// Returns the renames that the module needed.
fn rename_imports(editor: &mut ElfEditor<'_>, module: &ModuleFile, how: &Move) -> Renames {
    let table = renames::table(how.caches_only);
    let mut done = Renames::new();
    for (index, name) in module.imports() {
        if let Some((old, new)) = table.get_key_value(name) {
            editor.rename_symbol(index, new);
            done.insert(old, new);
        }
    }
    done
}

fn add_dependency(editor: &mut ElfEditor<'_>, module: &ModuleFile) {
    if module.depends().iter().any(|name| name == RUST_SLAB) {
        return;
    }
    let depends = match module.field("depends") {
        others if others.is_empty() => format!("depends={RUST_SLAB}"),
        others => format!("depends={others},{RUST_SLAB}"),
    };
    let others = module.info().filter(|it| !it.starts_with(b"depends="));
    let entries: Vec<&[u8]> = others.chain([depends.as_bytes(), b""]).collect();
    editor.set_section(".modinfo", entries.join(&0));
}

/// Options that the module has already are kept, unless others are given. `attach` stands apart.
fn heap_options(module: &ModuleFile, how: &Move) -> Vec<u8> {
    let own = module.string(OPTIONS_SYMBOL).unwrap_or_default();
    let mut words: Vec<&[u8]> = own.split(u8::is_ascii_whitespace).collect();
    let attaches = how.attach.unwrap_or(words.contains(&ATTACH_OPTION));
    let given = how.checks.iter().chain(&how.heap_options);
    if given.clone().next().is_some() {
        words = given.map(String::as_bytes).collect();
    }
    words.retain(|word| !word.is_empty() && *word != ATTACH_OPTION);
    words.extend(attaches.then_some(ATTACH_OPTION));
    words.join(&b' ')
}

fn ask_for_heap(editor: &mut ElfEditor<'_>, module: &ModuleFile, how: &Move) {
    let options = [heap_options(module, how), vec![0]].concat();
    let section = editor.set_section(OPTIONS_SECTION, options);
    if let Some(own) = module.definition(OPTIONS_SYMBOL) {
        editor.rename_symbol(own, "replaced_heap_options");
    }
    editor.add_symbol(OPTIONS_SYMBOL, section);
    for (marker, is_wanted) in [
        (KMALLOC_SYMBOL, !how.caches_only),
        (NO_HOOKS_SYMBOL, how.no_hooks),
    ] {
        if is_wanted && !module.defines(marker) {
            editor.add_symbol(marker, section);
        }
    }
}

/// Returns the copy, which is not signed.
pub(crate) fn relink(system: &System, module: &ModuleFile, how: &Move) -> Result<Vec<u8>> {
    check_movable(module, how)?;
    let mut editor = ElfEditor::new(module)?;
    let renames = rename_imports(&mut editor, module, how);
    if !renames.is_empty() && versions::has_versions(module) {
        let exports = system
            .kmod
            .exports(&system.rust_slab(&module.release)?.path)?;
        versions::rewrite(&mut editor, module, &renames, &exports)?;
    }
    add_dependency(&mut editor, module);
    ask_for_heap(&mut editor, module, how);
    Ok(editor.finish())
}
