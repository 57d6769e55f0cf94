//! Calling a function from Rust, and finding the function that a symbol or a list stands for.

use std::hash::{Hash, Hasher};

use super::code::{Code, Lambda};
use super::op::{FRAME_HEADER, RETURNS_TO_RUST};
use super::run::run;
use crate::{Error, ErrorKind, Kind, NIL, Result, Value, Vm, sym};

impl Vm {
    /// Calls a function, a symbol's function, or a lambda list.
    #[inline]
    pub fn call(&self, function: Value, arguments: &[Value]) -> Result<Value> {
        self.check_stack()?;
        let function = self.function_of(function)?;
        match function.as_builtin() {
            Some(builtin) => builtin.invoke(self, arguments),
            None => self.call_closure(function, arguments),
        }
    }

    /// Calls the function that the library gave a name, even if a program has redefined the name.
    pub fn call_library(&self, name: Value, arguments: &[Value]) -> Result<Value> {
        self.call(self.library_function_or_name(name)?, arguments)
    }

    pub(crate) fn library_function_or_name(&self, name: Value) -> Result<Value> {
        Ok(name.as_symbol().map_or(Ok(None), |name| self.find_library_function(name))?.unwrap_or(name))
    }

    fn call_closure(&self, closure: Value, arguments: &[Value]) -> Result<Value> {
        assert!(closure.kind() == Kind::Closure);
        let (outer_frame, outer_pc, outer_top) = (self.frame.get(), self.pc.get(), self.top.get());
        let frame = outer_top.wrapping_add(FRAME_HEADER);
        let end = frame.wrapping_add(arguments.len());
        self.check_room(end)?;
        // SAFETY: the stack has room up to `end`, and a margin for any frame beyond it.
        let outcome = unsafe {
            *frame.sub(3).cast() = outer_frame;
            *frame.sub(2).cast() = outer_pc as usize | RETURNS_TO_RUST;
            *frame.sub(1) = closure;
            // Volatile, or this becomes a call to memcpy for one or two words.
            arguments
                .iter()
                .enumerate()
                .for_each(|(index, &argument)| frame.add(index).write_volatile(argument));
            self.top.set(end);
            self.run_if_compiled(frame, arguments.len())
                .unwrap_or_else(|| self.run_frame(frame, arguments.len()))
        };
        self.frame.set(outer_frame);
        self.pc.set(outer_pc);
        self.top.set(outer_top);
        outcome
    }

    /// Runs the call in `frame` to its end.
    ///
    /// # Safety
    /// As for [`Vm::enter`], and the frame must return to Rust.
    #[inline(always)]
    pub(super) unsafe fn run_frame(&self, frame: *mut Value, count: usize) -> Result<Value> {
        // SAFETY: the caller's promise.
        unsafe {
            let code = self.enter(frame, count)?;
            self.run_if_hot(frame, code)
                .unwrap_or_else(|| run(self, frame, code.ops.as_ptr(), self.dynamic_depth()))
        }
    }

    /// Makes the closure below `frame` ready for `count` arguments, and gives its code.
    ///
    /// # Safety
    /// The word below `frame` must be a closure, and the arguments must be in place and below `top`.
    #[inline(always)]
    pub(super) unsafe fn enter<'a>(&self, frame: *mut Value, count: usize) -> Result<&'a Code> {
        // SAFETY: the caller's promise.
        unsafe {
            let lambda = Lambda::of_closure(*frame.sub(1));
            let code = match lambda.ready_code() {
                Some(code) => code,
                None => lambda.code(self)?,
            };
            if code.plain_count != count {
                self.fit_arguments(lambda, &code.parameters, frame, count)?;
            }
            Ok(code)
        }
    }

    /// The closure or builtin that a function designator stands for.
    #[inline(always)]
    pub fn function_of(&self, designator: Value) -> Result<Value> {
        match designator.kind() {
            Kind::Closure | Kind::Builtin => Ok(designator),
            _ => self.look_up_function(designator),
        }
    }

    fn look_up_function(&self, designator: Value) -> Result<Value> {
        let definition = match designator.as_symbol() {
            Some(symbol) => self
                .find_function(symbol)?
                .ok_or_else(|| Error::about(ErrorKind::UNDEFINED_FUNCTION, designator))?,
            None => designator,
        };
        let illegal = || Error::expected(ErrorKind::ILLEGAL_FUNCTION, designator);
        match definition.kind() {
            Kind::Closure | Kind::Builtin => Ok(definition),
            Kind::Cons => self.function_of_list(definition).ok_or_else(illegal),
            Kind::Macro => Err(illegal().because("a macro cannot be called as a function")),
            _ => Err(illegal()),
        }
    }

    /// Programs call the same quoted lambda many times, and sometimes edit it in between.
    fn function_of_list(&self, list: Value) -> Option<Value> {
        let (name, source) = split_lambda(list)?;
        let fingerprint = fingerprint(list);
        let mut cache = self.list_functions.borrow_mut();
        match cache.get(&list) {
            Some(&(known, function)) if known == fingerprint => Some(function),
            _ => {
                let function = self.make_function(name, source);
                cache.insert(list, (fingerprint, function));
                Some(function)
            }
        }
    }

    /// What to store in a function cell for a function, or for a list such as `symbol-function` gives.
    pub fn definition_from(&self, name: Value, definition: Value) -> Result<Value> {
        match (split_lambda(definition), definition.kind()) {
            (Some((_, source)), _) => Ok(self.make_function(name, source)),
            (_, Kind::Macro) => Ok(definition),
            _ if definition.car_or_nil() == sym!("macro") => {
                Ok(self.make_macro(name, definition.cdr_or_nil(), false))
            }
            _ => self.function_of(definition),
        }
    }

    /// What `symbol-function` shows for a definition: a program's own functions and macros are lists.
    pub fn definition_as_data(&self, definition: Value) -> Value {
        let captures = Lambda::of(definition).is_some_and(|lambda| lambda.captures() > 0);
        match definition.function_source().filter(|_| !captures && !definition.is_compiled_function()) {
            Some((_, source)) if definition.kind() == Kind::Macro => self.cons(sym!("macro"), source),
            Some((_, source)) => self.cons(sym!("lambda"), source),
            None => definition,
        }
    }
}

/// The name and `(lambda-list . body)` of `(lambda ...)` or `(lambda-closure name 0 0 ...)`.
pub(crate) fn split_lambda(list: Value) -> Option<(Value, Value)> {
    let (head, rest) = (list.as_cons()?.car(), list.cdr_or_nil());
    if head == sym!("lambda") {
        return rest.is_cons().then_some((NIL, rest));
    }
    let source = rest.conses().nth(3).filter(|_| head == sym!("lambda-closure"))?;
    Some((rest.car_or_nil(), source.value()))
}

/// A hash of the first few thousand conses of a tree.
fn fingerprint(tree: Value) -> u64 {
    let mut hasher = rustc_hash::FxHasher::default();
    let mut pending = smallvec::SmallVec::<[Value; 32]>::from_slice(&[tree]);
    for _ in 0..4096 {
        let Some(cons) = pending.pop().and_then(Value::as_cons) else { break };
        for part in [cons.cdr(), cons.car()] {
            part.hash(&mut hasher);
            pending.extend(part.is_cons().then_some(part));
        }
    }
    hasher.finish()
}
