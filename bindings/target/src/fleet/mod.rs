//! Many targets at once: the Lisp names. Every build has them, and one without Zenoh says how to get it.

#[cfg(not(feature = "fleet"))]
#[path = "absent.rs"]
mod session;
#[cfg(feature = "fleet")]
mod session;
#[cfg(feature = "fleet")]
mod values;

use lisp::scoped::{NIL, Result, Value, Vm, builtin};

/// Joins a fleet of targets on Zenoh, in place of any other, and returns `t`.
///
/// CONFIG is Zenoh's configuration file. Without one, the fleet is this user's targets on this machine. TIMEOUT
/// bounds the joining and each call or stop, and a target that answers nothing for SILENCE counts as dead. They
/// are 10 and 2 seconds unless given. It needs a `reus` built with `--features fleet`.
#[builtin("fleet-open")]
fn fleet_open(
    vm: &Vm,
    #[key(default = NIL)] config: Value,
    #[key(default = Value::fixnum(10))] timeout: Value,
    #[key(default = Value::fixnum(2))] silence: Value,
) -> Result<bool> {
    session::open(vm, config, timeout, silence).map(|()| true)
}

/// Leaves the fleet, and ends its streams. Returns `t`, or `nil` if none was open. No target stops.
#[builtin("fleet-close")]
fn fleet_close(vm: &Vm) -> Result<bool> {
    session::close(vm)
}

/// Returns the sorted names of the live targets that match PATTERN, or of all.
///
/// In a pattern, `*` stands for any characters and `?` for one.
#[builtin("fleet-targets")]
fn fleet_targets(vm: &Vm, pattern: Option<String>) -> Result<Value> {
    session::targets(vm, pattern.as_deref().unwrap_or("*"))
}

/// Makes calls and stops leave out the dead targets that match PATTERN, or all dead ones, until they are back.
/// Returns their names.
#[builtin("fleet-forget")]
fn fleet_forget(vm: &Vm, pattern: Option<String>) -> Result<Value> {
    session::forget(vm, pattern.as_deref().unwrap_or("*"))
}

/// Calls the exported function ENTRY with ARGUMENTS on all targets that match PATTERN, in parallel.
///
/// Returns a list, sorted by name, of `(name :ok value)`, `(name :error message)` or `(name :dead message)`. If C
/// may write into arguments, `:written` and a list of `(position value)` follow the value. ENTRY is a C name, or
/// for a function of unknown type, a list of the name and a result type as for `vxw`. On each target the call
/// runs once or not at all. It is an error if a wildcard matches no target.
#[builtin("fleet-call")]
fn fleet_call(vm: &Vm, pattern: String, entry: Value, arguments: &[Value]) -> Result<Value> {
    session::call(vm, &pattern, entry, arguments)
}

/// Stops all targets that match PATTERN, as `vxw-stop` does, and returns a list as `fleet-call` does.
///
/// Only `(name :ok t)` says that the target's stop function has returned, and a warning names the others. Calls
/// then fail with REASON, until someone calls `vxw-arm`.
#[builtin("fleet-stop")]
fn fleet_stop(vm: &Vm, pattern: String, reason: Option<String>) -> Result<Value> {
    session::stop(vm, &pattern, reason.as_deref().unwrap_or("fleet-stop was called"))
}

/// Returns one input stream, as `vxw-subscribe` does, of what the targets that match PATTERN publish as ENTRY.
///
/// Each `read` gives `(sequence-number seconds value name)`. The numbers and the time of day are each target's
/// own. Targets that join later are included. A slow reader loses the oldest samples. `close` ends it.
#[builtin("fleet-subscribe")]
fn fleet_subscribe(vm: &Vm, pattern: String, entry: String) -> Result<Value> {
    session::subscribe(vm, &pattern, &entry)
}
