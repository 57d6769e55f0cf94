//! Standard input that is not a terminal.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::{Home, REUS, Running, piped};

#[test]
fn each_value_is_printed_as_euslisp_prints_it() {
    let cases = [
        ("+ 3 4\nlist pi (+ 1 2)\n", "7\n(3.14159 3)\n"),
        ("(list 1 2) (list 3)\n(list 1\n 2)", "(1 2)\n(3)\n(1 2)\n"),
        ("\"abc\"\n12 13\n:k\n'a\n#f(1)\n", "\"abc\"\n12\n:k\na\n#f(1.0)\n"),
        ("(princ \"x\")\n\n;c\n", "x\"x\"\nnil\nnil\n"),
        (
            "1\n2\n3\n(list * ** *** + ++ +++ (car -))\n*\n",
            "1\n2\n3\n(3 2 1 3 2 1 list)\n(3 2 1 3 2 1 list)\n",
        ),
        ("(read-line)\nhello there\n(read) xyz", "\"hello there\"\nxyz\n"),
        ("\u{feff}(+ 1 2)\r\nlist 1 '(2\r\n3)\r\n", "3\n(1 (2 3))\n"),
    ];
    for (input, printed) in cases {
        let outcome = piped(input);
        assert_eq!((outcome.status, &*outcome.out, &*outcome.errors), (Some(0), printed, ""), "{input}");
    }
}

#[test]
fn errors_open_numbered_levels() {
    let input = "(defun f (x) (car x))\n(f 3)\n,x\n(f 4)\n*replevel*\n,(* x 2)\n(throw 1 nil)\n*replevel*\nreset\n*replevel*\n";
    let outcome = piped(input);
    assert_eq!((outcome.status, &*outcome.out), (Some(0), "f\n3\n2\n8\n1\n0\n"));
}

#[test]
fn a_report_leaves_out_the_frames_of_earlier_levels() {
    let reports = piped("(car 1)\n(handler-case (cdr 2) (1 ()))\n").errors;
    assert!(reports.matches("(car 1)").count() == 1 && !reports.contains("lisp::"), "{reports}");
}

#[test]
fn no_number_or_kind_of_errors_ends_the_conversation() {
    let trouble =
        ["(car 1)\n".repeat(200), "(defun f () (1+ (f)))\n(f)\n(f)\n(a . . b) junk\n#<\nnowhere:x\n".into()];
    let hidden = "(with-output-to-string (*standard-output*) (car 1))\n";
    let outcome = piped(&format!("{hidden}{}(print 5)\n(+ 1", trouble.concat()));
    assert_eq!(outcome.status, Some(0));
    assert!(outcome.out.starts_with("f\n") && outcome.out.ends_with("5\n5\n"), "{}", outcome.out);
}

#[test]
fn an_unknown_word_never_reaches_the_shell() {
    let home = Home::with(&[]);
    let outcome = home.run(&[], "touch made\n");
    assert!(
        outcome.errors.contains("undefined function touch") && !home.path("made").exists(),
        "{outcome:?}"
    );
}

#[test]
fn a_break_goes_on_when_it_is_resumed() {
    assert_eq!(piped("(let ((x 2)) (break) (* x 10))\nx\n(resume)\n*replevel*\n").out, "2\n20\n0\n");
}

#[test]
fn a_form_is_answered_before_any_newline_comes() {
    let home = Home::with(&[]);
    let mut running =
        Running(home.command(REUS).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let mut answers = BufReader::new(running.0.stdout.take().unwrap()).lines();
    for (form, answer) in [("(+ 1 2)", "3"), ("\n(+ 3 4)", "7")] {
        running.0.stdin.as_ref().unwrap().write_all(form.as_bytes()).unwrap();
        assert_eq!(answers.next().unwrap().unwrap(), answer);
    }
    assert_eq!(
        std::fs::read_dir(format!("/proc/{}/task", running.0.id())).unwrap().count(),
        1,
        "a thread was started"
    );
}

#[test]
fn input_that_cannot_be_read_is_reported_once() {
    let home = Home::with(&[]);
    let output = home.command(REUS).stdin(std::fs::File::open(home.path(".")).unwrap()).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && errors.matches("cannot read").count() == 1, "{output:?}");
}

#[test]
fn a_closed_output_pipe_ends_it_quietly() {
    for form in ["(loop (print 'line))", "(loop (ignore-errors (print 'line)))"] {
        let home = Home::with(&[]);
        let errors = std::fs::File::create(home.path("errors")).unwrap();
        let mut command = home.command(REUS);
        command.args(["-e", form]).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(errors);
        let mut running = Running(command.spawn().unwrap());
        assert_eq!(BufReader::new(running.0.stdout.take().unwrap()).lines().next().unwrap().unwrap(), "line");
        assert_eq!((running.status(), &*home.read("errors")), (Some(0), ""));
    }
}
