//! `import-foreign`.

use crate::{PLAIN, WITH_TYPES, check};

const IMPORT: &str = r#"(setq m (load-foreign "driver.so")) (import-foreign m)"#;

#[test]
fn types_come_from_debug_information() {
    let rows = [
        (
            "(list (negate 5) (largest) (is-even 4) (product 3 0.5) (greeting) (nothing))",
            r#"(-5 18446744073709551615 1 1.5 "hello" nil)"#,
        ),
        ("(crowd 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20)", "2870.0"),
        ("(list (add-up 2 1.5 2.0) (mode-number :run-fast) (total-length '(\"ab\" \"cde\") 2))", "(3.5 5 5)"),
        ("(let ((v (float-vector 1 2))) (list (eq (double-all v 2) v) v))", "(t #f(2.0 4.0))"),
        ("(let ((v (float-vector 0 0))) (keep v) (sys:gc) (bump-kept) v)", "#f(0.0 1.0)"),
        ("(let ((v (float-vector 3 0.1))) (halve-first v) (list (aref v 0) (= (aref v 1) 0.1)))", "(1.5 t)"),
        ("(let ((v (integer-vector 9 9 9))) (count-up v 3) v)", "#i(0 1 2)"),
        (r#"(let ((s (copy-seq "go"))) (shout s) s)"#, r#""GO""#),
        ("(list (norm1 #i(1 2 3)) (norm1 '(1 2 3.5)))", "(6.0 6.5)"),
        ("(moved '(:id 1 :at 2) 0.5)", "(:id 1 :at 2.5)"),
        ("(let ((p (list :at 1.0))) (nudge p) p)", "(:id 1 :at 2.0)"),
        (
            "(let ((p (instantiate (symbol-value (defcstruct point (id :short) (at :double)))))) (nudge p) (moved p 1))",
            "(:id 1 :at 2.0)",
        ),
        (
            "(let ((p (new-point))) (nudge p) (list (send p :c-type) (send p :read)))",
            r#"("struct point *" (:id 1 :at 3.5))"#,
        ),
        ("(list (send (samples) :read 3) (sys:peek (send (samples) :address) :integer))", "(#i(7 8 9) 7)"),
        (
            r#"(list (setf (foreign-variable m "gain") 4) (scaled 2) (foreign-variable m "revision"))"#,
            "(4 8.0 3)",
        ),
        (r#"(and (substringp "int negate(int x)" (documentation 'negate)) t)"#, "t"),
    ];
    let outcome = check(&[WITH_TYPES], IMPORT, &rows);
    assert_eq!(outcome.stderr, "");
}

#[test]
fn what_does_not_fit_is_refused() {
    let rows = [
        (r#"(fails "does not fit" (is-even 256))"#, "t"),
        (r#"(fails "expected int" (negate 1.5))"#, "t"),
        (r#"(fails "takes 1 argument" (negate))"#, "t"),
        (r#"(fails "argument 1 of int negate" (negate 'five))"#, "t"),
        (r#"(fails "got the integer 5" (nudge 5))"#, "t"),
        (r#"(fails "no member" (moved '(:speed 1) 0))"#, "t"),
        (r#"(fails "property list" (moved '(:id) 0))"#, "t"),
        (r#"(fails "pointer to int" (nudge (samples)))"#, "t"),
        (r#"(fails "needs 16 bytes" (nudge (instantiate (symbol-value (defcarray few :char 4)))))"#, "t"),
        (r#"(fails "give a float vector" (halve-first (integer-vector 1)))"#, "t"),
        (r#"(fails "circular" (let ((l (list 1))) (norm1 (rplacd l l))))"#, "t"),
        (r#"(fails "const" (setf (foreign-variable m "revision") 4))"#, "t"),
        (r#"(fails "readable bytes" (send (samples) :read 100000000))"#, "t"),
    ];
    check(&[WITH_TYPES], IMPORT, &rows);
}

#[test]
fn a_header_gives_types_and_lisp_functions_stay() {
    let setup = r#"
(with-open-file (f "driver.h" :direction :output)
  (format f "float product(float, float); double norm1(const double v[3]);~%"))
(defun same (x) :mine)
(import-foreign "driver.so" :declare "driver.h")
"#;
    let rows = [
        ("(list (product 2 3) (negate 2) (same 1))", "(6.0 -2 :mine)"),
        (r#"(fails "needs 3 elements, got 2" (norm1 #f(1 2)))"#, "t"),
        (r#"(progn (import-foreign "driver.so" :prefix "d-") (d-same 1))"#, "1"),
    ];
    let warnings = check(&[PLAIN], setup, &rows).stderr;
    assert!(warnings.contains("use :prefix or defforeign: same"), "{warnings}");
    assert!(warnings.contains("build with -g"), "{warnings}");
}

#[test]
fn unions_bit_fields_paths_and_constants_work_as_on_a_target() {
    let source = reus_tests::repository().join("tests/tests/target/support/device.c");
    let setup = format!(
        r#"(unix:system (format nil "cc -shared -fPIC -pthread -o device.so '~a'" {source:?}))
           (setq m (load-foreign "device.so" :declare {source:?} :include "." :define "SPARE=3"))
           (import-foreign m) (setq box (list nil)) (dev-open "x" box) (setq h (car box))"#
    );
    let rows = [
        ("(can-send '(:can-id 1 :len 2))", "2"),
        (
            r#"(progn (setf (foreign-variable m "status_word.fault") 1) (foreign-variable m "status_word"))"#,
            "(:ready 1 :on 1 :fault 1 :rest 0)",
        ),
        (r#"(foreign-variable m "scan.ranges" :count 2)"#, "#f(1.0 2.0)"),
        (r#"(progn (setf (foreign-member h "peer.reads") :mode-fault) (foreign-member h "reads"))"#, "2"),
        (r#"(list (dev-state :mode-fault) (foreign-constant m "DEV_MAX * SPARE"))"#, "(2 18)"),
        (r#"(fails "cannot be read" (foreign-member h "ctrl[1000000000000]"))"#, "t"),
        (r#"(fails "past the end" (read-words (integer-vector 0) 8))"#, "t"),
    ];
    check(&[], &setup, &rows);
}
