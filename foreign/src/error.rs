//! What can go wrong. Each message gives the cause and, where there is one, the remedy.

/// A library could not be loaded. Nothing has changed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("cannot load {library}: {reason}")]
pub struct LoadError {
    pub library: String,
    pub reason: String,
}

/// C declarations could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{file}{}: {reason}", line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct DeclareError {
    pub file: String,
    pub line: Option<u32>,
    pub reason: String,
}

/// A call, or an access to a variable, failed. `name` is that of the function or variable.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CallError {
    /// The request does not fit the C types. No C code ran and nothing was written.
    #[error("{name}: {reason}")]
    Refused { name: String, reason: String },
    /// The function ran, but its result cannot be given in the form that was asked for.
    #[error("{name}: {reason}")]
    BadResult { name: String, reason: String },
}

impl CallError {
    pub(crate) fn refused(name: &str, reason: impl Into<String>) -> Self {
        Self::Refused { name: name.to_owned(), reason: reason.into() }
    }

    pub(crate) fn bad_result(name: &str, reason: impl Into<String>) -> Self {
        Self::BadResult { name: name.to_owned(), reason: reason.into() }
    }

    /// The message without the name in front.
    pub fn reason(&self) -> &str {
        let (Self::Refused { reason, .. } | Self::BadResult { reason, .. }) = self;
        reason
    }
}
