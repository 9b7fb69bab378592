// SPDX-License-Identifier: GPL-2.0

//! `rust-slab generate`, with which installing makes the man pages and the shell completions.

use super::Cli;
use crate::files::cannot_write;
use anyhow::Result;
use clap::{Args, Command, CommandFactory};
use clap_complete::Shell;
use clap_mangen::{
    roff::{roman, Roff},
    Man,
};
use std::{fs, io, path::PathBuf};

const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/rust-slab"),
    (Shell::Fish, "fish/vendor_completions.d/rust-slab.fish"),
    (Shell::Zsh, "zsh/vendor-completions/_rust-slab"),
];

/// Write the man pages and the shell completions
#[derive(Args)]
pub(super) struct Generate {
    /// A folder such as /usr/share
    share: PathBuf,
}

/// clap_mangen would run the examples together as prose, so they get a section of their own.
fn man_page(command: &Command) -> io::Result<Vec<u8>> {
    let examples = command.get_after_help().map(ToString::to_string);
    let mut page = Vec::new();
    Man::new(command.clone().after_help(None::<&str>))
        .section("8")
        .source("rust_slab")
        .manual("System Administration")
        .render(&mut page)?;

    let mut roff = Roff::new();
    roff.control("SH", ["EXAMPLES"]).control("EX", []);
    for line in examples.unwrap_or_default().lines().skip(1) {
        roff.text([roman(line.trim())]);
    }
    roff.control("EE", []).control("SH", ["SEE ALSO"]);
    roff.text([roman(
        "rust-slab(8), modprobe(8), modprobe.d(5), slabinfo(5)",
    )]);
    roff.to_writer(&mut page)?;
    Ok(page)
}

impl Generate {
    fn write(&self, file: &str, contents: &[u8]) -> Result<()> {
        let path = self.share.join(file);
        fs::create_dir_all(path.parent().unwrap_or(&self.share))
            .and_then(|()| fs::write(&path, contents))
            .map_err(|error| cannot_write(&path, &error))
    }

    pub(super) fn run(self) -> Result<()> {
        for (shell, file) in COMPLETIONS {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rust-slab", &mut script);
            self.write(file, &script)?;
        }
        let mut whole = Cli::command().disable_help_subcommand(true);
        whole.build();
        let parts = whole.get_subcommands().filter(|it| !it.is_hide_set());
        for command in parts.chain([&whole]) {
            let name = command.get_display_name().unwrap_or(command.get_name());
            self.write(&format!("man/man8/{name}.8"), &man_page(command)?)?;
        }
        Ok(())
    }
}
