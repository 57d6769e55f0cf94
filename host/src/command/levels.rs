//! The loop that reads, evaluates and prints, and the numbered levels that errors and breaks open.
//!
//! Each level catches its own number, so `(throw 1 nil)` goes back to level 1.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use lisp::{Error, NIL, Result, T, UNBOUND, Value, Vm, builtin, sym};

use super::input::{self, Input, Request};
use super::report;
use super::session::Session;

/// A program at the other end of a pipe may cause any number of errors, and never reset.
const DEEPEST_LEVEL: i64 = 64;

/// How a level ended.
#[derive(PartialEq)]
pub enum Left {
    AtEndOfInput,
    ToResume,
}

fn level_number(vm: &Vm) -> i64 {
    vm.symbol_value(sym!("*replevel*")).ok().and_then(Value::as_fixnum).unwrap_or(0)
}

pub fn may_nest(vm: &Vm) -> bool {
    level_number(vm) < DEEPEST_LEVEL
}

/// Whether the innermost level is waiting for a line, so that there is no computation to break into.
pub fn is_waiting(vm: &Vm) -> bool {
    vm.symbol_value(sym!("*prompt-is-waiting*")).is_ok_and(Value::is_true)
}

/// The exit that abandons what the innermost level is doing.
pub fn back_to_prompt(vm: &Vm) -> Error {
    vm.throw(Value::fixnum(level_number(vm)), NIL)
}

/// Runs level 0 on the standard streams, until their input ends.
pub fn top_level(vm: &Vm) -> Result<()> {
    let session = Session::on_standard_streams(vm)?;
    if session.at_terminal {
        let version = env!("CARGO_PKG_VERSION");
        session.write(vm, &format!("reus {version}. Type (help) for help, and Ctrl-D to leave.\n"))?;
    }
    // A forked child starts with whatever handler its parent had bound at that moment.
    let inherited = Session::current(vm).is_some() || lisp::signals::fork_generation() > 0;
    let handler = [sym!("*error-handler*"), sym!("euserror")];
    vm.bind_all(&handler[..if inherited { 2 } else { 0 }], || {
        vm.bind_all(session.bindings(vm, 0, "").as_flattened(), || {
            report::if_unhandled(vm, vm.call_library(sym!("run-hook"), &[sym!("*eustop-hook*")]))?;
            run(vm, session, NIL)
        })
    })
}

/// Runs the next level, whose prompt shows `kind`, or is `prompt` if that is not `nil`.
pub fn nested(vm: &Vm, kind: &str, prompt: Value) -> Result<Left> {
    nested_on(vm, Session::current(vm).map_or_else(|| Session::on_standard_streams(vm), Ok)?, kind, prompt)
}

fn nested_on(vm: &Vm, session: Session, kind: &str, prompt: Value) -> Result<Left> {
    let ordinary = [
        [sym!("*standard-input*"), session.input],
        [sym!("*standard-output*"), session.output],
        [sym!("*error-handler*"), sym!("euserror")],
        [sym!("*evalhook*"), NIL],
    ];
    let bindings = [session.bindings(vm, level_number(vm) + 1, kind), ordinary];
    let work = || lisp::tools::with_interrupts(vm, || vm.call_library(sym!("enter-level"), &[prompt]));
    let resumed = vm.bind_all(bindings.as_flattened().as_flattened(), || match kind {
        "B" => vm.catch(sym!("resume"), work),
        _ => work(),
    })?;
    Ok(if resumed.is_true() { Left::ToResume } else { Left::AtEndOfInput })
}

/// Runs the level that has just been set up, with PROMPT.
#[builtin("lisp::run-level")]
fn run_level(vm: &Vm, prompt: Value) -> Result<()> {
    Session::current(vm).map_or(Ok(()), |session| run(vm, session, prompt))
}

