//! `start-local-target`.

use nix::sys::signal::Signal;

use crate::support::session::{Session, Terminal};
use crate::support::{Lab, eventually, is_gone};

#[test]
fn it_loads_drivers_beside_the_simulated_arm() {
    let lab = Lab::new();
    lab.write("bare.c", "float third(float x) { return x / 3; }");
    lab.write("bare.h", "float third(float x);");
    lab.compile(&["bare.c", "-o", "-bare one.so"]);
    Session::start(&lab).check(
        r#"
        (eq (start-local-target :load '("driver.so" "-bare one.so") :declare "bare.h" :sim t :timeout 120) *vxw-stream*) => t
        (list (vxw *vxw-stream* "add" :auto 1 2) (vxw *vxw-stream* "third" :auto 6)) => (3 2.0)
        (vxw *vxw-stream* "set_angle" :integer 1 0.5) => 0
        (until (< (abs (- (vxw *vxw-stream* "read_angle" :float 1) 0.5)) 0.01) (unix:usleep 10000))
        (setq s (start-local-target :load (pathname "driver.so") :on-start "begin" :on-stop "halt" :stop-timeout 60 :read-only "add" :serialize "driver.so" :timeout nil))
        (progn (vxw-stop s) (vxw s "add" :auto 1 2)) => 3
        (send (start-local-target :protocol :classic) :protocol) => :classic
        "#,
    );
    assert_eq!(lab.read("notes"), "start\nstop\n");
    assert_eq!(lab.read("errors").lines().filter(|line| !line.contains("WARN")).count(), 0);
}

#[test]
fn a_library_that_cannot_load_is_an_error_with_its_cause() {
    let lab = Lab::new();
    lab.write("needy.c", "int version(void); int needy(void) { return version(); }");
    lab.compile(&["driver.c", "-o", "libgone.so"]);
    lab.compile(&["needy.c", "-o", "needy.so", "-L.", "-lgone"]);
    std::fs::remove_file(lab.folder().join("libgone.so")).unwrap();
    Session::start(&lab).check(
        r#"
        (start-local-target :load '("absent.so")) !! absent.so
        (start-local-target :load '("needy.so")) !! needy.so | libgone.so
        (start-local-target :load '("driver.c")) !! driver.c
        (start-local-target :on-stop "absent") !! absent | no such function
        (start-local-target :stop-timeout 0) !! cannot start a local target
        (start-local-target :timeout -1) !! :timeout
        *vxw-stream* => nil
        (vxw (start-local-target :load "driver.so") "add" :integer 1 2) => 3
        "#,
    );
    assert!(lab.read("errors").contains("--stop-timeout"));
}

#[test]
fn it_ends_with_its_connection_or_with_reus() {
    let lab = Lab::new();
    for (round, fate) in ["close", "end", "die"].into_iter().enumerate() {
        let mut lisp = Session::start(&lab);
        lisp.run(
            r#"(vxw-arm (start-local-target :load "driver.so" :on-stop "halt" :timeout 120) :lease 3600)"#,
        );
        let processes =
            ["getpid", "getppid"].map(|name| lisp.run(&format!("(vxw *vxw-stream* {name:?} :integer)")));
        assert!(!processes.iter().any(|process| is_gone(process)));
        match fate {
            "close" => drop(lisp.run("(close *vxw-stream*)")),
            "end" => assert_eq!(lisp.finish(), Some(0)),
            _ => lisp.signal(Signal::SIGKILL),
        }
        eventually("the target to end", || processes.iter().all(|process| is_gone(process)));
        assert!(lab.count("stop") > round);
    }
}

#[test]
fn neither_ctrl_c_nor_the_collector_ends_it() {
    let lab = Lab::new();
    let mut prompt = Terminal::start(&lab, &[]);
    prompt.enter(r#"(setq port (send (start-local-target :load "driver.so" :timeout nil) :port))"#);
    prompt.enter(r#"(progn (vxw *vxw-stream* "set_gain" :auto 4.25) (vxw *vxw-stream* "hold" :auto 1))"#);
    lab.await_note("hold", 1);
    prompt.press("\x03");
    prompt.enter(r#"(progn (connect-vxw :port port) (sys:gc) (vxw-variable *vxw-stream* "gain"))"#);
    prompt.expect("4.25");
    lab.write("release", "");
    prompt.enter("(exit)");
    assert_eq!(prompt.exit_status(), Some(0));
}
