//! Checks the docstrings of the whole library, and the reference pages that are made from them.
//!
//! `UPDATE_REFERENCE=1 cargo test -p reus --test reference` rewrites the pages.

mod entries;
mod pages;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use entries::entries;
// Brings in the builtins of the command.
use reus as _;

#[test]
fn every_public_name_has_a_docstring() {
    let lacking: Vec<_> = entries().iter().filter(|it| it.doc.is_empty()).map(|it| &it.name).collect();
    assert!(entries().len() > 500, "the library was not found");
    assert!(lacking.is_empty(), "these have no docstring: {lacking:?}");
}

#[test]
fn pages_are_up_to_date() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/reference");
    let wanted = pages::render(entries());
    let files = || std::fs::read_dir(&folder).into_iter().flatten().map(Result::unwrap);
    if std::env::var_os("UPDATE_REFERENCE").is_some() {
        files().for_each(|file| std::fs::remove_file(file.path()).unwrap());
        std::fs::create_dir_all(&folder).unwrap();
        wanted.iter().for_each(|(name, text)| std::fs::write(folder.join(name), text).unwrap());
    }
    let read = |file: std::fs::DirEntry| {
        (file.file_name().into_string().unwrap(), std::fs::read_to_string(file.path()).unwrap())
    };
    let found: BTreeMap<_, _> = files().map(read).collect();
    let stale: std::collections::BTreeSet<_> =
        wanted.keys().chain(found.keys()).filter(|&name| wanted.get(name) != found.get(name)).collect();
    assert!(
        stale.is_empty(),
        "{stale:?} are out of date; run `UPDATE_REFERENCE=1 cargo test -p reus --test reference`"
    );
}

/// Each example is indented four spaces, and ends on the line that has ` => ` and the printed value.
fn examples(doc: &str) -> Vec<(String, &str)> {
    let (mut found, mut form) = (Vec::new(), String::new());
    for line in doc.lines() {
        match line.rsplit_once(" => ") {
            _ if !line.starts_with("    ") => form.clear(),
            None => form += &format!("{line}\n"),
            Some(_) => {
                // The value may be a string that holds an arrow of its own.
                let (end, value) = line.split_once(") => ").map_or_else(
                    || line.split_once(" => ").map(|(end, value)| (end.to_owned(), value)).unwrap(),
                    |(end, value)| (format!("{end})"), value),
                );
                found.push((std::mem::take(&mut form) + &end, value.trim()));
            }
        }
    }
    found
}

#[test]
fn examples_give_what_they_say() {
    const END_OF_VALUE: char = '\u{1}';
    let mut cases: Vec<_> = entries().iter().flat_map(|entry| examples(&entry.doc)).collect();
    let mut seen = std::collections::HashSet::new();
    cases.retain(|case| seen.insert(case.clone()));
    assert!(cases.len() > 300, "the examples were not found");
    let mut program = String::from(
        r#"(setq example-values (open "example-values" :direction :output))
           (defun try-example (example-text)
             (setq *package* (find-package "USER"))
             (princ (handler-case (prin1-to-string (eval (read-from-string example-text) nil))
                      (error (failure) (send failure :message)))
                    example-values)
             (write-byte 1 example-values)
             (finish-output example-values))"#,
    );
    for (form, _) in &cases {
        writeln!(program, "(user::try-example \"{}\")", form.replace('\\', "\\\\").replace('"', "\\\""))
            .unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("examples.l"), program).unwrap();
    let log = std::fs::File::create(folder.path().join("example-errors")).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_reus"));
    command.args(["--script", "examples.l"]).current_dir(folder.path()).env("HOME", folder.path());
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log).status().unwrap();

    let read = |name| {
        String::from_utf8_lossy(&std::fs::read(folder.path().join(name)).unwrap_or_default()).into_owned()
    };
    let printed = read("example-values").replace('\n', "\\n");
    let values: Vec<_> = printed.split_terminator(END_OF_VALUE).collect();
    let wrong = cases.iter().zip(&values).filter(|((_, wanted), value)| wanted != *value);
    let wrong: Vec<_> = wrong
        .map(|((form, wanted), value)| format!("{form}\n  should give {wanted}\n  gave {value}"))
        .collect();
    assert!(wrong.is_empty(), "{} examples are wrong:\n{}", wrong.len(), wrong.join("\n"));
    assert_eq!(cases.get(values.len()), None, "this example ended the run: {}", read("example-errors"));
}
