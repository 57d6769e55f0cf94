//! C calling Lisp.

use crate::{WITH_TYPES, check};

const SETUP: &str = r#"
(setq m (load-foreign "driver.so"))
(import-foreign m)
(defun-c-callable square ((n :integer)) :integer (length (make-list (* n n))))
(defun-c-callable broken ((n :integer)) :integer (push n seen) (if (= n 1) (error "joint ~d is stuck" n) 1))
(defun open-calls () (foreign-variable m "calls_open"))
(setq seen nil)
"#;

#[test]
fn arguments_and_results_are_converted() {
    let setup = r#"
(defun-c-callable twice ((n :integer)) (* 2 n))
(defun-c-callable third-of ((x :float32)) :float32 (/ x 3))
(defun-c-callable weigh ((text :string) (x :float)) :float (* x (length text)))
"#;
    let rows = [
        ("(list (repeat (pod-address 'square) 4) (repeat 'square 4))", "(14 14)"),
        ("(list (with-int 'twice -4) (with-float 'third-of 1.5) (with-text 'weigh 2))", "(-8 0.5 10.0)"),
        ("(list (with-float #'sqrt 9) (with-text #'(lambda (text x) (+ x (length text))) 1))", "(3.0 6.0)"),
        (
            "(let ((old (pod-address 'twice))) (defun-c-callable twice ((n :integer)) 7) (list (= old (pod-address 'twice)) (with-int old 1)))",
            "(t 7)",
        ),
        ("(repeat #'(lambda (n) (repeat 'square n)) 4)", "6"),
        (
            r#"(list (fails "defun-c-callable" (pod-address 'car)) (fails "undefined function" (with-int 'absent 1)))"#,
            "(t t)",
        ),
    ];
    check(&[WITH_TYPES], &format!("{SETUP}{setup}"), &rows);
}

#[test]
fn an_exit_waits_until_c_has_returned() {
    let rows = [
        ("(list (try (repeat 'broken 5)) seen (open-calls))", r#"("joint 1 is stuck" (1 0) 0)"#),
        (
            "(catch :failed (let ((*error-handler* #'(lambda (&rest why) (throw :failed (open-calls))))) (repeat 'broken 5)))",
            "0",
        ),
        (
            "(list (catch :out (repeat #'(lambda (n) (repeat #'(lambda (n) (throw :out :thrown)) 2)) 2)) (open-calls))",
            "(:thrown 0)",
        ),
        ("(list (block out (repeat #'(lambda (n) (return-from out :left)) 2)) (open-calls))", "(:left 0)"),
        ("(repeat #'(lambda (n) (try (repeat 'broken 5)) 1) 3)", "3"),
        (r#"(fails "result of the callback" (repeat #'(lambda (n) 'wrong) 1))"#, "t"),
        ("(repeat 'square 3)", "5"),
    ];
    check(&[WITH_TYPES], SETUP, &rows);
}

#[test]
fn threads_that_c_made_can_call_back() {
    let rows = [
        ("(on-threads 'square 4 10)", "1140"),
        ("(on-threads #'(lambda (n) (sys:gc) (repeat 'square 3)) 2 3)", "30"),
        ("(on-threads 'broken 1 3)", "2"),
        ("(catch :out (on-threads #'(lambda (n) (throw :out 1)) 1 1))", "0"),
        // The process ends while C is still calling.
        (
            "(let ((ticked (sys:make-semaphore))) (start-ticking #'(lambda (n) (sys:sema-post ticked))) (sys:sema-wait ticked))",
            "t",
        ),
    ];
    let reports = check(&[WITH_TYPES], SETUP, &rows).stderr;
    assert!(reports.contains("error in callback broken, so C gets 0: joint 1 is stuck"), "{reports}");
    assert!(reports.contains("no catcher found"), "{reports}");
}
