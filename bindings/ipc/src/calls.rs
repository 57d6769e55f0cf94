//! System calls that may block, or may find no descriptor left.

use std::io;
use std::time::Instant;

use lisp::scoped::{Result, Vm};

use crate::interruption::Interruption;

fn repeat_while<Output>(
    vm: &Vm,
    carry_on: impl Fn() -> bool,
    mut call: impl FnMut() -> io::Result<Output> + Send,
) -> Result<io::Result<Output>> {
    vm.poll()?;
    while carry_on() {
        match vm.blocking(&mut call) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => vm.poll()?,
            outcome => return Ok(outcome),
        }
    }
    Ok(Err(io::Error::from_raw_os_error(libc::EINTR)))
}

/// Makes a call that may block. Signal handlers run meanwhile, and then it carries on.
pub fn restarting<Output>(
    vm: &Vm,
    call: impl FnMut() -> io::Result<Output> + Send,
) -> Result<io::Result<Output>> {
    repeat_while(vm, || true, call)
}

/// As [`restarting`], but a handler that `unix:signal` set ends the call with `EINTR`.
pub fn interruptible<Output>(
    vm: &Vm,
    call: impl FnMut() -> io::Result<Output> + Send,
) -> Result<io::Result<Output>> {
    let interruption = Interruption::from_now(vm);
    repeat_while(vm, || !interruption.has_happened(), call)
}

/// Waits for an event or the `deadline`, and returns how many `entries` have one. A handler that
/// `unix:signal` set ends the wait with `None`.
pub fn wait(vm: &Vm, entries: &mut [libc::pollfd], deadline: Option<Instant>) -> Result<Option<usize>> {
    let interruption = Interruption::from_now(vm);
    while !interruption.has_happened() {
        if let Some(ready) = vm.wait_once(entries, deadline)? {
            return Ok(Some(ready));
        }
    }
    Ok(None)
}

pub fn is_exhaustion(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM))
}

/// Makes a descriptor or a map. If none is left, it collects those that are garbage and tries again.
pub fn reclaiming<Output>(vm: &Vm, mut make: impl FnMut() -> io::Result<Output>) -> io::Result<Output> {
    match make() {
        Err(error) if is_exhaustion(&error) => {
            vm.collect_garbage();
            make()
        }
        outcome => outcome,
    }
}
