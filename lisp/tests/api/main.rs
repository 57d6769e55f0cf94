//! Both APIs for builtins, with a collection at every chance.

mod scoped;
mod unscoped;

use lisp::scoped::io::{Style, load_text, print_to_bytes};
use lisp::scoped::{Options, Vm};

fn with_lisp<Output>(work: impl FnOnce(&Vm) -> Output + Send) -> Output {
    let mut options = Options::default();
    options.stress_collector = true;
    options.start(work).expect("Lisp starts")
}

/// The value of a program's last form as `prin1` shows it, or the message of its error.
fn run(program: &str) -> String {
    with_lisp(|vm| {
        let work = || print_to_bytes(vm, load_text(vm, "test.l", program.as_bytes())?, Style::Readable);
        match vm.trap(work).expect("nothing throws") {
            Ok(text) => String::from_utf8_lossy(&text).into_owned(),
            Err(condition) => format!("error: {}", condition.message(vm)),
        }
    })
}

#[track_caller]
fn check(cases: &[(&str, &str)]) {
    for (program, expected) in cases {
        assert_eq!(run(program), *expected, "{program}");
    }
}
