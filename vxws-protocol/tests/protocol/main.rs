//! The codecs, and the client against a stand-in for an original target.

mod classic;
mod keys;
mod original_target;
mod v2;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1990), failure_persistence: None, ..Config::default() }
}

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|digits| u8::from_str_radix(digits, 16).unwrap()).collect()
}
