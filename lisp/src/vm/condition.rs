//! Signalling: from an error to an object, and from there to whoever handles it.

use super::dynamic::{Entry, jump};
use crate::error::{Exit, Fault};
use crate::{Class, Error, ErrorKind, NIL, Position, Root, T, Value, Vm, sym};

/// How many frames a condition remembers.
const FRAMES_KEPT: usize = 32;
/// How often a handler is called for errors of its own, before they count as unhandled.
const HANDLER_REENTRIES: usize = 4;

const CODE: usize = 0;
const SUMMARY: usize = 1;
/// The handler's fourth argument, in a list that is empty if there is none.
const ARGUMENT: usize = 2;
/// A list of the cause and remedy, and of the value that was wrong if there is one.
const DETAIL: usize = 3;
const FORM: usize = 4;
const FRAMES: usize = 5;

/// An error as a Lisp object, of class `lisp-error`.
#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Condition(pub(super) Value);

/// One line of a backtrace.
#[derive(Clone, Copy, Debug)]
pub struct Frame {
    /// The function's name or the method's selector, or `nil`.
    pub function: Value,
    /// The form that was being evaluated.
    pub form: Value,
    /// The innermost form around it that was read from a file.
    pub located: Value,
    /// Whether the code is the library's, and so of little interest to a user.
    pub library: bool,
}

impl Frame {
    pub fn position(&self) -> Option<Position> {
        Position::of(self.located)
    }
}

impl Condition {
    pub fn from_value(value: Value) -> Option<Condition> {
        value.is_instance_of(Class::CONDITION).then_some(Condition(value))
    }

    pub fn value(self) -> Value {
        self.0
    }

    pub fn code(self) -> i64 {
        self.0.slot(CODE).as_fixnum().unwrap_or(ErrorKind::USER.code)
    }

    /// What the error is about, such as the name that has no definition.
    pub fn argument(self) -> Option<Value> {
        self.0.slot(ARGUMENT).as_cons().map(|cons| cons.car())
    }

    pub fn form(self) -> Value {
        self.0.slot(FORM)
    }

    /// The innermost frames at the time of the error.
    pub fn frames(self) -> Vec<Frame> {
        let frames =
            self.0.slot(FRAMES).elements().take(FRAMES_KEPT).filter_map(|frame| match frame.as_vector()? {
                [function, form, located, library] => Some(Frame {
                    function: function.get(),
                    form: form.get(),
                    located: located.get(),
                    library: library.get().is_true(),
                }),
                _ => None,
            });
        frames.collect()
    }

    /// The innermost place in a source file.
    pub fn position(self) -> Option<Position> {
        self.frames().iter().find_map(Frame::position)
    }

    /// EusLisp's words for the error, then the value involved, then the cause and the remedy.
    pub fn message(self, vm: &Vm) -> String {
        let text = |value: Value| value.as_string().map(|string| string.to_text()).unwrap_or_default();
        let (mut message, detail) = (text(self.0.slot(SUMMARY)), self.0.slot(DETAIL));
        match (self.argument(), detail.cdr_or_nil().as_cons()) {
            (Some(argument), _) if message.is_empty() => message = text(argument),
            (Some(argument), _) => message += &format!(" {}", vm.abbreviate(argument)),
            (None, Some(culprit)) => message += &format!(": {}", vm.abbreviate(culprit.car())),
            (None, None) => {}
        }
        match text(detail.car_or_nil()) {
            detail if detail.is_empty() => message,
            detail => format!("{message} ({detail})"),
        }
    }
}

impl Vm {
    /// The printed form of a value, cut short enough for a message.
    pub fn abbreviate(&self, value: Value) -> String {
        const LONGEST: usize = 200;
        let limits = [sym!("*print-length*"), Value::fixnum(8), sym!("*print-level*"), Value::fixnum(4)];
        let printed =
            self.trap(|| self.bind_all(&limits, || self.call_library(sym!("prin1-to-string"), &[value])));
        match printed.ok().and_then(|printed| printed.ok()?.as_string()).map(|string| string.bytes()) {
            Some(text) if text.len() > LONGEST => format!("{}...", String::from_utf8_lossy(&text[..LONGEST])),
            Some(text) => String::from_utf8_lossy(text).into_owned(),
            None => format!("{value:?}"),
        }
    }

