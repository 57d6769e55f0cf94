//! Serving `*top-selector*` and `*timer-job*` while the prompt waits.

use lisp::{Result, Value, Vm, sym};

use super::report;

lisp::library!("idling.l");

/// Returns once `input`, a stream or a descriptor's number, may have something to read, or at once if nothing has
/// to be served. It gives false if the caller should first see what else has happened, and call again.
pub fn serve_until_ready(vm: &Vm, input: Value) -> Result<bool> {
    // They are unbound until a program uses them, so that others load nothing here.
    let is_in_use = |name: Value| name.as_symbol().is_some_and(|name| vm.value_of(name) != lisp::UNBOUND);
    if !is_in_use(sym!("*top-selector*")) && !is_in_use(sym!("*timer-job*")) {
        return Ok(true);
    }
    let served = vm.trap(|| vm.call_library(sym!("idle-once"), &[input]))?;
    // After an error the prompt just reads, since a faulty setting would fail again at once.
    Ok(served.map_err(|condition| report::complain(vm, condition)).map_or(true, Value::is_true))
}
