//! The Lisp's speed, pauses and memory, each beside EusLisp or SBCL in the same run.
//!
//! `cargo build --release && cargo run --release -p reus-tests --example bench_lisp [-- PART...]`
//!
//! The parts are `speed`, `start`, `memory`, `pauses`, `threads` and `scale`. It needs Debian's `euslisp`,
//! `euslisp-dev` and `sbcl`. A time is that of a whole process, the best of five, so ours includes compiling.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use reus_tests::{binary, repository};

const PROGRAMS: [&str; 8] =
    ["calls", "closures", "floats", "garbage", "kinematics", "lists", "objects", "text"];
const ALSO_COMMON_LISP: [&str; 5] = ["calls", "closures", "floats", "garbage", "lists"];

/// Keeps 200 MB alive, replaces all of it four times, and makes ten times as much that dies at once.
const PAUSES: &str = "
(defun tree (depth) (if (= depth 0) (cons nil nil) (cons (tree (1- depth)) (tree (1- depth)))))
(defun fill-heap () (setq kept (make-array 6400)) (dotimes (i 6400) (setf (aref kept i) (tree 10))))
(defun churn () (dotimes (i 25600) (setf (aref kept (mod (* i 7) 6400)) (tree 10)) (dotimes (k 10) (tree 10))))";

const THREADS: &str = "
(defun fib (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))
(defun compute () (fib 37))
(setq row (make-list 100 :initial-element 1))
(defun allocate () (dotimes (i 1000000) (copy-seq row)))
(defun seconds (work)
  (let ((start (unix:gettimeofday)))
    (funcall work)
    (let ((end (unix:gettimeofday))) (+ (- (car end) (car start)) (* 1e-6 (- (cadr end) (cadr start)))))))
