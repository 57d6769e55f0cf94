//! Reads and writes a library's global variables.

#![allow(unsafe_code)]

use std::fmt;
use std::ptr::with_exposed_provenance_mut;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64, Ordering::SeqCst};

use crate::convert::{self, Encoder, Misfit};
use crate::loader::Handle;
use crate::{CallError, Kind, Type, Value, Want, memory};

/// A global variable. It keeps its library loaded. Cloning is cheap.
#[derive(Clone)]
pub struct Variable {
    pub(crate) name: Arc<str>,
    pub(crate) address: usize,
    /// The size that the symbol table gives.
    pub(crate) size: usize,
    pub(crate) ty: Option<Type>,
    pub(crate) in_writable_memory: bool,
    pub(crate) _library: Arc<Handle>,
}

impl Variable {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn address(&self) -> usize {
        self.address
    }

    pub fn ty(&self) -> Option<&Type> {
        self.ty.as_ref()
    }

    /// The same variable under another type. Accesses are refused unless the sizes agree.
    pub fn with_type(&self, ty: Type) -> Self {
        Self { ty: Some(ty), ..self.clone() }
    }

    /// Reads the variable, in the form that [`Want::Auto`] describes. A number is read in one access, so
    /// it is never torn, and without allocating.
    ///
    /// # Safety
    ///
    /// A pointer that is followed, such as a `char *`, must be null or valid.
    pub unsafe fn read(&self) -> Result<Value, CallError> {
        let (ty, size) = self.layout().map_err(|why| CallError::refused(&self.name, why))?;
        let value = match ty.kind() {
            Kind::Struct(_) | Kind::Array { .. } => convert::decode(ty, &self.load_all(size)),
            _ if self.address.is_multiple_of(size) => convert::from_word(ty, self.load(0, size)),
            _ => convert::decode(ty, &self.load_all(size)),
        };
        // SAFETY: the caller vouches for the pointers in the variable.
        let mut value = unsafe { memory::deliver(ty, value, Want::Auto, &[]) }
            .map_err(|why| CallError::bad_result(&self.name, why))?;
        // SAFETY: as above.
        unsafe { memory::follow_members(&mut value, &[]) };
        Ok(value)
    }

    /// Writes the variable, or nothing if any part of `value` does not fit. Members left out of a struct
    /// keep their values. A number is written in one access.
    ///
    /// # Safety
    ///
    /// The library's code must be able to take the new value, at this moment.
    pub unsafe fn write(&self, value: &Value) -> Result<(), CallError> {
        let refuse = |why: Misfit| CallError::refused(&self.name, why);
        let (ty, size) = self.layout().map_err(refuse)?;
        if ty.is_const() || !self.in_writable_memory {
            return Err(refuse("it is const, so it cannot be written".to_owned()));
        }
        let old = self.load_all(size);
        let mut new = old.clone();
        let mut encoder = Encoder::default();
        encoder.encode(ty, value, &mut new).map_err(refuse)?;
        if !encoder.buffers.is_empty() {
            return Err(refuse(
                "a pointer in a variable takes only a handle or null, since a copy of a \
                               string or vector would have no owner"
                    .to_owned(),
            ));
        }
        // Only what changes is stored, so as not to undo what C writes to other members meanwhile.
        let unit = self.unit(size);
        for (index, (new, old)) in new.chunks(unit).zip(old.chunks(unit)).enumerate() {
            if new != old {
                self.store(index * unit, new);
            }
        }
        Ok(())
    }

    fn layout(&self) -> Result<(&Type, usize), Misfit> {
        let ty = self
            .ty
            .as_ref()
            .ok_or("its type is unknown. Build the library with -g, or declare it (--declare)")?;
        let size = convert::size_of(ty)?;
        if size != self.size {
            return Err(format!(
                "it is declared as {ty}, of {size} bytes, but the library's has {}",
                self.size
            ));
        }
        convert::check_size(size).map(|()| (ty, size))
    }

    /// The widest access that is aligned all through the variable.
    fn unit(&self, size: usize) -> usize {
        1 << (self.address | size | 8).trailing_zeros()
    }

    fn load_all(&self, size: usize) -> Vec<u8> {
        let unit = self.unit(size);
        let load = |offset| self.load(offset, unit).to_le_bytes().into_iter().take(unit);
        (0..size).step_by(unit).flat_map(load).collect()
    }

    fn load(&self, offset: usize, unit: usize) -> u64 {
        let place = with_exposed_provenance_mut::<u8>(self.address + offset);
        // SAFETY: the place is aligned for `unit` and inside the variable, whose library is loaded. The
        // reads are volatile, not atomic, because the memory may be read-only.
        unsafe {
            match unit {
                8 => place.cast::<u64>().read_volatile(),
                4 => place.cast::<u32>().read_volatile().into(),
                2 => place.cast::<u16>().read_volatile().into(),
                _ => place.read_volatile().into(),
            }
        }
    }

    fn store(&self, offset: usize, bytes: &[u8]) {
        let place = with_exposed_provenance_mut::<u8>(self.address + offset);
        let word = bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        // SAFETY: the place is aligned for this many bytes, and inside a writable variable whose library
        // is loaded.
        unsafe {
            match bytes.len() {
                8 => AtomicU64::from_ptr(place.cast()).store(word, SeqCst),
                4 => AtomicU32::from_ptr(place.cast()).store(word as u32, SeqCst),
                2 => AtomicU16::from_ptr(place.cast()).store(word as u16, SeqCst),
                _ => AtomicU8::from_ptr(place).store(word as u8, SeqCst),
            }
        }
    }
}

/// The C declaration, or the name alone when the type is unknown.
impl fmt::Display for Variable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.ty {
            Some(ty) => out.write_str(&ty.declaration(&self.name)),
            None => out.write_str(&self.name),
        }
    }
}

impl fmt::Debug for Variable {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
