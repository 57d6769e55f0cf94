//! What a call from Lisp costs: time beside the loopback floor, and memory on both sides.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use reus_tests::{binary, reus};

use crate::Target::{AtLeast, AtMost};
use crate::process::Process;
use crate::{Figure, figure};

const ROUND: usize = 20_000;
/// The calls over which memory must not grow.
const LONG_RUN: usize = 1_000_000;
const ROUNDS: usize = 9;
/// The size of the vector that goes there and back. The Lisp program has it too.
const VECTOR_BYTES: usize = 1 << 20;

/// Evaluates each form of its input, and prints the value.
const HOST: &str = r#"
(defvxw add "add" (a b))
(defun microseconds () (let ((time (unix:gettimeofday))) (+ (* (car time) 1000000) (cadr time))))
(defun single (count) (dotimes (i count) (unless (= (add i 1) (1+ i)) (error "a wrong sum"))))
(defun pipelined (count)
  (let ((calls (make-array 1000)))
    (dotimes (batch (/ count 1000))
      (dotimes (i 1000) (setf (aref calls i) (vxw-async *vxw-stream* "add" :integer i 1)))
      (dotimes (i 1000) (unless (= (vxw-wait (aref calls i)) (1+ i)) (error "a wrong sum"))))))
(defvxw touch "touch" (vector))
(defun vectors (count)
  (let ((vector (instantiate float-vector (/ 1048576 8))))
    (dotimes (i count) (touch vector))
    (unless (= (aref vector 0) count) (error "the vector did not come back"))))
