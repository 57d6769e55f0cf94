//! `defforeign`: calls whose types the program declares, as in EusLisp.
#![allow(unsafe_code)]

use std::ffi::CStr;

use foreign::{Function, Kind, MAX_ARGUMENTS, Signature, Type};
use lisp::scoped::{Error, ErrorKind, NIL, Native, Result, Value, Vm, builtin};

use super::boundary::call_c;
use super::callbacks::pod_code;
use super::modules::Module;
use super::registers::{Arguments, Word};
use super::storage::Storage;
use super::typed::call_typed;
use super::values::pointer_in;
use super::words::failure;

/// A type as a program writes it.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(super) enum Declared {
    Void,
    /// `:integer`, which stands for any of C's integers.
    Integer,
    Sized {
        bytes: usize,
        signed: bool,
    },
    Double,
    Single,
    Pointer,
    /// A pointer to text. A result is copied: so many bytes, or up to the NUL.
    String(Option<usize>),
    /// As `String`, but not copied.
    ForeignString(Option<usize>),
}

const TYPES: &str = ":integer, :float, :string, :float32, :int32, :long, :short, :char, :pointer, :void, \
                     (:string N) and (:foreign-string N)";

impl Declared {
    pub fn parse(specifier: Value) -> Option<Declared> {
        let (name, count) =
            specifier.as_cons().map_or((specifier, NIL), |it| (it.car(), it.cdr().car_or_nil()));
        let count = if count.is_nil() { None } else { Some(count.to().ok()?) };
        let sized = |bytes, signed| Declared::Sized { bytes, signed };
        Some(match &*name.as_symbol()?.name() {
            b"STRING" => Declared::String(count),
            b"FOREIGN-STRING" => Declared::ForeignString(count),
            _ if specifier.is_cons() => return None,
            b"VOID" | b"NIL" => Declared::Void,
            b"INTEGER" => Declared::Integer,
            b"LONG" => sized(8, true),
            b"INT32" | b"INT" => sized(4, true),
            b"SHORT" => sized(2, true),
            b"CHAR" | b"BYTE" => sized(1, false),
            b"FLOAT" | b"DOUBLE" => Declared::Double,
            b"FLOAT32" => Declared::Single,
            b"POINTER" => Declared::Pointer,
            _ => return None,
        })
    }

    /// The types of a result and a list of parameters, or what is wrong with them.
    pub fn parse_all(vm: &Vm, result: Value, parameters: Value) -> Result<Parsed> {
        let unknown = |it| format!("unknown type specifier {}; the types are {TYPES}", vm.abbreviate(it));
        let count = parameters.list_length()?;
        if count > MAX_ARGUMENTS {
            return Err(too_many(count));
        }
        let parameter =
            |it| Declared::parse(it).filter(|&ty| ty != Declared::Void).ok_or_else(|| unknown(it));
        let parameters: std::result::Result<_, _> =
            parameters.elements().take(count).map(parameter).collect();
        Ok(parameters
            .and_then(|parameters| Ok((Declared::parse(result).ok_or_else(|| unknown(result))?, parameters))))
    }

    /// `:integer` and `:float` do not say how wide they are, so the real type decides if it is known.
    fn narrowed_to(self, real: Option<&Type>) -> Declared {
        match (self, real.map(Type::kind)) {
            (Declared::Double, Some(Kind::Float)) => Declared::Single,
            (Declared::Integer, Some(Kind::Bool)) => Declared::Sized { bytes: 1, signed: false },
            (Declared::Integer, Some(&Kind::Int { size, signed } | &Kind::Enum { size, signed, .. }))
                if size < 8 =>
            {
                Declared::Sized { bytes: size, signed }
            }
            _ => self,
        }
    }

    /// What an argument goes as when the program has declared nothing for it.
    fn of_argument(value: Value, real: Option<&Type>) -> Declared {
        match real {
            Some(real) if real.is_float() => Declared::Double.narrowed_to(Some(real)),
            _ if !value.is_fixnum() && !value.is_bignum() && value.to_f64().is_some() => Declared::Double,
            _ => Declared::Pointer,
        }
    }

