// SPDX-License-Identifier: GPL-2.0

//! `/sys/module/rust_slab/attach`, which attaches modules and scans for leaks, and
//! `/proc/rust_slab_stacks`. `docs/ABI` describes both.

use super::{input::Refused, owners::value};
use crate::{
    attach::{
        control::{self, Refusal},
        Row,
    },
    sys::{
        snapshot::{Contents, SnapshotFile, Text},
        sysfs::{self, File, Store},
    },
};
use core::fmt::{self, Write};
use kernel::prelude::*;

/// Shows those files while it lives. The fields are dropped in this order.
pub(crate) struct AttachFiles {
    _stacks: SnapshotFile,
    _folder: sysfs::Folder<KBox<Controls>>,
    _top: sysfs::Top<Controls>,
}

impl AttachFiles {
    /// Creates the files. Drop the result before anything that attaching relies on.
    pub(crate) fn new() -> Result<Self> {
        let _top = sysfs::Top::new(sysfs::Place::Module, None)?;
        let _folder = sysfs::Folder::new(&_top, c"attach", KBox::new(Controls, GFP_KERNEL)?)?;
        Ok(Self {
            _stacks: SnapshotFile::new::<Stacks>()?,
            _folder,
            _top,
        })
    }
}

/// The folder's value, which has no state.
struct Controls;

const fn command(name: &'static CStr, store: Store<Controls>) -> File<Controls> {
    File {
        store: Some(store),
        ..File::read_only(name, |_, _| Ok(()))
    }
}

impl sysfs::Files for Controls {
    #[rustfmt::skip]
    const FILES: &'static [File<Self>] = &[
        command(c"start", |_, text| run("start", text, |names| control::attach(names, false))),
        command(c"start_whole", |_, text| run("start_whole", text, |names| control::attach(names, true))),
        command(c"stop", |_, text| run("stop", text, control::detach)),
        command(c"scan", |_, text| run("scan", text, control::scan)),
        value!(c"since", |_it| control::status().since),
        value!(c"everything", |_it| u8::from(control::status().covers_everything)),
        value!(c"missed_objects", |_it| control::status().missed_objects),
        value!(c"missed_bytes", |_it| control::status().missed_bytes),
        value!(c"own_bytes", |_it| control::status().own_bytes),
        value!(c"growth_bytes", |_it| control::growth_bytes()),
        value!(c"unowned_bytes", |_it| control::unowned_bytes()),
    ];
}

/// Calls `action` with the names in `text`, or with none for `*`. Logs why it fails.
fn run<'a>(
    file: &str,
    text: &'a [u8],
    action: impl FnOnce(&[&'a [u8]]) -> Result<(), Refusal<'a>>,
) -> Result {
    let mut names = KVec::new();
    let words = text.split(|byte| byte.is_ascii_whitespace() || matches!(byte, b',' | 0));
    for name in words.filter(|word| !word.is_empty()) {
        names.push(name, GFP_KERNEL)?;
    }
    let (refused, culprit) = match names.as_slice() {
        [] => (
            Refused::Invalid("give names of modules, or * for all"),
            text,
        ),
        names => match action(if names == [b"*"] { &[] } else { names }) {
            Ok(()) => return Ok(()),
            Err(Refusal::NotLoaded(name)) => {
                (Refused::Failed(ENOENT, "no such module is loaded"), name)
            }
            Err(Refusal::NotAttached(name)) => {
                (Refused::Failed(ENOENT, "it is not attached"), name)
            }
            Err(Refusal::Failed(obstacle)) => {
                (Refused::Failed(obstacle.error, obstacle.cause), text)
            }
        },
    };
    Err(refused.log(format_args!("attach/{file}"), culprit))
}

struct Stacks;

impl Contents for Stacks {
    const NAME: &'static CStr = c"rust_slab_stacks";

    fn write(out: &mut Text) -> Result {
        control::for_each_stack(|row| write_stack(row, out).map_err(|_| ENOMEM))
    }
}

fn write_stack(row: &Row<'_>, out: &mut Text) -> fmt::Result {
    let (attribution, owner) = (row.attribution(), row.tally().name.as_str());
    // An empty stack is of use only for telling which of a module's calls have been made.
    if row.live.bytes == 0 && (!attribution.is_asked_for || owner == "kernel") {
        return Ok(());
    }
    let taker = if attribution.is_asked_for {
        "asked"
    } else {
        "core"
    };
    write!(out, "{owner}\t{}\t{taker}", attribution.kind.name())?;
    for amount in [row.live, row.lost] {
        write!(
            out,
            "\t{}\t{}\t{}",
            amount.bytes,
            amount.objects,
            amount.age()
        )?;
    }
    write!(out, "\t{}\t", attribution.site)?;
    for (index, frame) in row.frames().enumerate() {
        write!(out, "{}{frame}", if index == 0 { "" } else { ";" })?;
    }
    writeln!(out)
}
