//! No bytes crash the verifier, and whatever it accepts runs without crashing the machine.

#![no_main]

use std::sync::LazyLock;

use g_compiler::{Source, compile};
use m_machine::Sandbox;

/// Valid code to damage. Bytes made from nothing rarely get past the tables.
static SEEDS: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
    [
        concat!(include_str!("../../../examples/g/inheritance.g"), "(inheritance-demo)"),
        concat!(include_str!("../../../examples/g/union.g"), "(union-demo)"),
        concat!(
            include_str!("../../../examples/g/trajectory.g"),
            "(trajectory-add #(0 0 0 0 0 0) 1) (glide #(0 0 0 0 0 0) ((waypoints . take)))"
        ),
    ]
    .map(|text| compile(&Source::new("seed.g", text), None).unwrap())
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The first byte picks a seed to patch with (position, byte) triples, or none to take the rest as it is.
    let Some((&choice, rest)) = input.split_first() else { return };
    let code = SEEDS.get(usize::from(choice % 4)).map_or(rest.to_vec(), |seed| {
        let mut code = seed.clone();
        for patch in rest.chunks_exact(3) {
            code[usize::from(u16::from_le_bytes([patch[0], patch[1]])) % seed.len()] = patch[2];
        }
        code
    });
    Sandbox::new(20_000).load_and_run(&code).ok();
});
