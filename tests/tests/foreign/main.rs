//! Calling a compiled C library from `reus`, and being called back.

mod callbacks;
mod declared;
mod imported;

use std::process::Command;

use reus_tests::{Outcome, finish, reus};

const PRELUDE: &str = r#"
(defmacro try (form) `(handler-case ,form (error (e) (send e :message))))
(defmacro fails (text form) `(let ((message (try ,form))) (if (substringp ,text message) t message)))
"#;

/// A folder with `driver.c`, and with what `cc` makes of it under each list of flags.
fn folder_with(builds: &[&str]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("driver.c"), include_str!("driver.c")).unwrap();
    for flags in builds {
        let mut cc = Command::new("cc");
        let built =
            finish(cc.current_dir(&folder).args(["-fPIC", "-pthread", "driver.c"]).args(flags.split(' ')));
        assert_eq!(built.status, Some(0), "{}", built.stderr);
    }
    folder
}

/// Runs `setup`, then prints each form and compares it, with and without collector stress.
fn check(builds: &[&str], setup: &str, rows: &[(&str, &str)]) -> Outcome {
    let folder = folder_with(builds);
    let forms: String = rows.iter().map(|(form, _)| format!("(print {form})\n")).collect();
    std::fs::write(folder.path().join("case.l"), format!("{PRELUDE}{setup}\n{forms}")).unwrap();
    let [plain, _] = [&[][..], &["--gc-stress"]].map(|flags| {
        let outcome = finish(reus(folder.path()).args(flags).arg("case.l"));
        let mut lines = outcome.stdout.lines();
        for &(form, expected) in rows {
            assert_eq!(lines.next(), Some(expected), "{form} with {flags:?}\n{}", outcome.stderr);
        }
        assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
        outcome
    });
    plain
}

const PLAIN: &str = "-shared -o driver.so";
const WITH_TYPES: &str = "-g -O1 -shared -o driver.so";
