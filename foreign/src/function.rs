//! Calls a C function.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::fmt;
use std::ptr::null_mut;
use std::sync::{Arc, LazyLock};

use crate::abi::{self, Interface};
use crate::convert::{self, Encoder, Misfit};
use crate::library::Home;
use crate::scratch::{self, Buffer};
use crate::types::{Abi, Convention};
use crate::{
    CallError, Kind, MAX_ARGUMENTS, Out, Signature, Step, Type, Value, Want, catching, inspect, memory,
};

/// A C function, prepared for calls from any thread. It keeps its library loaded. Cloning is cheap.
#[derive(Clone)]
pub struct Function(Arc<Prepared>);

struct Prepared {
    name: String,
    address: usize,
    /// The signature, and libffi's form of it or the reason that there can be none.
    typed: Option<(Signature, Result<Interface, Misfit>)>,
    convention: Convention,
    home: Option<Arc<Home>>,
}

/// What [`Function::call_with`] does besides the call, and what it found.
#[derive(Default)]
#[non_exhaustive]
pub struct CallOptions<'a> {
    /// The parameters that get zeroed memory. Each one's argument is replaced by what C left there.
    pub outs: &'a [Out],
    /// Sees each number that C is about to get, after the index of its argument, and can refuse the call.
    pub check: Option<&'a ArgumentCheck<'a>>,
    /// A bit for each argument that `check` is to see. For a handle, it sees what that points to.
    pub checked: u32,
    /// `errno` as the function left it, having found it zero. `None` if it did not run.
    pub errno: Option<i32>,
    /// Whether the error is that C threw an exception or wrote past an argument.
    pub faulted: bool,
}

pub type ArgumentCheck<'a> = dyn Fn(usize, &[Step], &Value) -> Result<(), String> + 'a;

// The libffi crate declares this as a function that nothing unwinds through, and exceptions do.
unsafe extern "C-unwind" {
    fn ffi_call(cif: *mut libffi::low::ffi_cif, code: usize, result: *mut c_void, slots: *mut *mut c_void);
}

/// The types of arguments and results that no signature describes.
struct Untyped {
    int: Type,
    long: Type,
    unsigned_long: Type,
    double: Type,
    pointer: Type,
}

static UNTYPED: LazyLock<Untyped> = LazyLock::new(|| Untyped {
    int: Type::int(4, true),
    long: Type::int(8, true),
    unsigned_long: Type::int(8, false),
    double: Kind::Double.into(),
    pointer: Type::from(Kind::Void).pointer(),
});

impl Function {
    /// The function at `address`, which belongs to no [`Library`](crate::Library).
    pub fn at(name: &str, address: usize, signature: Option<Signature>) -> Self {
        Self::new(name, address, signature, Convention::default(), None)
    }

    pub(crate) fn new(
        name: &str,
        address: usize,
        signature: Option<Signature>,
        convention: Convention,
        home: Option<Arc<Home>>,
    ) -> Self {
        let typed = signature.map(|signature| {
            let interface = Interface::new(&signature, convention);
            (signature, interface)
        });
        Self(Arc::new(Prepared { name: name.to_owned(), address, typed, convention, home }))
    }