    #[inline]
    pub fn to_c(self, vm: &Vm, value: Value) -> Result<Word> {
        Ok(match self {
            Declared::Void => Word::Integer(0),
            Declared::Double => Word::Float(value.to::<f64>()?.to_bits()),
            Declared::Single => Word::Float((value.to::<f64>()? as f32).to_bits().into()),
            Declared::Integer | Declared::Sized { .. } => Word::Integer(integer(value)?),
            Declared::Pointer | Declared::String(_) | Declared::ForeignString(_) => {
                Word::Integer(address(vm, value)?)
            }
        })
    }

    /// The Lisp value for the register that holds a value of this type.
    ///
    /// # Safety
    /// For a string, `bits` must be null, or the address of as many bytes as are declared, or of C text.
    #[inline]
    pub unsafe fn to_lisp(self, vm: &Vm, bits: u64) -> Result<Value<'_>> {
        Ok(match self {
            Declared::Void => NIL,
            Declared::Integer => vm.integer(bits.cast_signed()),
            Declared::Pointer => vm.integer(bits),
            Declared::Sized { bytes, signed } => {
                let spare = 64 - 8 * bytes;
                if signed {
                    vm.integer((bits << spare).cast_signed() >> spare)
                } else {
                    vm.integer(bits << spare >> spare)
                }
            }
            Declared::Double => Value::float(f64::from_bits(bits)),
            Declared::Single => Value::float(f32::from_bits(bits as u32).into()),
            Declared::String(_) | Declared::ForeignString(_) if bits == 0 => NIL,
            Declared::String(count) | Declared::ForeignString(count) => {
                let start = std::ptr::with_exposed_provenance::<u8>(bits as usize);
                // SAFETY: the caller's promise.
                let length = count.unwrap_or_else(|| unsafe { CStr::from_ptr(start.cast()) }.count_bytes());
                if self == Declared::ForeignString(count) {
                    let writable = unixio::memory::writability(bits as usize, length);
                    let writable = writable
                        .ok_or_else(|| failure(format!("C gave {bits:#x}, which has no {length} bytes")))?;
                    // SAFETY: the memory is there now, and the program vouches for the future, as it would in C.
                    return unsafe { vm.foreign_string(bits as usize, length, writable, NIL) };
                }
                vm.reserve(length)?;
                // SAFETY: the caller's promise.
                vm.string(unsafe { std::slice::from_raw_parts(start, length) })
            }
        })
    }
}

/// The result and the parameters, or why they are not types.
pub(super) type Parsed = std::result::Result<(Declared, Vec<Declared>), String>;

#[inline]
fn integer(value: Value) -> Result<u64> {
    if let Some(number) = value.as_fixnum() {
        return Ok(number.cast_unsigned());
    }
    let fits = |number: &i128| (i64::MIN.into()..=u64::MAX.into()).contains(number);
    let wrong = || Error::expected(ErrorKind::INTEGER_EXPECTED, value);
    match pointer_in(value) {
        Some(pointer) => Ok(pointer.address as u64),
        None if value.is_bignum() => value
            .to_i128()
            .filter(fits)
            .map(|number| number as u64)
            .ok_or_else(|| wrong().because("of 64 bits")),
        None => Err(wrong()),
    }
}

#[inline]
fn address(vm: &Vm, value: Value) -> Result<u64> {
    match Storage::of(value) {
        Some(storage) => Ok(storage.address as u64),
        None if value.is_nil() => Ok(0),
        None if value.is_fixnum() || value.is_bignum() || pointer_in(value).is_some() => integer(value),
        None => pod_code(vm, value).map(|address| address as u64).ok_or_else(|| {
            Error::expected(ErrorKind::STRING_EXPECTED, value)
                .because("C takes a string, a vector or matrix of numbers, an address, or nil")
        }),
    }
}

#[cold]
fn too_many(count: usize) -> Error {
    Error::new(ErrorKind::ARGUMENT_COUNT)
        .because(format!("a C function takes at most {MAX_ARGUMENTS} arguments, not {count}"))
}

/// A C function and the types that were declared for it.
struct Entry {
    function: Function,
    /// As in EusLisp, a wrong type is an error only when the function is called.
    types: Parsed,
    /// Registers alone cannot carry its real arguments or result, so it goes by the library's types.
    is_typed: bool,
}

