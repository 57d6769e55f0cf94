//! Calls a C function.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::fmt;
use std::ptr::null_mut;
use std::sync::{Arc, LazyLock};

use crate::abi::{self, Interface};
use crate::convert::{self, Buffer, Encoder, Misfit};
use crate::loader::Handle;
use crate::{CallError, Kind, MAX_ARGUMENTS, Signature, Type, Value, Want, memory};

/// A C function, prepared for calls from any thread. It keeps its library loaded. Cloning is cheap.
#[derive(Clone)]
pub struct Function(Arc<Prepared>);

struct Prepared {
    name: String,
    address: usize,
    /// The signature, and libffi's form of it or the reason that there can be none.
    typed: Option<(Signature, Result<Interface, Misfit>)>,
    library: Option<Arc<Handle>>,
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
        Self::new(name, address, signature, None)
    }

    pub(crate) fn new(
        name: &str,
        address: usize,
        signature: Option<Signature>,
        library: Option<Arc<Handle>>,
    ) -> Self {
        let typed = signature.map(|signature| {
            let interface = Interface::new(&signature);
            (signature, interface)
        });
        Self(Arc::new(Prepared { name: name.to_owned(), address, typed, library }))
    }

    /// The same function under another signature, or none.
    pub fn with_signature(&self, signature: Option<Signature>) -> Self {
        Self::new(self.name(), self.address(), signature, self.0.library.clone())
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

    /// Why every call would be refused, as for a function that takes a union by value.
    pub fn why_uncallable(&self) -> Option<&str> {
        self.0.typed.as_ref()?.1.as_ref().err().map(String::as_str)
    }

    /// Calls the function, if the arguments and `want` fit its signature.
    ///
    /// Strings, vectors and structs are copied for the call. Each one given for a pointer that is not
    /// `const` is then replaced by what C left in the copy. To give C your own memory, pass a
    /// [`Value::Pointer`]. A call with only numbers and pointers allocates nothing.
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
        let refuse = |reason| CallError::refused(self.name(), reason);
        let (result_type, interface) = self.check(arguments.len(), want).map_err(refuse)?;

        let mut encoder = Encoder::default();
        let mut words = [0u64; MAX_ARGUMENTS];
        let mut slots = [null_mut::<c_void>(); MAX_ARGUMENTS];
        // For each argument to write back, one more than the index of its buffer.
        let mut outputs = [0u32; MAX_ARGUMENTS];
        // A pointer into an argument can only be checked against its copy.
        let gives_no_pointer = result_type.pointee().is_none()
            && !matches!(result_type.kind(), Kind::Struct(_))
            && !arguments.iter().any(|value| matches!(value, Value::Struct(_) | Value::List(_)));
        for (index, (value, word)) in arguments.iter_mut().zip(&mut words).enumerate() {
            let ty = self.parameter_type(index, value);
            let misfit = |why| refuse(self.blame(index, why));
            if let Kind::Struct(layout) = ty.kind() {
                let mut buffer = Buffer::new(layout.size).map_err(misfit)?;
                encoder.encode(ty, value, buffer.bytes_mut()).map_err(misfit)?;
                slots[index] = std::ptr::with_exposed_provenance_mut(buffer.address());
                encoder.buffers.push(buffer);
            } else if gives_no_pointer && let Some(address) = convert::lend_doubles(ty, value) {
                *word = address as u64;
                slots[index] = std::ptr::from_mut(word).cast();
            } else {
                *word = encoder.word(ty, value).map_err(misfit)?;
                slots[index] = std::ptr::from_mut(word).cast();
                if convert::is_aggregate(value) && ty.pointee().is_some_and(|to| !to.is_const()) {
                    outputs[index] = encoder.buffers.len() as u32;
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
                one_off = abi::prepare(result, &mut types[..arguments.len()], fixed.map(<[_]>::len))
                    .map_err(refuse)?;
                &raw mut one_off
            }
        };

        let mut word = 0u64;
        let mut record = match result_type.kind() {
            Kind::Struct(layout) => Some(Buffer::new(layout.size).map_err(refuse)?),
            _ => None,
        };
        let out = match &mut record {
            Some(buffer) => std::ptr::with_exposed_provenance_mut(buffer.address()),
            None => (&raw mut word).cast(),
        };
        // SAFETY: `cif` describes the slots, each of which points to a live value of its type, and `out`
        // has room for the result and at least a register. The caller vouches for the code at the address.
        unsafe {
            let code = std::mem::transmute::<usize, Option<unsafe extern "C" fn()>>(self.address());
            libffi::raw::ffi_call(cif, code, out, slots.as_mut_ptr());
        }

        let buffers = &encoder.buffers;
        for (index, value) in arguments.iter_mut().enumerate().filter(|(index, _)| outputs[*index] != 0) {
            if let Some(to) = self.parameter_type(index, value).pointee() {
                convert::write_back(to, &buffers[outputs[index] as usize - 1], value);
                // SAFETY: the caller vouches for the pointers that the function hands back.
                unsafe { memory::follow_members(value, buffers) };
            }
        }
        let value = match record {
            Some(buffer) => convert::decode(result_type, buffer.bytes()),
            None => convert::from_word(result_type, word),
        };
        // SAFETY: the caller vouches for the pointers that the function hands back.
        let mut value = unsafe { memory::deliver(result_type, value, want, buffers) }
            .map_err(|reason| CallError::bad_result(self.name(), reason))?;
        if let Value::Struct(_) = value {
            // SAFETY: as above.
            unsafe { memory::follow_members(&mut value, buffers) };
        }
        Ok(value)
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