    /// The same function under another signature, or none.
    pub fn with_signature(&self, signature: Option<Signature>) -> Self {
        Self::new(self.name(), self.address(), signature, self.0.convention, self.0.home.clone())
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn address(&self) -> usize {
        self.0.address
    }

    pub fn signature(&self) -> Option<&Signature> {
        self.0.typed.as_ref().map(|(signature, _)| signature)
    }

    /// Whether it takes its arguments in the usual registers, which an `ms_abi` function does not.
    pub fn has_native_convention(&self) -> bool {
        self.0.convention.abi == Abi::Native
    }

    /// The integer constant of its library that `name` stands for as an argument.
    pub fn integer_named(&self, name: &str) -> Option<Value> {
        self.0.home.as_ref()?.names.integer(name)?.ok()
    }

    /// Why every call would be refused, as for a function that takes a `long double`.
    pub fn why_uncallable(&self) -> Option<&str> {
        self.0.typed.as_ref()?.1.as_ref().err().map(String::as_str)
    }

    /// Calls the function, if the arguments and `want` fit its signature.
    ///
    /// Strings, vectors and structs are copied for the call. Each one given for a pointer that is not
    /// `const` is then replaced by what C left in the copy. To give C your own memory, pass a
    /// [`Value::Pointer`]. A call with only numbers and pointers allocates nothing.
    ///
    /// A C++ exception, and a write past the end of a copy, give [`CallError::BadResult`]. A write that goes more
    /// than 512 bytes past it may end the process instead.
    ///
    /// With no signature, and after `...`, arguments are `long`, `double`, `char *`, `int32_t *` and
    /// `float *`, and none is `const`.
    ///
    /// # Safety
    ///
    /// This runs C code. The signature must be the function's real one, and the arguments must meet its
    /// contract: types are checked here, but not that a buffer is long enough or a handle still alive. A
    /// returned pointer must point to as much as `want` reads.
    pub unsafe fn call(&self, arguments: &mut [Value], want: Want) -> Result<Value, CallError> {
        // SAFETY: the caller's promise.
        unsafe { self.call_with(arguments, want, &mut CallOptions::default()) }
    }

    /// As [`call`](Self::call), with `options`.
    ///
    /// # Safety
    ///
    /// As for [`call`](Self::call).
    pub unsafe fn call_with(
        &self,
        arguments: &mut [Value],
        want: Want,
        options: &mut CallOptions,
    ) -> Result<Value, CallError> {
        let refuse = |reason| CallError::refused(self.name(), reason);
        let (result_type, interface) = self.check(arguments.len(), want).map_err(refuse)?;

        let mut encoder =
            Encoder { buffers: Vec::new(), names: self.0.home.as_ref().map(|home| &home.names) };
        let mut words = [0u64; MAX_ARGUMENTS];
        let mut slots = [null_mut::<c_void>(); MAX_ARGUMENTS];
        // For each argument to write back, one more than the index of its buffer.
        let mut outputs = [0u32; MAX_ARGUMENTS];
        // A bit for each argument that C gets in place.
        let mut lent = 0u32;
        // A pointer into an argument can only be checked against its copy.
        let gives_no_pointer = result_type.pointee().is_none()
            && !matches!(result_type.kind(), Kind::Struct(_))
            && options.outs.is_empty()
            && !arguments.iter().any(|value| matches!(value, Value::Struct(_) | Value::List(_)));
        for (index, (value, word)) in arguments.iter_mut().zip(&mut words).enumerate() {
            let ty = self.parameter_type(index, value);
            let misfit = |why| refuse(self.blame(index, why));
            if let Some(out) = options.outs.iter().find(|out| out.index == index) {
                *word = encoder.keep(out.buffer(ty).map_err(misfit)?);
                outputs[index] = encoder.buffers.len() as u32;
            } else if let Kind::Struct(layout) = ty.kind() {
                let mut buffer = Buffer::by_value(layout.size).map_err(misfit)?;
                encoder.encode(ty, value, buffer.bytes_mut()).map_err(misfit)?;
                *word = encoder.keep(buffer);
                slots[index] = std::ptr::with_exposed_provenance_mut(*word as usize);
                continue;
            } else if gives_no_pointer
                && options.checked >> index & 1 == 0
                && let Some(address) = scratch::lend_doubles(ty, value)
            {
                *word = address as u64;
                lent |= 1 << index;
            } else {
                *word = encoder.word(ty, value).map_err(misfit)?;
                if convert::is_aggregate(value) && ty.pointee().is_some_and(|to| !to.is_const()) {
                    outputs[index] = encoder.buffers.len() as u32;
                }
            }
            slots[index] = std::ptr::from_mut(word).cast();
        }
        if let Some(check) = options.check {
            for (index, value) in arguments.iter().enumerate() {
                if options.checked >> index & 1 == 1 && options.outs.iter().all(|out| out.index != index) {
                    let ty = convert::as_passed(self.parameter_type(index, value), value);
                    let check = |steps: &[Step], number: &Value| check(index, steps, number);
                    inspect::argument(&ty, words[index], &encoder.buffers, &check).map_err(refuse)?;
                }
            }
        }

        let (mut types, mut one_off);
        let cif = match interface {
            Some(interface) if interface.parameters().len() == arguments.len() => interface.cif(),
            _ => {
                let fixed = interface.map(Interface::parameters);
                types = [null_mut(); MAX_ARGUMENTS];
                for (index, value) in arguments.iter().enumerate() {
                    let declared = fixed.and_then(|fixed| fixed.get(index).copied());
                    types[index] = declared.unwrap_or_else(|| abi::scalar(self.parameter_type(index, value)));
                }
                let result = interface.map_or_else(|| abi::scalar(result_type), Interface::result);
                one_off = abi::prepare(
                    self.0.convention,
                    result,
                    &mut types[..arguments.len()],
                    fixed.map(<[_]>::len),
                )
                .map_err(refuse)?;
                &raw mut one_off
            }
        };

        let mut word = 0u64;
        let record = match result_type.kind() {
            Kind::Struct(layout) => Some(Buffer::by_value(layout.size).map_err(refuse)?),
            _ => None,
        };
        let out: *mut c_void = match &record {
            Some(buffer) => std::ptr::with_exposed_provenance_mut(buffer.address()),
            None => (&raw mut word).cast(),
        };
        // SAFETY: `cif` describes the slots, each of which points to a live value of its type, and `out`
        // has room for the result and at least a register. The caller vouches for the code at the address.
        let mut outcome = unsafe {
            let errno = libc::__errno_location();
            *errno = 0;
            let outcome = catching(|| match interface.and_then(|interface| interface.registers.as_ref()) {
                Some(registers) => *out.cast() = registers.call(self.address(), &words),
                None => ffi_call(cif, self.address(), out, slots.as_mut_ptr()),
            });
            options.errno = Some(*errno);
            outcome
        };

        let buffers = &encoder.buffers;
        if lent != 0 || !buffers.is_empty() {
            // SAFETY: `lent` marks the arguments that were lent above.
            outcome = unsafe { self.check_bounds(arguments, &words, lent, buffers) }.and(outcome);
        }
        if let Err(reason) = outcome {
            options.faulted = true;
            return Err(CallError::bad_result(self.name(), reason));
        }
        for (index, value) in arguments.iter_mut().enumerate().filter(|(index, _)| outputs[*index] != 0) {
            let (ty, buffer) = (self.parameter_type(index, value), &buffers[outputs[index] as usize - 1]);
            match (options.outs.iter().find(|out| out.index == index), ty.pointee()) {
                (Some(out), _) => *value = out.read(ty, buffer),
                (None, Some(to)) => convert::write_back(to, buffer, value),
                (None, None) => {}
            }
            memory::follow_members(value, buffers);
        }
        let value = match record {
            Some(buffer) => convert::decode(result_type, buffer.bytes()),
            None => convert::from_word(result_type, word),
        };
        // SAFETY: the caller vouches for the pointers that the function hands back.
        let mut value = unsafe { memory::deliver(result_type, value, want, buffers) }
            .map_err(|reason| CallError::bad_result(self.name(), reason))?;
        if let Value::Struct(_) = value {
            memory::follow_members(&mut value, buffers);
        }
        Ok(value)
    }

    /// Checks that C stayed within the memory of its arguments.
    ///
    /// # Safety
    ///
    /// `lent` has a bit for each argument that [`scratch::lend_doubles`] lent for this call.
    unsafe fn check_bounds(
        &self,
        arguments: &mut [Value],
        words: &[u64],
        lent: u32,
        buffers: &[Buffer],
    ) -> Result<(), Misfit> {
        let overrun = |index: Option<usize>, len: usize| {
            let why = format!("C wrote past the end of its {len} bytes; give it more room");
            Err(index
                .map_or_else(|| format!("a pointer in an argument: {why}"), |it| self.blame(it, why.clone())))
        };
        for (index, value) in arguments.iter_mut().enumerate().filter(|(index, _)| lent >> index & 1 == 1) {
            // SAFETY: the caller's promise.
            if unsafe { scratch::is_loan_overrun(self.parameter_type(index, value), value) }
                && let Value::Floats(numbers) = value
            {
                return overrun(Some(index), size_of_val(&numbers[..]));
            }
        }
        // An overrun goes on upward through other buffers, so the lowest one is where it began.
        match buffers.iter().filter(|buffer| buffer.is_overrun()).min_by_key(|buffer| buffer.address()) {
            Some(buffer) => {
                overrun(words.iter().position(|word| *word == buffer.address() as u64), buffer.bytes().len())
            }
            None => Ok(()),
        }
    }

    /// Checks all of a call but its arguments' values, and gives the type of the result.
    fn check(&self, count: usize, want: Want) -> Result<(&Type, Option<&Interface>), Misfit> {
        if count > MAX_ARGUMENTS {
            return Err(format!("got {count} arguments, and the limit is {MAX_ARGUMENTS}"));
        }
        if self.address() == 0 {
            return Err("its address is null".to_owned());
        }
        let Some((signature, interface)) = &self.0.typed else {
            let result = match want {
                Want::Auto | Want::Struct => {
                    return Err("it has no signature, so its result type is unknown. Name the result type, \
                                build the library with -g, or declare its prototype (--declare)"
                        .to_owned());
                }
                Want::Int => &UNTYPED.int,
                Want::Float => &UNTYPED.double,
                _ => &UNTYPED.pointer,
            };
            return memory::check(result, want).map(|()| (result, None));
        };
        let interface = interface.as_ref().map_err(|why| format!("cannot be called: {why}"))?;
        let expected = signature.parameters.len();
        if count < expected || (count > expected && !signature.variadic) {
            let at_least = if signature.variadic { "at least " } else { "" };
            let plural = if expected == 1 { "" } else { "s" };
            return Err(format!("takes {at_least}{expected} argument{plural}, got {count}; it is {self}"));
        }
        memory::check(&signature.result, want).map(|()| (&signature.result, Some(interface)))
    }

    fn parameter_type(&self, index: usize, value: &Value) -> &Type {
        match (self.signature().and_then(|signature| signature.parameters.get(index)), value) {
            (Some(parameter), _) => &parameter.ty,
            (None, Value::Int(_)) => &UNTYPED.long,
            (None, Value::UInt(_)) => &UNTYPED.unsigned_long,
            (None, Value::Float(_)) => &UNTYPED.double,
            (None, _) => &UNTYPED.pointer,
        }
    }

    #[cold]
    fn blame(&self, index: usize, why: Misfit) -> String {
        let parameter = self.signature().and_then(|signature| signature.parameters.get(index));
        match parameter.and_then(|parameter| parameter.name.as_ref()) {
            Some(name) => format!("argument {} ({name}): {why}", index + 1),
            None => format!("argument {}: {why}", index + 1),
        }
    }
}

/// The C prototype, or `name()` when there is no signature.
impl fmt::Display for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.signature() {
            Some(signature) => out.write_str(&signature.declaration(self.name())),
            None => write!(out, "{}()", self.name()),
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
