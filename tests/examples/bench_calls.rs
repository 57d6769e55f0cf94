//! What a call from Lisp costs: time beside the loopback floor, and memory on both sides.
//!
//! `cargo build --release && cargo run --release -p reus-tests --example bench_calls [-- CALLS]`
//!
//! The first two figures use every core, and the rest are pinned to one. CALLS (a million) is the length of the memory run, and each timed round
//! has a fiftieth of it. Last, Lisp reads ten subscriptions at 1 kHz, for a minute in a run of that length.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Instant;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use reus_tests::{binary, reus};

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
(defun each (work count)
  (let ((start (microseconds))) (funcall work count) (/ (float (- (microseconds) start)) count)))
(do ((form (read *standard-input* nil) (read *standard-input* nil))) ((null form) (exit))
  (print (eval form)))
"#;

/// A command that is read line by line, and ended with this.
struct Process {
    child: Child,
    output: BufReader<ChildStdout>,
}

impl Process {
    fn start(command: &mut Command) -> Process {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect("it starts");
        Process { output: BufReader::new(child.stdout.take().expect("its output is piped")), child }
    }

    /// The first number on the next line.
    fn number(&mut self) -> f64 {
        let mut line = String::new();
        self.output.read_line(&mut line).expect("it prints text");
        line.split_whitespace().find_map(|word| word.parse().ok()).expect("it prints a number")
    }

    fn eval(&mut self, form: &str) -> f64 {
        writeln!(self.child.stdin.as_mut().expect("its input is piped"), "{form}").expect("it reads");
        self.number()
    }

    /// The resident memory of the process and its children, in MB.
    fn resident(&self) -> f64 {
        let id = self.child.id().to_string();
        let field = |status: &str, name: &str| {
            status
                .lines()
                .find_map(|line| line.strip_prefix(name)?.split_whitespace().next())
                .map(str::to_owned)
        };
        let statuses = (std::fs::read_dir("/proc").expect("/proc is there").flatten())
            .filter_map(|entry| std::fs::read_to_string(entry.path().join("status")).ok());
        let ours =
            statuses.filter(|it| ["Pid:", "PPid:"].iter().any(|name| field(it, name) == Some(id.clone())));
        ours.filter_map(|status| field(&status, "VmRSS:")?.parse::<f64>().ok()).sum::<f64>() * 1024.0 / 1e6
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM);
        _ = self.child.wait();
    }
}

fn pin_to_one_core() {
    let (this, mut one) = (Pid::from_raw(0), CpuSet::new());
    let allowed = sched_getaffinity(this).expect("the affinity can be read");
    let core = (0..CpuSet::count()).rfind(|core| allowed.is_set(*core) == Ok(true)).expect("there is a core");
    one.set(core).and_then(|()| sched_setaffinity(this, &one)).expect("the affinity can be set");
}

fn prepare(folder: &Path) {
    let sources = [
        ("floor.c", include_str!("../../target-server/benches/round-trip-floor.c")),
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

fn on_every_core(folder: &Path, round: usize) {
    let mut host = Process::start(reus(folder).arg("host.l"));
    host.eval("(progn (start-local-target :load \"add.so\") (each #'vectors 10))");
    let [floor, call, ratio] =
        compare(|| call_floor(folder, round), &mut host, &format!("(each #'single {round})"));
    println!("One call, not pinned: {call:.2} µs, {ratio:.2} times the floor of {floor:.2} µs.");
    let count = round / 100;
    let plain = || plain_echo(count).expect("loopback works");
    let [floor, call, ratio] = compare(plain, &mut host, &format!("(each #'vectors {count})"));
    println!(
        "A 1 MB float vector, there and back: {call:.0} µs, {ratio:.2} times plain TCP's {floor:.0} µs.\n"
    );
}

fn main() {
    let calls: usize =
        std::env::args().nth(1).map_or(1_000_000, |text| text.parse().expect("a number of calls"));
    let round = (calls / 50).next_multiple_of(1000);
    let folder = tempfile::tempdir().expect("a temporary folder");
    let folder = folder.path();
    prepare(folder);
    on_every_core(folder, round);
    pin_to_one_core();

    println!(
        "A defvxw call with two integers: medians of {ROUNDS} rounds of {round}. Growth is over {calls} calls.\n"
    );
    println!("| Link | Floor | Call | Ratio | Pipelined | Gain | Idle vxwserv | vxwserv grew | reus grew |");
    println!("|---|---|---|---|---|---|---|---|---|");
    let links: [(&str, &[&str], &str); 3] = [
        ("classic", &[], ":protocol :classic"),
        ("vxws 2", &[], ":protocol 2"),
        ("vxws 2, keyed", &["--key", "key"], ":key \"key\""),
    ];
    for (link, flags, keywords) in links {
        let mut target = Command::new(binary("vxwserv"));
        target.args(["--port", "0", "--load", "./add.so", "--log-level", "warn"]).args(flags);
        let mut target = Process::start(target.current_dir(folder));
        let port = target.number();
        let idle = target.resident();
        let mut host = Process::start(reus(folder).arg("host.l"));
        host.eval(&format!("(progn (connect-vxw :port {port} {keywords}) (each #'single {round}))"));

        let [floor, call, ratio] =
            compare(|| call_floor(folder, round), &mut host, &format!("(each #'single {round})"));

        let before = [target.resident(), host.resident()];
        host.eval(&format!("(each #'single {calls})"));
        let grew = [target.resident() - before[0], host.resident() - before[1]];

        let pipelined = median((0..ROUNDS).map(|_| host.eval(&format!("(each #'pipelined {round})"))));
        println!(
            "| {link} | {floor:.2} µs | {call:.2} µs | {ratio:.2} | {pipelined:.2} µs | {:.1} | {idle:.1} MB \
             | {:.2} MB | {:.2} MB |",
            call / pipelined,
            grew[0],
            grew[1],
        );
        if !flags.is_empty() {
            let each = calls * 60 / 1000;
            let lost = host.eval(&format!("(stream-losses {each})"));
            println!("\nTen keyed subscriptions at 1 kHz, {each} samples of each: {lost} lost.");
        }
    }
}
