//! What can go wrong for a client, in words for the person at the prompt.

use std::fmt::Display;

use crate::classic::Status;
use crate::v2::{Failure, FailureCode, TooLarge};

/// A failed connection or request. Its text names the symbol, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No connection could be made. Nothing was sent.
    Unreachable,
    /// The target does not admit this host, or the keys differ.
    Refused,
    /// The request cannot be put on the wire. Nothing was sent.
    Invalid,
    /// The request needs vxws 2, and the connection is classic.
    ClassicOnly,
    TimedOut,
    /// The [`Interrupt`](super::Interrupt) hook ended the wait.
    Interrupted,
    /// The connection broke. The request may or may not have run.
    LinkLost,
    /// The worker died. The request may or may not have run.
    Crashed,
    /// The client was closed, or belongs to the parent of this process.
    Closed,
    /// The target answered, and said no.
    Target(FailureCode),
}

impl Error {
    pub(super) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub(super) fn invalid(message: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub(super) fn closed() -> Self {
        Self::new(ErrorKind::Closed, "the connection to the target is closed; connect again")
    }

    pub(super) fn needs_v2(what: &str) -> Self {
        Self::new(ErrorKind::ClassicOnly, format_args!("{what} needs vxws 2, but the connection is classic"))
    }

    pub(super) fn unexpected_answer() -> Self {
        Self::new(ErrorKind::LinkLost, "the target's answer does not fit the request; is it a vxws target?")
    }

    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the connection ended before the answer came.
    pub(super) fn is_loss(&self) -> bool {
        matches!(self.kind, ErrorKind::Crashed | ErrorKind::LinkLost)
    }

    /// Puts the name of what failed in front, unless the target already has.
    pub(super) fn about(mut self, subject: impl Display) -> Self {
        let prefix = format!("{}: ", crate::printable(&subject.to_string()));
        if !self.message.starts_with(&prefix) {
            self.message.insert_str(0, &prefix);
        }
        self
    }

    pub(super) fn adding(mut self, remark: &str) -> Self {
        self.message += remark;
        self
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::new(ErrorKind::Target(failure.code), crate::printable(&failure.message))
    }
}

impl From<TooLarge> for Error {
    fn from(error: TooLarge) -> Self {
        Self::invalid(error)
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        let code = match status {
            Status::NoSuchSymbol => FailureCode::NoSuchSymbol,
            Status::VectorsDoNotFit | Status::NoMemory | Status::TooManyArguments => FailureCode::Limit,
            Status::SignatureMismatch => FailureCode::Mismatch,
            Status::BadResult => FailureCode::BadResult,
            Status::NotPermitted => FailureCode::NotPermitted,
            Status::BadEntryTag | Status::BadArgumentTag | Status::InputEnded => FailureCode::Unsupported,
        };
        Self::new(ErrorKind::Target(code), format_args!("{status} (status {})", status as u8))
    }
}
