//! Reads and writes a library's global variables.

#![allow(unsafe_code)]

use std::fmt;
use std::ptr::with_exposed_provenance_mut;
use std::sync::Arc;

use crate::convert::{self, Misfit};
use crate::library::Home;
use crate::{CallError, Kind, Place, Type, Value, Want, guarded, memory};

/// A global variable. It keeps its library loaded. Cloning is cheap.
#[derive(Clone)]
pub struct Variable {
    pub(crate) name: Arc<str>,
    pub(crate) address: usize,
    /// The size that the symbol table gives.
    pub(crate) size: usize,
    pub(crate) ty: Option<Type>,
    pub(crate) in_writable_memory: bool,
    pub(crate) home: Arc<Home>,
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
    /// What a pointer that is followed points to must not be unmapped meanwhile.
    pub unsafe fn read(&self) -> Result<Value, CallError> {
        let (ty, size) = self.layout().map_err(|why| CallError::refused(&self.name, why))?;
        let unreadable = |why| CallError::bad_result(&self.name, why);
        if ty.plain_number_size().is_some() && self.address.is_multiple_of(size) {
            return Ok(convert::from_word(ty, self.load(size)));
        }
        let value = match ty.kind() {
            Kind::Struct(_) | Kind::Array { .. } => None,
            _ => self.address.is_multiple_of(size).then(|| convert::from_word(ty, self.load(size))),
        };
        let value = match value {
            Some(value) => value,
            None => convert::decode(ty, &guarded::load_vec(self.address, size).map_err(unreadable)?),
        };
        // SAFETY: the caller vouches for the pointers in the variable.
        let mut value = unsafe { memory::deliver(ty, value, Want::Auto, &[]) }.map_err(unreadable)?;
        memory::follow_members(&mut value, &[]);
        Ok(value)
    }

    /// The part of the variable that `path` leads to, such as `[2].kp`, or `count` elements there.
    pub fn place(&self, path: &str, count: Option<usize>) -> Result<Place, CallError> {
        let (ty, _) = self.layout().map_err(|why| CallError::refused(&self.name, why))?;
        Place::in_variable(self, ty, path, count)
    }

    /// Writes the variable, or nothing if any part of `value` does not fit. Members left out of a struct
    /// keep their values. A number is written in one access.
    ///
    /// # Safety
    ///
    /// The library's code must be able to take the new value, at this moment.
    pub unsafe fn write(&self, value: &Value) -> Result<(), CallError> {
        // SAFETY: the caller's promise.
        unsafe { self.place("", None)?.write(value, &[], None) }
    }

    fn layout(&self) -> Result<(&Type, usize), Misfit> {
        let ty = self
            .ty
            .as_ref()
            .ok_or("its type is unknown. Build the library with -g, or declare it (--declare)")?;
        let size = convert::size_of(ty)?;
        let is_flexible = || matches!(ty.kind(), Kind::Struct(layout) if layout.flexible_member().is_some());
        if size > self.size || size < self.size && !is_flexible() {
            return Err(format!(
                "it is declared as {ty}, of {size} bytes, but the library's has {}",
                self.size
            ));
        }
        convert::check_size(self.size).map(|()| (ty, self.size))
    }

    fn load(&self, unit: usize) -> u64 {
        let place = with_exposed_provenance_mut::<u8>(self.address);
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
