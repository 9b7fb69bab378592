// SPDX-License-Identifier: GPL-2.0

//! What people type: sysfs values, the `debug=` parameter, and cache names.

use crate::{
    for_all,
    policy::{
        debug_options::{BadOptions, Choice, DebugOptions, MAX_LEN, MAX_PATTERNS},
        flags::Flags,
        heap_options::{names_site, HeapOptions},
        name::{Name, NAME_MAX},
        parse::{bytes, number, switch},
        refusal::Refusal,
        row_name::{self, is_reserved, RowName},
    },
};
use proptest::{collection::vec, prelude::*, sample::select, sample::subsequence};

const LETTERS: [(char, Flags); 11] = [
    ('F', Flags::CONSISTENCY_CHECKS),
    ('Z', Flags::RED_ZONE),
    ('P', Flags::POISON),
    ('U', Flags::STORE_USER),
    ('T', Flags::TRACE),
    ('A', Flags::FAILSLAB),
    ('Q', Flags::QUARANTINE),
    ('G', Flags::GUARD_END),
    ('B', Flags::GUARD_START),
    ('L', Flags::PENDING_CHECKS),
    ('S', Flags::SLEEP_CHECKS),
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
            for (letter, shift) in [('k', 10), ('m', 20), ('g', 30), ('t', 40)] {
                for ending in ["", "b", "i", "ib"] {
                    for space in ["", " "] {
                        let text = habit.typed(&format!("{value}{space}{letter}{ending}"));
                        assert_eq!(bytes(&text), value.checked_mul(1 << shift));
                        assert_eq!(number(&text), None);
                    }
                }
            }
            assert_eq!(bytes(&habit.typed(&format!("{value} b"))), Some(value));
            assert_eq!(bytes(&habit.typed("max")), Some(usize::MAX));
        },
    );
}

#[test]
fn fractions_of_a_unit_are_rounded_up() {
    let parts = (0..1u128 << 25, "[0-9]{1,15}", 0..4usize);
    for_all(parts, |(whole, decimals, unit)| {
        let scale = 10u128.pow(decimals.len() as u32);
        let scaled = whole * scale + decimals.parse::<u128>().unwrap();
        let exact = (scaled << (10 * (unit + 1))).div_ceil(scale);
        let text = format!("{whole}.{decimals}{}", ["K", "MiB", "GB", "t"][unit]);
        assert_eq!(bytes(text.as_bytes()), exact.try_into().ok(), "{text}");
    });
    assert_eq!(bytes(b"1.5G"), Some(3 << 29));
    assert_eq!(bytes(b".5k"), Some(512));
    assert_eq!(bytes(b"0.0000001k"), Some(1));
    assert_eq!(bytes(b"0x1b"), Some(27));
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
        "",
        "\n",
        "0x",
        "k",
        "-1",
        "1kk",
        "1kbb",
        "1ib",
        "b",
        "kib",
        "1.5",
        "1.5b",
        "1.k",
        ".k",
        "1.2.3k",
        "1,5k",
        "0x1.8k",
        "1. 5k",
        "maxk",
        "16777216t",
        "1 2",
        "1\0",
        "0x1g1",
        "١",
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
    assert_eq!(choice("All", "any"), choice("FZPUQGLS", "any"));
    assert_eq!(choice(",one", "one"), choice("FZPU", "one"));
    assert_eq!(choice(",one", "two"), Choice::default());
    assert!(choice("ZO", "any").keep_order);
}

#[test]
fn debug_words_are_not_taken_for_letters() {
    for_all(Habit::any(), |habit| {
        let typed = |word| DebugOptions::parse(&habit.typed(word)).unwrap();
        for word in ["off", "none", "0", "no", "n", "false"] {
            assert_eq!(typed(word).choice_for(b"any"), Choice::default());
        }
        for word in ["on", "1", "yes", "y", "true"] {
            assert_eq!(typed(word).choice_for(b"any"), choice("FZPU", "any"));
        }
    });
    assert_eq!(choice("Z;off,quiet", "quiet"), Choice::default());
    assert_eq!(choice("Z;off,quiet", "other").flags, Flags::RED_ZONE);
    assert!(choice("OF", "any").keep_order);
}

#[test]
fn debug_patterns_are_listed() {
    let options = DebugOptions::parse(b"Z, a* ,b;P;-,c").unwrap();
    let patterns: Vec<_> = options.patterns().map(|pattern| pattern.0).collect();
    assert_eq!(patterns, [&b"a*"[..], b"b", b"c"]);
    let most = DebugOptions::parse(",a".repeat(MAX_LEN / 2).as_bytes()).unwrap();
    assert_eq!(most.patterns().count(), MAX_PATTERNS);
}

#[test]
fn bad_debug_options_are_refused_with_their_cause() {
    let overlong = "Z".repeat(MAX_LEN + 1);
    for (text, cause) in [
        ("X", BadOptions::UnknownLetter(b'X')),
        ("Z P", BadOptions::UnknownLetter(b' ')),
        ("Z;2,a", BadOptions::UnknownLetter(b'2')),
        ("\0", BadOptions::UnknownLetter(0)),
        ("Z,", BadOptions::EmptyPattern),
        ("Z,,a", BadOptions::EmptyPattern),
        (&overlong, BadOptions::TooLong),
    ] {
        assert_eq!(DebugOptions::parse(text.as_bytes()).err(), Some(cause));
    }
}

