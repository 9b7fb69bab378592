// SPDX-License-Identifier: GPL-2.0

//! What people type: sysfs values, the `debug=` parameter, and cache names.

use crate::{
    for_all,
    policy::{
        debug_options::{Choice, DebugOptions, MAX_LEN},
        flags::Flags,
        name::{Name, NAME_MAX},
        parse::{bytes, number, switch},
        refusal::Refusal,
    },
};
use proptest::{collection::vec, prelude::*, sample::select, sample::subsequence};

const LETTERS: [(char, Flags); 7] = [
    ('F', Flags::CONSISTENCY_CHECKS),
    ('Z', Flags::RED_ZONE),
    ('P', Flags::POISON),
    ('U', Flags::STORE_USER),
    ('T', Flags::TRACE),
    ('A', Flags::FAILSLAB),
    ('Q', Flags::QUARANTINE),
];

/// Spaces around a value, and the case of its letters.
#[derive(Clone, Debug)]
struct Habit(String, String, u64);

impl Habit {
    fn any() -> impl Strategy<Value = Self> {
        ("[ \t]{0,2}", "[ \t]{0,2}(\r?\n)?", any::<u64>()).prop_map(|(a, b, c)| Self(a, b, c))
    }

    fn typed(&self, text: &str) -> Vec<u8> {
        let cased =
            (0..)
                .zip(text.bytes())
                .map(|(index, byte)| match self.2.rotate_right(index) & 1 {
                    0 => byte.to_ascii_lowercase(),
                    _ => byte.to_ascii_uppercase(),
                });
        self.0.bytes().chain(cased).chain(self.1.bytes()).collect()
    }
}

fn choice(options: &str, cache: &str) -> Choice {
    let options = DebugOptions::parse(options.as_bytes()).unwrap();
    options.choice_for(cache.as_bytes())
}

#[test]
fn numbers_work_as_typed() {
    for_all(
        (any::<usize>(), 0..64, Habit::any()),
        |(bits, by, habit)| {
            let value: usize = bits >> by;
            for text in [
                format!("{value}"),
                format!("+0{value}"),
                format!("{value:#x}"),
            ] {
                assert_eq!(number(&habit.typed(&text)), Some(value));
                assert_eq!(bytes(&habit.typed(&text)), Some(value));
            }
            for (suffix, unit) in [('k', 1 << 10), ('m', 1 << 20), ('g', 1 << 30)] {
                let text = habit.typed(&format!("{value}{suffix}"));
                assert_eq!(bytes(&text), value.checked_mul(unit));
                assert_eq!(number(&text), None);
            }
        },
    );
}

#[test]
fn decimal_numbers_agree_with_the_standard_library() {
    for_all("[-+ .]?[0-9]{0,22}[ .a_]?[0-9]?", |text| {
        assert_eq!(number(text.as_bytes()), text.trim().parse().ok());
    });
}

#[test]
fn other_text_is_no_number() {
    for text in [
        "", "\n", "0x", "k", "-1", "1kk", "1kb", "1 2", "1\0", "0x1g1", "١",
    ] {
        assert_eq!(bytes(text.as_bytes()), None, "{text:?}");
    }
    assert_eq!(number(b"18446744073709551616"), None);
}

#[test]
fn switches_work_as_typed() {
    let words = [
        "1", "y", "yes", "on", "true", "0", "n", "no", "off", "false",
    ];
    for_all(
        (0..10usize, Habit::any(), "[!-d]"),
        |(index, habit, junk)| {
            let word = words[index];
            assert_eq!(switch(&habit.typed(word)), Some(index < 5));
            assert_eq!(switch(&habit.typed(&format!("{word} {junk}"))), None);
        },
    );
    assert_eq!([&b""[..], b"2", b"ye"].map(switch), [None; 3]);
}

#[test]
fn debug_letters_work_as_typed() {
    let letters = subsequence(&LETTERS, 1..=7).prop_shuffle();
    for_all((letters, Habit::any()), |(letters, habit)| {
        let text: String = letters.iter().map(|it| it.0).collect();
        let flags = letters.iter().fold(Flags::NONE, |all, it| all | it.1);
        let options = DebugOptions::parse(&habit.typed(&text)).unwrap();
        assert_eq!(options.choice_for(b"any").flags, flags);
    });
}

#[test]
fn debug_blocks_pick_caches() {
    let options = "Z, conn* ,exact;P,conn-2,other; U ;-,quiet";
    let flags = |cache| choice(options, cache).flags;
    assert_eq!(["conn", "conn-2", "exact"].map(flags), [Flags::RED_ZONE; 3]);
    assert_eq!(flags("other"), Flags::POISON);
    assert_eq!(["exactly", "con"].map(flags), [Flags::STORE_USER; 2]);
    assert_eq!(flags("quiet"), Flags::NONE);

    assert_eq!(choice("", "any"), choice("FZPU", "any"));
    assert_eq!(choice(",one", "one"), choice("FZPU", "one"));
    assert_eq!(choice(",one", "two"), Choice::default());
    assert!(choice("ZO", "any").keep_order);
}

#[test]
fn bad_debug_options_are_refused() {
    let overlong = "Z".repeat(MAX_LEN + 1);
    for text in ["X", "Z,", "Z,,a", "Z P", "Z;1,a", "\0", &overlong] {
        assert!(DebugOptions::parse(text.as_bytes()).is_none(), "{text:?}");
    }
}

#[test]
fn any_bytes_are_refused_or_read_back() {
    let byte = prop_oneof![any::<u8>(), select(&b"FZPO-,;* \n0x1k"[..])];
    for_all(vec(byte, 0..8), |text| {
        assert!(number(&text).is_none_or(|value| bytes(&text) == Some(value)));
        if let Some(options) = DebugOptions::parse(&text) {
            assert_eq!(options.text(), text.trim_ascii());
            let flags = options.choice_for(&text).flags;
            assert_eq!(flags.without(Flags::DEBUG), Flags::NONE);
        }
    });
}

#[test]
fn good_names_are_kept_and_can_be_numbered() {
    for_all(("[a-zé <&#%-]{1,31}", any::<u32>()), |(text, id)| {
        let name = Name::new(text.as_bytes()).unwrap();
        assert_eq!(name.as_str(), text);
        assert_eq!(name.numbered(id).unwrap().as_str(), format!("{text}#{id}"));
    });
    let longest = Name::new(&[b'n'; NAME_MAX]).unwrap();
    assert!(longest.numbered(u32::MAX).is_ok());
}

#[test]
fn bad_names_are_refused_with_their_cause() {
    assert_eq!(Name::new(b""), Err(Refusal::EmptyName));
    assert_eq!(Name::new(&[b'n'; NAME_MAX + 1]), Err(Refusal::LongName));
    for name in [&b"."[..], b"..", b"a/b", b"a\nb", b"\x1b[0m", b"\xff"] {
        assert_eq!(Name::new(name), Err(Refusal::BadName));
    }
}
