// SPDX-License-Identifier: GPL-2.0

//! Tests of the module's own source files, compiled for the host.

#![cfg(test)]

// The module uses what these tests do not.
#[allow(dead_code)]
#[path = "../../src/policy/mod.rs"]
mod policy;

#[allow(dead_code)]
#[path = "../../src/slab/word.rs"]
mod word;

mod attribution;
mod cells;
mod encodings;
mod injection;
mod interleavings;
mod layouts;
mod magazines;
mod parsers;
mod reclaim;

use proptest::{
    strategy::Strategy,
    test_runner::{Config, RngAlgorithm, TestRng, TestRunner},
};

/// Runs `property` on values of `strategy`. The seed is fixed, so a failure repeats.
#[track_caller]
fn for_all<S: Strategy>(strategy: S, property: impl Fn(S::Value)) {
    let config = Config {
        cases: 2000,
        failure_persistence: None,
        ..Config::default()
    };
    let random = TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]);
    let outcome = TestRunner::new_with_rng(config, random).run(&strategy, |value| {
        property(value);
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{failure}");
    }
}