impl Native for Entry {
    const NAME: &'static str = "C function";
}

fn real_parameter(signature: Option<&Signature>, index: usize) -> Option<&Type> {
    signature?.parameters.get(index).map(|parameter| &parameter.ty)
}

/// Whether only the real type of a parameter can make sense of `value`: a property list, an enumerator, or a truth.
fn needs_type(value: Value, real: Option<&Type>) -> bool {
    real.is_some_and(|real| match real.kind() {
        Kind::Bool => value == lisp::scoped::T || value.is_nil(),
        Kind::Int { .. } | Kind::Enum { .. } => value.is_keyword(),
        _ => value.is_cons() && real.pointee().unwrap_or(real).tag().is_some(),
    })
}

/// Prepares calls of the function in MODULE that has the name or address ENTRY.
#[builtin("lisp::declare-c-function")]
fn declare(vm: &Vm, module: Module, entry: Value, parameters: Value, result: Value) -> Result<Value> {
    let function = match entry.as_symbol() {
        Some(name) => module.function(&String::from_utf8_lossy(&name.name()).to_ascii_lowercase())?,
        None if entry.as_string().is_some() => module.function(&entry.to::<String>()?)?,
        None => match integer(entry)? as usize {
            address if unixio::memory::writability(address, 1).is_some() => {
                Function::at(&format!("{address:#x}"), address, None)
            }
            address => return Err(failure(format!("there is no code at {address:#x}; check the address"))),
        },
    };
    let signature = function.signature();
    let types = Declared::parse_all(vm, result, parameters)?.map(|(result, mut parameters)| {
        let real_result = signature.map(|signature| &signature.result);
        for (index, parameter) in parameters.iter_mut().enumerate() {
            *parameter = parameter.narrowed_to(real_parameter(signature, index));
        }
        (result.narrowed_to(real_result), parameters)
    });
    // C would write a large struct through whatever its first argument happens to be.
    let gives_memory = signature
        .is_some_and(|it| matches!(it.result.kind(), Kind::Struct(_)) && it.result.size() > Some(16));
    let is_typed = gives_memory || !function.has_native_convention();
    Ok(vm.native(Entry { function, types, is_typed }))
}

/// Calls a function that `declare-c-function` prepared, with the list ARGUMENTS.
#[builtin("lisp::call-declared")]
fn call(vm: &Vm, entry: Value, arguments: Value) -> Result<Value> {
    let Entry { function, types, is_typed } =
        entry.as_native().ok_or_else(|| Error::expected(ErrorKind::ILLEGAL_FUNCTION, entry))?;
    let (result, parameters) =
        types.as_ref().map_err(|why| failure(format!("{}: {why}", function.name())))?;
    if *is_typed {
        return call_typed(vm, function, arguments);
    }
    let (mut words, mut count) = (Arguments::default(), 0);
    for value in arguments.elements() {
        if count == MAX_ARGUMENTS {
            return Err(too_many(arguments.list_length()?));
        }
        let by_value = || Declared::of_argument(value, real_parameter(function.signature(), count));
        let word = parameters.get(count).copied().unwrap_or_else(by_value).to_c(vm, value);
        if word.is_err() && needs_type(value, real_parameter(function.signature(), count)) {
            return call_typed(vm, function, arguments);
        }
        count += 1;
        words.push(
            word.map_err(|error| error.because(format!("as argument {count} of {}", function.name())))?,
        );
    }
    if count < parameters.len() {
        let (name, expected) = (function.name(), parameters.len());
        return Err(Error::new(ErrorKind::ARGUMENT_COUNT)
            .because(format!("{name} takes {expected}, and was given {count}")));
    }
    // SAFETY: the program vouches for the types that it declared, as it would in C. Objects do not move, and
    // the caller's frame holds the arguments.
    unsafe {
        let call = || match result {
            Declared::Double | Declared::Single => words.call::<f64>(function.address()).to_bits(),
            _ => words.call::<u64>(function.address()),
        };
        let bits = call_c(vm, function.name(), || foreign::catching(call))?;
        let bits = bits.map_err(|why| failure(format!("{}: {why}", function.name())))?;
        result.to_lisp(vm, bits)
    }
}
