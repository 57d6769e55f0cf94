//! Recorded samples, as a stream.

use reus_tests::repository;

use crate::recording::HELPERS;
use crate::support::session::Session;
use crate::support::{Lab, assert_has};

/// A `reus` without a target, and the bytes of the file `one.mcap`, which `tests/recordings/sample.l` made.
fn with_version_1(lab: &Lab) -> (Session, Vec<u8>) {
    let bytes = std::fs::read(repository().join("tests/recordings/version-1.mcap")).unwrap();
    std::fs::write(lab.folder().join("one.mcap"), &bytes).unwrap();
    let mut lisp = Session::start(lab);
    lisp.check(HELPERS);
    (lisp, bytes)
}

#[test]
fn a_replay_gives_what_the_subscription_gave_and_calls_nothing() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(HELPERS);
    lisp.check(
        r#"
        (setq early (vxw-subscribe s "half" :auto :args '(0.1)))
        (defun live (&rest how) (with-open-stream (feed (apply #'vxw-subscribe s how)) (take 2 feed)))
        (start-recording "run.mcap")
        (length (setq cases `(("home" :auto) ("rotation" ,(make-matrix 3 2)) ("greeting" :string) ("read_device" :auto) ("echo64" :auto :args (-9223372036854775808)) ("echo_unsigned" :auto :args (18446744073709551615)) ("log" :auto :args (0.0)) ("sqrt" :auto :args (-1.0)) ("upcase" :auto :args (,(coerce '(255 34 1) string))) ("reverse3" (integer-vector 3) :args (#i(1 2 3))) ("move" :auto :args (7)))))
        (length (setq seen (cons (take 2 early) (mapcar #'(lambda (how) (apply #'live how)) cases))))
        (progn (vxw s "move" :auto 1) (close early) (stop-recording))
        (defun same (name live) (let ((again (subseq (played "run.mcap" :entry name) 0 2))) (and (equal (mapcar #'cadr again) (mapcar #'cadr live)) (string= (prin1-to-string again) (prin1-to-string live)))))
        (mapcar #'same (cons "half" (mapcar #'car cases)) seen) => (t t t t t t t t t t t t)
        (equal (take 2 (replay "run.mcap" :entry "half")) (car seen)) => t
        (progn (played "run.mcap") (vxw s "add" :auto 1 2)) => 3
        "#,
    );
    assert_eq!(lab.count("move 1"), 1);
}

#[test]
fn a_file_of_version_1_still_plays() {
    with_version_1(&Lab::new()).0.check(
        r#"
        (defun firsts (entry) (mapcar #'caddr (subseq (played "one.mcap" :entry entry) 0 2)))
        (firsts "read_count") => (1 2)
        (car (firsts "pose")) => (:x 0.5 :name "tool" :limits #i(-1 1))
        (car (firsts "turn")) => #2f((1.0 0.0) (0.0 1.0))
        (coerce (car (firsts "raw")) cons) => (255 1)
        (coerce (car (firsts "edges")) cons) => (0.1 inf -inf nan)
        (firsts "ticks") => (0.0 0.5)
        (firsts "/samples/labs/-4611686018427387905") => (4611686018427387905 4611686018427387905)
        (- (length (played "one.mcap" :entry '("ticks" "raw"))) (length (played "one.mcap" :entry "raw"))) => 3
        (replay "one.mcap" :entry "force") !! no samples of "force" | /samples/pose
        (replay "one.mcap" :speed 0) !! positive number, or :full
        (replay "one.mcap" :entry 5) !! ENTRY
        "#,
    );
}

#[test]
fn a_replay_keeps_the_pace_and_works_with_select_stream_and_def_async() {
    with_version_1(&Lab::new()).0.check(
        r#"
        (setq all (played "one.mcap" :entry "read_count") span (- (cadr (car (last all))) (cadr (car all))))
        (let ((began (now))) (list (equal (played "one.mcap" :entry "read_count" :speed 0.5) all) (> (- (now) began) (* 1.99 span)))) => (t t)
        (setq slow (replay "one.mcap" :entry "read_count" :speed 1e-30))
        (list (equal (select-stream (list slow) 100) (list slow)) (car (read slow)) (select-stream (list slow) 0.05)) => (t 0 nil)
        (close slow) => t
        (defun handled (speed) (let (seen) (def-async (replay "one.mcap" :entry "read_count" :speed speed) #'(lambda (s) (push (read s nil :end) seen))) (until (eq (car seen) :end) (unix:usleep 1000)) (reverse seen)))
        (mapcar #'(lambda (speed) (equal (handled speed) (append all '(:end)))) '(1 :full)) => (t t)
        "#,
    );
}

#[test]
fn a_replay_longer_than_its_queue_loses_nothing() {
    let lab = Lab::new();
    let server = lab.serve(&[]);
    let mut lisp = lab.connect(server.port, "");
    lisp.check(HELPERS);
    lisp.run(
        r#"(progn (start-recording "run.mcap") (setq feed (vxw-subscribe s "gain" :auto :rate 10000)))"#,
    );
    lisp.await_value("(> (property (recording-status) :messages) 5000)", "t");
    lisp.check(
        r#"
        (let ((count (property (stop-recording) :messages))) (- count (length (played "run.mcap")))) => 2
        (dotimes (i 20) (close (replay "run.mcap" :speed :full)) (replay "run.mcap"))
        "#,
    );
}

#[test]
fn a_foreign_or_damaged_file_is_an_error_and_a_short_one_plays() {
    let lab = Lab::new();
    let (mut lisp, bytes) = with_version_1(&lab);
    let write = |name: &str, bytes: &[u8]| std::fs::write(lab.folder().join(name), bytes).unwrap();
    let replaced = |old: &[u8], new: &[u8]| {
        let mut copy = bytes.clone();
        let places = bytes.windows(old.len()).enumerate().filter(|(_, window)| *window == old);
        places.for_each(|(at, _)| copy[at..at + old.len()].copy_from_slice(new));
        copy
    };
    write("empty.mcap", b"");
    write("header.mcap", &bytes[..20]);
    write("newer.mcap", &replaced(b"reus.format\x01\0\0\x001", b"reus.format\x01\0\0\x002"));
    write("foreign.mcap", &replaced(b"reus.format", b"some.format"));
    write("flipped.mcap", &replaced(b"\"tool\"", b"\"fool\""));
    write("short.mcap", &bytes[..bytes.len() - 100]);
    lisp.check(
        r#"
        (replay "absent.mcap") !! absent.mcap | No such file
        (replay ".") !! not a regular file
        (replay "driver.c") !! not an MCAP file
        (replay "empty.mcap") !! not an MCAP file
        (replay "header.mcap") !! cut short
        (replay "newer.mcap") !! version "2" | newer reus
        (replay "foreign.mcap") !! not one that start-recording wrote
        (played "flipped.mcap") !! flipped.mcap | damaged | checksum
        (equal (mapcar #'cadr (played "short.mcap")) (setq times (mapcar #'cadr (played "one.mcap")))) => t
        "#,
    );
    // Whatever is wrong, the samples that come are the first ones, and only a short file may lose the rest quietly.
    for at in (0..bytes.len()).step_by(bytes.len() / 150) {
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x55;
        write("any.mcap", &flipped);
        let answer = lisp.eval(r#"(equal (mapcar #'cadr (played "any.mcap")) times)"#);
        assert!(answer == "t" || answer.contains("cannot replay"), "byte {at}: {answer}");
        write("cut.mcap", &bytes[..at]);
        let answer = lisp.eval(r#"(every #'= (mapcar #'cadr (played "cut.mcap")) times)"#);
        assert!(answer == "t" || answer.contains("cannot replay"), "{at} bytes: {answer}");
    }
    assert_has(&lab.read("errors"), &["cut short"]);
}