(defun stream-losses (count)
  (let ((streams (mapcar #'(lambda (n) (vxw-subscribe *vxw-stream* "add" :integer :rate 1000 :args (list n 0)))
                         '(0 1 2 3 4 5 6 7 8 9)))
        (lost 0))
    (dotimes (i count) (dolist (stream streams) (read stream)))
    (dolist (stream streams lost) (incf lost (- (car (read stream)) count)) (close stream))))
(defun crowd (port count) (setq crowd (mapcar #'(lambda (n) (connect-vxw :port port)) (make-list count))) count)
(defun crowd-calls (count) (dotimes (i count count) (dolist (stream crowd) (vxw stream "add" :integer i 1))))
(defun subscribe (count)
  (setq streams (mapcar #'(lambda (n) (vxw-subscribe *vxw-stream* "add" :integer :rate 100 :args '(1 2))) (make-list count)))
  count)
(defun read-samples (count) (dotimes (i count count) (dolist (stream streams) (read stream))))
(defun each (work count)
  (let ((start (microseconds))) (funcall work count) (/ (float (- (microseconds) start)) count)))
(do ((form (read *standard-input* nil) (read *standard-input* nil))) ((null form) (exit))
  (print (eval form)))
"#;

/// Pins this thread and what it starts, and gives the cores that it had.
fn pin_to_one_core() -> CpuSet {
    let (this, mut one) = (Pid::from_raw(0), CpuSet::new());
    let allowed = sched_getaffinity(this).expect("the affinity can be read");
    let core = (0..CpuSet::count()).rfind(|core| allowed.is_set(*core) == Ok(true)).expect("there is a core");
    one.set(core).and_then(|()| sched_setaffinity(this, &one)).expect("the affinity can be set");
    allowed
}

pub fn prepare(folder: &Path) {
    let sources = [
        ("floor.c", include_str!("../../../target-server/benches/round-trip-floor.c")),
        ("add.c", "int add(int a, int b) { return a + b; } void touch(double *v) { v[0]++; }"),
        ("host.l", HOST),
    ];
    for (name, text) in sources {
        std::fs::write(folder.join(name), text).expect("the folder is writable");
    }
    let run =
        |command: &mut Command| assert!(command.current_dir(folder).status().is_ok_and(|it| it.success()));
    run(Command::new("cc").args(["-O2", "floor.c", "-o", "floor"]));
    run(Command::new("cc").args(["-O2", "-g", "-shared", "-fPIC", "add.c", "-o", "add.so"]));
    run(Command::new(binary("vxwserv")).args(["keygen", "key"]));
}

fn median(numbers: impl Iterator<Item = f64>) -> f64 {
    let mut numbers: Vec<f64> = numbers.collect();
    numbers.sort_by(f64::total_cmp);
    numbers[numbers.len() / 2]
}

/// The microseconds that [`VECTOR_BYTES`] take to go there and back over plain TCP.
fn plain_echo(count: usize) -> std::io::Result<f64> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let (mut near, mut far) = (TcpStream::connect(listener.local_addr()?)?, listener.accept()?.0);
    near.set_nodelay(true).and(far.set_nodelay(true))?;
    let mut bytes = vec![1; VECTOR_BYTES];
    let mut echoed = bytes.clone();
    std::thread::spawn(
        move || while far.read_exact(&mut echoed).and_then(|()| far.write_all(&echoed)).is_ok() {},
    );
    let start = Instant::now();
    (0..count).try_for_each(|_| near.write_all(&bytes).and_then(|()| near.read_exact(&mut bytes)))?;
    Ok(start.elapsed().as_secs_f64() * 1e6 / count as f64)
}

fn call_floor(folder: &Path, count: usize) -> f64 {
    Process::start(Command::new(folder.join("floor")).arg(count.to_string())).number()
}

/// The medians of the floor, of `form`, and of their ratio. They take turns, so that both meet the same load.
fn compare(floor: impl Fn() -> f64, host: &mut Process, form: &str) -> [f64; 3] {
    let rounds =
        [(); ROUNDS].map(|()| (floor(), host.eval(form))).map(|(floor, ours)| [floor, ours, ours / floor]);
    [0, 1, 2].map(|column| median(rounds.iter().map(|round| round[column])))
}

/// A target with the library, and its port.
pub fn start_target(folder: &Path, flags: &[&str]) -> (Process, f64) {
    let mut target = Command::new(binary("vxwserv"));
    target.args(["--port", "0", "--load", "./add.so", "--log-level", "warn"]).args(flags);
    let mut target = Process::start(target.current_dir(folder));
    let port = target.number();
    (target, port)
}

/// A Lisp that has connected with `keywords`, and is warm.
pub fn start_host(folder: &Path, port: f64, keywords: &str) -> Process {
    let mut host = Process::start(reus(folder).arg("host.l"));
    host.eval(&format!("(progn (connect-vxw :port {port} {keywords}) (each #'single {ROUND}))"));
    host
}

pub fn on_every_core(folder: &Path) -> Vec<Figure> {
    prepare(folder);
    let (_target, port) = start_target(folder, &[]);
    let mut host = start_host(folder, port, ":buffer-size 2000000");
    let [floor, call, ratio] =
        compare(|| call_floor(folder, ROUND), &mut host, &format!("(each #'single {ROUND})"));
    println!("One call, not pinned: {call:.2} µs, beside {floor:.2} µs");
    let count = ROUND / 100;
    let plain = || plain_echo(count).expect("loopback works");
    let [floor, call, vector_ratio] = compare(plain, &mut host, &format!("(each #'vectors {count})"));
    println!("A 1 MB float vector, there and back: {call:.0} µs, beside {floor:.0} µs");
    vec![
        figure("One remote call, not pinned", "times the floor", AtMost(1.0), ratio),
        figure("A 1 MB float vector, there and back", "times plain TCP", AtMost(2.0), vector_ratio),
    ]
}

pub fn on_one_core(folder: &Path) -> Vec<Figure> {
    prepare(folder);
    let (all_cores, mut figures) = (pin_to_one_core(), Vec::new());
    println!("| Link | Floor | Call | Ratio | Pipelined | Gain | Idle vxwserv | vxwserv grew | reus grew |");
    println!("|---|---|---|---|---|---|---|---|---|");
    let links: [(&str, &[&str], &str); 3] = [
        ("classic", &[], ":protocol :classic"),
        ("vxws 2", &[], ":protocol 2"),
        ("vxws 2, keyed", &["--key", "key"], ":key \"key\""),
    ];
    for (link, flags, keywords) in links {
        let (target, port) = start_target(folder, flags);
        let idle = target.resident();
        let mut host = start_host(folder, port, keywords);
        let [floor, call, ratio] =
            compare(|| call_floor(folder, ROUND), &mut host, &format!("(each #'single {ROUND})"));

        let before = [target.resident(), host.resident()];
        host.eval(&format!("(each #'single {LONG_RUN})"));
        let grew = [target.resident() - before[0], host.resident() - before[1]];

        let pipelined = median((0..ROUNDS).map(|_| host.eval(&format!("(each #'pipelined {ROUND})"))));
        let gain = call / pipelined;
        println!(
            "| {link} | {floor:.2} µs | {call:.2} µs | {ratio:.2} | {pipelined:.2} µs | {gain:.1} | {idle:.1} MB \
             | {:.2} MB | {:.2} MB |",
            grew[0], grew[1],
        );
        let limit = if flags.is_empty() { 1.15 } else { 1.5 };
        figures.push(figure(
            format!("One remote call, pinned, {link}"),
            "times the floor",
            AtMost(limit),
            ratio,
        ));
        if link == "vxws 2" {
            figures.push(figure("Pipelined calls", "times as many as one by one", AtLeast(10.0), gain));
            figures.push(figure("An idle `vxwserv`", "MB resident", AtMost(10.0), idle));
        }
    }
    sched_setaffinity(Pid::from_raw(0), &all_cores).expect("the affinity can be set");
    figures
}

pub fn streams(folder: &Path) -> Vec<Figure> {
    prepare(folder);
    let (_target, port) = start_target(folder, &["--key", "key"]);
    let lost = start_host(folder, port, ":key \"key\"").eval("(stream-losses 60000)");
    vec![figure("Ten keyed subscriptions at 1 kHz, for a minute", "samples lost", AtMost(0.0), lost)]
}