/// Undoes the octal escapes of a row's name.
fn unescaped(mut printed: &[u8]) -> Vec<u8> {
    let mut name = Vec::new();
    while let [first, rest @ ..] = printed {
        if *first == b'\\' {
            name.push(u8::from_str_radix(std::str::from_utf8(&rest[..3]).unwrap(), 8).unwrap());
            printed = &rest[3..];
        } else {
            name.push(*first);
            printed = rest;
        }
    }
    name
}

#[test]
fn a_row_name_is_one_short_word_that_gives_the_name_or_the_id() {
    let piece = prop_oneof![
        any::<u8>().prop_map(|byte| vec![byte]),
        any::<char>().prop_map(|it| it.to_string().into_bytes()),
        select(&[" ", "_", "#", "\\", "040", "\u{a0}", "\u{2028}", "é"][..]).prop_map(Vec::from),
    ];
    for_all((vec(piece, 1..60), any::<u32>()), |(pieces, id)| {
        let name = &pieces.concat();
        let live = RowName::Cache { name, id }.to_string();
        let destroyed = RowName::Destroyed { name, id }.to_string();
        for printed in [&live, &destroyed] {
            assert!(printed.len() <= row_name::MAX_LEN && !printed.starts_with('#'));
            assert!(!printed.contains(|it: char| it.is_whitespace() || it.is_control()));
        }
        match live.strip_suffix(&format!("\\#{id}")) {
            Some(stem) => assert!(name.starts_with(&unescaped(stem.as_bytes()))),
            None => assert_eq!(&unescaped(live.as_bytes()), name),
        }
        assert!(destroyed.ends_with(&format!("#{id}-destroyed")));
        assert!(is_reserved(destroyed.as_bytes()));
    });
}

#[test]
fn ordinary_row_names_are_unchanged() {
    for text in [
        "kmalloc-64",
        "größe#3",
        "a_b",
        "kmalloc-large-k",
        "x-destroyed",
        "7-destroyed",
    ] {
        let name = text.as_bytes();
        assert_eq!(RowName::Cache { name, id: 1 }.to_string(), text);
        assert!(!is_reserved(name));
    }
    let name = b"a b";
    assert_eq!(
        format!("{:8}|", RowName::Cache { name, id: 1 }),
        r"a\040b  |"
    );
}

#[test]
fn reserved_names_are_free_once_numbered() {
    let large = |bytes| RowName::Large { bytes }.to_string();
    assert_eq!(large(16 << 10), "kmalloc-large-16k");
    assert_eq!(large(4 << 20), "kmalloc-large-4M");
    for name in [
        &large(16 << 10),
        &large(4 << 20),
        "a#1-destroyed",
        "destroyed-caches",
    ] {
        assert!(is_reserved(name.as_bytes()));
        assert!(!is_reserved(format!("{name}#1").as_bytes()));
    }
}

#[test]
fn any_bytes_are_refused_or_read_back() {
    let byte = prop_oneof![any::<u8>(), select(&b"FZPO-,;* \n0x1k"[..])];
    for_all(vec(byte, 0..8), |text| {
        assert!(number(&text).is_none_or(|value| bytes(&text) == Some(value)));
        if let Ok(options) = DebugOptions::parse(&text) {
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

#[test]
fn heap_options_are_read_or_their_bad_word_is_named() {
    assert_eq!(HeapOptions::parse(b"  "), Ok(HeapOptions::default()));
    let text = b"debug=zP limit=1.5K\tfail_every=3 fail_site=f+0x1a fail_nth=2 keep";
    let options = HeapOptions::parse(text).unwrap();
    assert_eq!(options.debug.flags, Flags::RED_ZONE | Flags::POISON);
    assert_eq!((options.limit, options.fail_every), (1536, 3));
    assert_eq!((options.fail_site, options.fail_nth), (&b"f+0x1a"[..], 2));
    assert!(options.keep);
    assert!(HeapOptions::parse(b"fail_nth=2").is_err());
    assert_eq!(HeapOptions::parse(b"limit=max").unwrap().limit, 0);
    for word in [
        "debug",
        "debug=",
        "debug=F,x",
        "limit=-1",
        "keep=1",
        "=",
        "x",
    ] {
        let text = format!("keep {word} limit=1");
        assert_eq!(HeapOptions::parse(text.as_bytes()), Err(word.as_bytes()));
    }
}

#[test]
fn a_heap_reads_debug_as_the_parameter_does() {
    for value in ["off", "OFF", "none", "0", "no", "-", "on", "1", "fzp", "UO"] {
        let of_parameter = DebugOptions::parse(value.as_bytes()).unwrap();
        let text = format!("debug={value}");
        let of_heap = HeapOptions::parse(text.as_bytes()).unwrap();
        assert_eq!(of_heap.debug, of_parameter.choice_for(b"any"), "{value}");
    }
    let off = HeapOptions::parse(b"debug=off no_hooks").unwrap();
    assert_eq!((off.debug.flags, off.no_hooks), (Flags::NONE, true));
}

#[test]
fn a_site_is_named_by_its_function_and_whole_offset() {
    let symbol = b"open+0x1a/0x40 [demo]";
    assert!(names_site(b"open+0x1a", symbol));
    assert!(names_site(symbol, symbol));
    for other in [&b""[..], b"open", b"open+0x1", b"pen+0x1a"] {
        assert!(!names_site(other, symbol));
    }
}
