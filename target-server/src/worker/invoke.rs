//! The one way into driver code, for both protocols and for sampling: policy, turn, gate, and then the call.

use foreign::{CallError, Function, Symbol, Variable};
use vxws_protocol::v2::{self, Call, Failure, FailureCode, Reply};
use vxws_protocol::{MAX_ARGUMENTS, ResultType, Value, classic};

use super::catalog::Entry;
use super::gate::Caller;
use super::{Worker, g, values};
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
    pub fn call(&self, call: &mut Call, caller: Caller) -> Result<Reply, Failure> {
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
                self.call_function(entry, function_of(entry)?, &mut call.arguments, call.result)
            })
        })
    }

    /// One sample of a function or a variable.
    pub fn sample(&self, call: &Call, caller: Caller) -> Result<Value, Failure> {
        self.with_name(&call.entry, |name| {
            if let Some(function) = self.programs.function(name) {
                return self.call_g(&function, &mut call.arguments.clone(), call.result, caller);
            }
            if call.arguments.is_empty()
                && let Some(value) = self.read_g_variable(name)
            {
                return g::as_result(value?, call.result).map_err(|failure| mismatch(failure.message));
            }
            self.with_entry(name, Use::Evaluate, caller, |entry| match &entry.symbol {
                Symbol::Function(function) => {
                    Ok(self.call_function(entry, function, &mut call.arguments.clone(), call.result)?.value)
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
            .unwrap_or_else(|| self.with_entry(name, Use::Evaluate, caller, read))
            .map_err(|failure| about(name, failure))
    }

    pub fn write_variable(&self, name: &str, value: Value, caller: Caller) -> Result<(), Failure> {
        if self.programs.has_variable(name) {
            return self.write_g_variable(name, value, caller).map_err(|failure| about(name, failure));
        }
        let write = |entry: &Entry| {
            sys::write(variable_of(entry)?, &values::to_c(value, &self.handles)?).map_err(failure_from)
        };
        self.with_entry(name, Use::Assign, caller, write).map_err(|failure| about(name, failure))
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
        &self,
        entry: &Entry,
        function: &Function,
        arguments: &mut [Value],
        result: ResultType,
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
            for (slot, argument) in slots.iter_mut().zip(arguments) {
                *slot = values::to_c(std::mem::take(argument), &self.handles)?;
            }
            entry.check_limits(slots)?;
            let value = sys::call(function, slots, want).map_err(failure_from)?;
            let from_c = |value| values::from_c(value, &self.handles, &entry.source);
            let written = outputs.into_iter().map(|(index, columns)| {
                (index as u8, values::shaped(from_c(std::mem::take(&mut slots[index])), columns))
            });
            Ok(Reply { written: written.collect(), value: values::sendable(from_c(value))? })
        })
    }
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

fn variable_of(entry: &Entry) -> Result<&Variable, Failure> {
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
