//! A program that embeds Lisp: it adds builtins and a Rust object, and calls a function that Lisp defined.

use std::process::ExitCode;
use std::sync::atomic::{AtomicI64, Ordering};

use lisp::scoped::io::load_text;
use lisp::scoped::{Error, Native, Options, Result, Value, Vm, builtin, sym};

/// Returns the mean of NUMBERS.
#[builtin("average")]
fn average(numbers: &[Value]) -> Result<f64> {
    if numbers.is_empty() {
        return Err(Error::message("there is no average of nothing; give at least one number"));
    }
    let sum = numbers.iter().map(|number| number.to::<f64>()).sum::<Result<f64>>()?;
    Ok(sum / numbers.len() as f64)
}

/// Any Lisp thread may hold it, so what changes is atomic.
struct Encoder {
    ticks: AtomicI64,
}

impl Native for Encoder {
    const NAME: &'static str = "encoder";
}

/// Returns a new encoder that starts at TICKS.
#[builtin("make-encoder")]
fn make_encoder(vm: &Vm, #[key(default = 0)] ticks: i64) -> Value {
    vm.native(Encoder { ticks: ticks.into() })
}

/// Turns ENCODER by STEPS, and returns its position.
#[builtin("turn")]
fn turn(encoder: &Encoder, #[optional(default = 1)] steps: i64) -> i64 {
    encoder.ticks.fetch_add(steps, Ordering::Relaxed).wrapping_add(steps)
}

const PROGRAM: &str = "
(defun mean-position (steps)
  (let ((encoder (make-encoder :ticks 100)))
    (average (turn encoder) (turn encoder steps))))";

fn mean_position(vm: &Vm, steps: i64) -> Result<f64> {
    load_text(vm, "program.l", PROGRAM.as_bytes())?;
    vm.call(sym!("user::mean-position"), &[vm.integer(steps)])?.to()
}

fn main() -> std::io::Result<ExitCode> {
    Options::default().start(|vm| match vm.trap(|| mean_position(vm, 5)) {
        Ok(Ok(mean)) => {
            println!("the mean position is {mean}");
            ExitCode::SUCCESS
        }
        Ok(Err(error)) => {
            eprintln!("{}", error.message(vm));
            ExitCode::FAILURE
        }
        // A throw to a catch outside the trap, and there is none here.
        Err(_) => ExitCode::FAILURE,
    })
}
