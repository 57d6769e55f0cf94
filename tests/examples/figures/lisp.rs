//! The Lisp's speed, pauses and memory, beside EusLisp or SBCL.
//!
//! A time is that of a whole process, the best of several, so ours includes compiling.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use reus_tests::{binary, repository};

use crate::Target::{AtLeast, AtMost};
use crate::{Figure, figure};

const PROGRAMS: [&str; 8] =
    ["calls", "closures", "floats", "garbage", "kinematics", "lists", "objects", "text"];
const ALSO_COMMON_LISP: [&str; 5] = ["calls", "closures", "floats", "garbage", "lists"];

/// Keeps 200 MB alive, replaces all of it four times, and makes ten times as much that dies at once.
const PAUSES: &str = "
(defun tree (depth) (if (= depth 0) (cons nil nil) (cons (tree (1- depth)) (tree (1- depth)))))
(defun fill-heap () (setq kept (make-array 6400)) (dotimes (i 6400) (setf (aref kept i) (tree 10))))
(defun churn () (dotimes (i 25600) (setf (aref kept (mod (* i 7) 6400)) (tree 10)) (dotimes (k 10) (tree 10))))";

/// One and two take turns in short rounds, so that each gets its share of quiet moments.
const THREADS: &str = "
(defun fib (n) (if (< n 2) n (+ (fib (- n 1)) (fib (- n 2)))))
(defun compute () (fib 34))
(setq row (make-list 100 :initial-element 1))
(defun allocate () (dotimes (i 250000) (copy-seq row)))
(defun seconds (work)
  (let ((start (unix:gettimeofday)))
    (funcall work)
    (let ((end (unix:gettimeofday))) (+ (- (car end) (car start)) (* 1e-6 (- (cadr end) (cadr start)))))))
(defun gain (alone together)
  (let ((one 1e9) (two 1e9))
    (dotimes (i 60) (setq one (min one (seconds alone)) two (min two (seconds together))))
    (print (/ (* 2 one) two))))
(dolist (job '(compute allocate))
  (gain #'(lambda () (sys:plist (funcall job))) #'(lambda () (sys:plist (funcall job) (funcall job)))))
(defun in-processes (count)
  (dotimes (i count) (when (= (unix:fork) 0) (compute) (exit)))
  (dotimes (i count) (unix:wait)))
(finish-output *standard-output*)
(gain #'(lambda () (in-processes 1)) #'(lambda () (in-processes 2)))";

pub struct Run {
    pub seconds: f64,
    pub megabytes: f64,
    printed: String,
}

pub fn run(folder: &Path, command: &[&str], program: &str, times: usize) -> Run {
    std::fs::write(folder.join("run.l"), program).expect("the folder is writable");
    let once = |_| {
        let output = std::fs::File::create(folder.join("output")).expect("the folder is writable");
        let path = if command[0] == "reus" { binary("reus") } else { command[0].into() };
        let (mut child, start) = (Command::new(path), Instant::now());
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

pub fn speed(folder: &Path) -> Vec<Figure> {
    println!(
        "| Program | reus, s | Times compiled EusLisp | The same, `--no-jit` | Times SBCL |\n|---|---|---|---|---|"
    );
    let mut columns = [const { Vec::new() }; 3];
    for name in PROGRAMS {
        let program = format!("{}(print (bench))", source(name));
        let [ours, interpreted] =
            [&["reus"][..], &["reus", "--no-jit"]].map(|command| run(folder, command, &program, 5));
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
    let means = columns.each_ref().map(|column| geometric_mean(column));
    println!("| Geometric mean | | {} |", means.map(|mean| format!("{mean:.2}")).join(" | "));
    let least = columns[0].iter().copied().fold(f64::INFINITY, f64::min);
    vec![
        figure("Eight programs, geometric mean", "times as fast as compiled EusLisp", AtLeast(4.0), means[0]),
        figure("The slowest of them", "times as fast as compiled EusLisp", AtLeast(1.5), least),
        figure(
            "The five that are Common Lisp, geometric mean",
            "times as fast as SBCL",
            AtLeast(1.0),
            means[2],
        ),
    ]
}

pub fn start(folder: &Path) -> Vec<Figure> {
    let [ours, eus] = ["reus", "eus"].map(|lisp| run(folder, &[lisp], "", 40).seconds * 1e3);
    println!("Start-up: {ours:.1} ms, beside {eus:.1} ms");
    vec![figure("Start-up", "times that of `eus`", AtMost(0.6), ours / eus)]
}

pub fn memory(folder: &Path) -> Vec<Figure> {
    let ours = run(folder, &["reus"], &format!("{}(bench)", source("garbage")), 3).megabytes;
    let eus = run(folder, &["eus"], &format!("{}(bench)", compiled_by_eus(folder, &source("garbage"))), 3)
        .megabytes;
    println!("Peak memory on garbage.l: {ours:.1} MB, beside {eus:.1} MB");
    vec![figure("Peak memory on `garbage.l`", "times EusLisp's", AtMost(1.0), ours / eus)]
}

fn numbers(run: &Run) -> Vec<f64> {
    run.printed.split_whitespace().filter_map(|word| word.parse().ok()).collect()
}

pub fn pauses(folder: &Path) -> Vec<Figure> {
    let ask = "(fill-heap) (churn) (dolist (key '(:pauses :rare-pause :longest-pause)) (print (cadr (memq key (sys:gc-statistics)))))";
    let ours = numbers(&run(folder, &["reus"], &format!("{PAUSES}{ask}"), 1));
    // EusLisp has one kind of collection, so one that is asked for is its pause.
    let ask = "(sys:alloc 50000000) (fill-heap) (setq start (unix:gettimeofday)) (sys:gc) (setq end (unix:gettimeofday))
               (print (+ (- (car end) (car start)) (* 1e-6 (- (cadr end) (cadr start)))))";
    let eus = numbers(&run(folder, &["eus"], &format!("{}{ask}", compiled_by_eus(folder, PAUSES)), 1))[0];
    let (count, rare, longest) = (ours[0], ours[1] * 1e3, ours[2] * 1e3);
    println!("Pauses: {count} of them, the longest {longest:.2} ms, beside {:.0} ms", eus * 1e3);
    vec![
        figure("Pauses beside 200 MB of live data", "ms at the 99.9th percentile", AtMost(1.0), rare),
        figure("The longest of them", "times shorter than EusLisp's", AtLeast(20.0), eus * 1e3 / longest),
    ]
}

pub fn threads(folder: &Path) -> Vec<Figure> {
    let gains = numbers(&run(folder, &["reus"], THREADS, 1));
    println!("Fibonacci in two processes, which shows what the machine allows: {:.2} times one", gains[2]);
    vec![
        figure("Fibonacci on two threads", "times one thread", AtLeast(1.9), gains[0]),
        figure("Allocating work on two threads", "times one thread", AtLeast(1.6), gains[1]),
    ]
}
