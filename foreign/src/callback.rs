//! Rust closures that C can call, from any thread.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use libffi::low::{self, ffi_cif, ffi_closure};

use crate::abi::Interface;
use crate::convert::{self, Encoder};
use crate::types::Convention;
use crate::{CallError, Kind, MAX_ARGUMENTS, Pointer, Signature, Type, Value};

/// A C function pointer that runs a closure. C must not call it once it is dropped.
pub struct Callback {
    closure: *mut ffi_closure,
    address: usize,
    state: Arc<State>,
}

type Handler = dyn Fn(&[Value], &mut Reply<'_>) + Send + Sync;

struct State {
    name: String,
    signature: Signature,
    interface: Interface,
    handler: Box<Handler>,
}

/// Where a callback puts its result, which is zero until then.
pub struct Reply<'a> {
    state: &'a State,
    out: &'a mut [u8],
}

// SAFETY: `closure` is only freed, once, which libffi allows on any thread.
unsafe impl Send for Callback {}
// SAFETY: no method that takes `&self` touches `closure`.
unsafe impl Sync for Callback {}

impl Callback {
    /// `handler` gets C's arguments, with each pointer as a [`Value::Pointer`], or [`Value::Void`] if it
    /// is null. A panic in it never unwinds into C, which gets the result as it stands.
    pub fn new(
        name: &str,
        signature: Signature,
        handler: impl Fn(&[Value], &mut Reply<'_>) + Send + Sync + 'static,
    ) -> Result<Self, CallError> {
        if signature.variadic {
            return Err(CallError::refused(name, "a callback cannot be variadic"));
        }
        let interface =
            Interface::new(&signature, Convention::default()).map_err(|why| CallError::refused(name, why))?;
        let state =
            Arc::new(State { name: name.to_owned(), signature, interface, handler: Box::new(handler) });
        let (closure, code) = low::try_closure_alloc().ok_or_else(|| {
            CallError::refused(name, "the system gives no executable memory for a callback")
        })?;
        let callback = Self { closure, address: code.as_ptr().expose_provenance(), state };
        let state = &callback.state;
        // SAFETY: the closure is fresh from libffi, and the state and its `cif` live as long as it does.
        unsafe { low::prep_closure(closure, state.interface.cif(), dispatch, Arc::as_ptr(state), code) }
            .map_err(|error| CallError::refused(name, format!("libffi refuses the callback ({error:?})")))?;
        Ok(callback)
    }

    pub fn address(&self) -> usize {
        self.address
    }

    /// The function pointer, as an argument.
    pub fn value(&self) -> Value {
        let to = Kind::Function(self.state.signature.clone()).into();
        Value::Pointer(Pointer { address: self.address, to: Some(to) })
    }
}

impl Drop for Callback {
    fn drop(&mut self) {
        // SAFETY: the closure came from libffi's allocator and is freed only here.
        unsafe { low::closure_free(self.closure) }
    }
}

impl Reply<'_> {
    /// Sets the result, if `value` fits its type. A `void` callback ignores the value.
    pub fn set(&mut self, value: &Value) -> Result<(), CallError> {
        let ty = &self.state.signature.result;
        let misfit = |why| CallError::bad_result(&self.state.name, format!("its result: {why}"));
        match ty.kind() {
            Kind::Void => {}
            Kind::Struct(_) => {
                let (mut encoder, mut bytes) = (Encoder::default(), vec![0; self.out.len()]);
                encoder.encode(ty, value, &mut bytes).map_err(misfit)?;
                if !encoder.buffers.is_empty() {
                    return Err(misfit("a pointer in it takes only a handle or null".to_owned()));
                }
                self.out.copy_from_slice(&bytes);
            }
            _ => {
                let word = convert::to_word(ty, value).map_err(misfit)?;
                self.out.copy_from_slice(&word.to_le_bytes()[..self.out.len()]);
            }
        }
        Ok(())
    }
}

/// libffi wants a whole register written for an integer result of any width.
fn result_size(ty: &Type) -> usize {
    if ty.is_integer() { 8 } else { ty.size().unwrap_or(0) }
}

unsafe extern "C" fn dispatch(_: &ffi_cif, result: &mut c_void, slots: *const *const c_void, state: &State) {
    // SAFETY: the state lives in an `Arc`. Holding a count lets the handler drop its own `Callback`.
    let state = unsafe {
        Arc::increment_strong_count(state);
        Arc::from_raw(state)
    };
    let signature = &state.signature;
    let mut arguments = [const { Value::Void }; MAX_ARGUMENTS];
    for (index, (parameter, argument)) in signature.parameters.iter().zip(&mut arguments).enumerate() {
        let size = parameter.ty.size().unwrap_or(0);
        // SAFETY: libffi passes one slot for each parameter, pointing to a value of its type.
        *argument = convert::decode(&parameter.ty, unsafe {
            std::slice::from_raw_parts((*slots.add(index)).cast(), size)
        });
    }
    let (place, size) = (std::ptr::from_mut(result).cast::<u8>(), result_size(&signature.result));
    // SAFETY: libffi gives room for the result, and for a whole register if that is an integer.
    let out = unsafe {
        place.write_bytes(0, size);
        std::slice::from_raw_parts_mut(place, size)
    };
    let mut reply = Reply { state: &state, out };
    // The panic hook has already reported a panic, and C has no way to hear of it.
    let _ = catch_unwind(AssertUnwindSafe(|| {
        (state.handler)(&arguments[..signature.parameters.len()], &mut reply)
    }));
}
