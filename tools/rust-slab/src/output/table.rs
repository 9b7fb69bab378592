// SPDX-License-Identifier: GPL-2.0

//! Tables with a name in front, then numbers, and perhaps notes.

use super::{screen, text::printable};
use anyhow::Result;
use comfy_table::{presets, CellAlignment, ColumnConstraint, ContentArrangement};
use console::{style, Term};

/// The headings of the columns of text that may follow the numbers.
pub(crate) const NOTES: &str = "NOTES";
pub(crate) const KIND: &str = "KIND";
pub(crate) const SOURCE: &str = "SOURCE";

pub(crate) struct Table(comfy_table::Table);

impl Table {
    pub(crate) fn new(headings: &[&str]) -> Self {
        let mut table = comfy_table::Table::new();
        table.load_preset(presets::NOTHING).set_header(headings);
        for (column, &heading) in table.column_iter_mut().zip(headings) {
            column.set_padding((u16::from(column.index > 0), 0));
            if column.index > 0 && ![NOTES, KIND, SOURCE].contains(&heading) {
                column.set_cell_alignment(CellAlignment::Right);
                column.set_constraint(ColumnConstraint::ContentWidth);
            }
        }
        Self(table)
    }

    pub(crate) fn add_row(&mut self, cells: &[String]) {
        self.0.add_row(cells.iter().map(|cell| printable(cell)));
    }

    /// On a terminal, long names are folded to fit. In a pipe, each row is one line.
    pub(crate) fn lines(mut self) -> Vec<String> {
        if Term::stdout().is_term() {
            self.0.set_content_arrangement(ContentArrangement::Dynamic);
            self.0.set_width(screen::width() as u16);
        }
        self.whole_lines()
    }

    /// Each row is one line, also on a terminal, for a table whose names are indented.
    pub(crate) fn whole_lines(self) -> Vec<String> {
        let mut lines: Vec<String> = self.0.lines().map(|line| line.trim_end().into()).collect();
        if let Some(headings) = lines.first_mut() {
            *headings = style(&headings).bold().to_string();
        }
        lines
    }

    pub(crate) fn print(self) -> Result<()> {
        super::print(&self.lines().join("\n"))
    }
}

/// The cell for a limit in bytes, where 0 means none.
pub(crate) fn limit_cell(bytes: u64) -> String {
    match bytes {
        0 => "-".to_owned(),
        _ => super::text::binary_size(bytes as f64),
    }
}
