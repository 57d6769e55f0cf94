//! Times IPC in Lisp beside the same exchange in C, against the same C peer.
//!
//! `cargo build --release && cargo run --release -p reus-tests --example bench_ipc [ROUNDS]`

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::stat::Mode;
use reus_tests::{finish, repository, reus};

const TRIALS: usize = 5;
const CLIENTS: usize = 1000;

fn c(folder: &Path, words: &[&str]) -> Command {
    let mut command = Command::new(folder.join("ipc"));
    command.current_dir(folder).args(words);
    command
}

fn lisp(folder: &Path, program: &str) -> Command {
    std::fs::write(folder.join("bench.l"), program).unwrap();
    let mut command = reus(folder);
    command.arg("bench.l");
    command
}

/// Starts a command, and returns it with its first line of output and the rest.
fn start(mut command: Command) -> (Child, String, BufReader<ChildStdout>) {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut line, mut rest) = (String::new(), BufReader::new(child.stdout.take().unwrap()));
    rest.read_line(&mut line).unwrap();
    (child, line, rest)
}

/// Runs `subject` beside the C `peer`, and returns the number that one of them prints.
fn measure(peer: Command, mut subject: Command) -> f64 {
    let (mut peer, _, mut rest) = start(peer);
    let mut outcome = finish(&mut subject);
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    peer.wait().unwrap();
    rest.read_to_string(&mut outcome.stdout).unwrap();
    outcome.stdout.trim().parse().unwrap()
}

/// Prints the medians of trials that alternate, so that both sides meet the same noise.
fn compare(name: &str, limit: f64, in_c: impl Fn() -> f64, in_lisp: impl Fn() -> f64) {
    let trials: (Vec<_>, Vec<_>) = (0..TRIALS).map(|_| (in_c(), in_lisp())).unzip();
    let [c, lisp] = [trials.0, trials.1].map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[TRIALS / 2]
    });
    println!("| {name} | {c:.2} | {lisp:.2} | {:.2} | {limit} |", lisp / c);
}

fn round_trips(folder: &Path, rounds: usize) {
    let key = 0x5600_0000 + 2 * std::process::id();
    let queues = format!("(setq out (make-msgq-output-stream {key}) in (make-msgq-input-stream (1+ {key})))");
    let ids = format!("(setq out (unix:msgget {key}) in (unix:msgget (1+ {key})))");
    let fifos = r#"(setq out (open "there" :direction :output :if-exists :append) in (open "back"))"#;
    let socket = r#"(setq out (make-client-socket-stream "link.sock") in out)"#;
    let by_stream = "(princ message out) (finish-output out) (read-line in)";
    let by_call = "(unix:write out message) (unix:uread in message)";
    let key = key.to_string();
    for (name, mechanism, opening, exchange) in [
        ("queue, `unix:` calls", &*key, &*ids, "(unix:msgsnd out message 64 1) (unix:msgrcv in message)"),
        ("queue, streams", &key, &queues, by_stream),
        ("FIFO, `unix:` calls", "fifo", fifos, by_call),
        ("FIFO, streams", "fifo", fifos, by_stream),
        ("Unix socket, `unix:` calls", "socket", socket, by_call),
        ("Unix socket, streams", "socket", socket, by_stream),
    ] {
        let program = format!(
            "(defun now () (let ((time (unix:gettimeofday))) (+ (* 1000000 (car time)) (cadr time))))
             (defun run (in out message) (dotimes (round {rounds}) {exchange}))
             (setq message (fill (make-string 64) #\\x))
             (setf (aref message 63) #\\newline)
             {opening}
             (let ((start (now))) (run in out message) (print (/ (- (now) start) {rounds}.0)))"
        );
        let side = |role| c(folder, &[role, mechanism, &rounds.to_string()]);
        let in_lisp = || measure(side("echo"), lisp(folder, &program));
        compare(&format!("round trip: {name}"), 1.3, || measure(side("echo"), side("ask")), in_lisp);
    }
}

fn handler_delay(folder: &Path, rounds: usize) {
    let program = format!(
        r#"(setq flag (map-file "flag" :direction :io) handled 0)
           (def-async (open "there") #'(lambda (s) (setf (aref flag 0) 1) (read-line s nil) (incf handled)))
           (setf (aref flag 0) 1)
           (while (< handled {rounds}))"#
    );
    let side = |role| c(folder, &[role, &rounds.to_string()]);
    let in_lisp = || measure(side("poke"), lisp(folder, &program));
    compare("write to handler, while busy", 2.0, || measure(side("poke"), side("busy")), in_lisp);
}

fn many_clients(folder: &Path) {
    let most = getrlimit(Resource::RLIMIT_NOFILE).unwrap().1;
    setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
    let program =
        "(print (send (send (open-server 0 #'(lambda (s) (print (- (read s)) s))) :address) :port))";
    let (mut server, port, _output) =
        start(lisp(folder, &format!("{program} (read-line *standard-input* nil)")));
    let (address, began) = (format!("127.0.0.1:{}", port.trim()), Instant::now());
    let mut clients: Vec<_> = (0..CLIENTS).map(|_| TcpStream::connect(&address).unwrap()).collect();
    for (number, client) in clients.iter_mut().enumerate() {
        client.write_all(format!("-{number}\n").as_bytes()).unwrap();
    }
    let is_right = |(number, client): &(usize, &TcpStream)| {
        BufReader::new(*client).lines().next().is_some_and(|line| line.unwrap() == number.to_string())
    };
    let answered = clients.iter().enumerate().filter(is_right).count();
    println!(
        "\n`open-server` answered {answered} of {CLIENTS} connected clients in {:.0?}.",
        began.elapsed()
    );
    server.wait().unwrap();
}

fn main() {
    let rounds = std::env::args().nth(1).map_or(20_000, |word| word.parse().expect("ROUNDS is a number"));
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let source = repository().join("tests/examples/ipc.c");
    let outcome = finish(Command::new("cc").arg("-O2").arg(source).arg("-o").arg(folder.join("ipc")));
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    std::fs::write(folder.join("flag"), [0]).unwrap();
    for fifo in ["there", "back"] {
        nix::unistd::mkfifo(&folder.join(fifo), Mode::S_IRWXU).unwrap();
    }
    println!("| 64-byte exchange | C (µs) | reus (µs) | Ratio | Limit |\n|---|---|---|---|---|");
    round_trips(folder, rounds);
    handler_delay(folder, (rounds / 10).max(1));
    many_clients(folder);
}
