//! The cost of a six-joint PID step, the memory of waiting tasks, and the lateness of a 1 kHz loop under load.

use std::alloc::System;
use std::sync::Arc;
use std::time::{Duration, Instant};

use g_compiler::{Source, compile};
use m_machine::{Environment, ExternFunction, Limits, Runtime, Signature, TaskInfo, TaskState, Value};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const PROGRAM: &str = "
    (defun void steps ((int count))
      (periodically 1000 (dotimes (i count) (pid-step) (emit \"errors\" pid-errors)) (lreturn)))
    (defexstruct gate (bool open))
    (defmethod void (gate . pass) () (when open))
    (defun void crowd ((int count)) (let ((gate g (new))) (dotimes (i count) (task (g . pass)))))
    (defun void spin () (loop))
    (defstruct node (node next))
    (defun void litter () (loop (let ((node list)) (dotimes (i 100000) (setq list #(list))))))
    (defun (vector float) starts ((int count))
      (let (((vector float) times (vnew count)) (int i 0))
        (periodically 0.001 (setq (vref times i) (now)) (pid-step) (when (= (incf i) count) (lreturn times)))))";

/// C functions that do nothing, so that the figures are the machine's own.
struct Idle;

impl Environment for Idle {
    fn resolve(&self, _: &str, _: &Signature) -> Result<ExternFunction, String> {
        Ok(Arc::new(|_, _| Ok(Value::Float(0.01))))
    }

    fn emit(&self, _: &str, _: &Value) {}

    fn task_failed(&self, task: &TaskInfo) {
        eprintln!("{task:?}");
    }
}

fn main() {
    let runtime = Runtime::new(Idle, Limits::default()).unwrap();
    load(&runtime, include_str!("../../examples/g/pid.g"));
    load(&runtime, PROGRAM);
    pid_step(&runtime);
    waiting_tasks(&runtime);
    for (company, start) in
        [("alone", ""), ("beside an endless loop", "(task spin)"), ("beside the collector", "(task litter)")]
    {
        runtime.stop_all();
        runtime.resume();
        load(&runtime, start);
        lateness(&runtime, company);
    }
}

fn load(runtime: &Runtime, text: &str) {
    runtime.load(&compile(&Source::new("bench.g", text), Some(&runtime.interface())).unwrap()).unwrap();
}

/// Times batches short enough that the scheduler does not rest within one.
fn pid_step(runtime: &Runtime) {
    const BATCH: i64 = 500;
    let run = |count| {
        std::thread::sleep(Duration::from_millis(1));
        let (region, start) = (Region::new(ALLOCATOR), Instant::now());
        runtime.call("steps", &[Value::Int(count)]).unwrap();
        (start.elapsed(), region.change().allocations + region.change().reallocations)
    };
    let median = |count| {
        let (mut times, mut allocations): (Vec<_>, Vec<_>) = (0..201).map(|_| run(count)).unzip();
        times.sort();
        allocations.sort();
        (times[100], allocations[100])
    };
    let ((call, call_allocations), (batch, allocations)) = (median(1), median(1 + BATCH));
    let step = batch.saturating_sub(call).as_secs_f64() * 1e6 / BATCH as f64;
    println!("six-joint PID step, with 18 C calls and an emit: {step:.2} µs (limit 5)");
    println!("allocations in {BATCH} steps: {} (limit 0)", allocations - call_allocations);
}

fn waiting_tasks(runtime: &Runtime) {
    let region = Region::new(ALLOCATOR);
    runtime.call("crowd", &[Value::Int(10_000)]).unwrap();
    while runtime.tasks().iter().any(|task| task.state != TaskState::Waiting) {
        std::thread::sleep(Duration::from_millis(10));
    }
    let change = region.change();
    println!(
        "10,000 waiting tasks: {:.1} MB (limit 50)",
        (change.bytes_allocated - change.bytes_deallocated) as f64 / 1e6
    );
}

fn lateness(runtime: &Runtime, company: &str) {
    let Ok(Value::Floats(starts)) = runtime.call("starts", &[Value::Int(2000)]) else {
        panic!("the loop failed")
    };
    // The first cycle reads the clock a little after its deadline, so others may seem slightly early.
    let mut late: Vec<_> =
        starts.iter().map(|start| ((start - starts[0]) * 1e6 + 20.0) % 1000.0 - 20.0).collect();
    late.sort_by(f64::total_cmp);
    let skipped = ((starts[1999] - starts[0]) * 1e3).floor().max(1999.0) - 1999.0;
    let (median, high) = (late[1000], late[1980]);
    println!(
        "1 kHz loop {company}: late by {median:.0} µs (median), {high:.0} µs (99%), {skipped} deadlines skipped"
    );
}
