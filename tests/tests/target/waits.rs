//! Waiting for a target: timeouts, Ctrl-C, handlers, threads, forks and asynchronous calls.

use nix::sys::signal::Signal;

use crate::support::session::Terminal;
use crate::support::{Lab, assert_has};

const PROTOCOLS: [&str; 2] = [":protocol :classic", ":protocol 2"];

#[test]
fn after_a_timeout_the_next_call_gets_its_own_reply() {
    for protocol in PROTOCOLS {
        let lab = Lab::new();
        let server = lab.serve(&[]);
        let mut lisp = lab.connect(server.port, &format!("{protocol} :timeout 3"));
        lisp.check(
            r#"
            (vxw s "hold" :integer 111) !! hold | timed out | may still be running
            (vxw s "add" :integer 1 2) => 3
            "#,
        );
        lab.write("release", "");
        lab.await_note("released", 1);
        lisp.check(r#"(vxw s "add" :integer 2 2) => 4"#);
        assert_eq!(lab.count("hold"), 1);
    }
}

#[test]
fn a_silent_peer_cannot_hold_the_connect() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = silent.local_addr().unwrap().port();
    let cases = format!("(connect-vxw :port {port} :timeout 0.2) !! timed out | vxws target");
    crate::support::session::Session::start(&Lab::new()).check(&cases);
}

#[test]
fn ctrl_c_ends_a_wait_and_the_next_call_works() {
    for protocol in PROTOCOLS {
        let lab = Lab::new();
        let server = lab.serve(&[]);
        let mut prompt = Terminal::start(&lab, &[]);
        prompt.enter(&format!("(setq s (connect-vxw :port {} :timeout nil {protocol}))", server.port));
        prompt.enter(r#"(vxw s "hold" :integer 111)"#);
        lab.await_note("hold", 1);
        prompt.press("\x03");
        prompt.enter(r#"(vxw s "add" :integer 4000 321)"#);
        prompt.expect("4321");
        lab.write("release", "");
        lab.await_note("released", 1);
        prompt.enter(r#"(vxw s "add" :integer 5000 432)"#);
        prompt.expect("5432");
        assert_eq!(lab.count("hold"), 1);
    }
}

#[test]
fn a_call_in_a_handler_never_takes_the_interrupted_calls_reply() {
    for protocol in PROTOCOLS {
        let lab = Lab::new();
        let server = lab.serve(&[]);
        let mut lisp = lab.connect(server.port, protocol);
        lisp.check(
            r#"
            (defun handle (signal code) (sys:gc) (close (open "release" :direction :output)) (setq inner (vxw s "add" :integer 1 2)))
            (unix:signal unix::sigusr1 'handle)
            "#,
        );
        lisp.send(r#"(list (vxw s "hold" :integer 111) inner)"#);
        lab.await_note("hold", 1);
        lisp.signal(Signal::SIGUSR1);
        assert_eq!(lisp.answer(), "(111 3)");
    }
}

#[test]
fn a_throw_from_a_handler_ends_the_wait() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.run("(unix:signal unix::sigusr1 #'(lambda (signal code) (throw :out :thrown)))");
    lisp.send(r#"(catch :out (vxw-wait (setq call (vxw-async s "hold" :integer 111))))"#);
    lab.await_note("hold", 1);
    lisp.signal(Signal::SIGUSR1);
    assert_eq!(lisp.answer(), ":thrown");
    lab.write("release", "");
    lisp.check(r#"(vxw s "add" :integer 1 2) => 3"#);
}

#[test]
fn threads_share_a_connection_and_collect_while_one_waits() {
    for protocol in PROTOCOLS {
        let lab = Lab::new();
        let server = lab.serve(&[]);
        let mut lisp = lab.connect(server.port, protocol);
        lisp.check(
            r#"
            (sys:make-thread 5)
            (setq other (connect-vxw :port port :timeout nil))
            (setq held (sys:thread #'(lambda () (vxw other "hold" :integer 111))))
            (defun work (n) (let ((wrong 0)) (dotimes (i 200 wrong) (when (= (mod i 50) 0) (sys:gc)) (unless (equal (vxw s "reverse3" '(integer-vector 3) (integer-vector n i 0)) (integer-vector 0 i n)) (incf wrong)))))
            "#,
        );
        lab.await_note("hold", 1);
        lisp.check("(mapcar #'sys:wait-thread (mapcar #'(lambda (n) (sys:thread #'work n)) '(1 2 3 4))) => (0 0 0 0)");
        lab.write("release", "");
        lisp.check("(sys:wait-thread held) => 111");
    }
}

#[test]
fn asynchronous_calls_return_at_once_and_run_in_order() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(
        r#"
        (setq held (vxw-async s "hold" :auto 111) v (float-vector 1 2))
        (setq scaled (vxw-async s "scale" :auto v 2 3) failed (vxw-async s "add" :auto 1))
        (dotimes (i 3) (vxw-async s "move" :auto i))
        (setq sum (vxw-async s "vadd" '(float-vector 3) (float-vector 1 2 3) (float-vector 1 1 1)))
        (sys:gc)
        "#,
    );
    lab.await_note("hold", 1);
    lab.write("release", "");
    lisp.check(
        r#"
        (vxw-wait sum) => #f(2.0 3.0 4.0)
        (progn (vxw-wait scaled) v) => #f(3.0 6.0)
        (list (vxw-wait held) (vxw-wait held) (eq (vxw-wait sum) (vxw-wait sum))) => (111 111 t)
        (vxw-wait failed) !! add | 2 arguments
        (vxw-wait failed) !! add | 2 arguments
        (vxw-wait 5) !! what vxw-async returned
        (let (calls) (dotimes (i 10000) (push (vxw-async s "read_next" :auto) calls)) (apply #'> (mapcar #'vxw-wait calls))) => t
        "#,
    );
    assert_eq!(lab.read("notes"), "hold\nreleased\nmove 0\nmove 1\nmove 2\n");
}

#[test]
fn calls_behind_one_that_timed_out_never_run() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, ":timeout 3");
    lisp.check(
        r#"
        (setq held (vxw-async s "hold" :auto 1) behind (vxw-async s "move" :auto 1))
        (vxw-wait held) !! timed out
        (vxw-wait behind) !! move | dropped
        "#,
    );
    lab.write("release", "");
    lab.await_note("released", 1);
    lisp.check(r#"(vxw s "move" :auto 2) => nil"#);
    assert_eq!(lab.read("notes"), "hold\nreleased\nmove 2\n");
}

#[test]
fn the_child_of_a_fork_leaves_its_parents_target_alone() {
    let lab = Lab::new();
    let mut lisp = crate::support::session::Session::start(&lab);
    lisp.check(
        r#"
        (setq s (start-local-target :load "driver.so" :on-stop "halt" :timeout 120) port (send s :port))
        (vxw-arm s :lease 60)
        (defun child () (warn "~a ~a~%" (answer '(vxw s "add" :auto 1 2)) (vxw-variable (connect-vxw :port port) "gain")) (exit 0))
        (if (= (unix:fork) 0) (child) (unix:wait))
        (list (state s) (vxw s "add" :auto 1 2)) => (:armed 3)
        "#,
    );
    assert_has(&lab.read("errors"), &["closed in the child of a fork", "1.5"]);
}
