//! `connect-vxw`, `vxw` and `defvxw`, which behave alike on both protocols.

use crate::support::session::Session;
use crate::support::{Lab, assert_has};

pub fn on_both_protocols(cases: &str) {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    for protocol in [":protocol :classic", ":protocol 2"] {
        lab.connect(server.port, protocol).check(cases);
    }
}

#[test]
fn the_manuals_example_works() {
    on_both_protocols(
        r#"
        (load "vxworks/vxweus") => t
        (load "vxworks/vxweus.l") => t
        (eq (connect-vxw :host "127.0.0.1" :port port :buffer-size 1024 :protocol (send s :protocol)) *vxw-stream*) => t
        (vxw *vxw-stream* "sin" :float 1.0) => 0.841471
        (defvxw VSIN "_sin" (theta) :float) => vsin
        (vsin 1.0) => 0.841471
        (defvxw vad "_vadd" (v1 v2) (float-vector 3))
        (vad #f(1 2 3) #f(0.5 0.25 -4)) => #f(1.5 2.25 -1.0)
        (list (vad #f(1 1 1) #f(0 0 0)) (vad #f(2 2 2) #f(0 0 0))) => (#f(1.0 1.0 1.0) #f(2.0 2.0 2.0))
        "#,
    );
}

#[test]
fn every_kind_of_argument_arrives() {
    on_both_protocols(
        r#"
        (vxw s "add" :integer -40 -2) => -42
        (vxw s "half" :float 3) => 1.5
        (vxw s "half" :float 1/2) => 0.25
        (vxw s "negate" :integer 0) => 1
        (vxw s "gait_number" :integer 4) => 4
        (vxw s "mixed" :float -1 0.5 65535 0.25 "abc") => 65537.8
        (vxw s "strlen" :integer "") => 0
        (vxw s "total" :integer #i(1 -2 30) 3) => 29
        (vxw s "total" :integer #2i((1 2) (3 4)) 4) => 10
        (apply #'vxw s "sum32" :float (mapcan #'(lambda (x) (list 1 0.5)) (make-list 16))) => 24.0
        (vxw s "total" :integer (make-array '(1 2) :element-type :integer :displaced-to #i(1 20 300) :displaced-index-offset 1) 2) => 320
        "#,
    );
}

#[test]
fn strings_vectors_and_matrices_are_filled_and_returned() {
    on_both_protocols(
        r#"
        (let ((text (make-string 4))) (list (eq (vxw s "upcase" text (copy-seq "move")) text) text)) => (t "MOVE")
        (let ((v (integer-vector 0 0 0))) (list (eq (vxw s "reverse3" v #i(1 2 -3)) v) v)) => (t #i(-3 2 1))
        (let ((m (make-matrix 3 2))) (vxw s "transpose" m #2f((1 2 3) (4 5 6))) m) => #2f((1.0 4.0) (2.0 5.0) (3.0 6.0))
        (vxw s "greeting" '(string 4)) => "hell"
        (vxw s "reverse3" (list integer-vector 2) #i(1 2 3)) => #i(3 2)
        "#,
    );
}

#[test]
fn defvxw_takes_any_lambda_list_and_result_type() {
    on_both_protocols(
        r#"
        (progn (defvxw plus "add" (a b)) (plus 40 2)) => 42
        (progn (defvxw plus "add" (a &optional (b 1))) (list (plus 1) (plus 1 5))) => (2 6)
        (progn (defvxw plus "add" (&key (a 1) ((:second b) 2))) (plus :second 10)) => 11
        (progn (defvxw plus "add" (a &rest more)) (plus 1 2)) => 3
        (progn (defvxw shout "upcase" (text) (string 2)) (shout (copy-seq "go"))) => "GO"
        (progn (defvxw turn "transpose" (m) (make-matrix 3 2)) (aref (turn #2f((1 2 3) (4 5 6))) 2 0)) => 3.0
        (progn (setq count 2) (defvxw back "reverse3" (v) (integer-vector count)) (back #i(1 2 3))) => #i(3 2)
        (defclass point :super float-vector)
        (progn (defvxw vad "vadd" (a b) (point 3)) (eq (class (vad #f(1 2 3) #f(1 2 3))) point)) => t
        "#,
    );
}

#[test]
fn an_address_is_an_entry() {
    on_both_protocols(
        r#"
        (vxw s (vxw-address "add") :integer 1 2) => 3
        (vxw s (vxw s "_findsymbol" :integer "_add") :integer 1 2) => 3
        (= (vxw-address "add" s) (vxw-address s "add")) => t
        (progn (defvxw plus (vxw-address "add") (a b)) (plus 2 2)) => 4
        (vxw-address "absent") !! absent | no such symbol
        (vxw s (vxw s "_findsymbol" :integer "absent") :integer) !! -1 is not an address
        (vxw s 12345 :integer) !! no such symbol
        (vxw s 99999999999 :integer) !! does not fit
        "#,
    );
}

#[test]
fn several_targets_are_open_at_once_and_defvxw_follows_the_variable() {
    let (lab, other_lab) = (Lab::new(), Lab::new());
    other_lab.compile(&["-g", "-DVERSION=2", "driver.c", "-o", "driver.so"]);
    let (first, second) = (lab.serve(&[]), other_lab.serve(&[]));
    for protocol in [":protocol :classic", ""] {
        let mut lisp = lab.connect(first.port, protocol);
        lisp.run(&format!("(setq other (connect-vxw :port {} {protocol}))", second.port));
        lisp.check(
            r#"
            (defvxw version "version" ())
            (list (version) (let ((*vxw-stream* s)) (version)) (version)) => (2 1 2)
            (vxw s (vxw-address "version" other) :integer) !! no such symbol
            (close other) => t
            (version) !! closed | connect again
            (vxw s "version" :integer) => 1
            "#,
        );
    }
}

#[test]
fn a_connection_is_a_stream_that_says_where_it_leads() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, ":host #x7f000001 :priority 255 :option #x1c");
    assert_eq!(lisp.run("s"), format!("#<vxw-connection 127.0.0.1:{}>", server.port));
    lisp.check("(list (streamp s) (send s :protocol) (= (send s :port) port)) => (t 2 t)");
    assert_has(&lisp.run("(progn (close s) (close s) s)"), &["closed"]);
}

#[test]
fn only_scan_looks_at_other_ports() {
    // A socket that is bound but does not listen keeps the lower port ours, and refuses connections.
    let lab = Lab::new();
    let (server, _below) = std::iter::repeat_with(|| lab.serve(&[]))
        .find_map(|server| crate::bad_input::reserve(server.port - 1).map(|below| (server, below)))
        .unwrap();
    let mut lisp = Session::start(&lab);
    lisp.check(&format!(
        r#"
        (connect-vxw :host "127.0.0.1" :port {below}) !! connection refused
        (send (connect-vxw :host "127.0.0.1" :port {below} :scan t) :port) => {port}
        "#,
        below = server.port - 1,
        port = server.port,
    ));
}

#[test]
fn connections_that_nothing_holds_are_collected() {
    on_both_protocols(
        r#"
        (defun descriptors () (sys:gc) (length (directory "/proc/self/fd")))
        (let ((before (descriptors))) (dotimes (i 40) (connect-vxw :port port)) (< (descriptors) (+ before 10))) => t
        (vxw s "add" :integer 1 2) => 3
        "#,
    );
}
