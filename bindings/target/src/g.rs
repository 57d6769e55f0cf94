//! The Lisp functions that load G programs on a target, and watch their tasks.

use std::time::Duration;

use g_compiler::Source;
use lisp::scoped::io::FileName;
use lisp::scoped::{Bytes, Error, ListBuilder, NIL, Package, Result, Value, Vm, builtin, sym};
use vxws_protocol::{Task, Value as Wire, printable};

use crate::Connection;
use crate::values::from_wire;

/// Compiles the G source FILE and loads it on the target on STREAM, `*vxw-stream*` unless given. Returns `t`.
///
/// `vxw` then calls its functions, and `vxw-variable` reaches its variables. Loading again changes functions
/// between two cycles, and keeps the values of variables. A file that has an error, or does not fit the running
/// code, loads nothing.
///
///     (with-open-file (out "twice.g" :direction :output) (princ "(defun int twice ((int n)) (* 2 n))" out) t) => t
///     (progn (start-local-target) (g-load "twice.g") (vxw *vxw-stream* "twice" :auto 21)) => 42
#[builtin("g-load")]
fn g_load(vm: &Vm, file: FileName, #[key] stream: Option<Value>) -> Result<bool> {
    let connection = connection(vm, stream)?;
    let source = vm.blocking(|| Source::read(&file.0)).map_err(|error| Error::message(error.to_string()))?;
    load(vm, &connection, &source, "g-load", file.0.as_os_str().as_encoded_bytes()).map(|_| true)
}

/// Compiles the G forms in the string TEXT against what is loaded on the target on STREAM, `*vxw-stream*` unless
/// given. Loads the definitions among them, evaluates the rest there, and returns the last value.
///
///     (g-eval "(defvar float gain 1.5) (* gain 2)" :stream (start-local-target)) => 3.0
#[builtin("g-eval")]
fn g_eval(vm: &Vm, text: Bytes, #[key] stream: Option<Value>) -> Result<Value> {
    let source = Source::from_bytes("g-eval", &text);
    from_wire(vm, &load(vm, &connection(vm, stream)?, &source, "g-eval", &text)?)
}

/// Lists the G tasks of the target on STREAM, `*vxw-stream*` unless given: those alive and the latest to have ended.
///
/// Each is a property list of `:id`, `:name`, `:state`, `:cycles`, `:overruns`, `:worst-lateness` in seconds, and
/// `:error`, which is `nil` or a string with the file and line. A state is `:running`, `:sleeping`, `:waiting` at a
/// guard, `:calling` C, `:late` in a loop that is stuck, `:finished`, `:stopped` or `:failed`.
///
///     (progn (start-local-target) (g-eval "(defun void nap () (sleep 60)) (task nap)")
///            (cadr (member :name (car (g-tasks))))) => "nap"
#[builtin("g-tasks")]
fn g_tasks(vm: &Vm, #[key] stream: Option<Value>) -> Result<Value> {
    let mut list = ListBuilder::new(vm);
    for task in connection(vm, stream)?.request(vm, |client, interrupt| client.tasks(interrupt))? {
        list.push(properties(vm, &task))?;
    }
    Ok(list.finish())
}

/// Ends the G task ID of the target on STREAM, `*vxw-stream*` unless given. Returns whether it was alive.
///
/// This does not stop the robot, which keeps the task's last command. `vxw-stop` does, and ends every task.
///
///     (progn (start-local-target) (g-stop (g-eval "(defun void spin () (loop)) (task spin)"))) => t
#[builtin("g-stop")]
fn g_stop(vm: &Vm, id: u64, #[key] stream: Option<Value>) -> Result<bool> {
    connection(vm, stream)?.request(vm, |client, interrupt| client.stop_task(id, interrupt))
}

/// Ends every G task of the target on STREAM, `*vxw-stream*` unless given, and forgets every G definition there.
/// Returns `t`. Like `g-stop`, it does not stop the robot.
///
///     (progn (start-local-target) (g-eval "(defvar int n)") (g-unload) (g-eval "(defvar float n 0.5) n")) => 0.5
#[builtin("g-unload")]
fn g_unload(vm: &Vm, #[key] stream: Option<Value>) -> Result<bool> {
    connection(vm, stream)?.request(vm, |client, interrupt| client.unload_program(interrupt))?;
    Ok(true)
}

fn connection(vm: &Vm, stream: Option<Value>) -> Result<Connection> {
    stream.map_or_else(|| vm.symbol_value(sym!("*vxw-stream*")), Ok)?.to()
}

/// A recording shows it as a call of `name` with `argument`.
fn load(vm: &Vm, connection: &Connection, source: &Source, name: &str, argument: &[u8]) -> Result<Wire> {
    let argument = [Wire::Bytes(argument.into())];
    let loaded = connection.request(vm, |client, interrupt| client.program(interrupt))?;
    let code = vm.blocking(|| g_compiler::compile(source, loaded.as_deref()));
    let code = code.map_err(|errors| Error::message(errors.to_string()))?;
    let value = connection.recorded_request(
        vm,
        || name.into(),
        &argument,
        |client, interrupt| client.load_program(code, interrupt),
    )?;
    connection.track().inspect(|track| vm.blocking(|| track.catch_up()));
    Ok(value)
}

fn keyword<'v>(vm: &'v Vm, name: &str) -> Value<'v> {
    vm.intern(Package::KEYWORD, printable(name).to_ascii_uppercase()).value()
}

fn properties<'v>(vm: &'v Vm, task: &Task) -> Value<'v> {
    let pairs = [
        [sym!(":id"), vm.integer(task.id)],
        [sym!(":name"), vm.string(printable(&task.name))],
        [sym!(":state"), keyword(vm, &task.state)],
        [sym!(":cycles"), vm.integer(task.cycles)],
        [sym!(":overruns"), vm.integer(task.overruns)],
        [sym!(":worst-lateness"), Value::float(Duration::from_nanos(task.worst_lateness).as_secs_f64())],
        [sym!(":error"), task.error.as_deref().map_or(NIL, |error| vm.string(printable(error)))],
    ];
    vm.list(pairs.as_flattened())
}
