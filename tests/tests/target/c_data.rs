//! C data in place: paths, out parameters, constants, callbacks, and what guards them.

use crate::support::session::{Session, Terminal};
use crate::support::{Lab, Server, assert_has};

const OPEN: &str = r#"(setq h (getf (vxw s "dev_open" :auto "x" (vxw-out)) :out))"#;

pub fn device_lab() -> Lab {
    let lab = Lab::new();
    lab.write("device.c", include_str!("support/device.c"));
    lab.compile(&["-g3", "-pthread", "device.c", "-o", "driver.so"]);
    lab
}

/// A session whose `h` is an open device.
fn start(flags: &str) -> (Session, Server, Lab) {
    let lab = device_lab();
    let server = lab.serve(&flags.split_whitespace().collect::<Vec<_>>());
    let mut lisp = lab.connect(server.port, "");
    lisp.run(OPEN);
    (lisp, server, lab)
}

fn check(flags: &str, cases: &str) {
    start(flags).0.check(cases);
}

#[test]
fn paths_reach_into_variables_and_handles() {
    check(
        "",
        r#"
        (setf (vxw-variable s "axes[2].kp") 1.5) => 1.5
        (vxw-variable s "axes[1]" :count 2) => ((:kp 0.0 :kd 0.0) (:kp 1.5 :kd 0.0))
        (vxw-variable s "scan.ranges" :count (vxw-variable s "scan.n")) => #f(1.0 2.0 3.0)
        (progn (setf (vxw-member s h "ctrl[1]") 0.5) (incf (vxw-member s h "peer->peer.ctrl[1]"))) => 1.5
        (progn (setf (vxw-member s h "ctrl[2]" :count 2) #f(3 4)) (vxw-member s h "ctrl" :count 4)) => #f(0.0 1.5 3.0 4.0)
        (vxw-member s (vxw-member s h "peer") "axis") => (:kp 0.0 :kd 0.0)
        (vxw-member s (vxw s "cfg_ptr" :auto) "m") => #2f((0.0 0.0) (0.0 0.0))
        (length (getf (vxw-variable s (vxw s "cfg_ptr" :auto)) :ax)) => 2
        (vxw-variable s "status_word") => (:ready 1 :on 1 :fault 0 :rest 0)
        (vxw-variable s "reg0") => (:raw 7 :b #i(7 0 0 0))
        (vxw-variable s "robot") => (:q #f(1.0 2.0) :st (:ready 0 :on 0 :fault 0 :rest 0) :cycle 0)
        (vxw-variable s "axes[6].kp") !! axes[6].kp: index 6 is past the end
        (setf (vxw-variable s "status_word.on") 2) !! status_word.on: 2 does not fit | 0 to 1
        (setf (vxw-member s h "ctrl") #f(1 2)) !! device_t.ctrl | give an index or a count
        (vxw-member s h "gian") !! it has reads, gain
        (vxw-member s h "ctrl" :count -1) !! count
        (vxw-member s h "ctrl" :count 100000000) !! too large
        (vxw-member s nil "gain") !! null
        (vxw-member s 4096 "gain") !! give a handle
        (vxw-variable s "axis[0]") !! no such symbol
        "#,
    );
}

#[test]
fn calls_take_unions_keywords_truths_and_out_parameters() {
    check(
        "",
        r#"
        (vxw s "dev_read" :auto h (vxw-out)) => (:result 0 :out (:t 1 :q #f(0.5 0.0) :mode 1 :ok 1))
        (vxw s "read_words" :auto (vxw-out 3) 2) => (:result nil :to #i(7 7 0))
        (vxw s "can_send" :auto '(:can-id #x123 :len 2 :data #i(1 2 0 0 0 0 0 0))) => 2
        (vxw s "can_send" :auto (getf (vxw s "can_recv" :auto (vxw-out)) :frame)) => 2
        (list (vxw s "dev_state" :auto :mode-fault) (vxw s "dev_enable" :auto t) (vxw s "dev_enable" :auto nil)) => (2 1 0)
        (list (vxw-constant s "DEV_MAX") (vxw-constant s "MODE_RUN") (vxw-constant s "CAN_MTU")) => (6 1 16)
        (list (vxw s "dev_fail" :auto h) (vxw-errno s) (vxw-variable s "errno")) => (-1 110 110)
        (vxw-errno (connect-vxw :port port)) => 0
        (progn (vxw s "dev_state" :auto 1) (vxw-errno s)) => 0
        (vxw s "dev_state" :auto t) !! argument 1: t is only for a bool
        (vxw s "dev_state" :auto nil) !! expected int
        (vxw s "dev_state" :auto (vxw-out)) !! must be a pointer
        (vxw s "can_send" :auto (vxw-out)) !! C only reads it
        (vxw s "read_words" :auto (vxw-out 1000000000) 1) !! at most
        (vxw-constant s "DEV_MIN") !! DEV_MIN: no such constant
        "#,
    );
}

#[test]
fn out_parameters_paths_and_members_are_streamed_and_recorded() {
    let (mut lisp, _server, _lab) = start("");
    lisp.check(
        r#"
        (start-recording "run.mcap")
        (defun first-of (&rest how) (with-open-stream (feed (apply #'vxw-subscribe s how)) (caddr (read feed))))
        (progn (g-eval "(defvar int unrelated)") (setf (vxw-member s h "ctrl[0]") 2 (vxw-variable s "axes[1].kp") 3))
        (first-of "dev_read" :auto :rate 1 :args (list h (vxw-out))) => (:result 0 :out (:t 1 :q #f(0.5 0.0) :mode 1 :ok 1))
        (first-of "axes[1].kp" :auto) => 3.0
        (first-of "scan.ranges" '(float-vector 2)) => #f(1.0 2.0)
        (first-of "ctrl" :auto :of h :count 2) => #f(2.0 0.0)
        (first-of "axes[9].kp" :auto) !! past the end
        (let ((events (vxw-callback s))) (vxw s "dev_on_event" :auto events nil) (vxw s "dev_fire" :auto 1) (read events))
        (stop-recording)
        (defun played (entry) (caddr (read (replay "run.mcap" :entry entry))))
        (played "dev_read") => (:result 0 :out (:t 1 :q #f(0.5 0.0) :mode 1 :ok 1))
        (list (played "axes[1].kp") (played "device_t.ctrl")) => (3.0 #f(2.0 0.0))
        (subseq (played "callback") 0 3) => (0 "tick" (:kp 0.0 :kd 2.0))
        "#,
    );
}

#[test]
fn overruns_and_bad_addresses_are_errors() {
    check(
        "",
        r#"
        (vxw s "read_words" :auto (integer-vector 0) 8) !! argument 1 (to): C wrote past the end
        (vxw s "read_words" :auto (vxw-out 2) 250) !! C wrote past the end
        (vxw-member s h "ctrl[1000000000000]") !! cannot be read
        (setq page (vxw s "map_page" :auto) feed (vxw-subscribe s "[0]" :auto :of page :rate 20000))
        (vxw s "unmap_page" :auto page)
        (vxw-member s page "[0]") !! cannot be read
        (setf (vxw-member s page "[0]") 1) !! cannot be written
        (setq block (vxw-new s "struct axis" :count 2))
        (vxw-member s block "[2].kp") !! past the end
        (vxw-free s h) !! did not allocate
        (progn (vxw-free s block) (vxw-new s "struct axis" :count 2) (vxw-member s block "kp")) !! stale
        (vxw-new s "double" :count 100000000) !! free some
        (vxw-member s h "reads") => 0
        (vxw s "fill_forward" :auto (vxw-out 8) 100000) !! SIGSEGV | fill_forward
        (vxw-member s h "reads") !! stale
        "#,
    );
}

#[test]
fn a_callback_is_a_stream_that_never_holds_up_the_driver() {
    let (mut lisp, server, lab) = start("");
    lisp.check(
        r#"
        (setq events (vxw-callback s :counts '(nil nil nil :arg5)))
        (progn (vxw s "dev_on_event" :auto events h) (vxw s "dev_fire" :auto 2))
        (butlast (caddr (read events))) => (0 "tick" (:kp 0.0 :kd 2.0) #i(4 5) 2)
        (let ((event (read events))) (list (car event) (< (abs (- (cadr event) (now))) 60) (caaddr event))) => (1 t 1)
        (vxw s "dev_fire" :auto 50000)
        (let ((event (read events))) (= (- (car event) 2) (caaddr event))) => t
        (vxw s "dev_state" :auto events) !! a callback is for a pointer to a function
        (vxw s "dev_on_event" :auto (vxw-callback s :counts '(2)) nil) !! count for parameter 1
        (vxw s "dev_on_event" :auto #'(lambda () 1) nil) !! vxw-callback
        "#,
    );
    lisp.finish();
    let mut next = lab.connect(server.port, "");
    next.check(
        r#"
        (vxw s "dev_fire" :auto 10000) => nil
        (setq events (vxw-callback s))
        (vxw s "abort" :auto) !! SIGABRT
        (read events) !! from before a restart
        "#,
    );
}

#[test]
fn a_g_function_answers_a_callback() {
    check(
        "--on-stop halt",
        r#"
        (g-eval "(defun float scaled ((float x) ((strong vector float 2) gains)) (* x (aref gains 1))) (defun int wrong ((int n)) n)")
        (vxw s "dev_filter" :auto '(:filter "scaled" :enabled t) 2) => 6.0
        (g-eval "(defextern float dev-filter (u-int float))")
        (setq hooks (vxw-new s "struct hooks"))
        (setf (vxw-member s hooks "filter") :scaled (vxw-member s hooks "enabled") t)
        (g-eval "(defun float via-c ((u-int hooks)) (dev-filter hooks 4.0))")
        (vxw s "via-c" :auto hooks) => 12.0
        (vxw s "dev_filter" :auto '(:filter "wrong") 2) !! wrong cannot be | its argument 1 is int
        (vxw s "dev_filter" :auto '(:filter "absent") 2) !! absent is no G function
        (g-eval "(defun float scaled ((float x) ((strong vector float 2) gains)) (aref gains (truncate x)))")
        (list (vxw s "dev_filter" :auto hooks 1) (vxw s "dev_filter" :auto hooks 5)) => (3.0 0.0)
        (state s) => :stopped
        "#,
    );
}

#[test]
fn the_lease_and_the_latch_bind_members() {
    check(
        "--on-stop halt --read-only dev.gain --read-only scan.ranges --read-only device_t.axis",
        r#"
        (progn (setq other (connect-vxw :port port)) (vxw-arm s :lease 60 :stop-on-error nil))
        (setf (vxw-member s h "gain") 2) => 2
        (setf (vxw-member other h "gain") 3) !! in control
        (setf (vxw-variable other "axes[0].kp") 3) !! in control
        (vxw-member other h "reads") !! in control | --read-only
        (vxw-stop s)
        (setf (vxw-member s h "gain") 3) !! stopped
        (list (vxw-member s h "gain") (vxw-member s h "axis.kp") (vxw-variable s "axes[0].kp")) => (2.0 0.0 0.0)
        (vxw-variable s "scan.ranges[2]") => 3.0
        (vxw-member s h "ctrl[0]") !! stopped
        (vxw-member s h "peer.gain") !! stopped
        (vxw-member s h "[1].gain") !! stopped
        (vxw-member s h "") !! stopped
        "#,
    );
}

#[test]
fn allow_needs_a_pattern_for_each_member() {
    check(
        "--allow dev* --allow device_t.ctrl --allow axis.kp --allow scan --allow speed_ptr --allow DEV_*",
        r#"
        (list (setf (vxw-member s h "ctrl[1]") 2) (vxw-member s h "axis.kp") (vxw-variable s "scan.ranges[0]")) => (2 0.0 1.0)
        (vxw-member s h "gain") !! --allow | dev.gain
        (setf (vxw-member s h "axis.kd") 1) !! --allow
        (vxw-member s h "") !! --allow
        (vxw-member s h "peer.ctrl[0]") !! dev.peer
        (vxw-member s h "[1].ctrl") !! --allow
        (vxw-member s (vxw s "speed_ptr" :auto) "[0]") !! --allow
        (vxw-variable s "axes[0].kp") !! --allow
        (vxw-subscribe s "gain" :auto :of h) !! --allow
        (list (vxw-constant s "DEV_MAX") (vxw-member s (vxw-new s "int" :count 2) "[1]")) => (6 0)
        (vxw-constant s "MODE_RUN") !! --allow
        (vxw-member s (vxw-new s "char *") "[0]") !! --allow
        "#,
    );
}

#[test]
fn limits_bound_variables_members_and_struct_arguments() {
    let limits = "speed=-1:1 axis.kd=0:0.1 axes[1].kp=0:5 cfg.m=0:9 device_t.ctrl=-2:2 dev_state.which=0:1 \
                  send_command.command.torque=-5:5 command.level=0:3 status.rest=0:7";
    check(
        &limits.split_whitespace().map(|limit| format!("--limit {limit} ")).collect::<String>(),
        r#"
        (list (setf (vxw-variable s "speed") 1) (setf (vxw-variable s "axes[0].kp") 50) (setf (vxw-member s h "axis.kd") 0.1)) => (1 50 0.1)
        (setf (vxw-variable s "speed") 1.5) !! speed: the value is 1.5 | --limit speed=-1:1
        (setf (vxw-variable s "speed") (vxw s "nan" :auto "")) !! NaN
        (setf (vxw-variable s "axes[1]") '(:kp 6)) !! axes[1].kp=0:5
        (setf (vxw-variable s "cfg") '(:ax ((:kd 0) (:kd 1)))) !! at ax[1].kd is 1.0
        (setf (vxw-member s (vxw s "cfg_ptr" :auto) "m[1][0]") 10) !! cfg.m=0:9
        (setf (vxw-member s h "peer.ctrl" :count 2) #f(1 3)) !! ctrl[1] is 3.0
        (setf (vxw-member s (vxw-member s h "ctrl") "[0]") 3) !! device_t.ctrl
        (setf (vxw-variable s "robot.st") '(:on 1 :rest 8)) !! status.rest
        (list (vxw-variable s "speed") (vxw-member s h "ctrl" :count 2) (vxw-variable s "robot.st.on")) => (1.0 #f(0.0 0.0) 0)
        (vxw s "dev_state" :auto :mode-fault) !! dev_state.which
        (vxw s "send_command" :auto '(:torque #f(1 -6))) !! argument 1 at torque[1] is -6.0 | not called
        (vxw s "send_command" :auto '(:code 200)) !! level is -56
        (vxw s "send_axis" :auto '(:kd 0.2)) !! axis.kd
        (let ((command (vxw-new s "struct command"))) (setf (vxw-member s command "torque[0]") 9) (vxw s "send_command" :auto command)) !! torque[0] is 9.0
        (g-eval "(defstruct axis (float kp) (float kd)) (defextern int send-axis (axis)) (send-axis #(0.0 0.5))") !! axis.kd
        (list (vxw s "dev_state" :auto :mode-run) (vxw s "send_command" :auto '(:torque #f(5 -5) :code 3))) => (1 1)
        "#,
    );
}

#[test]
fn a_limit_on_no_number_is_refused_at_the_start() {
    let lab = device_lab();
    let cases = [
        ("axis.ki", "it has kp, kd"),
        ("axes", "name one of its members: kp, kd"),
        ("send_axis.axis", "name one of its members"),
        ("axes[6].kp", "past the end"),
        ("dev.peer", "no number"),
        ("sped", "no function, variable or struct \"sped\"; they have speed"),
    ];
    for (subject, words) in cases {
        let mut command = std::process::Command::new(reus_tests::binary("vxwserv"));
        command.args(["--port", "0", "--load", "./driver.so", "--limit", &format!("{subject}=0:1")]);
        assert_has(&reus_tests::finish(command.current_dir(lab.folder())).stderr, &[words]);
    }
}

#[test]
fn the_prompt_shows_a_samples_time_in_full() {
    let lab = Lab::new();
    let mut terminal = Terminal::start(&lab, &[]);
    terminal.enter("(print (list 7 1798139000.25 2e9))");
    terminal.expect("(7 1.798139e+09 2.000000e+09)");
    terminal.expect("(7 1798139000.250000 2.000000e+09)");
}
