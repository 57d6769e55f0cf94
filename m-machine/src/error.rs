//! Errors of the machine's callers, and faults of its tasks.

use std::fmt;

use crate::code::InvalidCode;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] InvalidCode),
    /// A load that does not fit what is loaded or running.
    #[error("nothing was loaded: {0}")]
    Refused(String),
    #[error("no G function is named {0:?}; load the file that defines it")]
    UnknownFunction(String),
    #[error("no G variable is named {0:?}; load the file that defines it")]
    UnknownVariable(String),
    /// A value that does not fit its type, or the wrong number of them.
    #[error("{0}")]
    Mismatch(String),
    #[error("{0}")]
    Exhausted(String),
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error("the G task was stopped before it finished")]
    Stopped,
}

/// What ended a task, and where.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault {
    pub message: String,
    pub function: String,
    pub file: String,
    pub line: u32,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}: in {}: {}", self.file, self.line, self.function, self.message)
    }
}

impl std::error::Error for Fault {}

/// Why an instruction could not be carried out.
#[derive(Debug)]
pub(crate) enum Trap {
    Fault(Box<str>),
    /// The instruction may succeed after a collection.
    OutOfMemory,
}

/// Leaves the function with a [`Trap::Fault`].
macro_rules! fault {
    ($($message:tt)*) => {
        return Err($crate::error::Trap::new(format_args!($($message)*)))
    };
}
pub(crate) use fault;

impl Trap {
    #[cold]
    #[inline(never)]
    pub(crate) fn new(message: fmt::Arguments) -> Self {
        Self::Fault(message.to_string().into())
    }

    pub(crate) fn into_message(self) -> String {
        match self {
            Self::Fault(message) => message.into(),
            Self::OutOfMemory => "out of memory: the limit for one task or for the machine is reached".into(),
        }
    }
}

/// A program's text, made safe to print on one line.
pub(crate) fn printable(bytes: impl IntoIterator<Item = u8>) -> String {
    let bytes: Vec<u8> = bytes.into_iter().take(1024).collect();
    let escape = |c: char| if c.is_control() { c.escape_default().collect() } else { String::from(c) };
    String::from_utf8_lossy(&bytes).chars().map(escape).collect()
}
