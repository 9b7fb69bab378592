// SPDX-License-Identifier: GPL-2.0

//! The `debug=` module parameter: `letters[,cache...][;letters[,cache...]]...`.
//!
//! The first block that names a cache decides for it. The last block that names no cache decides
//! for the rest. A name that ends in `*` matches any ending. In place of its letters, a block may
//! have `none`, `all`, or any word for off or on.

use super::{flags::Flags, parse};

/// The longest text that is accepted.
pub(crate) const MAX_LEN: usize = 512;

/// The most patterns that fit in a text: each takes a comma and a character.
pub(crate) const MAX_PATTERNS: usize = MAX_LEN / 2;

/// What a block without letters means.
const DEFAULT_LETTERS: &[u8] = b"FZPU";

/// What `all` means: each check that finds bugs.
const ALL_LETTERS: &[u8] = b"FZPUQGLS";

/// What the parameter asks for one cache.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Choice {
    pub(crate) flags: Flags,
    /// `O`: no debugging where it would need larger blocks of pages.
    pub(crate) keep_order: bool,
}

/// Why a text is not a value of the parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BadOptions {
    TooLong,
    UnknownLetter(u8),
    EmptyPattern,
}

/// The name of a cache, or the start of a name followed by `*`.
#[derive(Clone, Copy)]
pub(crate) struct Pattern<'a>(pub(crate) &'a [u8]);

impl Pattern<'_> {
    /// Whether this picks the cache called `name`.
    pub(crate) fn matches(self, name: &[u8]) -> bool {
        match self.0 {
            [prefix @ .., b'*'] => name.starts_with(prefix),
            whole => name == whole,
        }
    }
}

/// The text between two semicolons.
#[derive(Clone, Copy)]
struct Block<'a>(&'a [u8]);

impl<'a> Block<'a> {
    fn fields(self) -> impl Iterator<Item = &'a [u8]> {
        self.0.split(|&byte| byte == b',').map(<[u8]>::trim_ascii)
    }

    fn patterns(self) -> impl Iterator<Item = Pattern<'a>> {
        self.fields().skip(1).map(Pattern)
    }

    fn choice(self) -> Result<Choice, BadOptions> {
        Choice::parse(self.fields().next().unwrap_or_default())
    }
}

impl Choice {
    /// Reads letters such as `FZP`, or `none`, `all`, or any word for off or on.
    pub(crate) fn parse(text: &[u8]) -> Result<Self, BadOptions> {
        // Words come before letters, or "off" would be O, F and F.
        let switch = parse::switch(text);
        if switch == Some(false) || text.eq_ignore_ascii_case(b"none") {
            Ok(Self::default())
        } else if switch == Some(true) || text.is_empty() {
            from_letters(DEFAULT_LETTERS)
        } else if text.eq_ignore_ascii_case(b"all") {
            from_letters(ALL_LETTERS)
        } else {
            from_letters(text)
        }
    }
}

/// What letters such as `FZP` ask for.
fn from_letters(letters: &[u8]) -> Result<Choice, BadOptions> {
    let mut choice = Choice::default();
    for &letter in letters {
        match letter.to_ascii_uppercase() {
            b'O' => choice.keep_order = true,
            b'-' => choice = Choice::default(),
            b'F' => choice.flags = choice.flags | Flags::CONSISTENCY_CHECKS,
            b'Z' => choice.flags = choice.flags | Flags::RED_ZONE,
            b'P' => choice.flags = choice.flags | Flags::POISON,
            b'U' => choice.flags = choice.flags | Flags::STORE_USER,
            b'T' => choice.flags = choice.flags | Flags::TRACE,
            b'A' => choice.flags = choice.flags | Flags::FAILSLAB,
            b'Q' => choice.flags = choice.flags | Flags::QUARANTINE,
            b'G' => choice.flags = choice.flags | Flags::GUARD_END,
            b'B' => choice.flags = choice.flags | Flags::GUARD_START,
            b'L' => choice.flags = choice.flags | Flags::PENDING_CHECKS,
            b'S' => choice.flags = choice.flags | Flags::SLEEP_CHECKS,
            _ => return Err(BadOptions::UnknownLetter(letter)),
        }
    }
    Ok(choice)
}

/// A valid value of the parameter.
pub(crate) struct DebugOptions {
    text: [u8; MAX_LEN],
    len: usize,
}

impl DebugOptions {
    /// Checks `text` and keeps a copy of it.
    pub(crate) fn parse(text: &[u8]) -> Result<Self, BadOptions> {
        let text = text.trim_ascii();
        let mut options = Self {
            text: [0; MAX_LEN],
            len: text.len(),
        };
        let Some(room) = options.text.get_mut(..text.len()) else {
            return Err(BadOptions::TooLong);
        };
        room.copy_from_slice(text);
        for block in options.blocks() {
            block.choice()?;
            if block.patterns().any(|pattern| pattern.0.is_empty()) {
                return Err(BadOptions::EmptyPattern);
            }
        }
        Ok(options)
    }

    /// The value as it was given, without the spaces around it.
    pub(crate) fn text(&self) -> &[u8] {
        self.text.get(..self.len).unwrap_or_default()
    }

    /// The patterns of all blocks, in order.
    pub(crate) fn patterns(&self) -> impl Iterator<Item = Pattern<'_>> {
        self.blocks().flat_map(Block::patterns)
    }

    /// What the value asks for the cache called `name`.
    pub(crate) fn choice_for(&self, name: &[u8]) -> Choice {
        let mut for_the_rest = Choice::default();
        for block in self.blocks() {
            let choice = block.choice().unwrap_or_default();
            if block.patterns().next().is_none() {
                for_the_rest = choice;
            } else if block.patterns().any(|pattern| pattern.matches(name)) {
                return choice;
            }
        }
        for_the_rest
    }

    /// An empty text is one empty block. In any other text, empty blocks are skipped.
    fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        self.text()
            .split(|&byte| byte == b';')
            .filter(|block| self.len == 0 || !block.trim_ascii().is_empty())
            .map(Block)
    }
}
