//! Threads under load. Each Lisp file here fails an `assert` if threads damaged what they share.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use reus_tests::{reus, run_program};

const PRELUDE: &str = include_str!("prelude.l");

/// Collector stress makes each allocation cost a collection, so it gets fewer rounds.
fn stress(program: &str) {
    for (rounds, flags) in [(300, &[][..]), (4, &["--gc-stress"])] {
        let outcome =
            run_program(&format!("(setq *rounds* {rounds}) {PRELUDE}{program}(print 'done)"), flags);
        let seen = (outcome.status, outcome.stdout.as_str(), outcome.stderr.as_str());
        assert_eq!(seen, (Some(0), "done\n", ""), "with {flags:?}");
    }
}

macro_rules! stress_tests {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            stress(include_str!(concat!(stringify!($name), ".l")));
        }
    )*};
}

stress_tests!(allocation redefinition tables streams locks forks races targets handlers);

/// Threads that compute, allocate, and wait in each way, for ever.
const BUSY: &str = "
(setq started (sys:make-semaphore))
(dolist (job (list #'(lambda () (loop)) #'(lambda () (loop (make-list 100))) #'(lambda () (loop (sys:gc)))
                   #'(lambda () (sys:sema-wait (sys:make-semaphore))) #'(lambda () (unix:sleep 1000))))
  (setq last-job (sys:thread #'(lambda (job) (sys:sema-post started) (funcall job)) job))
  (sys:sema-wait started))";

#[test]
fn exit_from_any_thread_ends_the_process_and_keeps_its_output() {
    let leave = r#"(progn (princ "unflushed") (exit 7))"#;
    for ending in [leave.to_owned(), format!("(sys:wait-thread (sys:thread #'(lambda () {leave})))")] {
        let outcome = run_program(&format!("{BUSY}{ending}"), &[]);
        assert_eq!((outcome.status, outcome.stdout.as_str()), (Some(7), "unflushed"), "{}", outcome.stderr);
    }
    assert_eq!(run_program(BUSY, &[]).status, Some(0));
}

#[test]
fn ctrl_c_ends_every_kind_of_wait() {
    let waits = [
        "(sys:wait-thread last-job)",
        "(sys:sema-wait started)",
        "(let ((lock (sys:make-mutex-lock))) (sys:mutex lock (sys:cond-wait (sys:make-cond) lock)))",
        "(let ((lock (sys:make-mutex-lock))) (sys:wait-thread (sys:thread #'sys:mutex-lock lock)) (sys:mutex-lock lock))",
        "(send (instance sys:synch-memory-port :init) :read)",
        "(loop (make-list 100))",
    ];
    let folder = tempfile::tempdir().unwrap();
    for wait in waits {
        // The alarm ends a process that ignores Ctrl-C.
        let program = format!("(progn (unix:alarm 180) {BUSY} (print 'ready) (finish-output t) {wait})");
        let mut command = reus(folder.path());
        let mut child =
            command.args(["-e", &program]).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
        assert_eq!(output.next().unwrap().unwrap(), "ready");
        kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130), "{wait}");
    }
}

#[test]
fn an_error_is_reported_and_raised_again_and_frees_its_lock() {
    let program = r#"
(setq lock (sys:make-mutex-lock))
(defun fail () (sys:mutex lock (error "joint ~d is stuck" 3)))
(print (handler-case (sys:wait-thread (sys:thread #'fail)) (error (e) (send e :message))))
(print (sys:mutex-trylock lock))
(print (handler-case (catch :out (sys:wait-thread (sys:thread #'(lambda () (throw :out 1))))) (error (e) (send e :code))))
(defun deep (n) (1+ (deep n)))
(print (handler-case (sys:plist 1 (deep 0)) (error (e) (send e :code))))
(print (= (length (sys:free-threads)) (length sys:*threads*)))"#;
    let outcome = run_program(program, &[]);
    assert_eq!(outcome.stdout, "\"joint 3 is stuck\"\nt\n24\n1\nt\n", "{}", outcome.stderr);
    assert!(
        outcome.stderr.contains("case.l:3:32: error in thread 1: joint 3 is stuck"),
        "{}",
        outcome.stderr
    );
}
