//! Reads and writes C's data where it is.

#![allow(unsafe_code)]

use std::sync::Arc;

use crate::convert::{self, Encoder, Misfit};
use crate::inspect::{self, Change};
use crate::library::Home;
use crate::path::{Route, SHARED_POINTER};
use crate::{
    Block, CallError, Kind, Library, NumberCheck, Pointer, Step, Type, Value, Variable, guarded, memory,
};

/// A part of a variable, or of what a pointer points to. The pointers on the way to it are read anew at each
/// access, and a bad one is an error. A number is read or written in one access.
#[derive(Clone)]
pub struct Place {
    name: String,
    start: usize,
    /// The size of the variable that it starts in.
    room: Option<usize>,
    is_read_only: bool,
    route: Route,
    home: Option<Arc<Home>>,
}

impl Place {
    /// What `path`, such as `ctrl[0]` or `[3]`, leads to from `pointer`. `->` and `.` both follow pointers.
    ///
    /// With a `count` it is a row of so many elements: those of the array or the pointer that the path ends at,
    /// or those from its last index on.
    pub fn behind(pointer: &Pointer, path: &str, count: Option<usize>) -> Result<Self, CallError> {
        let to = pointer.to.clone().unwrap_or_else(|| Kind::Void.into());
        let name = if path.is_empty() { to.clone().pointer().to_string() } else { path.to_owned() };
        let route = Route::new(&to, true, path, count).map_err(|why| CallError::refused(&name, why))?;
        Ok(Self { name, start: pointer.address, room: None, is_read_only: false, route, home: None })
    }

    pub(crate) fn in_variable(
        variable: &Variable,
        ty: &Type,
        path: &str,
        count: Option<usize>,
    ) -> Result<Self, CallError> {
        let name = format!("{}{path}", variable.name);
        let route = Route::new(ty, false, path, count).map_err(|why| CallError::refused(&name, why))?;
        let is_read_only = !variable.in_writable_memory && route.pointers.is_empty();
        let (start, room, home) = (variable.address, Some(variable.size), Some(variable.home.clone()));
        Ok(Self { name, start, room, is_read_only, route, home })
    }

    /// The same place, where the constants of `library` can stand for integers.
    pub fn in_library(self, library: &Library) -> Self {
        Self { home: Some(library.home().clone()), ..self }
    }

    /// The type of its value. With a count, that is an array.
    pub fn ty(&self) -> &Type {
        &self.route.ty
    }

    /// The way to it. One that starts from a pointer starts with [`Step::Follow`].
    pub fn steps(&self) -> &[Step] {
        &self.route.steps
    }

    /// Whether a count made it a row.
    pub fn is_row(&self) -> bool {
        self.route.row_start.is_some()
    }

    /// Where it is just now.
    pub fn address(&self) -> Result<usize, CallError> {
        self.locate().map(|(address, _)| address).map_err(|why| CallError::refused(&self.name, why))
    }

    /// Reads it, in the form that [`Want::Auto`] describes. A row of `char` has all of its bytes.
    pub fn read(&self) -> Result<Value, CallError> {
        let ty = self.ty();
        let refuse = |why| CallError::refused(&self.name, why);
        let unreadable = |why| CallError::bad_result(&self.name, why);
        self.check_type().map_err(refuse)?;
        let (address, room) = self.locate().map_err(unreadable)?;
        let bytes = guarded::load_vec(address, self.len(room).map_err(refuse)?).map_err(unreadable)?;
        let mut value = match ty.kind() {
            Kind::Array { of, .. } if self.route.row_start.is_some() && of.is_char() => Value::Bytes(bytes),
            _ => convert::decode_shared(ty, &bytes, Some(self.route.shared))
                .ok_or_else(|| refuse(SHARED_POINTER.to_owned()))?,
        };
        if let Value::Pointer(Pointer { address, to: Some(to) }) = &value {
            if to.is_char() {
                value = Value::Bytes(guarded::load_text(*address).map_err(unreadable)?);
            } else if !to.details().stays_handle && matches!(to.kind(), Kind::Struct(_)) {
                value = value.snapshot(None);
            }
        }
        memory::follow_members(&mut value, &[]);
        Ok(value)
    }

    /// Writes it, or nothing if any part of `value` does not fit. Members left out of a struct keep their values.
    /// `check` sees each number that the write sets, under every name that a union gives its bytes, and
    /// again as a part of any of the `watched` places that the write lands in.
    ///
    /// # Safety
    ///
    /// The code that owns the memory must be able to take the new value, at this moment. An index through a
    /// pointer must be within what it points to, which nothing here can know.
    pub unsafe fn write(
        &self,
        value: &Value,
        watched: &[Place],
        check: Option<&NumberCheck>,
    ) -> Result<(), CallError> {
        // SAFETY: the caller's promise.
        unsafe { self.store(value, watched, check) }.map_err(|why| CallError::refused(&self.name, why))
    }

