// SPDX-License-Identifier: GPL-2.0

//! The options that a module gives for its heap, as in `debug=FZP limit=4M keep`.

use super::{debug_options::Choice, parse};

/// The longest period of `guard_every`.
pub(crate) const MOST_GUARD_EVERY: usize = 1_000_000_000;

/// What a module asks of its heap. `docs/modules.md` explains each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct HeapOptions<'a> {
    pub(crate) debug: Choice,
    /// The text that `debug` was read from.
    pub(crate) letters: &'a [u8],
    pub(crate) limit: usize,
    pub(crate) fail_every: usize,
    /// Empty for none.
    pub(crate) fail_site: &'a [u8],
    pub(crate) fail_nth: usize,
    /// There is none unless the heap is to be able to sample. With 0 it does not yet.
    pub(crate) guard_every: Option<usize>,
    pub(crate) uncharged: bool,
    pub(crate) keep: bool,
    pub(crate) no_hooks: bool,
    pub(crate) attach: bool,
    pub(crate) kernel_calls: bool,
}

impl<'a> HeapOptions<'a> {
    /// Reads words with white space between. The error is the first word that is wrong.
    pub(crate) fn parse(text: &'a [u8]) -> Result<Self, &'a [u8]> {
        let mut options = Self::default();
        for word in text.split(u8::is_ascii_whitespace) {
            if !word.is_empty() {
                options.set(word).ok_or(word)?;
            }
        }
        if options.fail_nth != 0 && options.fail_site.is_empty() {
            return Err(b"fail_nth without fail_site");
        }
        Ok(options)
    }

    fn set(&mut self, word: &'a [u8]) -> Option<()> {
        let mut parts = word.splitn(2, |&byte| byte == b'=');
        match (parts.next()?, parts.next()) {
            (b"uncharged", None) => self.uncharged = true,
            (b"keep", None) => self.keep = true,
            (b"no_hooks", None) => self.no_hooks = true,
            (b"attach", None) => self.attach = true,
            (b"kernel_calls", None) => self.kernel_calls = true,
            (_, None | Some(b"")) => return None,
            (b"debug", Some(letters)) => {
                self.debug = Choice::parse(letters).ok()?;
                self.letters = letters;
            }
            (b"limit", Some(size)) => self.limit = limit_of(parse::bytes(size)?),
            (b"fail_every", Some(number)) => self.fail_every = parse::number(number)?,
            (b"guard_every", Some(number)) => {
                self.guard_every = Some(parse::number(number).filter(|&it| it <= MOST_GUARD_EVERY)?)
            }
            (b"fail_site", Some(site)) => self.fail_site = site,
            (b"fail_nth", Some(number)) => self.fail_nth = parse::number(number)?,
            _ => return None,
        }
        Some(())
    }
}

/// The limit that a size stands for. Both 0 and `max` mean none, which is 0.
pub(crate) fn limit_of(bytes: usize) -> usize {
    if bytes == usize::MAX {
        0
    } else {
        bytes
    }
}

/// Whether `wanted`, as in `function+0x1a`, names `symbol`, as in `function+0x1a/0x40 [module]`.
pub(crate) fn names_site(wanted: &[u8], symbol: &[u8]) -> bool {
    matches!(symbol.strip_prefix(wanted), Some([] | [b'/', ..])) && !wanted.is_empty()
}
