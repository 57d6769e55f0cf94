//! What happens on an error, on Ctrl-C, on a closed pipe and at exit, unless a program says otherwise.

use std::io::IsTerminal;

use lisp::signals::{self, Action};
use lisp::{Error, ErrorKind, Event, NIL, Result, Root, UNBOUND, Value, Vm, builtin, sym};

use super::levels;
use super::report;
use super::session::Session;

/// Why a file or a form did not run to its end.
#[derive(Clone, Copy, PartialEq)]
pub enum Stop {
    /// An error, which has been reported.
    Failed,
    Interrupted,
    Reset,
}

impl Stop {
    pub fn exit_status(self) -> i32 {
        if self == Stop::Interrupted { 128 + libc::SIGINT } else { 1 }
    }

    fn throw(self, vm: &Vm) -> Error {
        vm.throw(sym!("stop-running"), Value::boolean(self == Stop::Failed))
    }
}

/// Runs `work`, and tells whether an uncaught error, Ctrl-C or `reset` ended it.
pub fn run_stoppable(vm: &Vm, work: impl FnOnce() -> Result<()>) -> Result<Option<Stop>> {
    let (mut stop, mut thrown) = (Some(Stop::Reset), true);
    let failed = vm.catch(sym!("stop-running"), || {
        vm.catch(Value::fixnum(0), || {
            stop = report::if_unhandled(vm, work())?.is_none().then_some(Stop::Failed);
            Ok(NIL)
        })
        .inspect(|_| thrown = false)
    })?;
    Ok(if thrown { Some(if failed.is_true() { Stop::Failed } else { Stop::Interrupted }) } else { stop })
}

pub fn install(vm: &Vm) -> Result<()> {
    vm.set_symbol_value(sym!("*process-input*"), vm.symbol_value(sym!("*standard-input*"))?)?;
    vm.set_symbol_value(sym!("*error-handler*"), sym!("euserror"))?;
    // A write past `ulimit -f` is then an error like that of a full disk, and not the end of the process.
    signals::set_action(libc::SIGXFSZ, Action::Native(|_, _| Ok(()))).ok();
    let installed = signals::set_action(libc::SIGINT, Action::Lisp(Root::new(sym!("sigint-handler"))));
    installed.map(drop).map_err(|error| Error::message(format!("cannot handle Ctrl-C: {error}")))
}

/// The default `*error-handler*`. It reports the error. At a prompt it then opens an error level, which
/// `reset` or Ctrl-D leaves; in a file named on the command line, it ends `reus` with status 1.
#[builtin("euserror")]
fn euserror(vm: &Vm, code: Value, message: Value, details: &[Value]) -> Result<()> {
    if !vm.is_main() {
        // Declining leaves the error to whoever waits for the thread.
        return Ok(());
    }
    vm.announce(Event::UnhandledError);
    match vm.condition_being_handled().filter(|condition| Some(condition.code()) == code.as_fixnum()) {
        Some(condition) => report::print(vm, condition),
        None => {
            let words: Vec<_> = details.iter().rev().map(|&detail| vm.abbreviate(detail)).collect();
            let message = message.to::<String>().unwrap_or_else(|_| vm.abbreviate(message));
            report::say(vm, &format!("error: {message} {}\n", words.join(" in ")));
        }
    }
    if Session::current(vm).is_none() || vm.symbol_value(sym!("*exit-on-fatal-error*"))?.is_true() {
        return Err(Stop::Failed.throw(vm));
    }
    // A level would keep alive the very stack or data that has run out.
    let exhausted =
        [ErrorKind::STACK_OVERFLOW, ErrorKind::NO_MEMORY].iter().any(|it| Some(it.code) == code.as_fixnum());
    if !exhausted && levels::may_nest(vm) {
        levels::nested(vm, "E", NIL)?;
    }
    Err(levels::back_to_prompt(vm))
}

/// The default handler of Ctrl-C. At a terminal's prompt it opens a break level: `resume` goes on with the
/// computation, and `reset` or Ctrl-D abandons it. Anywhere else it unwinds, and ends `reus` with status 130.
#[builtin("sigint-handler")]
fn sigint_handler(vm: &Vm, _signal: Option<Value>, _code: Option<Value>) -> Result<()> {
    let Some(session) = Session::current(vm).filter(|session| session.at_terminal) else {
        return Err(Stop::Interrupted.throw(vm));
    };
    if levels::is_waiting(vm) {
        if !session.has_editor() && std::io::stdout().is_terminal() {
            session.write(vm, "\n")?;
        }
    } else if levels::may_nest(vm) {
        report::say(vm, "\nInterrupted. (resume) goes on; (reset) or Ctrl-D gives it up.\n");
        if levels::nested(vm, "B", NIL)? == levels::Left::ToResume {
            return Ok(());
        }
    }
    Err(levels::back_to_prompt(vm))
}

fn call_exit_hook(vm: &Vm, hook: Value, status: i32) -> Result<Value> {
    let function = vm.function_of(hook)?;
    let takes_status = match (function.as_builtin(), function.function_source()) {
        (Some(builtin), _) => builtin.most > 0,
        (_, Some((_, source))) => source
            .car_or_nil()
            .as_cons()
            .is_some_and(|parameters| ![sym!("&key"), sym!("&aux")].contains(&parameters.car())),
        _ => false,
    };
    vm.call(function, &[Value::fixnum(status.into())][..usize::from(takes_status)])
}

lisp::listener!(|vm, event| {
    // It is unbound until a program uses the prompt's library file.
    let hook = || {
        sym!("sys:*exit-hook*")
            .as_symbol()
            .map(|it| vm.value_of(it))
            .filter(|&it| it.is_true() && it != UNBOUND)
    };
    if let Event::Leaving(status) = event
        && let Some(hook) = hook()
        && let Ok(Err(condition)) = vm.trap(|| call_exit_hook(vm, hook, status))
    {
        report::print(vm, condition);
    }
});
