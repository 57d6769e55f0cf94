//! Runs the Lisp programs in `conformance/*.txt`, and compares what they print.
//!
//! A case is a line `=== name`, a program, a line `---`, and its output. `CASES=word` runs only those
//! whose file or name contains the word. `BUT=word` leaves those out.
//! Collector stress is too slow for a name with `[long]` in it, and `--jit-all` for one with `[expands much]`.

use std::sync::Mutex;

use reus_tests::{repository, run_program};

struct Case {
    name: String,
    program: String,
    expected: String,
}

fn tidy(text: &str) -> String {
    text.lines().map(str::trim_end).collect::<Vec<_>>().join("\n").trim_matches('\n').to_owned()
}

fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for entry in std::fs::read_dir(repository().join("tests/conformance")).unwrap() {
        let path = entry.unwrap().path();
        let text = format!("\n{}", std::fs::read_to_string(&path).unwrap());
        for block in text.split("\n=== ").skip(1) {
            let (name, body) = block.split_once('\n').unwrap();
            let name = format!("{}: {name}", path.file_stem().unwrap().display());
            let (program, expected) =
                body.split_once("\n---").unwrap_or_else(|| panic!("{name} has no `---`"));
            cases.push(Case { name, program: format!("{program}\n"), expected: tidy(expected) });
        }
    }
    let wanted = std::env::var("CASES").unwrap_or_default();
    cases.retain(|case| case.name.contains(&wanted));
    if let Ok(unwanted) = std::env::var("BUT") {
        cases.retain(|case| !case.name.contains(&unwanted));
    }
    cases
}

fn check(cases: Vec<Case>, flags: &[&str]) {
    assert!(!cases.is_empty(), "no case was found");
    let (waiting, failures) = (Mutex::new(cases), Mutex::new(Vec::new()));
    let next = || waiting.lock().unwrap().pop();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some(Case { name, program, expected }) = next() {
                    let outcome = run_program(&program, flags);
                    let printed = tidy(&outcome.stdout);
                    if outcome.status != Some(0) || printed != expected {
                        let (status, errors) = (outcome.status, outcome.stderr);
                        let report =
                            format!("=== {name} ({status:?})\n{printed}\n{errors}--- expected\n{expected}");
                        failures.lock().unwrap().push(report);
                    }
                }
            });
        }
    });
    let failures = failures.into_inner().unwrap();
    assert!(failures.is_empty(), "{} cases failed:\n{}", failures.len(), failures.join("\n\n"));
}

#[test]
fn cases_print_what_is_expected() {
    check(cases(), &[]);
}

#[test]
fn cases_print_the_same_under_collector_stress() {
    check(cases().into_iter().filter(|case| !case.name.contains("[long]")).collect(), &["--gc-stress"]);
}

#[test]
fn cases_print_the_same_with_everything_compiled_at_once() {
    check(cases().into_iter().filter(|case| !case.name.contains("[expands much]")).collect(), &["--jit-all"]);
}
