//! Whether a handler that `unix:signal` set has run, which ends a sleep or a blocking call.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use lisp::scoped::Vm;

/// How many times a program's handler has run.
static RUNS: AtomicU64 = AtomicU64::new(0);

pub fn note_handler_run() {
    RUNS.fetch_add(1, SeqCst);
}

/// Tells whether a program's handler has run on this thread since it was made.
pub struct Interruption(Option<u64>);

impl Interruption {
    pub fn from_now(vm: &Vm) -> Interruption {
        Interruption(vm.is_main().then(|| RUNS.load(SeqCst)))
    }

    pub fn has_happened(&self) -> bool {
        self.0.is_some_and(|runs| runs != RUNS.load(SeqCst))
    }
}
