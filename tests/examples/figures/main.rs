//! Prints the figures of `docs/performance.md`, each measured beside its yardstick in this run.
//!
//! `cargo run --release -p reus-tests --example figures [-- PART...]`
//!
//! It builds the commands first. It needs Debian's `euslisp`, `euslisp-dev` and `sbcl`, and an idle machine.

mod calls;
mod lisp;
mod process;
mod scale;

use std::fmt;
use std::path::Path;
use std::process::{Command, ExitCode};

/// Prints its details, and gives its lines of the table. It gets an empty folder.
type Part = fn(&Path) -> Vec<Figure>;

const PARTS: [(&str, Part); 9] = [
    ("speed", lisp::speed),
    ("pauses", lisp::pauses),
    ("memory", lisp::memory),
    ("start", lisp::start),
    ("threads", lisp::threads),
    ("unpinned", calls::on_every_core),
    ("pinned", calls::on_one_core),
    ("streams", calls::streams),
    ("scale", scale::scale),
];

#[derive(Clone, Copy)]
enum Target {
    AtLeast(f64),
    AtMost(f64),
}

struct Figure {
    work: String,
    /// What `measured` is a multiple of, or its unit.
    beside: &'static str,
    target: Target,
    measured: f64,
}

fn figure(work: impl Into<String>, beside: &'static str, target: Target, measured: f64) -> Figure {
    Figure { work: work.into(), beside, target, measured }
}

impl fmt::Display for Figure {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Figure { work, beside, target, measured } = self;
        let (bound, limit, is_met) = match *target {
            Target::AtLeast(limit) => ("at least", limit, *measured >= limit),
            Target::AtMost(limit) => ("at most", limit, *measured <= limit),
        };
        let verdict = if is_met { "" } else { " (missed)" };
        write!(out, "| {work} | {beside} | {bound} {limit} | {measured:.2}{verdict} |")
    }
}

fn main() -> ExitCode {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    if cfg!(debug_assertions) || !wanted.iter().all(|word| PARTS.iter().any(|(name, _)| name == word)) {
        eprintln!("Run with --release, and any of these parts: {}", PARTS.map(|(name, _)| name).join(" "));
        return ExitCode::FAILURE;
    }
    let mut build = Command::new(env!("CARGO"));
    build.args(["build", "--release"]).current_dir(reus_tests::repository());
    if !build.status().is_ok_and(|status| status.success()) {
        return ExitCode::FAILURE;
    }
    let mut figures = Vec::new();
    for (_, part) in PARTS.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|it| it == name))
    {
        figures.extend(part(tempfile::tempdir().expect("a temporary folder").path()));
        println!();
    }
    println!("| Work | Measure | Target | Result |\n|---|---|---|---|");
    figures.iter().for_each(|figure| println!("{figure}"));
    ExitCode::SUCCESS
}
