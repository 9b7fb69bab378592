// SPDX-License-Identifier: GPL-2.0

//! Tags, exact division, links and random orders.

use crate::{
    for_all,
    policy::{
        divisor::Divisor,
        link::{shuffle, LinkCodec},
        shape::MAX_SLOTS,
        tag::{unmatched_key, Origin, LARGE_ID, MAX_NODE_CACHES},
    },
    word::END,
};
use proptest::prelude::*;
use std::collections::HashSet;

const BLOCK: usize = 4 << 20;

fn owners() -> impl Strategy<Value = Origin> {
    let id = prop_oneof![0..3u32, 0..=LARGE_ID];
    let node_cache = prop_oneof![0..3usize, 0..MAX_NODE_CACHES];
    (id, node_cache).prop_map(|(id, node_cache)| Origin { id, node_cache })
}

/// A slab's first object, and an address in the same block.
fn addresses() -> impl Strategy<Value = (usize, usize)> {
    (any::<usize>(), 0..BLOCK, 0..BLOCK)
        .prop_map(|(block, first, other)| (block & !(BLOCK - 1), first, other))
        .prop_map(|(block, first, other)| (block + first, block + other))
}

#[test]
fn only_multiples_give_small_quotients() {
    let strategy = (1..=BLOCK / 8, 0..=MAX_SLOTS, any::<usize>());
    for_all(strategy, |(words, index, any)| {
        let stride = words * 8;
        let divisor = Divisor::new(stride);
        assert_eq!(divisor.exact(index * stride), index);
        assert!(divisor.exact(index * stride + 1 + any % (stride - 1)) > MAX_SLOTS);
        assert!(divisor.exact(((index + 1) * stride).wrapping_neg()) > MAX_SLOTS);
    });
}

#[test]
fn a_tag_names_its_owner_from_anywhere_in_its_block() {
    let strategy = (owners(), addresses(), any::<usize>());
    for_all(strategy, |(owner, (first, address), secret)| {
        let tag = first.wrapping_add(owner.key(secret));
        assert_eq!(Origin::of(tag, address, secret), owner);
    });
}

#[test]
fn no_other_key_leads_into_the_block() {
    let strategy = (owners(), owners(), addresses(), any::<usize>());
    for_all(strategy, |(owner, other, (first, address), secret)| {
        let tag = first.wrapping_add(owner.key(secret));
        let near = |key| address.abs_diff(tag.wrapping_sub(key)) < BLOCK;
        assert_eq!(near(other.key(secret)), other == owner);
        assert!(!near(unmatched_key(secret)));
    });
}

#[test]
fn a_link_survives_only_intact_and_in_place() {
    let strategy = (any::<u64>(), 0..=END, any::<usize>());
    for_all(strategy, |(secret, next, address)| {
        let codec = LinkCodec { secret };
        let word = codec.encode(next, address);
        assert_eq!(codec.decode(word, address), next);
        for bit in 0..64 {
            assert!(codec.decode(word ^ (1 << bit), address) > END);
            assert!(codec.decode(word, address ^ (1 << bit)) > END);
        }
        assert!(codec.decode(0, address) > END);
    });
}

#[test]
fn each_run_of_choices_gives_another_permutation() {
    let orders: HashSet<[u16; 5]> = (0..120)
        .map(|mut choices| {
            let mut order = [u16::MAX; 5];
            shuffle(&mut order, |below| {
                let choice = choices % below;
                choices /= below;
                choice
            });
            order
        })
        .collect();
    assert_eq!(orders.len(), 120);
    for mut order in orders {
        order.sort();
        assert_eq!(order, [0, 1, 2, 3, 4]);
    }
}
