//! The reader, the printer, source files and streams, through the crate's public API.

mod devices;
mod properties;
mod sources;

use lisp::io::{Style, load_text, print_to_bytes};
use lisp::{Options, Result, Value, Vm};

fn with_lisp<Output>(work: impl FnOnce(&Vm) -> Output) -> Output {
    Options::default().run(work).expect("Lisp starts")
}

/// What `work` returns as `prin1` shows it, or the message of its error.
fn show(vm: &Vm, work: impl FnOnce() -> Result<Value>) -> String {
    match vm.trap(|| print_to_bytes(vm, work()?, Style::Readable)).expect("nothing throws") {
        Ok(text) => String::from_utf8_lossy(&text).into_owned(),
        Err(condition) => format!("error: {}", condition.message(vm)),
    }
}

/// The outcome of a program's last form.
fn run(program: impl AsRef<[u8]>) -> String {
    with_lisp(|vm| show(vm, || load_text(vm, "test.l", program.as_ref())))
}

#[track_caller]
fn assert_mentions(outcome: &str, words: &[&str]) {
    assert!(words.iter().all(|word| outcome.contains(word)), "{outcome:?} lacks one of {words:?}");
}
