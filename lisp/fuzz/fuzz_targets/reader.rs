//! Feeds any bytes to the source decoder and the reader. A form that is read must print as text that
//! reads again. The input is treated as a peer's, so that `#.` runs nothing.
//!
//! In `lisp`: `cargo +nightly fuzz run --sanitizer none reader`. The collector scans whole stacks, which
//! AddressSanitizer does not allow.
#![no_main]

use lisp::io::{Parsed, ReadOptions, Style, decode_source, print_to_bytes, read_form};
use lisp::{Options, Result, T, Vm, sym};

fn check(vm: &Vm, bytes: &[u8]) -> Result<()> {
    let Parsed::Form { form, length } = read_form(vm, bytes, ReadOptions::default())? else { return Ok(()) };
    assert!(length <= bytes.len());
    let text = vm.bind(sym!("*print-circle*"), T, || print_to_bytes(vm, form, Style::Readable))?;
    let again = read_form(vm, &text, ReadOptions::default())?;
    assert!(matches!(again, Parsed::Form { .. }), "{} does not read back", text.escape_ascii());
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let work = |vm: &Vm| {
        for text in [bytes, &decode_source(bytes)] {
            vm.trap(|| check(vm, text)).expect("nothing throws").ok();
        }
    };
    Options::default().run(work).expect("Lisp starts");
});