    /// # Safety
    ///
    /// As for [`write`](Self::write).
    unsafe fn store(
        &self,
        value: &Value,
        watched: &[Place],
        check: Option<&NumberCheck>,
    ) -> Result<(), Misfit> {
        self.check_type()?;
        if self.route.is_const || self.is_read_only {
            return Err("it is const, so it cannot be written".to_owned());
        }
        let (address, room) = self.locate()?;
        let (ty, len) = (self.ty(), self.len(room)?);
        // A lone number is stored unseen, since reading a device's register can change it.
        let is_number =
            ty.bit_field().is_none() && !matches!(ty.kind(), Kind::Struct(_) | Kind::Array { .. });
        let old = if is_number { vec![0; len] } else { guarded::load_vec(address, len)? };
        let new = self.encode(value, old.clone())?;
        if let Some(check) = check {
            // The bits that come out the same from opposite beginnings are those that the value sets.
            let opposite = self.encode(value, old.iter().map(|byte| !byte).collect())?;
            let set: Vec<u8> = new.iter().zip(opposite).map(|(one, other)| !(one ^ other)).collect();
            let change = Change { address, new: &new, set: &set };
            inspect::change(&self.route, &change, &|steps, number| check(None, steps, number))?;
            for (index, place) in watched.iter().enumerate() {
                let Ok((address, _)) = place.locate() else { continue };
                inspect::change_within(&place.route, address, &change, &|steps, it| {
                    check(Some(index), steps, it)
                })?;
            }
        }
        // SAFETY: the caller's promise. Only what changes is stored, so as not to undo what C writes to other
        // members meanwhile.
        unsafe { guarded::store(address, &new, (!is_number).then_some(&old)) }
    }

    fn encode(&self, value: &Value, mut bytes: Vec<u8>) -> Result<Vec<u8>, Misfit> {
        let mut encoder = Encoder { buffers: Vec::new(), names: self.home.as_ref().map(|home| &home.names) };
        match (self.ty().kind(), value) {
            (Kind::Array { of, len }, Value::Bytes(_)) if self.route.row_start.is_some() && of.is_char() => {
                encoder.encode(&Type::int(1, false).array(*len), value, &mut bytes)?;
            }
            _ => encoder.encode(self.ty(), value, &mut bytes)?,
        }
        if !encoder.buffers.is_empty() {
            return Err(
                "a pointer takes only a handle or null, since a copy of a string or vector would have no \
                        owner. To write what it points to, give an index or a count"
                    .to_owned(),
            );
        }
        Ok(bytes)
    }

    fn check_type(&self) -> Result<(), Misfit> {
        match self.ty().kind() {
            Kind::Void => Err("a void * has no members or elements; give a count of bytes".to_owned()),
            _ => convert::size_of(self.ty()).map(drop),
        }
    }

    /// The bytes to read or write, where `room` are known to be there.
    fn len(&self, room: Option<usize>) -> Result<usize, Misfit> {
        let (ty, size) = (self.ty(), self.ty().extent().unwrap_or(0));
        let is_whole = !self.steps().iter().any(|step| matches!(step, Step::Member { .. } | Step::Index(_)));
        let len = match (ty.kind(), room) {
            (_, Some(room)) if size > room => return Err(PAST_THE_END.to_owned()),
            _ if self.route.row_start.is_some() => size,
            (Kind::Array { of, len: 0 }, Some(room)) => room - room % of.size().unwrap_or(1).max(1),
            (Kind::Array { len: 0, .. }, None) => {
                return Err(format!("{ty} has no known length; give a count"));
            }
            (Kind::Struct(layout), Some(room)) if is_whole && layout.flexible_member().is_some() => room,
            _ => size,
        };
        convert::check_size(len).map(|()| len)
    }

    /// The address, and the bytes from there to the end of the variable or block, if it is in one.
    fn locate(&self) -> Result<(usize, Option<usize>), Misfit> {
        if self.steps().contains(&Step::Follow) {
            guarded::watch_faults();
        }
        let within = |object: usize, room: Option<usize>, offset: usize| match room {
            _ if object == 0 => Err("a pointer on the way is null".to_owned()),
            Some(room) if offset > room => Err(PAST_THE_END.to_owned()),
            _ => Ok((object.wrapping_add(offset), room.map(|room| room - offset))),
        };
        let (mut object, mut room) = (self.start, self.room.or_else(|| Block::room_at(self.start)));
        for &offset in &self.route.pointers {
            let (address, left) = within(object, room, offset)?;
            if left.is_some_and(|left| left < 8) {
                return Err(PAST_THE_END.to_owned());
            }
            let mut pointer = [0; 8];
            guarded::load(address, &mut pointer)?;
            object = usize::from_le_bytes(pointer);
            room = Block::room_at(object);
        }
        within(object, room, self.route.offset)
    }
}

const PAST_THE_END: &str = "it is past the end of its variable or block; check the index and the count";
