//! `load-foreign`, `defforeign` and `defcstruct`.

use reus_tests::run_program;

use crate::{PLAIN, WITH_TYPES, check};

const CALL: &str = r#"
(setq m (load-foreign "driver"))
(defun c (name parameters result &rest arguments) (apply (make-foreign-code name parameters result m) arguments))
"#;

#[test]
fn values_cross_as_declared() {
    let crowd = "(apply #'c \"crowd\" '(:integer :float :integer :float :integer :float :integer :float :integer \
                 :float :integer :float :integer :float :integer :float :integer :float32) :float \
                 '(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20.0))";
    let rows = [
        (r#"(c "negate" '(:integer) :int32 5)"#, "-5"),
        (r#"(c "same" '(:integer) :integer (- (expt 2 63)))"#, "-9223372036854775808"),
        (
            r#"(list (c "largest" () :pointer) (c "largest" () :short) (c "largest" () :void))"#,
            "(18446744073709551615 -1 nil)",
        ),
        (r#"(c "product" '(:float32 :float32) :float32 3 1/2)"#, "1.5"),
        (crowd, "2870.0"),
        (r#"(c "add_up" '(:integer) :float 10 1.0 2.0 3.0 4.0 5.0 6.0 7.0 8.0 9.0 10.0)"#, "55.0"),
        (
            r#"(list (c "greeting" () :string) (c "greeting" () '(:string 2)) (c "nothing" () '(:string)))"#,
            r#"("hello" "he" nil)"#,
        ),
        (r#"(fails "read-only" (setf (aref (c "greeting" () '(:foreign-string)) 0) 1))"#, "t"),
        (r#"(c "same" '(:string) :integer nil)"#, "0"),
        (r#"(list (c "close" () :int32 -1) (unix:errno))"#, "(-1 9)"),
        (r#"(funcall (make-foreign-code "same" () :integer (load "driver.so" :entry "")) 2)"#, "2"),
        (r#"(let ((a (unit-matrix 2))) (c "double_all" () :void a 4) a)"#, "#2f((2.0 0.0) (0.0 2.0))"),
        (
            r#"(let ((v (float-vector 0 0))) (c "keep" () :void v) (sys:gc) (c "bump_kept" () :void) v)"#,
            "#f(0.0 1.0)",
        ),
        (
            r#"(let ((v (float2double #f(1 2)))) (c "double_all" () :void v 2) (double2float v))"#,
            "#f(2.0 4.0)",
        ),
        (r#"(funcall (make-foreign-code "same" () :integer) 6)"#, "6"),
        (
            r#"(progn (defforeign same m (send m :find "same") () :integer) (list (same 1) (derivedp #'same foreign-code)))"#,
            "(1 t)",
        ),
    ];
    check(&[PLAIN], CALL, &rows);
}

#[test]
fn debug_information_settles_widths() {
    let rows = [
        (r#"(c "negate" '(:integer) :integer 5)"#, "-5"),
        (r#"(list (c "product" '(:float :float) :float 3 0.5) (c "product" () :float 3 0.5))"#, "(1.5 1.5)"),
        (r#"(c "atoi" '(:string) :integer "-3")"#, "-3"),
        (r#"(car (c "whole_path" () :integer))"#, ":tag"),
        (r#"(c "mode_number" '(:integer) :integer :run-fast)"#, "5"),
        (r#"(c "moved" '(:string :float) :integer '(:id 1 :at 2) 0.5)"#, "(:id 1 :at 2.5)"),
    ];
    check(&[WITH_TYPES], CALL, &rows);
}

#[test]
fn mistakes_are_errors() {
    let rows = [
        (r#"(fails "argument 1 of same" (c "same" '(:integer) :integer 1.5))"#, "t"),
        (r#"(fails "64 bits" (c "same" '(:integer) :integer (expt 2 64)))"#, "t"),
        (r#"(fails "string expected" (c "same" '(:string) :integer (vector 1)))"#, "t"),
        (r#"(fails "takes 1" (c "same" '(:integer) :integer))"#, "t"),
        (r#"(fails "at most 32" (apply #'c "same" () :integer (make-list 33 :initial-element 0)))"#, "t"),
        (r#"(fails "unknown type specifier :wide" (c "same" '(:wide) :integer 1))"#, "t"),
        (r#"(fails "no such foreign entry" (c "absent" () :integer))"#, "t"),
        (r#"(fails "is a variable" (c "gain" () :integer))"#, "t"),
        (r#"(fails "no code at" (c 12 () :integer))"#, "t"),
        (r#"(fails "LOAD-MODULE" (defforeign f "driver.so" "same" () :integer))"#, "t"),
        (r#"(fails "no such file" (load-foreign "absent.so"))"#, "t"),
        (r#"(fails "cannot load" (load-foreign "driver.c"))"#, "t"),
        (r#"(fails "not a C type" (defcstruct odd (a :wide)))"#, "t"),
    ];
    check(&[PLAIN], CALL, &rows);
}

#[test]
fn object_files_and_rebuilt_libraries_load() {
    let setup = r#"
(defun build (value)
  (with-open-file (f "part.c" :direction :output) (format f "long version(void) { return ~d; }~%" value))
  (unix:system "cc -shared -fPIC -o part.so part.c")
  (make-foreign-code "version" () :integer (load-foreign "part.so")))
"#;
    let rows = [
        (
            r#"(funcall (make-foreign-code "same" () :integer (load-foreign "driver.o" :ld-option "-lpthread")) 4)"#,
            "4",
        ),
        (r#"(fails "cannot link" (load-foreign "driver.o" :ld-option "-labsent"))"#, "t"),
        ("(mapcar #'funcall (list (build 1) (build 2) (build 3)))", "(1 2 3)"),
    ];
    check(&["-c"], setup, &rows);
}

#[test]
fn structs_have_the_layout_of_c() {
    let setup = r#"
(defcstruct point (id :short) (at :double))
(defcstruct path (tag :char) (from point) (via point 2) (name :char 6) (next :long *) (weights :float 2))
(defcarray counts :integer 3)
(setq p (instantiate path) n (instantiate counts))
(c "fill_path" '(:string) :void p)
(c "count_up" '(:string :integer) :void n 3)
"#;
    let rows = [
        (
            "(list (path-tag p) (path-from.id p) (path-from.at p) (path-via.id p 1) (path-via.at p 1))",
            "(1 2 3.0 6 7.0)",
        ),
        (
            "(list (subseq (path-name p) 0 3) (path-next p) (path-weights p 1) (length p))",
            r#"("abc" 8 10.0 80)"#,
        ),
        (r#"(progn (setf (path-name p) "z") (coerce (path-name p) cons))"#, "(122 0 0 0 0 0)"),
        ("(progn (send p :set 0.5 'weights 0) (incf (path-weights p 0)) (send p :get 'weights 0))", "1.5"),
        ("(list (counts n 2) (send n :set -1 1) (send n :get 1) (send path :offset 'name))", "(2 -1 -1 56)"),
        (
            r#"(list (fails "out of range" (path-weights p 2)) (fails "at most 6" (setf (path-name p) "too long")))"#,
            "(t t)",
        ),
        (r#"(fails "no such cstruct slot" (send p :get 'absent))"#, "t"),
    ];
    check(&[PLAIN], &format!("{CALL}{setup}"), &rows);
}

#[test]
fn a_thread_in_c_does_not_delay_a_collection() {
    let setup = r#"
(setq flags (integer-vector 0 0) job (sys:thread #'c "stay" () :void flags))
(while (= (aref flags 0) 0) (unix:usleep 1000))
"#;
    let rows = [("(progn (sys:gc) (setf (aref flags 1) 1) (sys:wait-thread job) flags)", "#i(1 1)")];
    check(&[PLAIN], &format!("{CALL}{setup}"), &rows);
}

#[test]
fn a_crash_names_the_function() {
    let outcome = run_program(r#"(defforeign measure (sys:sysmod) "strlen" () :integer) (measure 8)"#, &[]);
    assert_eq!(outcome.status, None);
    assert!(outcome.stderr.contains("the C function strlen crashed"), "{}", outcome.stderr);
}
