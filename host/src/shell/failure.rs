//! Why a command failed, and the exit status that says so.

use std::io;
use std::process::ExitCode;

use serde_json::json;
use vxws_protocol::{Error, ErrorKind, FailureCode};

use super::output::{Output, complain};

/// The numbers are the exit statuses, which scripts rely on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// Whoever read the output has had enough, which is no fault.
    ReaderGone = 0,
    Failed = 1,
    Usage = 2,
    Unreachable = 3,
    NotAdmitted = 4,
    Stopped = 5,
    NoAnswer = 6,
}

pub struct Failure {
    cause: Cause,
    message: String,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        let cause = match error.kind() {
            ErrorKind::Invalid => Cause::Usage,
            ErrorKind::Unreachable => Cause::Unreachable,
            ErrorKind::Refused => Cause::NotAdmitted,
            ErrorKind::Target(FailureCode::Stopped) => Cause::Stopped,
            ErrorKind::TimedOut | ErrorKind::LinkLost | ErrorKind::Crashed => Cause::NoAnswer,
            _ => Cause::Failed,
        };
        Failure { cause, message: error.to_string() }
    }
}

impl Failure {
    pub fn usage(mistake: impl ToString) -> Failure {
        Failure { cause: Cause::Usage, message: mistake.to_string() }
    }

    pub fn stopped(state: &str, reason: Option<&str>) -> Failure {
        let reason = reason.unwrap_or("no reason was given");
        Failure { cause: Cause::Stopped, message: format!("the target's state is {state}: {reason}") }
    }

    pub fn no_answer(message: String) -> Failure {
        Failure { cause: Cause::NoAnswer, message }
    }

    /// Nothing has been sent yet, so silence leaves no doubt.
    pub fn of_connecting(error: Error) -> Failure {
        let Failure { cause, message } = error.into();
        Failure { cause: if cause == Cause::NoAnswer { Cause::Unreachable } else { cause }, message }
    }

    pub fn of_writing(error: io::Error) -> Failure {
        let cause = if error.kind() == io::ErrorKind::BrokenPipe { Cause::ReaderGone } else { Cause::Failed };
        Failure { cause, message: format!("cannot write the output: {}", unixio::describe(&error)) }
    }

    /// Status 5 would read as success here.
    pub fn of_stop(self) -> Failure {
        let cause = if self.cause == Cause::Stopped { Cause::Failed } else { self.cause };
        Failure { cause, message: format!("the stop is not confirmed: {}", self.message) }
    }

    pub fn report(self, output: Output) -> ExitCode {
        let kind = match self.cause {
            Cause::ReaderGone => return ExitCode::SUCCESS,
            Cause::Failed => "failed",
            Cause::Usage => "usage",
            Cause::Unreachable => "unreachable",
            Cause::NotAdmitted => "not-admitted",
            Cause::Stopped => "stopped",
            Cause::NoAnswer => "no-answer",
        };
        if output.is_json {
            _ = output.line(json!({ "error": { "kind": kind, "message": self.message } }).to_string());
        }
        complain(&format!("reus: {}", self.message));
        ExitCode::from(self.cause as u8)
    }
}
