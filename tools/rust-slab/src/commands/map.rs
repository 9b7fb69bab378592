// SPDX-License-Identifier: GPL-2.0

//! `rust-slab map`.

use super::{arguments::seconds, examples};
use crate::{
    files::{self, cannot_write},
    interrupt,
    observe::{cache_map::CacheMap, caches, usage::Usage, Kernel},
    output::{
        self, picture,
        screen::{self, Size},
        styled::Line,
        svg,
    },
};
use anyhow::Result;
use clap::Args;
use std::{
    path::{Path, PathBuf},
    time::Duration,
};

/// Draw a cache's magazines and slabs, and how full each is
///
/// Each CPU has a row with its magazine, its batch of frees bound for other nodes, its active slab
/// and its partial list. Below are the slabs of each node, the fullest first, as marks whose height
/// shows how much of the slab is taken. Objects that wait in a magazine count as taken. Many low
/// marks mean fragmentation.
///
/// In a large cache one mark stands for several slabs, as the last line says. Counts are rounded
/// up, so that a rare kind of slab still shows.
#[derive(Args)]
#[command(after_help = examples![
    "rust-slab map kmalloc-64 --watch",
    "rust-slab map ext4_inode_cache --svg inodes.svg",
])]
pub(super) struct Map {
    /// The cache's name; put -- before one that starts with a dash
    cache: String,
    /// Redraw until Ctrl-C or until the cache is destroyed; CPUs that do not fit share a row
    #[arg(short, long, conflicts_with = "svg")]
    watch: bool,
    /// Write the picture as SVG, to FILE or to standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    svg: Option<PathBuf>,
    /// The pause between redraws, from 0.05 to 3600
    #[arg(short = 'n', long, value_name = "SECONDS", value_parser = seconds, default_value = "1")]
    interval: Duration,
}

impl Map {
    fn draw(&self, kernel: &Kernel, size: Size) -> Result<Vec<Line>> {
        let usage = Usage::read(kernel, &self.cache)?;
        Ok(picture::draw(
            &usage,
            &CacheMap::read(kernel, &self.cache)?,
            size,
        ))
    }

    pub(super) fn run(self, root: &Path) -> Result<()> {
        interrupt::end_with_reader();
        let kernel = Kernel::new(root)?;
        caches::check_live(&kernel, &self.cache)?;
        let for_terminal = |size| -> Result<Vec<String>> {
            Ok(self
                .draw(&kernel, size)?
                .iter()
                .map(Line::for_terminal)
                .collect())
        };
        if self.watch {
            return screen::watch(self.interval, for_terminal);
        }
        let Some(path) = &self.svg else {
            return output::print(&for_terminal(Size::endless(screen::width()))?.join("\n"));
        };
        let svg = svg::draw(&self.draw(&kernel, Size::endless(svg::COLUMNS))?);
        if path == Path::new("-") {
            return output::print(&svg);
        }
        files::replace(path, (svg + "\n").as_bytes()).map_err(|error| cannot_write(path, &error))
    }
}
