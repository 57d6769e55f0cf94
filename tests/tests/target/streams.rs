//! Subscriptions, as Lisp input streams.

use crate::support::{Lab, SAFE};

fn check(cases: &str) {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    lab.connect(server.port, "").check(cases);
}

#[test]
fn each_read_gives_a_number_a_time_and_a_value() {
    check(
        r#"
        (progn (setq before (now) feed (vxw-subscribe s "add" :integer :rate 50 :args '(40 2))) (input-stream-p feed)) => t
        (setq one (read feed) two (read feed))
        (list (car one) (caddr one) (length one) (> (car two) 0) (< (cadr one) (cadr two))) => (0 42 3 t t)
        (< (- before 1) (cadr one) (+ (now) 1)) => t
        (close feed) => t
        (ignore-errors (read feed)) => nil
        "#,
    );
}

#[test]
fn samples_are_whole_lisp_values() {
    check(
        r#"
        (defun sample (&rest how) (let ((feed (apply #'vxw-subscribe s how))) (prog1 (caddr (read feed)) (close feed))))
        (progn (vxw s "set_gain" :auto 0.123456789) (= (sample "gain" :auto) 0.123456789)) => t
        (sample "home" :auto :rate 0.5) => (:x 1.0 :y 2.0)
        (sample "rotation" (make-matrix 2 3)) => #2f((1.0 2.0 3.0) (4.0 5.0 6.0))
        (sample "vadd" '(float-vector 2) :args '(#f(1 2 3) #f(1 1 1))) => #f(2.0 3.0)
        (sample (vxw-address "greeting") :string) => "hello"
        (vxw s "device_id" :auto (sample "read_device" :auto)) => 9
        (let ((feed (vxw-subscribe s "rotation" (float-vector 0 0)))) (eq (caddr (read feed)) (caddr (read feed)))) => nil
        "#,
    );
}

#[test]
fn a_bad_subscription_is_refused_at_once() {
    check(
        r#"
        (vxw-subscribe s "absent" :auto) !! absent | no such symbol
        (vxw-subscribe s "add" :auto :args '(1)) !! add | 2 arguments
        (vxw-subscribe s "half" :auto :args 1.0) !! list | ARGS
        (vxw-subscribe s "gain" :auto :rate 0) !! rate | 20000
        (vxw-subscribe s "gain" :auto :rate 1e9) !! rate | 20000
        "#,
    );
}

#[test]
fn select_stream_and_def_async_see_samples() {
    check(
        r#"
        (setq slow (vxw-subscribe s "gain" :auto :rate 0.001) fast (vxw-subscribe s "gain" :auto :rate 200))
        (equal (select-stream (list slow) 100) (list slow)) => t
        (car (read slow)) => 0
        (equal (select-stream (list slow fast) 100) (list fast)) => t
        (setq seen nil)
        (def-async fast #'(lambda (stream) (push (list (car (read stream)) (vxw s "add" :auto 1 2)) seen)))
        (let ((wrong 0)) (while (< (length seen) 50) (unless (= (vxw s "add" :auto 20 22) 42) (incf wrong))) wrong) => 0
        (close fast)
        (list (apply #'> (mapcar #'car seen)) (remove 3 (mapcar #'cadr seen))) => (t nil)
        "#,
    );
}

#[test]
fn a_slow_reader_loses_the_oldest_samples_and_sees_the_gap() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(r#"(car (read (setq feed (vxw-subscribe s "read_next" :auto :rate 5000)))) => 0"#);
    lisp.await_value(r#"(> (vxw-variable s "counter") 20000)"#, "t");
    lisp.await_value("(> (property (vxw-status s) :dropped-samples) 10000)", "t");
    lisp.check("(> (car (read feed)) 5000) => t");
}

#[test]
fn closing_ends_the_sampling_and_the_stream() {
    check(
        r#"
        (defun settled () (let ((before (vxw-variable s "counter"))) (unix:usleep 200000) (= before (vxw-variable s "counter"))))
        (close (vxw-subscribe s "read_next" :auto :rate 1000))
        (until (settled))
        (setq feed (vxw-subscribe s "gain" :auto))
        (close s)
        (until (eq (read feed nil :end) :end))
        "#,
    );
}

#[test]
fn a_stop_leaves_readings_running_and_pauses_other_samples() {
    check(
        r#"
        (setq reading (vxw-subscribe s "read_gain" :auto) moving (vxw-subscribe s "add" :auto :args '(1 2)))
        (progn (vxw-stop s) (setq stopped (now)))
        (until (> (cadr (read reading)) (+ stopped 0.2)))
        (while (select-stream (list moving) 0.01) (assert (< (cadr (read moving)) (+ stopped 0.1))))
        (progn (vxw-arm s :lease 60) (> (cadr (read moving)) (+ stopped 0.1))) => t
        "#,
    );
}

#[test]
fn a_sampled_function_that_crashes_ends_its_stream_with_the_cause() {
    check(
        r#"
        (setq steady (vxw-subscribe s "gain" :auto) doomed (vxw-subscribe s "crash_later" :auto))
        (loop (read doomed)) !! has ended | crash_later | SIGSEGV
        (progn (setq crashed (now)) (until (> (cadr (read steady)) crashed)))
        (read-line steady) !! use read
        "#,
    );
}
