//! The one way into driver code, for both protocols and for sampling: policy, turn, gate, and then the call.

use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;

use foreign::{CallError, CallOptions, Function, Symbol, Variable, Want};
use vxws_protocol::data::{Place, service};
use vxws_protocol::v2::{self, Call, Failure, FailureCode, Reply};
use vxws_protocol::{MAX_ARGUMENTS, ResultType, Value, classic};

use super::catalog::Entry;
use super::gate::Caller;
use super::{Worker, arguments, g, values};
use crate::sys;

/// What a request does to its symbol.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// Calls a function, or reads a variable.
    Evaluate,
    Assign,
}

impl Worker {
    /// Runs `body` on what `name` stands for, once it is the caller's turn and the gate is open to it.
    pub fn with_entry<T>(
        &self,
        name: &str,
        usage: Use,
        caller: Caller,
        body: impl FnOnce(&Entry) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        loop {
            let entry = self.catalog().find(name).map_err(|failure| self.programs.explain(name, failure))?;
            let is_function = matches!(entry.symbol, Symbol::Function(_));
            let moves = usage == Use::Assign || is_function && !entry.read_only;
            let may_wait = || {
                still_wanted(caller)?;
                if moves { self.gate.check(caller) } else { Ok(()) }
            };
            let Some(_turn) = entry.source.turns.take(is_function && entry.source.serialized, may_wait)?
            else {
                continue;
            };
            let _pass = moves.then(|| self.gate.enter(caller)).transpose()?;
            return body(&entry);
        }
    }

    /// What `findsymbol` answers.
    pub fn find_symbol(&self, name: &[u8]) -> i32 {
        let name = String::from_utf8_lossy(name.split(|byte| *byte == 0).next().unwrap_or_default());
        if is_find_symbol(&name) {
            return self.handles.address_of(classic::FIND_SYMBOL) as i32;
        }
        if self.programs.function(&name).is_some() {
            return self.handles.address_of(&name) as i32;
        }
        self.catalog().find(&name).map_or(-1, |entry| self.handles.address_of(entry.symbol.name()) as i32)
    }

    /// Takes the values out of `call`, and leaves its storage.
    pub fn call(&'static self, call: &mut Call, caller: Caller, errno: &AtomicI32) -> Result<Reply, Failure> {
        if let Some(name) = service_of(&call.entry) {
            return self.serve(name, &mut call.arguments, call.result, caller).map(Reply::from);
        }
        self.with_name(&call.entry, |name| {
            if is_find_symbol(name) {
                return match (&call.arguments[..], call.result) {
                    ([Value::Bytes(name)], ResultType::Auto | ResultType::Integer) => {
                        Ok(Value::Integer(self.find_symbol(name).into()).into())
                    }
                    _ => Err(mismatch("takes one string, and gives an integer")),
                };
            }
            if let Some(function) = self.programs.function(name) {
                return Ok(self.call_g(&function, &mut call.arguments, call.result, caller)?.into());
            }
            self.with_entry(name, Use::Evaluate, caller, |entry| {
                self.call_function(entry, function_of(entry)?, &mut call.arguments, call.result, errno)
            })
        })
    }

    /// One sample of a function, a variable or a place.
    pub fn sample(&'static self, call: &Call, is_in_g: bool, caller: Caller) -> Result<Value, Failure> {
        if service_of(&call.entry) == Some(service::READ) {
            return self.serve(service::READ, &mut call.arguments.clone(), call.result, caller);
        }
        self.with_name(&call.entry, |name| {
            if let Some(function) = self.programs.function(name) {
                return self.call_g(&function, &mut call.arguments.clone(), call.result, caller);
            }
            if call.arguments.is_empty()
                && let Some(value) = self.read_g_variable(name)
            {
                return g::as_result(value?, call.result).map_err(|failure| mismatch(failure.message));
            }
            // The program has gone, and a C function of the same name must not take its place.
            if is_in_g {
                return Err(super::sampler::gone_from_g(call));
            }
            if call.arguments.is_empty() && self.is_path(name) {
                return self.read_place(&Place::new(None, name, None), call.result, caller);
            }
            self.with_entry(name, Use::Evaluate, caller, |entry| match &entry.symbol {
                Symbol::Function(function) => {
                    let (arguments, errno) = (&mut call.arguments.clone(), &AtomicI32::new(0));
                    Ok(self.call_function(entry, function, arguments, call.result, errno)?.value)
                }
                Symbol::Variable(_) if !call.arguments.is_empty() => {
                    Err(mismatch("a variable takes no arguments"))
                }
                Symbol::Variable(variable) => values::coerce(self.value_of(entry, variable)?, call.result),
            })
        })
    }

