// SPDX-License-Identifier: GPL-2.0

//! The `debug=` module parameter: `letters[,cache...][;letters[,cache...]]...`.
//!
//! The first block that names a cache decides for it. The last block that names no cache decides
//! for the rest. A name that ends in `*` matches any ending.

use super::flags::Flags;

/// The longest text that is accepted.
pub(crate) const MAX_LEN: usize = 512;

/// What the parameter asks for one cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(crate) flags: Flags,
    /// `O`: no debugging where it would need larger blocks of pages.
    pub(crate) keep_order: bool,
}

/// A valid value of the parameter.
pub(crate) struct DebugOptions {
    text: [u8; MAX_LEN],
    len: usize,
}

impl DebugOptions {
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let text = text.trim_ascii();
        let mut options = Self {
            text: [0; MAX_LEN],
            len: text.len(),
        };
        options.text.get_mut(..text.len())?.copy_from_slice(text);
        let valid = options.blocks().all(|mut fields| {
            fields.next().and_then(letters).is_some() && fields.all(|name| !name.is_empty())
        });
        valid.then_some(options)
    }

    pub(crate) fn text(&self) -> &[u8] {
        self.text.get(..self.len).unwrap_or_default()
    }

    pub(crate) fn choice_for(&self, name: &[u8]) -> Choice {
        let mut for_the_rest = Choice::default();
        for mut fields in self.blocks() {
            let choice = fields.next().and_then(letters).unwrap_or_default();
            let mut patterns = fields.peekable();
            if patterns.peek().is_none() {
                for_the_rest = choice;
            } else if patterns.any(|pattern| matches(pattern, name)) {
                return choice;
            }
        }
        for_the_rest
    }

    /// The fields of each block. An empty text is one empty block; stray semicolons are none.
    fn blocks(&self) -> impl Iterator<Item = impl Iterator<Item = &[u8]>> {
        self.text()
            .split(|&byte| byte == b';')
            .filter(|block| self.len == 0 || !block.trim_ascii().is_empty())
            .map(|block| block.split(|&byte| byte == b',').map(<[u8]>::trim_ascii))
    }
}

fn letters(text: &[u8]) -> Option<Choice> {
    let text = if text.is_empty() { b"FZPU" } else { text };
    text.iter().try_fold(Choice::default(), |choice, letter| {
        let flag = match letter.to_ascii_uppercase() {
            b'F' => Flags::CONSISTENCY_CHECKS,
            b'Z' => Flags::RED_ZONE,
            b'P' => Flags::POISON,
            b'U' => Flags::STORE_USER,
            b'T' => Flags::TRACE,
            b'A' => Flags::FAILSLAB,
            b'Q' => Flags::QUARANTINE,
            b'O' => {
                return Some(Choice {
                    keep_order: true,
                    ..choice
                })
            }
            b'-' => return Some(Choice::default()),
            _ => return None,
        };
        Some(Choice {
            flags: choice.flags | flag,
            ..choice
        })
    })
}

fn matches(pattern: &[u8], name: &[u8]) -> bool {
    match pattern {
        [prefix @ .., b'*'] => name.starts_with(prefix),
        _ => name == pattern,
    }
}
