//! What vxws 2 knows from the library itself: types, structs, variables, imports and uploads.

use crate::support::{Lab, SAFE, assert_has};

fn check(cases: &str) {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    lab.connect(server.port, "").check(cases);
}

#[test]
fn values_lose_nothing_and_must_fit() {
    check(
        r#"
        (vxw s "echo64" :auto (- (expt 2 63))) => -9223372036854775808
        (vxw s "echo_unsigned" :auto (1- (expt 2 64))) => 18446744073709551615
        (= (vxw s "fabs" :auto -0.1) 0.1) => t
        (vxw s "echo64" :auto (expt 2 63)) !! echo64 | does not fit
        (vxw s "echo8" :auto -1) !! echo8 | uint8_t | 0 to 255
        (vxw s "add" :auto 1) !! add | 2 arguments
        (list (vxw s "greeting" :auto) (vxw s "greeting" :string)) => ("hello" "hello")
        (list (vxw s "set_gain" :auto 2) (vxw s "nothing" :auto)) => (nil nil)
        (list (vxw s "gait_number" :auto :gait-trot) (vxw s "gait_number" :auto "GAIT_WALK")) => (4 1)
        (vxw s "gait_number" :auto :gallop) !! GAIT_WALK, GAIT_TROT
        (vxw s "total" :auto '(1 2 3) 3) => 6
        (vxw s "reverse3" :auto #i(1 2147483648 3)) !! element 1 | does not fit
        (vxw s "vadd" :auto #f(1 2 1e300) #f(0 0 0)) !! element 2 | does not fit
        "#,
    );
}

#[test]
fn vectors_come_back_with_what_c_wrote() {
    check(
        r#"
        (let ((v (float-vector 1 2 3))) (vxw s "scale" :auto v 2 10) v) => #f(10.0 20.0 3.0)
        (let ((m (unit-matrix 2))) (vxw s "scale" :auto m 4 3) m) => #2f((3.0 0.0) (0.0 3.0))
        (let ((text (copy-seq "move"))) (vxw s "upcase" :auto text) text) => "MOVE"
        (let ((v (float-vector 0.1 0.2 0.3))) (vxw s "vadd" :auto v v) (equal v (float-vector 0.1 0.2 0.3))) => t
        (let ((v (integer-vector 1 2))) (vxw s "scale" :auto v 2 2) v) => #i(2 4)
        (vxw s "scale" :auto (integer-vector 1 2) 2 0.5) !! scale: the call ran | argument 1 | float vector
        "#,
    );
}

#[test]
fn structs_are_property_lists() {
    check(
        r#"
        (vxw s "mirror" :auto '(:x 1 :y 2.5)) => (:x 2.5 :y 1.0)
        (let ((pose (list :y 2.0 :x 1.0))) (vxw s "shift" :auto pose 1) pose) => (:y 2.0 :x 2.0)
        (let ((poses (list (list :x 1) (list :x 5)))) (vxw s "shift" :auto poses 2) poses) => ((:x 2.0 :y 0.0) (:x 6.0 :y 0.0))
        (setq limits (float-vector 0 0) joint (list :max-speed 1.5 :limits limits))
        (progn (vxw s "describe_joint" :auto joint) joint) => (:max-speed 1.5 :limits #f(0.0 3.0) :name "elbow" :origin (:x 0.0 :y 7.0))
        limits => #f(0.0 3.0)
        (remove-if #'symbolp (vxw s "swap_gains" :auto (vxw s "swap_gains" :auto '(:|K| 1 :|k| 2)))) => (1 2)
        (vxw s "mirror" :auto '(:x 1 :z 2)) !! mirror | no member "z" | x, y
        (vxw s "mirror" :auto '(:x 1 :y)) !! a value after each keyword
        "#,
    );
}

#[test]
fn an_opaque_pointer_is_a_handle() {
    check(
        r##"
        (send (setq device (vxw s "open_device" :auto 7)) :type) => "struct device *"
        (subseq (prin1-to-string device) 0 28) => "#<vxw-handle struct device *"
        (list (vxw s "device_id" :auto device) (vxw s "device_id" :auto nil)) => (7 -1)
        (equal (vxw s "read_device" :auto) (vxw s "read_device" :auto)) => t
        (let ((found (list nil))) (vxw s "find_device" :auto found) (vxw s "device_id" :auto (car found))) => 3
        (vxw s "strlen" :auto device) !! strlen
        (vxw s "device_id" :auto 4096) !! device_id
        (vxw s "crash" :auto) !! SIGSEGV
        (vxw s "device_id" :auto device) !! stale
        "##,
    );
}

#[test]
fn variables_are_read_and_written() {
    check(
        r#"
        (vxw-variable s "gain") => 1.5
        (list (setf (vxw-variable s "gain") 3) (vxw s "read_gain" :auto)) => (3 3.0)
        (incf (vxw-variable s "counter") 5) => 5
        (vxw-variable s "rotation") => #2f((1.0 2.0 3.0) (4.0 5.0 6.0))
        (aref (vxw-variable s "rotation") 1 2) => 6.0
        (progn (setf (vxw-variable s "home") '(:y 9)) (vxw-variable s "home")) => (:x 1.0 :y 9.0)
        (setf (vxw-variable s "counter") 1.5) !! counter | int
        (setf (vxw-variable s "counter") 'one) !! counter: cannot send one
        (vxw-variable s "absent") !! absent | no such symbol
        (vxw-variable s "add") !! a function, not a variable
        "#,
    );
}

#[test]
fn symbols_are_listed_with_their_types() {
    check(
        r#"
        (defun entry (name &rest keys) (assoc name (apply #'vxw-symbols s keys) :test #'equal))
        (entry "set_gain") => ("set_gain" :function "void set_gain(double value)" "driver.so")
        (entry "gain") => ("gain" :variable "double gain" "driver.so")
        (list (entry "note") (entry "strlen") (cadr (entry "strlen" :system t))) => (nil nil :function)
        "#,
    );
}

#[test]
fn import_defines_functions_and_replaces_none_silently() {
    let lab = Lab::new();
    let (server, second) = (lab.serve(&[]), lab.serve(&[]));
    let mut lisp = lab.connect(server.port, "");
    lisp.check(
        r#"
        (defun mine () :mine)
        (car (memq 'set-gain (vxw-import s))) => set-gain
        (progn (set-gain 4) (read-gain)) => 4.0
        (list (length '(1 2)) (mine) (fboundp 'gain) (fboundp 'strlen)) => (2 :mine nil nil)
        (set-gain) !! set_gain | 1 argument
        (let ((*standard-output* *error-output*)) (help 'set-gain))
        (defun half (x) :mine)
        (progn (vxw-import s) (list (half 1) (read-gain))) => (:mine 4.0)
        "#,
    );
    assert_has(
        &lab.read("errors"),
        &["skipped", "length", "mine", "half", ":prefix", "void set_gain(double value)"],
    );
    assert!(!lab.read("errors").contains("read-gain"));
    lisp.run(&format!("(setq other (connect-vxw :port {}))", second.port));
    lisp.check(
        r#"
        (vxw-import other :prefix "left-")
        (list (left-length) (left-read-gain) (read-gain)) => (1000 1.5 4.0)
        (progn (vxw-import other) (read-gain)) => 1.5
        "#,
    );
    assert_has(&lab.read("errors"), &["another target", "set-gain"]);
}

#[test]
fn a_library_is_uploaded_and_replaced() {
    let lab = Lab::new();
    std::fs::create_dir(lab.folder().join("new")).unwrap();
    std::fs::create_dir(lab.folder().join("bad")).unwrap();
    lab.compile(&["-g", "-DVERSION=2", "driver.c", "-o", "new/driver.so"]);
    lab.write("bad/driver.so", "not a library");
    lab.write("extra.c", "int twice(int x) { return 2 * x; }");
    lab.compile(&["extra.c", "-o", "extra.so"]);
    let server = lab.serve(SAFE);
    lab.connect(server.port, "").check(
        r#"
        (vxw-import s)
        (defvxw old-style "version" ())
        (connect-vxw :port port :protocol :classic)
        (list (version) (old-style)) => (1 1)
        (vxw-load s "bad/driver.so") !! driver.so
        (vxw-load s "absent.so") !! absent.so | No such file
        (vxw-arm s :lease 60)
        (vxw-load s "new/driver.so") !! armed | disarm
        (progn (vxw-disarm s) (version)) => 1
        (vxw-load s (pathname "new/driver.so")) => t
        (list (version) (old-style)) => (2 2)
        (progn (vxw-load s "extra.so") (vxw-import s) (twice 21)) => 42
        (crash) !! SIGSEGV
        (list (version) (twice 1)) => (2 2)
        "#,
    );
    assert_has(&lab.read("errors"), &["no C types; use -g or --declare: twice"]);
}

#[test]
fn allow_limits_what_a_host_can_reach() {
    let lab = Lab::new();
    let server = lab.serve(&["--allow", "read_g*"]);
    lab.connect(server.port, "").check(
        r#"
        (vxw-import s) => (read-gain)
        (vxw s "add" :auto 1 2) !! add | --allow
        (vxw-load s "driver.so") !! --allow
        (vxw (connect-vxw :port port :protocol :classic) "add" :integer 1 2) !! not permitted
        "#,
    );
}
