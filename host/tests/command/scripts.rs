//! Files, forms and scripts named on the command line.

use crate::support::{Home, REUS, wait_until};

#[test]
fn files_and_forms_run_in_order_and_then_input() {
    let home = Home::with(&[(".eusrc", "(print 0)"), ("a.l", "(print 1)"), ("b.l", "(print 4)")]);
    let outcome = home.run(&["a.l", "-e", "(print 2) (print 3)", "b.l", "(print 5)"], "6\n");
    assert_eq!((outcome.status, &*outcome.out), (Some(0), "0\n1\n2\n3\n4\n5\n6\n"));
}

#[test]
fn a_faulty_start_up_file_is_reported_and_passed() {
    let home = Home::with(&[(".eusrc", "(print 'unused)"), ("mine", "(car 1)")]);
    let outcome = home.finish(home.command(REUS).env("EUSRC", "mine"), "7\n");
    assert_eq!((outcome.status, &*outcome.out), (Some(0), "7\n"));
    assert!(outcome.errors.starts_with("mine:1:1: error: list expected"), "{outcome:?}");
}

#[test]
fn a_script_gets_its_arguments_and_leaves_its_input() {
    let text = "#!/usr/bin/env reus\n(print (cdr lisp::*eustop-argument*)) (print *program-name*)";
    let home = Home::with(&[("s.l", text), (".eusrc", "(print 'unused)")]);
    for start in [&["--script", "s.l"][..], &["s.l"]] {
        let outcome = home.run(&[start, &["--help", "a b"]].concat(), "(print 'input)");
        assert_eq!((outcome.status, &*outcome.out), (Some(0), "(\"s.l\" \"--help\" \"a b\")\n\"reus\"\n"));
    }
}

#[test]
fn a_file_for_another_interpreter_is_only_loaded() {
    let home = Home::with(&[("old.l", "#!/usr/bin/env roseus\n(setq x 5)")]);
    assert_eq!(home.run(&["old.l"], "x").out, "5\n");
}

#[test]
fn an_error_names_its_place_its_callers_and_a_likely_name() {
    let program = "(defun reach (length)\n  (* 2 (sqrtt length)))\n(unwind-protect (reach 4) (print 'tidied))\n(print 'unused)";
    let outcome = Home::with(&[("arm.l", program)]).run(&["arm.l"], "'unused");
    assert_eq!((outcome.status, &*outcome.out), (Some(1), "tidied\n"));
    let lines: Vec<_> = outcome.errors.lines().collect();
    assert!(lines[0].starts_with("arm.l:2:8: error: undefined function sqrtt"), "{outcome:?}");
    assert_eq!(lines[1..3], ["  in (sqrtt length) in reach at arm.l:2:8", "  from (reach 4) at arm.l:3:17"]);
    assert_eq!(lines.last(), Some(&"  did you mean sqrt?"));
}

#[test]
fn guesses_cover_locals_selectors_and_other_packages() {
    let cases = [
        ("(let ((velocity 1)) velocty)", "velocity"),
        ("(send cons :nmae)", ":name"),
        ("(gctime)", "system:gctime"),
    ];
    for (form, guess) in cases {
        let outcome = Home::with(&[]).run(&["-e", form], "");
        assert!(outcome.errors.contains(&format!("did you mean {guess}")), "{outcome:?}");
    }
}

#[test]
fn every_kind_of_failure_exits_with_1() {
    let endless = "(defun f (n) (1+ (f n))) (f 0)";
    let hoard = "(let (all) (loop (push (make-string 10000) all)))";
    let cases = [
        (&["missing.l"][..], "missing.l"),
        (&["-e", "(print 1"], "never closed"),
        (&["-e", endless], "stack overflow"),
        (&["--heap-limit", "8M", "-e", hoard], "8 MiB"),
        (&["-e", "(setq *error-handler* nil) (car 1)"], "list expected"),
        (&["-e", "(close *error-output*) (error \"~cx\" 27)"], "\\u{1b}x"),
    ];
    for (arguments, words) in cases {
        let outcome = Home::with(&[]).run(arguments, "");
        assert!(outcome.status == Some(1) && outcome.errors.contains(words), "{arguments:?}: {outcome:?}");
    }
}

#[test]
fn flags_explain_themselves() {
    let home = Home::with(&[]);
    assert_eq!(home.output(&["--version"]), format!("reus {}\n", env!("CARGO_PKG_VERSION")));
    assert!(home.output(&["--help"]).contains("--heap-limit <SIZE>"));
    let refused = home.run(&["--heap-limit", "lots"], "");
    assert!(refused.status == Some(2) && refused.errors.contains("such as 512M"), "{refused:?}");
}

#[test]
fn ctrl_c_unwinds_a_script() {
    let program = "(setq sys:*exit-hook* #'(lambda () (print 'hook)))
        (unwind-protect (progn (print 'started) (finish-output t) (loop (ignore-errors (loop)))) (print 'tidied))";
    let home = Home::with(&[("s.l", program)]);
    let mut running = home.start(home.command(REUS).args(["--script", "s.l"]));
    wait_until("the script to start", || !home.read("out").is_empty());
    running.interrupt();
    assert_eq!((running.status(), &*home.read("out")), (Some(130), "started\ntidied\nhook\n"));
}

#[test]
#[cfg(not(feature = "fleet"))]
fn a_build_without_fleets_says_how_to_get_them() {
    for form in [r#"(fleet-open :config "a.json5")"#, "(fleet-targets)", r#"(fleet-call "*" "add" 1 2)"#] {
        let outcome = Home::with(&[]).run(&["-e", form], "");
        assert!(outcome.errors.contains("--features fleet"), "{outcome:?}");
    }
}