    pub fn read_variable(&self, name: &str, caller: Caller) -> Result<Value, Failure> {
        let read = |entry: &Entry| self.value_of(entry, variable_of(entry)?);
        let value = self.read_g_variable(name);
        value
            .unwrap_or_else(|| match self.is_path(name) {
                true => self.read_place(&Place::new(None, name, None), ResultType::Auto, caller),
                false => self.with_entry(name, Use::Evaluate, caller, read),
            })
            .map_err(|failure| about(name, failure))
    }

    pub fn write_variable(&'static self, name: &str, value: Value, caller: Caller) -> Result<(), Failure> {
        if self.programs.has_variable(name) {
            return self.write_g_variable(name, value, caller).map_err(|failure| about(name, failure));
        }
        self.write_place(&Place::new(None, name, None), value, caller).map_err(|failure| about(name, failure))
    }

    /// The symbols that a host may reach. Of two with one name, only the one that a request would find.
    pub fn symbols(&self) -> Vec<v2::Symbol> {
        let mut symbols = self.programs.symbols();
        let is_hidden = |symbol: &v2::Symbol| match symbol.kind {
            v2::SymbolKind::Function => self.programs.function(&symbol.name).is_some(),
            v2::SymbolKind::Variable => self.programs.has_variable(&symbol.name),
        };
        symbols.extend(self.catalog().symbols().into_iter().filter(|symbol| !is_hidden(symbol)));
        symbols
    }

    /// Gives `body` the name of an entry, and puts that name in any failure.
    fn with_name<T>(
        &self,
        entry: &v2::Entry,
        body: impl FnOnce(&str) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let named = |name: &str| body(name).map_err(|failure| about(name, failure));
        match entry {
            v2::Entry::Name(name) => named(name),
            v2::Entry::Address(address) => named(&self.handles.name_at(*address)?),
        }
    }

    fn value_of(&self, entry: &Entry, variable: &Variable) -> Result<Value, Failure> {
        let value = values::from_c(sys::read(variable).map_err(failure_from)?, &self.handles, &entry.source);
        values::sendable(values::shaped(value, variable.ty().and_then(values::columns_of_type)))
    }

    fn call_function(
        &'static self,
        entry: &Entry,
        function: &Function,
        arguments: &mut [Value],
        result: ResultType,
        errno: &AtomicI32,
    ) -> Result<Reply, Failure> {
        if arguments.len() > MAX_ARGUMENTS {
            return Err(mismatch(format!("a call takes at most {MAX_ARGUMENTS} arguments")));
        }
        let want = values::want(result)?;
        let outputs: Vec<_> = (arguments.iter().enumerate())
            .filter(|(index, value)| values::is_output(function, *index, value))
            .map(|(index, value)| (index, values::columns_of(value)))
            .collect();
        values::with_slots(arguments.len(), |slots| {
            let parameters = function.signature().map_or(&[][..], |signature| &signature.parameters);
            let mut outs = Vec::new();
            for (index, (slot, argument)) in slots.iter_mut().zip(arguments).enumerate() {
                if let Some(out) = arguments::out(function, index, argument)? {
                    outs.push(out);
                    continue;
                }
                let ty = parameters.get(index).map(|parameter| &parameter.ty);
                *slot = (self.typed_to_c(std::mem::take(argument), ty, &entry.source))
                    .map_err(|failure| about(&format!("argument {}", index + 1), failure))?;
            }
            let mut left = None;
            let value = entry.call(function, slots, want, &outs, &mut left);
            left.inspect(|number| errno.store(*number, Relaxed));
            let value = value?;
            let from_c = |value| values::from_c(value, &self.handles, &entry.source);
            let written = outputs.into_iter().map(|(index, columns)| {
                (index as u8, values::shaped(from_c(std::mem::take(&mut slots[index])), columns))
            });
            let (written, mut value) = (written.collect(), from_c(value));
            if !outs.is_empty() {
                let filled =
                    outs.iter().map(|out| (out.index, from_c(std::mem::take(&mut slots[out.index]))));
                value = arguments::with_outs(function, value, filled);
            }
            Ok(Reply { written, value: values::sendable(value)? })
        })
    }
}