(defun best (work) (apply #'min (mapcar #'seconds (make-list 5 :initial-element work))))
(dolist (job '(compute allocate))
  (print (/ (* 2 (best #'(lambda () (sys:plist (funcall job))))) (best #'(lambda () (sys:plist (funcall job) (funcall job)))))))";

struct Run {
    seconds: f64,
    megabytes: f64,
    printed: String,
}

fn run(folder: &Path, command: &[&str], program: &str, times: usize) -> Run {
    std::fs::write(folder.join("run.l"), program).expect("the folder is writable");
    let once = |_| {
        let (mut child, start) = (Command::new(command[0]), Instant::now());
        let output = std::fs::File::create(folder.join("output")).expect("the folder is writable");
        child.args(&command[1..]).arg("run.l").current_dir(folder).env("HOME", folder);
        let child = child.stdin(Stdio::null()).stdout(output).stderr(Stdio::null()).spawn();
        let megabytes = peak_memory(child.unwrap_or_else(|error| panic!("{}: {error}", command[0])));
        let seconds = start.elapsed().as_secs_f64();
        Run {
            seconds,
            megabytes,
            printed: std::fs::read_to_string(folder.join("output")).expect("it prints text"),
        }
    };
    (0..times).map(once).min_by(|a, b| a.seconds.total_cmp(&b.seconds)).expect("it runs at least once")
}

/// Waits for the child. Only `wait4` tells one child's peak from another's.
#[allow(unsafe_code)]
fn peak_memory(child: std::process::Child) -> f64 {
    // SAFETY: all zeros is a valid `rusage`, and `wait4` writes only to the two places that it is given.
    let (status, usage) = unsafe {
        let (mut status, mut usage) = (0, std::mem::zeroed::<libc::rusage>());
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        (status, usage)
    };
    assert_eq!(status, 0, "the program failed");
    usage.ru_maxrss as f64 / 1024.0
}

fn source(name: &str) -> String {
    std::fs::read_to_string(repository().join(format!("tests/benchmarks/{name}.l")))
        .expect("the program exists")
}

/// A form that loads `program` as compiled by EusLisp.
fn compiled_by_eus(folder: &Path, program: &str) -> String {
    std::fs::write(folder.join("module.l"), program).expect("the folder is writable");
    std::fs::remove_file(folder.join("module.so")).ok();
    let mut euscomp = Command::new("euscomp");
    euscomp
        .args(["-O2", "module.l"])
        .current_dir(folder)
        .stdin(Stdio::null())
        .output()
        .expect("euscomp is installed");
    format!("(load \"{}\")", folder.join("module.so").display())
}

fn geometric_mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

fn speed(folder: &Path, reus: &str) {
    println!(
        "| Program | reus, s | Times compiled EusLisp | The same, `--no-jit` | Times SBCL |\n|---|---|---|---|---|"
    );
    let mut columns = [const { Vec::new() }; 3];
    for name in PROGRAMS {
        let program = format!("{}(print (bench))", source(name));
        let [ours, interpreted] =
            [&[reus][..], &[reus, "--no-jit"]].map(|command| run(folder, command, &program, 5));
        let eus =
            run(folder, &["eus"], &format!("{}(print (bench))", compiled_by_eus(folder, &source(name))), 5);
        let in_doubles = format!("(setq *read-default-float-format* 'double-float)\n{program}");
        let sbcl =
            ALSO_COMMON_LISP.contains(&name).then(|| run(folder, &["sbcl", "--script"], &in_doubles, 5));
        for other in [&interpreted, &eus].into_iter().chain(&sbcl) {
            assert_eq!(other.printed.trim(), ours.printed.trim(), "{name} gives another answer");
        }
        let ratios = [
            Some(eus.seconds / ours.seconds),
            Some(eus.seconds / interpreted.seconds),
            sbcl.map(|it| it.seconds / ours.seconds),
        ];
        columns.iter_mut().zip(ratios).for_each(|(column, ratio)| column.extend(ratio));
        let cells = ratios.map(|ratio| ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default());
        println!("| {name} | {:.3} | {} |", ours.seconds, cells.join(" | "));
    }
    println!(
        "| Geometric mean | | {} |",
        columns.map(|column| format!("{:.2}", geometric_mean(&column))).join(" | ")
    );
}

fn start(folder: &Path, reus: &str) {
    let [ours, eus] = [reus, "eus"].map(|lisp| run(folder, &[lisp], "", 40).seconds * 1e3);
    println!("Start-up: {ours:.1} ms, which is {:.2} times the {eus:.1} ms of eus", ours / eus);
}

fn memory(folder: &Path, reus: &str) {
    let ours = run(folder, &[reus], &format!("{}(bench)", source("garbage")), 3).megabytes;
    let eus = run(folder, &["eus"], &format!("{}(bench)", compiled_by_eus(folder, &source("garbage"))), 3)
        .megabytes;
    println!(
        "Peak memory on garbage.l: {ours:.1} MB, which is {:.2} times the {eus:.1} MB of eus",
        ours / eus
    );
}

fn numbers(run: &Run) -> Vec<f64> {
    run.printed.split_whitespace().filter_map(|word| word.parse().ok()).collect()
}

fn pauses(folder: &Path, reus: &str) {
    let ask = "(fill-heap) (churn) (dolist (key '(:pauses :rare-pause :longest-pause)) (print (cadr (memq key (sys:gc-statistics)))))";
    let ours = numbers(&run(folder, &[reus], &format!("{PAUSES}{ask}"), 1));
    // EusLisp has one kind of collection, so one that is asked for is its pause.
    let ask = "(sys:alloc 50000000) (fill-heap) (setq start (unix:gettimeofday)) (sys:gc) (setq end (unix:gettimeofday))
               (print (+ (- (car end) (car start)) (* 1e-6 (- (cadr end) (cadr start)))))";
    let eus = numbers(&run(folder, &["eus"], &format!("{}{ask}", compiled_by_eus(folder, PAUSES)), 1))[0];
    let (count, rare, longest) = (ours[0], ours[1] * 1e3, ours[2] * 1e3);
    println!(
        "Pauses beside 200 MB: {count} of them, {rare:.2} ms at the 99.9th percentile, the longest {longest:.2} ms"
    );
    println!("The longest is {:.0} times shorter than the {:.0} ms of eus", eus * 1e3 / longest, eus * 1e3);
}

fn threads(folder: &Path, reus: &str) {
    let gains = numbers(&run(folder, &[reus], THREADS, 1));
    println!(
        "Two threads against one: {:.2} times for Fibonacci, {:.2} times for allocating work",
        gains[0], gains[1]
    );
}

fn scale(folder: &Path, reus: &str) {
    let definitions = |count: usize| {
        (0..count).map(|n| format!("(defun f{n} (x) (if (> x {n}) (list x) (+ x 1))) (f{n} 1)\n")).collect()
    };
    let heap = |count| format!("(setq kept nil) (dotimes (i {count}) (push (list i i) kept))");
    let symbols = |count| format!("(dotimes (i {count}) (set (intern (format nil \"S~d\" i)) i))");
    type Program = fn(usize) -> String;
    let jobs: [(&str, usize, Program); 3] = [
        ("functions in a file", 5_000, definitions),
        ("lists in the heap", 1_000_000, heap),
        ("symbols", 100_000, symbols),
    ];
    for (name, size, program) in jobs {
        let [small, large] = [size, 10 * size].map(|size| run(folder, &[reus], &program(size), 3));
        let (time, memory) = (large.seconds / small.seconds, large.megabytes / small.megabytes);
        println!("Ten times {size} {name}: {time:.1} times the time, {memory:.1} times the memory");
    }
}

fn main() {
    type Part = fn(&Path, &str);
    let parts: [(&str, Part); 6] = [
        ("speed", speed),
        ("start", start),
        ("memory", memory),
        ("pauses", pauses),
        ("threads", threads),
        ("scale", scale),
    ];
    let (wanted, folder) =
        (std::env::args().skip(1).collect::<Vec<_>>(), tempfile::tempdir().expect("a folder"));
    for (_, part) in parts.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|it| it == name))
    {
        part(folder.path(), &binary("reus").to_string_lossy());
    }
}
