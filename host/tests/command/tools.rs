//! The debugging tools, driven through a pipe.

use crate::support::piped;

const FACTORIAL: &str = "(defun f (n) \"N factorial.\" (if (= n 0) 1 (* n (f (1- n)))))\n";

#[test]
fn trace_shows_nested_calls_and_spares_a_new_definition() {
    let outcome = piped(&format!("{FACTORIAL}(trace f)\n(f 1)\n(defun f (n) :new)\n(untrace)\n(f 1)\n"));
    let calls = ";; \n1: --> f (1);; \n2: --> f (0);; \n2: 1 <-- f;; \n1: 1 <-- f\n";
    assert_eq!(outcome.out, format!("f\n(f)\n{calls}1\nf\nnil\n:new\n"));
}

#[test]
fn step_goes_into_a_function_and_sees_its_variables() {
    let outcome = piped(&format!("{FACTORIAL}(step (f 3))\n\ne (list n)\n\nn\nc\n(step (f 3))\nq\n"));
    for shown in [";; (f 3)\n", ";;   (if (= n 0)", "(3)\n", ";;     => nil\n", ": 6\n", ": nil\n"] {
        assert!(outcome.out.contains(shown), "no {shown:?} in {outcome:?}");
    }
}

#[test]
fn inspect_goes_into_slots_and_survives_mistakes() {
    let outcome = piped("(setq a (list (vector 1 2)))\n(inspect a)\nv\nbogus\ni car\ns 1 (+ 3 4)\nu\nq\na\n");
    assert!(outcome.out.contains("(car cdr)") && outcome.out.ends_with("(#(1 7))\n"), "{outcome:?}");
    assert!(outcome.errors.contains("there is no slot bogus"), "{outcome:?}");
}

#[test]
fn a_breakpoint_stops_before_the_call() {
    let outcome = piped(&format!("{FACTORIAL}(setbreak 'f)\n(f 2)\n(unbreak 'f)\n(resume)\n"));
    assert_eq!(outcome.out, "f\nf\n;; break at (f 2)\nnil\n2\n");
}

#[test]
fn help_covers_builtins_methods_classes_and_variables() {
    let outcome = piped("(help 'sys:alloc)\n(help :put)\nhelp cons\n(help '*replevel*)\nhelp\n");
    let shown = [
        "alloc size)  function\n  Returns",
        "(send propertied-object :put indicator value)",
        "Slots: car cdr",
        "variable = 0",
        "Tab",
    ];
    for text in shown {
        assert!(outcome.out.contains(text), "no {text:?} in {outcome:?}");
    }
}

#[test]
fn time_reports_on_a_form_and_keeps_its_value() {
    let outcome = piped("(let ((x 2)) (time (* x 21)))\n");
    assert!(outcome.out == "42\n" && outcome.errors.contains(" seconds, 0 collections"), "{outcome:?}");
}

#[test]
fn a_program_may_take_our_names_for_itself() {
    let outcome = piped(
        "(defun help (x) (list x))\n(defun reset () :mine)\n(defun print (x) x)\n(help 1)\nreset\n(car 1)\n2\n",
    );
    assert_eq!(outcome.out, "help\nreset\nprint\n(1)\n:mine\n2\n");
}
