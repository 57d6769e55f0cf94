//! Errors and other non-local exits.
//!
//! Making an [`Error`] runs no Lisp code. The handler runs when the error reaches the call of the builtin
//! that returned it, so after the builtin's locks are released and before any Lisp frame is left.

use std::borrow::Cow;

use crate::{Condition, Root, Value};

pub type Result<Output> = std::result::Result<Output, Error>;

/// EusLisp's number and words for a kind of error.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct ErrorKind {
    pub code: i64,
    pub summary: &'static str,
}

macro_rules! error_kinds {
    ($($name:ident $code:literal $summary:literal;)*) => {
        impl ErrorKind {
            $(pub const $name: ErrorKind = ErrorKind { code: $code, summary: $summary };)*
        }
    };
}

error_kinds! {
    STACK_OVERFLOW 1 "stack overflow";
    NO_MEMORY 2 "out of memory";
    CONSTANT 11 "attempt to set to constant";
    UNBOUND_VARIABLE 12 "unbound variable";
    UNDEFINED_FUNCTION 13 "undefined function";
    ARGUMENT_COUNT 14 "mismatch argument";
    ILLEGAL_FUNCTION 15 "illegal function";
    SYMBOL_EXPECTED 20 "symbol expected";
    LIST_EXPECTED 21 "list expected";
    NO_CATCHER 24 "no catcher found";
    NO_BLOCK 25 "no such block";
    STREAM_EXPECTED 26 "stream expected";
    INTEGER_EXPECTED 28 "integer expected";
    STRING_EXPECTED 29 "string expected";
    END_OF_FILE 31 "EOF hit";
    NUMBER_EXPECTED 32 "number expected";
    CLASS_EXPECTED 34 "class expected";
    VECTOR_EXPECTED 35 "vector expected";
    ARRAY_INDEX 39 "array index out of range";
    NO_METHOD 40 "cannot find method";
    NO_PACKAGE 45 "no such package";
    NO_SLOT 48 "no such object variable";
    SEQUENCE_EXPECTED 49 "sequence expected";
    START_END 50 "illegal start/end index";
    DIMENSION_MISMATCH 55 "vector dimension mismatch";
    OBJECT_EXPECTED 56 "object expected";
    TYPE_MISMATCH 57 "type mismatch";
    ILLEGAL_VARIABLE 60 "cannot be used for a variable";
    ARRAY_EXPECTED 67 "array expected";
    KEYWORD_EXPECTED 69 "keyword expected for arguments";
    UNKNOWN_KEYWORD 70 "no such keyword";
    SEQUENCE_INDEX 72 "sequence index out of range";
    USER 76 "";
}

/// An error, or a `throw`, `return-from` or `go` on its way out. Pass it on with `?`.
#[derive(Debug)]
pub struct Error(pub(crate) Box<Exit>);

#[derive(Debug)]
pub(crate) enum Exit {
    /// An error that no handler has seen yet.
    Fault(Fault),
    /// A jump to the entry at this index of the dynamic stack.
    Jump { target: usize, value: Root },
    /// An error that nothing handled, as a condition object.
    Unhandled(Root),
}

#[derive(Debug)]
pub(crate) struct Fault {
    pub kind: ErrorKind,
    /// What a handler gets as its fourth argument.
    pub argument: Option<Root>,
    /// The value that was wrong, for the message alone.
    pub culprit: Option<Root>,
    /// The cause and the remedy. For [`ErrorKind::USER`], the whole message.
    pub detail: Cow<'static, str>,
}

impl Error {
    /// An error whose handler gets three arguments.
    #[cold]
    pub fn new(kind: ErrorKind) -> Error {
        Error(Box::new(Exit::Fault(Fault { kind, argument: None, culprit: None, detail: "".into() })))
    }

    /// An error whose handler gets `argument` as a fourth.
    #[cold]
    pub fn about(kind: ErrorKind, argument: impl Into<Value>) -> Error {
        Error::new(kind).amend(|fault| fault.argument = Some(Root::new(argument.into())))
    }

    /// An error whose message shows the value that was wrong, and whose handler gets three arguments.
    #[cold]
    pub fn expected(kind: ErrorKind, given: impl Into<Value>) -> Error {
        Error::new(kind).amend(|fault| fault.culprit = Some(Root::new(given.into())))
    }

    /// What Lisp's `error` signals. Give the cause and the remedy.
    #[cold]
    pub fn message(text: impl Into<Cow<'static, str>>) -> Error {
        Error::new(ErrorKind::USER).because(text)
    }

    /// Adds the cause or the remedy to the message.
    #[cold]
    pub fn because(self, detail: impl Into<Cow<'static, str>>) -> Error {
        self.amend(|fault| {
            let detail = detail.into();
            fault.detail =
                if fault.detail.is_empty() { detail } else { format!("{}; {detail}", fault.detail).into() }
        })
    }

    fn amend(mut self, change: impl FnOnce(&mut Fault)) -> Error {
        if let Exit::Fault(fault) = &mut *self.0 {
            change(fault);
        }
        self
    }

    /// The kind of an error that no handler has seen yet. Only such an error may be dropped; anything
    /// else is a transfer of control that is under way.
    pub fn fault_kind(&self) -> Option<ErrorKind> {
        if let Exit::Fault(fault) = &*self.0 { Some(fault.kind) } else { None }
    }

    /// The error that nothing handled, if that is what this is.
    pub fn unhandled(&self) -> Option<Condition> {
        if let Exit::Unhandled(condition) = &*self.0 { Condition::from_value(condition.get()) } else { None }
    }
}
