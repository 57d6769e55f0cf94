//! Addresses at which C can call Lisp functions.
#![allow(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use foreign::{Callback, Kind, MAX_ARGUMENTS, Signature, Type};
use lisp::scoped::{Condition, Error, ErrorKind, NIL, Result, Root, Symbol, Value, Vm, builtin, sym};

use super::boundary::{call_lisp, warn};
use super::declared::Declared;
use super::registers::Word;
use super::values::{from_c, to_c};
use super::words::failure;

/// Each callback, by its function or name and its types. It never shrinks, since C may hold the addresses.
static CALLBACKS: Mutex<BTreeMap<(usize, String), Callback>> = Mutex::new(BTreeMap::new());

/// A C thread may fail a thousand times a second. Its callback reports once in this time.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// How the values of one callback cross.
enum Conversion {
    Declared(Declared, Vec<Declared>),
    Typed(Signature),
}

impl Conversion {
    fn signature(&self) -> Signature {
        let c_type = |declared: &Declared| -> Type {
            match declared {
                Declared::Void => Kind::Void.into(),
                Declared::Double => Kind::Double.into(),
                Declared::Single => Kind::Float.into(),
                _ => Kind::Int { size: 8, signed: true }.into(),
            }
        };
        match self {
            Conversion::Declared(result, parameters) => {
                Signature::new(c_type(result), parameters.iter().map(c_type))
            }
            Conversion::Typed(signature) => signature.clone(),
        }
    }

    fn argument<'v>(&self, vm: &'v Vm, index: usize, value: &foreign::Value) -> Result<Value<'v>> {
        // SAFETY: the program vouches that what it declared as a string is one, and C's type that a
        // `const char *` is.
        let text = |address: usize| unsafe { Declared::String(None).to_lisp(vm, address as u64) };
        match (self, value) {
            (Conversion::Declared(_, parameters), &foreign::Value::Int(word)) => match parameters[index] {
                // The manual lets `:integer` be an `int`, and C leaves the upper half of its register zero.
                Declared::Integer if word >> 32 == 0 => Ok(vm.integer(word as i32)),
                // SAFETY: as above.
                declared => unsafe { declared.to_lisp(vm, word.cast_unsigned()) },
            },
            (_, foreign::Value::Pointer(foreign::Pointer { address, to: Some(to) }))
                if to.is_char() && to.is_const() =>
            {
                text(*address)
            }
            _ => from_c(vm, value),
        }
    }

    fn result(&self, vm: &Vm, value: Value) -> Result<foreign::Value> {
        Ok(match self {
            Conversion::Declared(Declared::Double | Declared::Single, _) => {
                foreign::Value::Float(value.to()?)
            }
            // What a predicate returns, or a body that was run for its effect.
            Conversion::Declared(Declared::Integer | Declared::Sized { .. }, _)
                if value.is_nil() || value == lisp::scoped::T =>
            {
                foreign::Value::Int(value.is_true().into())
            }
            Conversion::Declared(declared, _) => {
                let (Word::Integer(bits) | Word::Float(bits)) = declared.to_c(vm, value)?;
                foreign::Value::Int(bits.cast_signed())
            }
            Conversion::Typed(Signature { result, .. }) => match result.kind() {
                Kind::Void => foreign::Value::Void,
                _ => to_c(vm, value, Some(result))?,
            },
        })
    }
}

/// The address that calls `function`, which is the same whenever the function and `types` are.
fn address_for(name: &str, function: Value, types: String, conversion: Conversion) -> Result<usize> {
    let mut callbacks = CALLBACKS.lock().unwrap_or_else(PoisonError::into_inner);
    let key = (function.bits(), types);
    if let Some(callback) = callbacks.get(&key) {
        return Ok(callback.address());
    }
    let (label, function, last_report) = (name.to_owned(), Root::new(function), Mutex::new(None));
    let callback = Callback::new(name, conversion.signature(), move |arguments, reply| {
        let work = |vm: &Vm| {
            let mut values = [NIL; MAX_ARGUMENTS];
            for (index, argument) in arguments.iter().enumerate() {
                values[index] = conversion.argument(vm, index, argument)?;
            }
            let result = vm.call(function.get(vm), &values[..arguments.len()])?;
            let blame = |error: Error| error.because(format!("as the result of the callback {label}"));
            reply.set(&conversion.result(vm, result).map_err(blame)?).map_err(failure)
        };
        call_lisp(&label, work, |vm, condition| report(vm, &label, condition, &last_report));
    });
    Ok(callbacks.entry(key).or_insert(callback.map_err(failure)?).address())
}

fn report(vm: &Vm, name: &str, error: Condition, last: &Mutex<Option<Instant>>) {
    {
        let mut last = last.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_some_and(|time| time.elapsed() < REPORT_INTERVAL) {
            return;
        }
        *last = Some(Instant::now());
    }
    let place = error.position().map(|position| format!("{position}: ")).unwrap_or_default();
    let (message, form) = (error.message(vm), vm.abbreviate(error.form()));
    warn(vm, &format!("{place}error in callback {name}, so C gets 0: {message}\n  in {form}\n"));
}

fn label(function: Value) -> String {
    let name = function.function_source().map_or(function, |(name, _)| name);
    if name.is_symbol() && name.is_true() {
        format!("{name:?}").to_ascii_lowercase()
    } else {
        "lambda".to_owned()
    }
}

/// The address that calls a function, or a symbol's function, with the types of `signature`.
pub(super) fn typed_callback(vm: &Vm, function: Value, signature: &Signature) -> Result<usize> {
    vm.function_of(function)?;
    if signature.variadic {
        return Err(Error::message(
            "C does not give this callback's parameters; define it with defun-c-callable",
        ));
    }
    address_for(&label(function), function, format!("{signature:?}"), Conversion::Typed(signature.clone()))
}

/// The address of a name that `defun-c-callable` defined.
pub(super) fn pod_code(vm: &Vm, name: Value) -> Option<usize> {
    // The bound is for a property list that a program has made circular.
    let mut properties = name.as_symbol()?.slot(vm, 0).elements().take(1 << 16);
    properties.find(|property| property.car_or_nil() == sym!("lisp::podcode"))?.cdr_or_nil().to().ok()
}

/// Returns the address at which C calls the function of NAME, with these types.
#[builtin("lisp::declare-callback")]
fn declare_callback(vm: &Vm, name: Symbol, parameters: Value, result: Value) -> Result<usize> {
    if name.value().is_nil() || name.value() == lisp::scoped::T {
        return Err(Error::expected(ErrorKind::CONSTANT, name.value()));
    }
    let (result, parameters) = Declared::parse_all(vm, result, parameters)?.map_err(failure)?;
    let types = format!("{result:?} {parameters:?}");
    address_for(&label(name.value()), name.value(), types, Conversion::Declared(result, parameters))
}
