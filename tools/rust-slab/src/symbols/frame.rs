// SPDX-License-Identifier: GPL-2.0

//! The kernel's name for a return address.

/// Where in its function an address lies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Position {
    pub(crate) offset: u64,
    /// The distance from the function's start to the next symbol.
    pub(crate) size: u64,
}

/// The parts of `function+0x1a/0x40 [module]`.
#[derive(Debug, PartialEq)]
pub(crate) struct Frame<'a> {
    pub(crate) function: &'a str,
    pub(crate) position: Option<Position>,
    pub(crate) module: Option<&'a str>,
}

fn split_position(text: &str) -> Option<(&str, Position)> {
    let (function, numbers) = text.rsplit_once("+0x")?;
    let (offset, size) = numbers.split_once("/0x")?;
    let hex = |digits| u64::from_str_radix(digits, 16).ok();
    let (offset, size) = (hex(offset)?, hex(size)?);
    Some((function, Position { offset, size }))
}

impl<'a> Frame<'a> {
    /// Any other text, such as `(unknown)`, becomes the function's name.
    pub(crate) fn parse(text: &'a str) -> Self {
        let in_module = text.strip_suffix(']').and_then(|it| it.rsplit_once(" ["));
        let symbol = in_module.map_or(text, |it| it.0);
        let parts = split_position(symbol);
        Self {
            function: parts.map_or(symbol, |it| it.0),
            position: parts.map(|it| it.1),
            // A kernel can be built to put the build ID after the name.
            module: in_module.and_then(|it| it.1.split(' ').next()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_part_is_optional() {
        let parts = |text| {
            let frame = Frame::parse(text);
            let position = frame.position.map(|it| (it.offset, it.size));
            (frame.function, position, frame.module)
        };
        let position = Some((0x1a, 0x40));
        assert_eq!(
            parts("f.cold+0x1a/0x40 [m]"),
            ("f.cold", position, Some("m"))
        );
        assert_eq!(parts("f+0x1a/0x40"), ("f", position, None));
        assert_eq!(parts("<other>"), ("<other>", None, None));
        assert_eq!(parts("f+0xz/0x1 [m 12ab]"), ("f+0xz/0x1", None, Some("m")));
    }
}
