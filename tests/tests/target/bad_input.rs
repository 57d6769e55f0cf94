//! Mistakes get a cause and a remedy, and leave both ends usable.

use std::io::Write;
use std::net::TcpStream;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::signal::Signal;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, SockaddrIn, bind, getsockname, socket};

use crate::calls::on_both_protocols;
use crate::support::session::Session;
use crate::support::{Lab, assert_has, eventually};

/// Holds a loopback port on which nothing listens, and gives its number. 0 takes any.
pub fn reserve(port: u16) -> Option<(OwnedFd, u16)> {
    let held = socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_CLOEXEC, None).unwrap();
    bind(held.as_raw_fd(), &SockaddrIn::new(127, 0, 0, 1, port)).ok()?;
    let port = getsockname::<SockaddrIn>(held.as_raw_fd()).unwrap().port();
    Some((held, port))
}

#[test]
fn no_target_is_listening() {
    let (_held, port) = reserve(0).unwrap();
    Session::start(&Lab::new()).check(&format!(
        r#"
        (connect-vxw :host "127.0.0.1" :port {port}) !! 127.0.0.1:{port} | connection refused | start vxwserv
        *vxw-stream* => nil
        (vxw *vxw-stream* "sin" :float 1.0) !! no target is connected | connect-vxw
        (progn (defvxw vsin "sin" (x) :float) (vsin 1.0)) !! no target is connected
        (vxw *standard-input* "sin" :float 1.0) !! what connect-vxw returned
        "#
    ));
}