    /// Lets the handler see an error that none has seen yet, and returns the exit that follows.
    #[cold]
    #[inline]
    pub fn signal(&self, error: Error) -> Error {
        match &*error.0 {
            Exit::Fault(fault) => self.raise(self.make_condition(fault)),
            _ => error,
        }
    }

    #[cold]
    fn make_condition(&self, fault: &Fault) -> Condition {
        let frames = self.backtrace(FRAMES_KEPT);
        let in_list = |root: &Option<Root>| self.list_from(root.iter().map(Root::get));
        let (mut argument, mut detail) = (in_list(&fault.argument), self.string(&*fault.detail));
        if fault.kind == ErrorKind::USER && argument.is_nil() {
            (argument, detail) = (self.list(&[detail]), NIL);
        }
        let form =
            frames.iter().find(|frame| !frame.library).or(frames.first()).map_or(NIL, |frame| frame.form);
        let frames = frames.iter().map(|frame| {
            self.vector(&[frame.function, frame.form, frame.located, if frame.library { T } else { NIL }])
        });
        let condition = self.object_with_slots(crate::Kind::Record, Class::CONDITION, FRAMES + 1);
        condition.set_slot(CODE, Value::fixnum(fault.kind.code));
        condition.set_slot(SUMMARY, self.string(fault.kind.summary));
        condition.set_slot(ARGUMENT, argument);
        condition.set_slot(DETAIL, self.cons(detail, in_list(&fault.culprit)));
        condition.set_slot(FORM, form);
        condition.set_slot(FRAMES, self.list_from(frames));
        Condition(condition)
    }

    /// Signals a condition, perhaps again, and returns the exit that follows.
    ///
    /// The innermost trap takes it, unless `*error-handler*` was bound inside that trap. A handler that
    /// returns has declined.
    #[cold]
    pub fn raise(&self, condition: Condition) -> Error {
        let variable = sym!("*error-handler*");
        let entries = self.dynamic.entries();
        let trap = entries.iter().rposition(|entry| matches!(entry, Entry::Trap));
        let inside_trap = &entries[trap.unwrap_or(0)..];
        let binding = inside_trap
            .iter()
            .rposition(|it| matches!(*it, Entry::Binding { symbol, .. } if symbol == variable));
        let reentries =
            inside_trap[binding.unwrap_or(0)..].iter().filter(|it| matches!(it, Entry::Handling { .. }));
        let handler = match self.installed_handler.get() {
            installed if installed.is_true() => installed,
            _ => self.symbol_value(variable).unwrap_or(NIL),
        };
        if handler.is_true() && (trap.is_none() || binding.is_some()) && reentries.count() < HANDLER_REENTRIES
        {
            let arguments = [condition.0.slot(CODE), condition.0.slot(SUMMARY), condition.form()];
            let arguments = [&arguments[..], condition.argument().as_slice()].concat();
            let call = || {
                self.with_entry(Entry::Handling { condition: condition.0 }, || self.call(handler, &arguments))
            };
            let overflowed = condition.code() == ErrorKind::STACK_OVERFLOW.code;
            if let Some(Err(exit)) = if overflowed { self.with_stack_reserve(call) } else { Some(call()) } {
                return exit;
            }
        }
        match trap {
            Some(target) => jump(target, condition.0),
            None => Error(Box::new(Exit::Unhandled(Root::new(condition.0)))),
        }
    }

    /// The condition whose handler is running.
    pub fn condition_being_handled(&self) -> Option<Condition> {
        self.dynamic.entries().iter().rev().find_map(|entry| match *entry {
            Entry::Handling { condition } => Some(Condition(condition)),
            _ => None,
        })
    }
}
