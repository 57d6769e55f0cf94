//! `open-server`, waiting at the prompt, with this test as its clients.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use reus_tests::PATIENCE;

use crate::{Prompt, wait_until};

const EVALUATE: &str = "(print (eval (read s)) s)";

fn serve(lisp: &mut Prompt, handler: &str) -> u16 {
    lisp.ask(&format!("(send (send (open-server 0 #'(lambda (s) {handler})) :address) :port)"))
        .parse()
        .unwrap()
}

fn client(port: u16, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    stream
}

fn reply(stream: &TcpStream) -> String {
    BufReader::new(stream).lines().next().unwrap().unwrap()
}

#[test]
fn a_thousand_clients_are_answered_and_then_forgotten() {
    let most = getrlimit(Resource::RLIMIT_NOFILE).unwrap().1;
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let mut lisp = Prompt::start("ulimit -n 1024");
    let port = serve(&mut lisp, EVALUATE);
    let before = lisp.descriptors();
    let clients: Vec<_> = (0..1000).map(|number| client(port, &format!("(* 2 {number})\n"))).collect();
    for (number, client) in clients.iter().enumerate() {
        assert_eq!(reply(client), (2 * number).to_string());
    }
    assert_eq!(lisp.ask("(length *server-streams*)"), "1000");
    drop(clients);
    wait_until("every client is closed", || lisp.descriptors() == before);
}

#[test]
fn clients_beyond_the_descriptor_limit_wait_their_turn() {
    let mut lisp = Prompt::start("ulimit -n 20; exec 2> errors");
    let port = serve(&mut lisp, EVALUATE);
    let clients: Vec<_> = (0..40).map(|number| client(port, &format!("{number}\n"))).collect();
    let errors = lisp.folder.path().join("errors");
    wait_until("it is reported", || {
        std::fs::read_to_string(&errors).unwrap().contains("Too many open files")
    });
    for (number, client) in clients.into_iter().enumerate() {
        assert_eq!(reply(&client), number.to_string());
    }
}

#[test]
fn rude_clients_hold_up_neither_the_others_nor_the_prompt() {
    let mut lisp = Prompt::start("exec 2> errors");
    let port = serve(&mut lisp, EVALUATE);
    let mut halves = ["(+ 1", "(+ 1\n", "(length \"a)\n", "#|"].map(|half| client(port, half));
    drop(["(+ 1", "(car 5)\n", "#.(quote x)\n", "\0\u{ff}))))"].map(|request| client(port, request)));
    assert_eq!(reply(&client(port, "(+ 3 4)")), "7");
    assert_eq!(lisp.ask("'awake"), "awake");
    for (half, (rest, sum)) in
        halves.iter_mut().zip([(" 1)", "2"), ("2)", "3"), ("b\")", "4"), ("|# 5 ", "5")])
    {
        half.write_all(rest.as_bytes()).unwrap();
        assert_eq!(reply(half), sum);
    }
}

#[test]
fn half_a_line_waits_and_a_line_need_not_be_a_form() {
    let mut lisp = Prompt::start("");
    let port = serve(&mut lisp, "(print (length (read-line s)) s)");
    let mut slow = client(port, "(a) ");
    assert_eq!(reply(&client(port, "((\"\n")), "3");
    assert_eq!(lisp.ask("'awake"), "awake");
    slow.write_all(b"(\n").unwrap();
    assert_eq!(reply(&slow), "5");
}

#[test]
fn a_client_that_reads_no_replies_does_not_hold_up_the_others() {
    let mut lisp = Prompt::start("exec 2> errors");
    let port =
        serve(&mut lisp, "(let ((n (read s))) (dotimes (i n) (princ (make-string 100000) s)) (print n s))");
    let deaf = client(port, "500\n");
    deaf.peek(&mut [0]).unwrap();
    assert_eq!(reply(&client(port, "0\n")), "0");
    drop(deaf);
    assert_eq!(lisp.ask("'awake"), "awake");
}