fn run(vm: &Vm, session: Session, prompt: Value) -> Result<()> {
    let (tag, mut ended) = (Value::fixnum(level_number(vm)), false);
    while !ended {
        vm.catch(tag, || {
            // The rest of a pasted text goes with the `Input`, so it does not run after an error.
            let mut input = Input::new(session, prompt);
            while let Some(request) = vm.bind(sym!("*prompt-is-waiting*"), T, || input.next(vm))? {
                if report::if_unhandled(vm, answer(vm, session, request))?.is_none() {
                    return Ok(NIL);
                }
            }
            ended = true;
            Ok(NIL)
        })?;
    }
    Ok(())
}

fn answer(vm: &Vm, session: Session, request: Request) -> Result<()> {
    let (form, to_evaluate) = match request {
        Request::Form(form) => (form, form),
        Request::InFrames(form) => (form, vm.call_library(sym!("with-frame-variables"), &[form])?),
        Request::Shell(line) => return run_shell(vm, &line),
    };
    vm.set_symbol_value(sym!("-"), form)?;
    let value = vm.eval(to_evaluate)?;
    remember(vm, [sym!("+"), sym!("++"), sym!("+++")], form)?;
    remember(vm, [sym!("*"), sym!("**"), sym!("***")], value)?;
    vm.bind(sym!("lisp::*print-times*"), T, || vm.call_library(sym!("print"), &[value, session.output]))?;
    session.flush(vm)?;
    vm.call_library(sym!("run-hook"), &[sym!("*toplevel-hook*")]).map(drop)
}

fn remember(vm: &Vm, variables: [Value; 3], mut newest: Value) -> Result<()> {
    for variable in variables {
        let older = vm.symbol_value(variable).unwrap_or(UNBOUND);
        vm.set_symbol_value(variable, newest)?;
        newest = older;
    }
    Ok(())
}

fn run_shell(vm: &Vm, line: &[u8]) -> Result<()> {
    let word = line.split(u8::is_ascii_whitespace).next().map(OsStr::from_bytes).unwrap_or_default();
    let is_program =
        std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|it| it.join(word).exists());
    // Ctrl-C is meant for the command, and there is nothing to resume.
    let run =
        || vm.call_library(sym!("unix:system"), &[vm.string(line)]).and_then(|it| vm.poll().map(|()| it));
    if vm.bind(sym!("*prompt-is-waiting*"), T, run)? != Value::fixnum(0)
        && !is_program
        && let Some(name) = input::first_word(vm, line)?.and_then(Value::as_symbol)
    {
        let near = report::similar_names(vm, name, |it| it.has_function() || vm.has_value(it));
        report::say(vm, &report::did_you_mean(vm, &near));
    }
    Ok(())
}

/// Reads, evaluates and prints at the next level, until the input ends. PROMPT is a string or a function
/// that prints one. STREAM is for both input and output, and is by default the prompt's own.
///
///     (let ((out (make-string-output-stream)))
///       (reploop nil (make-two-way-stream (make-string-input-stream "+ 1 2") out))
///       (get-output-stream-string out)) => "3\n"
#[builtin("reploop")]
fn reploop(vm: &Vm, prompt: Option<Value>, stream: Option<Value>, _terminal: Option<Value>) -> Result<()> {
    let prompt = prompt.unwrap_or(NIL);
    let terminal = vm.symbol_value(sym!("*terminal-io*"))?;
    match stream.filter(|&stream| ![NIL, T, terminal].contains(&stream)) {
        Some(stream) => nested_on(vm, Session::on(vm, stream, stream), "", prompt).map(drop),
        None => nested(vm, "", prompt).map(drop),
    }
}

/// Stops the program and opens a break level, where `,x` shows the local variable `x`. Ctrl-D or `resume`
/// lets the program go on. PROMPT replaces the usual prompt.
#[builtin("break")]
fn break_(vm: &Vm, prompt: Option<Value>) -> Result<()> {
    nested(vm, "B", prompt.unwrap_or(NIL)).map(drop)
}
