// SPDX-License-Identifier: GPL-2.0

//! `rust-slab top`, `info` and `run`: tools that were written for SLUB, on our caches instead.

use super::examples;
use crate::{files::reason, observe::Kernel, programs};
use anyhow::{anyhow, ensure, Context, Result};
use clap::{Args, ValueHint};
use rustix::{
    mount::{mount_bind, mount_change, MountPropagationFlags},
    thread::{unshare_unsafe, UnshareFlags},
};
use std::{ffi::OsString, os::unix::process::CommandExt, path::Path, process::Command};

/// Run slabtop on our caches
///
/// slabtop(1) runs in a private mount namespace, where the files of rust_slab cover those of SLUB.
/// Other processes see no change.
#[derive(Args)]
#[command(after_help = examples!["rust-slab top --once --sort=c"])]
pub(super) struct Top {
    /// Passed on to slabtop
    #[arg(
        value_name = "SLABTOP-OPTION",
        allow_hyphen_values = true,
        trailing_var_arg = true
    )]
    arguments: Vec<OsString>,
}

/// Run the kernel's slabinfo on our caches
///
/// It runs as under "rust-slab run". Debian has no package of slabinfo. This takes it from the
/// PATH, or from /var/lib/rust_slab/RELEASE, where installing rust_slab puts it. Failing both, it
/// says how to build it.
#[derive(Args)]
#[command(after_help = examples!["rust-slab info --report kmalloc-64"])]
pub(super) struct Info {
    /// Passed on to slabinfo
    #[arg(
        value_name = "SLABINFO-ARG",
        allow_hyphen_values = true,
        trailing_var_arg = true
    )]
    arguments: Vec<OsString>,
}

/// Run another tool, such as 'vmstat -m', on our caches
///
/// The program runs in a private mount namespace, where /proc/rust_slabinfo covers /proc/slabinfo
/// and /sys/kernel/rust_slab covers /sys/kernel/slab. Other processes see no change.
#[derive(Args)]
#[command(after_help = examples!["rust-slab run vmstat -m"])]
pub(super) struct Run {
    /// The program, and its arguments
    #[arg(value_name = "PROGRAM", required = true, trailing_var_arg = true)]
    #[arg(value_hint = ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

fn cover_slubs_files(kernel: &Kernel) -> Result<()> {
    let mut mounts = vec![
        (&kernel.slabinfo, "/proc/slabinfo"),
        (&kernel.sysfs, "/sys/kernel/slab"),
    ];
    for (_, target) in &mounts {
        ensure!(
            Path::new(target).exists(),
            "this kernel has no {target} to mount over; it needs CONFIG_SLUB_DEBUG"
        );
    }
    // Only `slabinfo --tracking` looks here, so debugfs need not be mounted.
    let traces = "/sys/kernel/debug/slab";
    if Path::new(traces).is_dir() && kernel.debugfs.is_dir() {
        mounts.push((&kernel.debugfs, traces));
    }

    // SAFETY: Only unsharing the table of files could invalidate another thread's descriptors.
    unsafe { unshare_unsafe(UnshareFlags::NEWNS) }
        .and_then(|()| {
            mount_change(
                "/",
                MountPropagationFlags::PRIVATE | MountPropagationFlags::REC,
            )
        })
        .and_then(|()| {
            mounts
                .iter()
                .try_for_each(|&(ours, slubs)| mount_bind(ours, slubs))
        })
        .map_err(|error| anyhow!("cannot mount over SLUB's files: {}", reason(&error.into())))
}

/// Replaces this process with `program`, and so returns only an error.
fn become_tool(kernel: &Kernel, program: &Path, arguments: &[OsString]) -> Result<()> {
    let is_root = rustix::process::geteuid().is_root();
    ensure!(is_root, "a private mount namespace needs root; try sudo");
    cover_slubs_files(kernel)?;
    let error = Command::new(program).args(arguments).exec();
    Err(anyhow!(
        "cannot run {}: {}",
        program.display(),
        reason(&error)
    ))
}

impl Top {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let kernel = Kernel::new(root)?;
        let program = programs::find("slabtop")
            .context("slabtop is not on the PATH; try: apt-get install procps")?;
        become_tool(&kernel, &program, &self.arguments)
    }
}

fn how_to_build_slabinfo(release: &str) -> String {
    let series = release.split('.').take(2).collect::<Vec<_>>().join(".");
    format!(
        "slabinfo is not on the PATH, and Debian has no package of it. \
         Build it from the kernel's source:\n  \
         apt-get install gcc libc6-dev linux-source-{series}\n  \
         tar -xOf /usr/src/linux-source-{series}.tar.xz --wildcards '*/tools/mm/slabinfo.c' |\n    \
         gcc -O2 -x c -o /usr/local/sbin/slabinfo -"
    )
}

impl Info {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let (kernel, names) = (Kernel::new(root)?, rustix::system::uname());
        let release = names.release().to_string_lossy();
        let program = programs::find("slabinfo")
            .or_else(|| programs::find(format!("/var/lib/rust_slab/{release}/slabinfo")))
            .with_context(|| how_to_build_slabinfo(&release))?;
        become_tool(&kernel, &program, &self.arguments)
    }
}

impl Run {
    pub(super) fn run(self, root: &Path) -> Result<()> {
        let kernel = Kernel::new(root)?;
        let (name, arguments) = self.command.split_first().context("no program is named")?;
        let program = programs::find(name)
            .with_context(|| format!("no such command: '{}'", name.to_string_lossy()))?;
        become_tool(&kernel, &program, arguments)
    }
}
