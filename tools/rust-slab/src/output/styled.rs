// SPDX-License-Identifier: GPL-2.0

//! Lines of coloured text, for a terminal or for SVG.

use console::{measure_text_width, Style};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Look {
    Plain,
    Bold,
    /// One of xterm's 256 colours, from 16 up.
    Colour(u8),
}

#[derive(Clone, Default)]
pub(crate) struct Line {
    pub(crate) spans: Vec<(String, Look)>,
}

impl Line {
    pub(crate) fn new(text: impl Into<String>, look: Look) -> Self {
        Self::default().and(text, look)
    }

    /// This line with `text` after it.
    pub(crate) fn and(mut self, text: impl Into<String>, look: Look) -> Self {
        self.spans.push((text.into(), look));
        self
    }

    /// This line with `other` after it.
    pub(crate) fn then(mut self, other: Self) -> Self {
        self.spans.extend(other.spans);
        self
    }

    pub(crate) fn width(&self) -> usize {
        let texts = self.spans.iter().map(|(text, _)| text);
        texts.map(|text| measure_text_width(text)).sum()
    }

    /// This line with spaces after it, up to `width`.
    pub(crate) fn padded(self, width: usize) -> Self {
        let spaces = " ".repeat(width.saturating_sub(self.width()));
        self.and(spaces, Look::Plain)
    }

    /// The text for standard output, with colours if that is a terminal which wants them.
    pub(crate) fn for_terminal(&self) -> String {
        let styled = |(text, look): &(String, Look)| {
            let style = match look {
                Look::Plain => Style::new(),
                Look::Bold => Style::new().bold(),
                Look::Colour(colour) => Style::new().color256(*colour),
            };
            style.apply_to(text).to_string()
        };
        self.spans.iter().map(styled).collect()
    }
}
