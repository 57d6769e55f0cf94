//! How time and memory grow when a job is ten times the size.

use std::path::Path;

use crate::Figure;
use crate::calls::{prepare, start_host, start_target};
use crate::lisp::run;

/// Gives the seconds and the megabytes that a job of some size takes.
type Job = fn(&Path, usize) -> [f64; 2];

pub fn scale(folder: &Path) -> Vec<Figure> {
    prepare(folder);
    let jobs: [(&str, usize, Job); 5] = [
        ("functions in a source file", 5_000, definitions),
        ("lists in the heap", 1_000_000, heap),
        ("symbols", 100_000, symbols),
        ("clients of a target", 50, clients),
        ("subscriptions at 100 Hz", 20, subscriptions),
    ];
    println!("| Ten times | Times the time | Times the memory |\n|---|---|---|");
    for (name, size, job) in jobs {
        let [small, large] = [size, 10 * size].map(|size| job(folder, size));
        println!("| {size} {name} | {:.1} | {:.1} |", large[0] / small[0], large[1] / small[1]);
    }
    Vec::new()
}

fn in_lisp(folder: &Path, program: &str) -> [f64; 2] {
    let best = run(folder, &["reus"], program, 3);
    [best.seconds, best.megabytes]
}

fn definitions(folder: &Path, count: usize) -> [f64; 2] {
    let one = |n| format!("(defun f{n} (x) (if (> x {n}) (list x) (+ x 1))) (f{n} 1)\n");
    in_lisp(folder, &(0..count).map(one).collect::<String>())
}

fn heap(folder: &Path, count: usize) -> [f64; 2] {
    in_lisp(folder, &format!("(setq kept nil) (dotimes (i {count}) (push (list i i) kept))"))
}

fn symbols(folder: &Path, count: usize) -> [f64; 2] {
    in_lisp(folder, &format!("(dotimes (i {count}) (set (intern (format nil \"S~d\" i)) i))"))
}

fn clients(folder: &Path, count: usize) -> [f64; 2] {
    on_target(folder, |port| format!("(crowd {port} {count})"), "(crowd-calls 200)")
}

fn subscriptions(folder: &Path, count: usize) -> [f64; 2] {
    on_target(folder, |_| format!("(subscribe {count})"), "(read-samples 300)")
}

/// The target's processor time during `work`, and its memory after it.
fn on_target(folder: &Path, set_up: impl Fn(f64) -> String, work: &str) -> [f64; 2] {
    let (target, port) = start_target(folder, &[]);
    let mut host = start_host(folder, port, "");
    host.eval(&set_up(port));
    let before = target.busy_seconds();
    host.eval(work);
    [target.busy_seconds() - before, target.resident()]
}
