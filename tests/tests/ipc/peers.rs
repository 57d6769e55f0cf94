//! Each mechanism against a C program or the shell.

use crate::{check_in, compile};

/// Runs `program`, in which `(peer mechanism address)` starts the C program and waits until it is ready.
#[track_caller]
fn check(program: &str, expected: &str) {
    let folder = tempfile::tempdir().unwrap();
    compile("tests/tests/ipc/peer.c", folder.path());
    let peer = r#"(defun peer (&rest words) (let ((p (apply #'piped-fork "./peer" words))) (read p) p))"#;
    check_in(folder.path(), &format!("{peer}\n{program}"), expected);
}

#[test]
fn a_queue_carries_lines_to_c_and_back() {
    let program = r#"
        (setq key (+ #x54000000 (unix:getpid)) keys (list key (logxor key #x01000000)))
        (setq out (make-msgq-output-stream (first keys) 8) in (make-msgq-input-stream (second keys)))
        (unwind-protect
            (progn (peer "queue" key) (format out "longer than a message~%") (print (read-line in)))
          (dolist (key keys) (unix:msgctl (unix:msgget key) 0)))"#;
    check(program, "\"LONGER THAN A MESSAGE\"");
}

#[test]
fn a_map_is_shared_with_c() {
    let program = r#"
        (unix:system "truncate -s 16 cells")
        (setq m (map-file "cells" :direction :io))
        (sys:poke 1.25 m 0 :double)
        (peer "map" "cells")
        (print (sys:peek m 8 :double))"#;
    check(program, "2.5");
}

/// Loopback in each Internet domain that this machine has.
fn loopbacks() -> impl Iterator<Item = &'static str> {
    ["127.0.0.1", "::1"].into_iter().filter(|&host| std::net::UdpSocket::bind((host, 0)).is_ok())
}

#[test]
fn sockets_reach_c_in_each_domain() {
    let talk = r#"(format c "servo on~%") (print (read-line c))"#;
    check(
        &format!(r#"(peer "stream" "./s") (setq c (make-client-socket-stream "./s")) {talk}"#),
        "\"SERVO ON\"",
    );
    for host in loopbacks() {
        let program = format!(
            r#"(setq c (connect-server "{host}" (read (peer "stream" "{host}")))) {talk}
               (setq at (make-socket-address :host "{host}" :port (read (peer "datagram" "{host}"))))
               (setq s (unix:socket (send at :domain) sock_dgram))
               (unix:sendto s at "ping")
               (print (unix:recvfrom s))"#
        );
        check(&program, "\"SERVO ON\"\n\"PING\"");
    }
}

#[test]
fn a_handler_hears_each_shell_that_writes_to_a_fifo_while_lisp_computes() {
    let program = r#"
        (unix:mknod "fifo" #o10000)
        (setq first-writer (piped-fork "echo 1 2 > fifo") heard nil)
        (def-async (open "fifo") #'(lambda (s) (push (read s nil :eof) heard)))
        (until (eq (car heard) :eof))
        (setq second-writer (piped-fork "echo 3 > fifo"))
        (until (member 3 heard))
        (print (remove :eof (reverse heard)))"#;
    check_in(tempfile::tempdir().unwrap().path(), program, "(1 2 3)");
}

#[test]
fn no_sample_from_a_c_writer_is_torn_and_killing_it_blocks_nobody() {
    let program = r#"
        (dotimes (round 3)
          (setq writer (peer "flood" "./ring") ring (open-ring "./ring") sample (instantiate float-vector 64))
          (dotimes (i 300)
            (let ((before (ring-position ring)))
              (or (and (evenp i) (ring-latest ring :into sample)) (ring-next ring :into sample))
              (assert (= (count (float (ring-position ring)) sample) 64))
              (assert (= (ring-missed ring) (max 0 (- (ring-position ring) before 1))))))
          (unix:kill (get writer :pid) unix::sigkill)
          (unix:waitpid (get writer :pid))
          (print (list (= (aref (ring-latest ring) 63) (ring-position ring)) (ring-next ring :timeout 0.01))))"#;
    check(program, "(t nil)\n(t nil)\n(t nil)");
}

#[test]
fn a_c_reader_follows_a_lisp_writer() {
    let program = r#"
        (setq ring (make-ring "./ring" 2 :capacity 4 :element-type :integer) reader (peer "follow" "./ring"))
        (dotimes (i 10) (ring-write ring (integer-vector i (- i))))
        (terpri reader)
        (dotimes (i 2) (print (read reader)))
        (ring-write ring #i(50 60))
        (print (read reader))"#;
    check(program, "(6 -6 missed 6)\n(9 -9 missed 2)\n(50 60 missed 0)");
}
