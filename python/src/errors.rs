//! The client's errors as the exceptions of `vxws.errors`.

use pyo3::prelude::*;
use vxws_protocol::{Error, ErrorKind, FailureCode};

pub fn exception(py: Python, error: &Error) -> PyErr {
    raise(py, class_name(error.kind()), &error.to_string())
}

pub fn bad_argument(py: Python, message: &str) -> PyErr {
    raise(py, "ArgumentError", message)
}

fn raise(py: Python, class: &str, message: &str) -> PyErr {
    let made = py.import("vxws.errors").and_then(|errors| errors.call_method1(class, (message,)));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

fn class_name(kind: ErrorKind) -> &'static str {
    match kind {
        ErrorKind::Unreachable => "UnreachableError",
        ErrorKind::Refused => "RefusedError",
        ErrorKind::LinkLost => "LinkLostError",
        ErrorKind::Closed => "ClosedError",
        ErrorKind::TimedOut => "TimedOutError",
        ErrorKind::Crashed => "CrashedError",
        ErrorKind::Invalid | ErrorKind::Target(FailureCode::Mismatch) => "ArgumentError",
        ErrorKind::ClassicOnly | ErrorKind::Target(FailureCode::Unsupported) => "UnsupportedError",
        ErrorKind::Target(FailureCode::NoSuchSymbol) => "NoSuchSymbolError",
        ErrorKind::Target(FailureCode::BadResult) => "ResultError",
        ErrorKind::Target(FailureCode::NotPermitted) => "NotPermittedError",
        ErrorKind::Target(FailureCode::Stopped) => "StoppedError",
        ErrorKind::Target(_) => "TargetError",
        _ => "Error",
    }
}
