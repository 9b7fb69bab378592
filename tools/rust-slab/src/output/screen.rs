// SPDX-License-Identifier: GPL-2.0

//! The terminal: its size, and pictures that are redrawn on it.

use super::write_to;
use crate::interrupt::{self, Interrupted};
use anyhow::{ensure, Result};
use console::Term;
use std::{env, io, time::Duration};

/// These enter the alternate screen and hide the cursor, and undo that.
const TAKE_SCREEN: &str = "\x1b[?1049h\x1b[?25l";
const RESTORE_SCREEN: &str = "\x1b[?25h\x1b[?1049l";
const CURSOR_HOME: &str = "\x1b[H";
const CLEAR_LINE: &str = "\x1b[2K";
const CLEAR_BELOW: &str = "\x1b[J";

/// The room that a picture has, in characters.
#[derive(Clone, Copy)]
pub(crate) struct Size {
    pub(crate) width: usize,
    pub(crate) height: usize,
}

impl Size {
    /// For output that scrolls.
    pub(crate) fn endless(width: usize) -> Self {
        let height = usize::MAX;
        Self { width, height }
    }
}

/// `$COLUMNS`, or the width of the terminal, or else 80.
pub(crate) fn width() -> usize {
    let chosen = env::var("COLUMNS").ok().and_then(|text| text.parse().ok());
    let chosen = chosen.filter(|&columns: &u16| columns > 0);
    chosen.unwrap_or_else(|| Term::stdout().size().1).into()
}

fn redraw_forever(
    interval: Duration,
    mut draw: impl FnMut(Size) -> Result<Vec<String>>,
) -> Result<()> {
    loop {
        let size = Size {
            width: width(),
            height: Term::stdout().size().0.into(),
        };
        let lines: Vec<String> = draw(size)?
            .iter()
            .take(size.height)
            .map(|line| {
                format!(
                    "{CLEAR_LINE}{}",
                    console::truncate_str(line, size.width, "")
                )
            })
            .collect();
        // With the cursor in the last column, clearing would take that character too.
        let end = if lines.len() < size.height { "\n" } else { "" };
        let clear = if end.is_empty() { "" } else { CLEAR_BELOW };
        let frame = format!("{CURSOR_HOME}{}{end}{clear}", lines.join("\n"));
        write_to(io::stdout(), &frame)?;
        interrupt::sleep(interval)?;
    }
}

/// Shows the lines of `draw` again and again, until Ctrl-C.
pub(crate) fn watch(
    interval: Duration,
    draw: impl FnMut(Size) -> Result<Vec<String>>,
) -> Result<()> {
    let is_dumb = env::var("TERM").is_ok_and(|name| name == "dumb" || name == "unknown");
    ensure!(
        Term::stdout().is_term() && !is_dumb,
        "--watch needs a terminal that can move its cursor; check $TERM"
    );
    interrupt::defer()?;
    write_to(io::stdout(), TAKE_SCREEN)?;
    let result = redraw_forever(interval, draw);
    let restored = write_to(io::stdout(), RESTORE_SCREEN);
    match result {
        Err(error) if error.downcast_ref().is_some_and(Interrupted::is_ctrl_c) => restored,
        other => other,
    }
}
