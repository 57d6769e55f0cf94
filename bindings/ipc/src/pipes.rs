//! Pipes, and child processes at the other end of them.

use std::ffi::OsString;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;

use lisp::scoped::io::{Descriptor, Direction, IO_STREAM, Stream, StreamOptions};
use lisp::scoped::{Class, NIL, Result, Value, Vm, builtin, sym};
use unixio::descriptor;
use unixio::ownership::{self, Sharing};
use unixio::spawn::{self, Child};

use crate::arguments::command_line;
use crate::calls;
use crate::channel::Channel;
use crate::results::failure;

pub fn open_pipe(vm: &Vm, flags: i32) -> Result<(OwnedFd, OwnedFd)> {
    calls::reclaiming(vm, || descriptor::pipe(flags)).map_err(|error| failure("make a pipe", &error))
}

/// The ends of two pipes that stay in this process, and the child that has the others.
pub struct Ends {
    pub input: OwnedFd,
    pub output: OwnedFd,
    pub child: Option<Child>,
}

impl Ends {
    pub fn into_stream(self, vm: &Vm, class: Class, sharing: Sharing) -> Result<Value<'_>> {
        let child = self.child.map(Arc::new);
        let side = |end, direction| {
            let device = Channel::pipe(end, sharing, child.clone());
            Stream::on_device(vm, device, direction, NIL, StreamOptions::default()).map(Stream::value)
        };
        let pid = child.as_ref().map(|child| vm.cons(sym!(":pid"), Value::fixnum(child.id().into())));
        let properties = pid.map_or(NIL, |pid| vm.list(&[pid]));
        vm.record(
            class,
            &[properties, side(self.input, Direction::Input)?, side(self.output, Direction::Output)?],
        )
    }
}

/// Returns a two-way stream on a new pipe: what is written to it can be read from it.
///
///     (let ((p (unix:pipe))) (print '(1 2) p) (read p)) => (1 2)
#[builtin("unix:pipe")]
fn pipe(vm: &Vm) -> Result<Value> {
    let (input, output) = open_pipe(vm, 0)?;
    Ends { input, output, child: None }.into_stream(vm, IO_STREAM.get(), Sharing::Everyone)
}

/// Starts a program with pipes for its standard input and output. One that cannot be run is reported on
/// `*error-output*`, as a shell would, and its pipes are at their end.
pub fn start_program(vm: &Vm, words: &[OsString]) -> Result<Ends> {
    let ((its_input, output), (input, its_output)) =
        (open_pipe(vm, libc::O_CLOEXEC)?, open_pipe(vm, libc::O_CLOEXEC)?);
    let child = match spawn::start(words, &[(its_input.as_raw_fd(), 0), (its_output.as_raw_fd(), 1)]) {
        Ok(child) => Some(child),
        Err(error) if matches!(error.raw_os_error(), Some(libc::ENOENT | libc::EACCES | libc::ENOEXEC)) => {
            let notice = format!("cannot run {:?}: {}\n", words[0], unixio::describe(&error));
            Stream::output(vm, vm.symbol_value(sym!("*error-output*"))?)?.write(vm, notice.as_bytes())?;
            None
        }
        Err(error) => return Err(failure(format!("run {:?}", words[0]), &error)),
    };
    Ok(Ends { input, output, child })
}

/// Forks a copy of this Lisp that reads, evaluates and prints on the pipes.
fn start_copy(vm: &Vm) -> Result<Ends> {
    let ((its_input, output), (input, its_output)) =
        (open_pipe(vm, libc::O_CLOEXEC)?, open_pipe(vm, libc::O_CLOEXEC)?);
    let child = vm.fork().map_err(|error| failure("fork", &error))?;
    if child != 0 {
        return Ok(Ends { input, output, child: Some(Child::adopt(child)) });
    }
    drop((input, output));
    ownership::close_unshared(Sharing::PlainForks);
    // Nothing may unwind into the parent's program.
    let outcome = vm.trap(|| run_top_level(vm, its_input, its_output));
    vm.exit(i32::from(!matches!(outcome, Ok(Ok(_)))))
}

fn run_top_level(vm: &Vm, input: OwnedFd, output: OwnedFd) -> Result<Value<'_>> {
    let standard = |end: OwnedFd, number, direction| {
        descriptor::copy_onto(end.as_raw_fd(), number)
            .map_err(|error| failure("redirect the copy", &error))?;
        let device = Arc::new(Descriptor::borrowed(number).expect("the number is not negative"));
        let options = StreamOptions { trusted: true, ..StreamOptions::default() };
        Stream::on_device(vm, device, direction, NIL, options).map(Stream::value)
    };
    let (input, output) = (standard(input, 0, Direction::Input)?, standard(output, 1, Direction::Output)?);
    vm.set_symbol_value(sym!("*standard-input*"), input)?;
    vm.set_symbol_value(sym!("*standard-output*"), output)?;
    vm.set_symbol_value(sym!("*terminal-io*"), vm.record(IO_STREAM.get(), &[NIL, input, output])?)?;
    vm.call_library(sym!("eustop"), &[])
}

/// Starts a child, and returns a two-way stream to its standard input and output. One string is a command
/// for the shell. Several are a program and its ARGUMENTS, with no shell. With none, the child is a copy
/// of this Lisp that reads, evaluates and prints. `(get stream :pid)` is its id, and `close` reaps it.
///
///     (with-open-stream (p (piped-fork "echo" "$HOME")) (read-line p)) => "$HOME"
#[builtin("piped-fork")]
fn piped_fork(vm: &Vm, program: Option<OsString>, arguments: &[Value]) -> Result<Value> {
    let ends = match (program, arguments) {
        (None, _) => start_copy(vm)?,
        (Some(command), []) => start_program(vm, &["/bin/sh".into(), "-c".into(), command])?,
        (Some(program), _) => start_program(vm, &command_line(vm, program, arguments)?)?,
    };
    ends.into_stream(vm, IO_STREAM.get(), Sharing::PlainForks)
}