impl Entry {
    /// Every call of a function that a host or a program names comes through here, to be held to the limits.
    /// `errno` is set if the function runs.
    #[inline]
    pub fn call(
        &self,
        function: &Function,
        arguments: &mut [foreign::Value],
        want: Want,
        outs: &[foreign::Out],
        errno: &mut Option<i32>,
    ) -> Result<foreign::Value, Failure> {
        self.bounds.iter().try_for_each(|bound| bound.check(arguments))?;
        let is_refused = std::cell::Cell::new(false);
        let check = |index: usize, steps: &[foreign::Step], number: &foreign::Value| {
            self.member_limits.check_argument(index, steps, number).inspect_err(|_| is_refused.set(true))
        };
        let mut options = CallOptions::default();
        options.outs = outs;
        if !self.member_limits.is_empty() {
            options.check = Some(&check);
            options.checked = self.member_limits.arguments_to_check(arguments);
        }
        let outcome = sys::call(function, arguments, want, &mut options);
        *errno = options.errno;
        outcome.map_err(|error| match error {
            _ if options.faulted => Failure::new(FailureCode::Unfinished, error.reason()),
            _ if is_refused.get() => Failure::new(FailureCode::NotPermitted, error.reason()),
            _ => failure_from(error),
        })
    }
}

pub fn service_of(entry: &v2::Entry) -> Option<&str> {
    let v2::Entry::Name(name) = entry else { return None };
    name.starts_with(service::PREFIX).then_some(name)
}

pub fn is_find_symbol(name: &str) -> bool {
    name == classic::FIND_SYMBOL || name == &classic::FIND_SYMBOL[1..]
}

pub fn still_wanted(caller: Caller) -> Result<(), Failure> {
    if (caller.is_gone)() { Err(dropped()) } else { Ok(()) }
}

pub fn dropped() -> Failure {
    Failure::new(FailureCode::Dropped, "dropped without running, because it or a call before it was given up")
}

pub fn function_of(entry: &Entry) -> Result<&Function, Failure> {
    match &entry.symbol {
        Symbol::Function(function) => Ok(function),
        Symbol::Variable(variable) => Err(mismatch(format!("it is a variable, not a function: {variable}"))),
    }
}

pub fn variable_of(entry: &Entry) -> Result<&Variable, Failure> {
    match &entry.symbol {
        Symbol::Variable(variable) => Ok(variable),
        Symbol::Function(function) => Err(mismatch(format!("it is a function, not a variable: {function}"))),
    }
}

pub fn mismatch(message: impl Into<String>) -> Failure {
    Failure::new(FailureCode::Mismatch, message)
}

pub fn failure_from(error: CallError) -> Failure {
    match error {
        CallError::Refused { reason, .. } => mismatch(reason),
        CallError::BadResult { reason, .. } => Failure::new(FailureCode::BadResult, reason),
    }
}

pub fn about(name: &str, failure: Failure) -> Failure {
    Failure::new(failure.code, format!("{name:.100}: {}", failure.message))
}
