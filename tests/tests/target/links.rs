//! Links that are keyed, serial, cut, slow or damaged.

use std::fs::File;
use std::os::fd::AsFd;

use crate::support::proxy::Proxy;
use crate::support::session::Session;
use crate::support::{Lab, SAFE, assert_has};

#[test]
fn a_keyed_target_admits_only_its_key_and_hides_the_traffic() {
    let lab = Lab::new();
    lab.keygen("key");
    lab.keygen("other-key");
    let server = lab.serve(&["--key", "key"]);
    let proxy = Proxy::to(server.port);
    lab.connect(proxy.port, r#":key "key""#).check(
        r#"
        (vxw s "strlen" :auto "top secret") => 10
        (connect-vxw :port port) !! needs a key
        (connect-vxw :port port :key (pathname "other-key")) !! same key
        (connect-vxw :port port :key "driver.c") !! not a vxws key
        (connect-vxw :port port :key "key" :protocol :classic) !! cannot use a key
        (vxw (connect-vxw :port port :protocol :classic) "move" :integer 1) !! move
        "#,
    );
    assert!(!String::from_utf8_lossy(&proxy.faults().requests).contains("secret"));
    assert_eq!(lab.read("notes"), "");
}

#[test]
fn a_damaged_keyed_call_never_runs() {
    let lab = Lab::new();
    lab.keygen("key");
    let server = lab.serve(&["--key", "key"]);
    let proxy = Proxy::to(server.port);
    let mut lisp = lab.connect(proxy.port, r#":key "key""#);
    proxy.faults().damage_request = true;
    lisp.check(
        r#"
        (vxw s "move" :auto 1) !! move | lost
        (vxw s "move" :auto 2) => nil
        "#,
    );
    assert_eq!(lab.read("notes"), "move 2\n");
}

#[test]
fn a_call_whose_reply_is_lost_is_not_repeated() {
    for protocol in [":protocol :classic", ""] {
        let lab = Lab::new();
        let server = lab.serve(&[]);
        let proxy = Proxy::to(server.port);
        let mut lisp = lab.connect(proxy.port, protocol);
        proxy.faults().hold_replies = true;
        lisp.send(r#"(vxw s "move" :integer 1)"#);
        lab.await_note("move 1", 1);
        proxy.cut();
        proxy.faults().hold_replies = false;
        assert_has(&lisp.answer(), &["error: move", "may or may not have run"]);
        lisp.check(r#"(vxw s "move" :integer 2) => 0"#);
        assert_eq!(lab.read("notes"), "move 1\nmove 2\n");
    }
}

#[test]
fn after_a_cut_subscriptions_go_on_and_nothing_arms() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let proxy = Proxy::to(server.port);
    let mut lisp = lab.connect(proxy.port, "");
    lisp.run(
        r#"(progn (vxw-arm s :lease 60) (setq feed (vxw-subscribe s "gain" :auto) latest (read feed)))"#,
    );
    proxy.cut();
    lab.await_note("stop", 1);
    lisp.check(
        "
        (setq cut (now))
        (until (> (cadr latest) (+ cut 0.5)) (let ((next (read feed))) (assert (> (car next) (car latest))) (setq latest next)))
        (state s) => :stopped
        ",
    );
}

#[test]
fn a_link_that_delays_renewals_stops_the_robot() {
    let lab = Lab::new();
    let server = lab.serve(SAFE);
    let proxy = Proxy::to(server.port);
    let mut lisp = lab.connect(proxy.port, "");
    lisp.run("(vxw-arm s :lease 1)");
    proxy.faults().hold_requests = true;
    lab.await_note("stop", 1);
    proxy.faults().hold_requests = false;
    lisp.check(r#"(vxw s "move" :auto 1) !! stopped | lease"#);
}

/// Two terminals joined like the ends of a cable. Returns their names, and what keeps them open.
fn cable() -> [(String, nix::pty::OpenptyResult); 2] {
    let ends = [(); 2].map(|()| {
        let end = nix::pty::openpty(None, None).unwrap();
        let mut settings = nix::sys::termios::tcgetattr(&end.slave).unwrap();
        nix::sys::termios::cfmakeraw(&mut settings);
        nix::sys::termios::tcsetattr(&end.slave, nix::sys::termios::SetArg::TCSANOW, &settings).unwrap();
        (nix::unistd::ttyname(end.slave.as_fd()).unwrap().to_str().unwrap().to_owned(), end)
    });
    for way in [[0, 1], [1, 0]] {
        let [mut from, mut to] = way.map(|end| File::from(ends[end].1.master.try_clone().unwrap()));
        std::thread::spawn(move || std::io::copy(&mut from, &mut to));
    }
    ends
}

#[test]
fn a_serial_line_carries_the_same_protocol() {
    let (lab, [(near, _near), (far, _far)]) = (Lab::new(), cable());
    lab.keygen("key");
    let _server = lab.serve(&[SAFE, &["--key", "key", "--serial", &far, "--baud", "921600"]].concat());
    Session::start(&lab).check(&format!(
        r#"
        (send (setq s (connect-vxw :serial "{near}" :baud 921600 :key "key" :timeout 120)) :address) => "{near}"
        (vxw s "mirror" :auto '(:x 1 :y 2)) => (:x 2.0 :y 1.0)
        (caddr (read (vxw-subscribe s "gain" :auto :rate 10))) => 1.5
        (progn (vxw-arm s :lease 60) (close s))
        "#
    ));
    lab.await_note("stop", 1);
}