#[test]
fn keywords_are_checked() {
    on_both_protocols(
        r#"
        (connect-vxw :port 70000) !! 65535 | PORT
        (connect-vxw :port port :priority 1280) !! 255 | PRIORITY
        (connect-vxw :port port :buffer-size 1000000000) !! buffer size | 64 MiB
        (connect-vxw :port port :timeout 0) !! :timeout is a positive number
        (connect-vxw :port port :timeout "soon") !! :timeout is a positive number
        (connect-vxw :port port :protocol 3) !! :classic, 2 or nil
        (connect-vxw :port port :host 'robot) !! a name or an address
        (connect-vxw :port port :baud 9600) !! :serial
        (connect-vxw :port port :serial "line") !! one kind of link
        (connect-vxw :serial "no-such-device") !! no-such-device
        (connect-vxw :port port :key "no-such-key") !! no-such-key | keygen
        (connect-vxw :port port :bufer-size 1) !! :buffer-size
        (eq s *vxw-stream*) => t
        (vxw (connect-vxw :port port :timeout nil :host nil) "add" :integer 1 2) => 3
        (vxw (connect-vxw :port port :timeout 1e15) "add" :integer 1 2) => 3
        "#,
    );
}

#[test]
fn calls_that_do_not_fit_are_refused_and_never_made() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    for protocol in [":protocol :classic", ""] {
        lab.connect(server.port, protocol).check(
            r#"
            (vxw s "absent" :integer) !! absent | no such symbol | --load
            (vxw s "absent" (float-vector 0 0)) !! absent | no such symbol
            (progn (defvxw absent "absent" ()) (absent)) !! absent | no such symbol
            (vxw s "move" :integer) !! move
            (vxw s "move" :integer 1 2) !! move
            (vxw s "move" :integer 1.5) !! move
            (vxw s "move" :integer "one") !! move
            (vxw s "move" :integer nil) !! move
            (vxw s "move" :integer t) !! move: argument 1 | true is 1
            (vxw s "move" :integer 'one) !! move: argument 1: cannot send one
            (vxw s "move" :integer (vector 1)) !! move: argument 1 | float or integer vector
            (vxw s "move" :integer '(1 . 2)) !! dotted
            (vxw s "move" :integer (let ((l (list 1))) (rplacd l l) l)) !! circular
            (vxw s "move" :integer (let ((l (list 1))) (rplaca l l) l)) !! circular
            (vxw s "move" :integer 4294967297) !! move | 4294967297 does not fit
            (vxw s "move" :integer (expt 2 64)) !! move | does not fit
            (vxw s "move" :double 1) !! a result type is :integer
            (vxw s "move" (vector 0) 1) !! a result type is :integer
            (vxw s "move" '(float-vector 1000000000000) 1) !! at most
            (vxw s 'move :integer 1) !! as C spells it
            (apply #'vxw s "move" :integer (make-list 33 :initial-element 1)) !! at most 32
            (vxw s "nothing" (float-vector 0)) !! nothing | null
            (vxw s "echo8" :integer 256) !! echo8
            (vxw s "add" :integer 1 2) => 3
            "#,
        );
    }
    assert_eq!(lab.read("notes"), "");
}

#[test]
fn vectors_must_fit_the_buffer() {
    on_both_protocols(
        r#"
        (setq small (connect-vxw :port port :buffer-size 1024 :protocol (send s :protocol)))
        (defun text (length) (do ((text "a" (concatenate string text text))) ((>= (length text) length) (subseq text 0 length))))
        (vxw small "strlen" :integer (text 1000)) !! strlen | buffer size of 1024 | larger
        (vxw small "strlen" :integer (text 900)) => 900
        (setq large (connect-vxw :port port :buffer-size (* 17 1024 1024) :protocol (send s :protocol) :timeout 120))
        (vxw large "strlen" :integer (text (* 16 1024 1024))) => 16777216
        "#,
    );
}

#[test]
fn a_crash_fails_one_call() {
    let lab = Lab::new();
    let server = lab.serve(&["--on-start", "begin"]);
    lab.connect(server.port, "").check(
        r#"
        (vxw s "crash" :integer) !! crash | SIGSEGV
        (vxw s "add" :integer 1 2) => 3
        "#,
    );
    lab.connect(server.port, ":protocol :classic").check(
        r#"
        (progn (defvxw plus "add" (a b)) (setq address (vxw-address "add")) (plus 1 2)) => 3
        (vxw s "crash" :integer) !! crash | lost
        (list (plus 1 2) (vxw s address :integer 2 2)) => (3 4)
        "#,
    );
    assert_eq!(lab.count("start"), 3);
    eventually("the log", || server.log().contains("SIGSEGV"));
    assert_has(&server.log(), &["crash"]);
}

#[test]
fn the_target_goes_away_during_a_call_and_comes_back() {
    for protocol in [":protocol :classic", ""] {
        let lab = Lab::new();
        let mut server = lab.serve(&[]);
        let mut lisp = lab.connect(server.port, protocol);
        lisp.check(r#"(progn (defvxw plus "add" (a b)) (plus 1 2)) => 3"#);
        lisp.send(r#"(vxw s "hold" :integer 1)"#);
        lab.await_note("hold", 1);
        server.end(Signal::SIGKILL);
        assert_has(&lisp.answer(), &["error: hold", "lost", "may or may not have run"]);
        lisp.check("(plus 1 2) !! cannot connect | start vxwserv");
        let _again = lab.serve(&["--port", &server.port.to_string()]);
        lisp.check("(plus 1 2) => 3");
        assert_eq!(lab.count("hold"), 1);
    }
}

#[test]
fn noise_half_a_request_and_silence_do_not_block_a_host() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let noise: Vec<u8> = (0..4096_u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
    let half = b"\x00\x80\x1c\x00\x00\x40\x00\x05\x03ad";
    let _open = [&noise[..], &noise[1..], half, b""].map(|bytes| {
        let mut peer = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
        _ = peer.write_all(bytes);
        peer
    });
    lab.connect(server.port, "").check(
        r#"
        (setq many (mapcar #'(lambda (x) (connect-vxw :port port :timeout 120)) (make-list 256)))
        (apply #'+ (mapcar #'(lambda (each) (vxw each "add" :integer 1 0)) many)) => 256
        "#,
    );
}
