//! Waiting for a target without the GIL, in a way that a signal's exception ends.

use nix::unistd::{getpid, gettid};
use pyo3::prelude::*;
use vxws_protocol::{Error, Interrupt};

use crate::errors::exception;
use crate::guard::Guard;

pub fn wait<T: Send>(py: Python, request: impl FnOnce(Interrupt) -> Result<T, Error> + Send) -> PyResult<T> {
    let guard = Guard::existing(py);
    let mut raised = None;
    let outcome = py.detach(|| {
        // The stop for a Ctrl-C goes before whatever the program asks after it.
        if let Some(guard) = guard {
            guard.settle();
        }
        request(&mut || {
            // Python runs signal handlers only in the main thread, so no other needs the GIL here.
            if raised.is_none() && gettid() == getpid() {
                raised = Python::try_attach(|py| py.check_signals().err()).flatten();
            }
            raised.is_some()
        })
    });
    match raised {
        Some(raised) => Err(raised),
        None => outcome.map_err(|error| exception(py, &error)),
    }
}
