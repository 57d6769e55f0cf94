//! Errors as objects, and exits that pass through Rust.

use super::{Value, Vm};
use crate::{Error, Position, Result};

/// An error as a Lisp object, of class `lisp-error`.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Condition<'v>(Value<'v>, crate::Condition);

/// One line of a backtrace.
#[derive(Clone, Debug)]
pub struct Frame<'v> {
    /// The function's name or the method's selector, or `nil`.
    pub function: Value<'v>,
    /// The form that was being evaluated.
    pub form: Value<'v>,
    /// The place of the innermost form around it that was read from a file.
    pub position: Option<Position>,
    /// Whether the code is the library's, and so of little interest to a user.
    pub library: bool,
}

impl<'v> Frame<'v> {
    fn all(frames: Vec<crate::Frame>, keep: impl Fn(crate::Value) -> Value<'v>) -> Vec<Self> {
        let scoped = |frame: crate::Frame| Frame {
            function: keep(frame.function),
            form: keep(frame.form),
            position: frame.position(),
            library: frame.library,
        };
        frames.into_iter().map(scoped).collect()
    }
}

impl<'v> Condition<'v> {
    pub fn from_value(value: Value<'v>) -> Option<Self> {
        crate::Condition::from_value(value.0).filter(|_| !value.is_symbol()).map(|it| Condition(value, it))
    }

    pub fn value(self) -> Value<'v> {
        self.0
    }

    pub fn code(self) -> i64 {
        self.1.code()
    }

    /// What the error is about, such as the name that has no definition.
    pub fn argument(self) -> Option<Value<'v>> {
        self.1.argument().map(|argument| self.0.part(argument))
    }

    pub fn form(self) -> Value<'v> {
        self.0.part(self.1.form())
    }

    /// The innermost frames at the time of the error.
    pub fn frames(self) -> Vec<Frame<'v>> {
        Frame::all(self.1.frames(), |value| self.0.part(value))
    }

    /// The innermost place in a source file.
    pub fn position(self) -> Option<Position> {
        self.1.position()
    }

    /// EusLisp's words for the error, then the value involved, then the cause and the remedy.
    pub fn message(self, vm: &Vm) -> String {
        self.1.message(&vm.0)
    }
}

impl Vm {
    fn condition(&self, condition: crate::Condition) -> Condition<'_> {
        Condition(self.keep(condition.value()), condition)
    }

    /// Runs `work`, and gives an error in it as a [`Condition`], before any handler from outside sees it.
    /// The outer `Result` carries a `throw` that passes through.
    pub fn trap<Output>(
        &self,
        work: impl FnOnce() -> Result<Output>,
    ) -> Result<std::result::Result<Output, Condition<'_>>> {
        Ok(self.0.trap(work)?.map_err(|condition| self.condition(condition)))
    }

    /// Lisp's `catch`.
    pub fn catch<'a>(&self, tag: Value, work: impl FnOnce() -> Result<Value<'a>>) -> Result<Value<'_>> {
        self.0.catch(tag.0, || work().map(|value| value.0)).map(|value| self.adopt(value))
    }

    /// Lisp's `throw`: return the result as the error.
    pub fn throw(&self, tag: Value, value: Value) -> Error {
        self.0.throw(tag.0, value.0)
    }

    /// Lets the handler see an error that none has seen yet, and returns the exit that follows.
    pub fn signal(&self, error: Error) -> Error {
        self.0.signal(error)
    }

    /// Signals a condition, perhaps again, and returns the exit that follows.
    pub fn raise(&self, condition: Condition) -> Error {
        self.0.raise(condition.1)
    }

    /// The error that nothing handled, if that is what `exit` is.
    pub fn unhandled(&self, exit: &Error) -> Option<Condition<'_>> {
        exit.unhandled().map(|condition| self.condition(condition))
    }

    /// The condition whose handler is running.
    pub fn condition_being_handled(&self) -> Option<Condition<'_>> {
        self.0.condition_being_handled().map(|condition| self.condition(condition))
    }

    /// The innermost frames of this thread.
    pub fn backtrace(&self, limit: usize) -> Vec<Frame<'_>> {
        Frame::all(self.0.backtrace(limit), |value| self.adopt(value))
    }

    /// The printed form of a value, cut short enough for a message.
    pub fn abbreviate(&self, value: Value) -> String {
        self.0.abbreviate(value.0)
    }
}
