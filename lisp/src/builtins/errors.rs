//! Signalling and handling errors from Lisp.

use crate::{Condition, Error, ErrorKind, Function, NIL, Result, Value, Vm, builtin, sym};

fn condition(value: Value) -> Result<Condition> {
    Condition::from_value(value)
        .ok_or_else(|| Error::expected(ErrorKind::TYPE_MISMATCH, value).because("not an error"))
}

/// Signals an error whose message is FORMAT applied to ARGUMENTS. Given an error object, signals it again.
///
///     (handler-case (error "joint ~d is stuck" 3) (error (e) (send e :message))) => "joint 3 is stuck"
#[builtin("error")]
fn error(vm: &Vm, format: Value, arguments: &[Value]) -> Result<Value> {
    if let Some(condition) = Condition::from_value(format) {
        return Err(vm.raise(condition));
    }
    let message = match format.as_string() {
        Some(_) => vm.apply(library(sym!("format")), &[NIL, format], vm.list(arguments))?,
        None => vm.call_library(sym!("princ-to-string"), &[format])?,
    };
    Err(Error::about(ErrorKind::USER, message))
}

fn library(name: Value) -> Value {
    name.as_symbol().and_then(|name| name.library_function()).unwrap_or(name)
}

/// Makes HANDLER this thread's error handler, in place of `*error-handler*`. `nil` removes it.
///
///     (catch :failed
///       (unwind-protect (progn (install-error-handler #'(lambda (code &rest more) (throw :failed code)))
///                              (let ((*error-handler* nil)) (car 1)))
///         (install-error-handler nil))) => 21
#[builtin("install-error-handler")]
fn install_error_handler(vm: &Vm, handler: Value) -> Value {
    vm.installed_handler.set(handler);
    handler
}

/// Calls BODY. If it signals an error, leaves it and calls HANDLER with the error object.
#[builtin("lisp::call-with-trap")]
fn call_with_trap(vm: &Vm, body: Function, handler: Function) -> Result<Value> {
    vm.trap(|| vm.call(body.value(), &[]))?
        .or_else(|condition| vm.call(handler.value(), &[condition.value()]))
}

/// Returns the object for the error whose handler is running, or `nil`.
///
///     (catch :failed
///       (let ((*error-handler* #'(lambda (&rest all) (throw :failed (send (current-error) :code)))))
///         (car 1))) => 21
#[builtin("current-error")]
fn current_error(vm: &Vm) -> Option<Value> {
    vm.condition_being_handled().map(Condition::value)
}

/// Returns the whole message of ERROR.
#[builtin("lisp::error-message")]
fn error_message(vm: &Vm, error: Value) -> Result<String> {
    Ok(condition(error)?.message(vm))
}

/// Returns `file:line:column` for ERROR, or `nil`.
#[builtin("lisp::error-location")]
fn error_location(error: Value) -> Result<Option<String>> {
    Ok(condition(error)?.position().map(|position| position.to_string()))
}

/// Returns the forms that were being evaluated when ERROR was signalled, the innermost first.
#[builtin("lisp::error-backtrace")]
fn error_backtrace(vm: &Vm, error: Value) -> Result<Value> {
    Ok(vm.list_from(condition(error)?.frames().iter().filter(|frame| !frame.library).map(|frame| frame.form)))
}
