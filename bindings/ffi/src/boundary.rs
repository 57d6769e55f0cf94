//! Crossing into C and back, so that no Lisp exit ever unwinds through a C frame.

use std::cell::{Cell, RefCell};

use lisp::scoped::{Condition, Error, Event, Result, Root, Vm, sym};
use nix::errno::Errno;

use super::crash::blaming;

/// Why a callback ended early.
enum Failure {
    /// An error that no handler has seen, since a handler might stay at a prompt while C holds its locks.
    Error(Root),
    /// A `throw`, `return-from` or `go`.
    Jump(Error),
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// No Lisp caller waits for C on this thread.
    NoCaller,
    InCall,
    /// `FAILURE` holds what to raise when C returns.
    Failed,
}

thread_local! {
    static STATE: Cell<State> = const { Cell::new(State::NoCaller) };
    static FAILURE: RefCell<Option<Failure>> = const { RefCell::new(None) };
}

/// Runs the C function `name` without holding up a collection, and then raises the failure of a callback that it made.
#[inline]
pub(super) fn call_c<Output>(vm: &Vm, name: &str, code: impl FnOnce() -> Output + Send) -> Result<Output> {
    vm.check_stack()?;
    unixio::ownership::lose_track();
    let outer = STATE.replace(State::InCall);
    let (output, errno) = vm.blocking(|| {
        Errno::clear();
        (blaming(Some(name), code), Errno::last_raw())
    });
    if errno != 0 {
        unixio::errno::note(&std::io::Error::from_raw_os_error(errno));
    }
    if STATE.replace(outer) == State::Failed { Err(take_failure(vm)) } else { Ok(output) }
}

#[cold]
fn take_failure(vm: &Vm) -> Error {
    let condition = match FAILURE.take() {
        Some(Failure::Jump(jump)) => return jump,
        Some(Failure::Error(condition)) => Condition::from_value(condition.get(vm)),
        None => None,
    };
    condition.map_or_else(|| Error::message("a callback failed"), |condition| vm.raise(condition))
}

/// Runs the Lisp side of the callback `name`, on whichever thread C chose. Once a callback has failed, the
/// others of the same C call do nothing. With no Lisp caller to raise it in, an error goes to `report`.
pub(super) fn call_lisp(
    name: &str,
    work: impl FnOnce(&Vm) -> Result<()> + Send,
    report: impl FnOnce(&Vm, Condition) + Send,
) {
    let state = STATE.get();
    if state == State::Failed {
        return;
    }
    let attached = Vm::attach(|vm| {
        STATE.set(State::NoCaller);
        let outcome = blaming(None, || vm.trap(|| work(vm)));
        STATE.set(state);
        let failure = match (outcome, state) {
            (Ok(Ok(())), _) => return,
            (Ok(Err(condition)), State::InCall) => Failure::Error(Root::new(condition.value())),
            (Err(jump), State::InCall) => Failure::Jump(jump),
            (Ok(Err(condition)), _) => {
                vm.announce(Event::UnhandledError);
                return report(vm, condition);
            }
            (Err(_), _) => {
                return warn(vm, &format!("callback {name} cannot leave through C, and returns 0\n"));
            }
        };
        FAILURE.set(Some(failure));
        STATE.set(State::Failed);
    });
    if let Err(error) = attached {
        eprintln!("callback {name} cannot run on this thread, and returns 0: {error}");
    }
}

pub(super) fn warn(vm: &Vm, text: &str) {
    // There is nowhere to report a failure to report.
    vm.trap(|| vm.call_library(sym!("warn"), &[vm.string("~a"), vm.string(text)])).ok();
}
