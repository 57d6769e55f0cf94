//! The library as the command loads it: a file at a time, and only what a program uses.

// Brings in the files of the command.
use reus as _;

use crate::support::Home;

fn value(home: &Home, form: &str) -> String {
    home.output(&["-e", &format!("(progn (princ {form}) (exit))")])
}

#[test]
fn start_up_loads_no_file() {
    assert_eq!(value(&Home::with(&[]), "(remove nil (lisp::library-files) :key #'cdr)"), "nil");
}

#[test]
fn each_file_loads_when_it_is_the_first() {
    let home = Home::with(&[]);
    let files = value(&home, "(mapcar #'car (lisp::library-files))");
    let files: Vec<_> = files.trim_matches(['(', ')']).split(' ').collect();
    assert!(files.len() > 30, "{files:?}");
    for file in files {
        let is_loaded = format!("(cdr (assoc {file:?} (lisp::library-files) :test #'equal))");
        assert_eq!(value(&home, &format!("(progn (lisp::needs {file:?}) {is_loaded})")), "t", "{file}");
    }
}

/// The definition that a program got would depend on which file it had happened to use last.
#[test]
fn no_name_is_defined_in_two_files() {
    let mut seen = std::collections::HashMap::new();
    for library in lisp::Library::all() {
        let package = library.source.lines().find(|line| line.starts_with("(in-package"));
        let is_definition =
            |line: &&str| ["(defun ", "(defmacro ", "(defvar "].iter().any(|it| line.starts_with(it));
        for line in library.source.lines().filter(is_definition) {
            let name = (package, line.starts_with("(defvar"), line.split([' ', ')']).nth(1));
            assert_eq!(seen.insert(name, library.file), None, "{line} in {}", library.file);
        }
    }
    assert!(seen.len() > 500);
}

#[test]
fn every_released_name_is_still_there() {
    let mut program = String::new();
    for line in include_str!("../../../lisp/src/library/released.txt").lines().skip(1) {
        let words: Vec<_> = line.split(' ').collect();
        let test = if words[0] == "functions" { "fboundp" } else { "boundp" };
        for name in words[2..].iter().filter(|name| **name != "*UNBOUND*") {
            let symbol = format!("'{}:|{name}|", words[1]);
            program += &format!(
                "(if (and ({test} {symbol}) (eq (symbol-package {symbol}) (find-package {:?}))) t (print {symbol}))\n",
                words[1]
            );
        }
    }
    assert_eq!(Home::with(&[("names.l", &program)]).output(&["--script", "names.l"]), "");
}
