//! C data in place: variables and members by their paths, constants, and blocks of memory.

use foreign::{Block, Kind, Place, Step, Symbol, Variable};
use vxws_protocol::data::{self, service};
use vxws_protocol::v2::{Failure, FailureCode};
use vxws_protocol::{MAX_BUFFER_SIZE, MAX_NAME, ResultType, Value};

use super::catalog::{Catalog, Source};
use super::gate::Caller;
use super::invoke::{Use, about, failure_from, mismatch, variable_of};
use super::{Worker, values};
use crate::sys;

impl Worker {
    /// Answers the call of a [`service`].
    pub fn serve(
        &'static self,
        name: &str,
        arguments: &mut [Value],
        result: ResultType,
        caller: Caller,
    ) -> Result<Value, Failure> {
        let subject = data::subject(name, arguments);
        let place = |arguments: &[Value]| {
            data::Place::from_arguments(arguments).filter(|place| place.path.len() <= MAX_NAME).ok_or_else(
                || {
                    mismatch(format!(
                        "give a handle or nil, a path of up to {MAX_NAME} bytes, and a count or nil"
                    ))
                },
            )
        };
        let answer = match (name, arguments) {
            (service::READ, arguments) => {
                place(arguments).and_then(|place| self.read_place(&place, result, caller))
            }
            (service::WRITE, [arguments @ .., value]) => place(arguments)
                .and_then(|place| self.write_place(&place, std::mem::take(value), caller))
                .map(|()| Value::Nil),
            (service::CONSTANT, [Value::Bytes(text)]) => self.constant(&String::from_utf8_lossy(text)),
            (service::NEW, [Value::Bytes(text), Value::Nil]) => {
                self.allocate(&String::from_utf8_lossy(text), None, caller)
            }
            (service::NEW, [Value::Bytes(text), Value::Integer(count @ 0..)]) => {
                self.allocate(&String::from_utf8_lossy(text), Some(*count as usize), caller)
            }
            (service::FREE, [Value::Handle { id, .. }]) => {
                self.gate.enter(caller).and_then(|_pass| self.handles.free(*id)).map(|()| Value::Nil)
            }
            _ => Err(mismatch("the target has no such service, or it takes other arguments")),
        };
        answer.map_err(|failure| about(&subject, failure))
    }

    /// A vector `result` stands for a count where a place has no length of its own.
    pub fn read_place(
        &self,
        place: &data::Place,
        result: ResultType,
        caller: Caller,
    ) -> Result<Value, Failure> {
        let length = match result {
            ResultType::Bytes(count) | ResultType::Integers(count) | ResultType::Floats(count) => Some(count),
            _ => None,
        };
        self.with_place(place, length, Use::Evaluate, caller, |found, source, _| {
            let room = 2 * MAX_BUFFER_SIZE as usize;
            let element = found.ty().element();
            let widening = if element.is_char() { 1 } else { 8 / element.size().unwrap_or(8).clamp(1, 8) };
            if found.ty().size().is_some_and(|size| size * widening > room) {
                return Err(Failure::new(FailureCode::Limit, "it is too large to send; get it in parts"));
            }
            let value = values::from_c(found.read().map_err(failure_from)?, &self.handles, source);
            values::coerce(
                values::sendable(values::shaped(value, values::columns_of_type(found.ty())))?,
                result,
            )
        })
    }

    pub fn write_place(
        &'static self,
        place: &data::Place,
        mut value: Value,
        caller: Caller,
    ) -> Result<(), Failure> {
        self.with_place(place, None, Use::Assign, caller, |found, source, variable| {
            let value = self.typed_to_c(std::mem::take(&mut value), Some(found.ty()), source)?;
            let catalog = self.catalog();
            catalog
                .member_limits
                .guard_write(found, variable, |watched, check| sys::write(found, &value, watched, check))
        })
    }

    /// Runs `body` on a place, if the target's policy lets the caller use it so.
    fn with_place<T>(
        &self,
        place: &data::Place,
        length: Option<u32>,
        usage: Use,
        caller: Caller,
        body: impl FnOnce(&Place, &Source, Option<&Variable>) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let catalog = self.catalog();
        let locate = |find: &dyn Fn(Option<usize>) -> Result<Place, foreign::CallError>| {
            let found = find(place.count.map(|count| count as usize)).map_err(failure_from)?;
            let is_endless = place.handle.is_some() && found.steps().len() == 1
                || matches!(found.ty().kind(), Kind::Pointer { .. } | Kind::Array { len: 0, .. });
            match length.filter(|_| place.count.is_none() && is_endless) {
                Some(length) => find(Some(length as usize)).map_err(failure_from),
                None => Ok(found),
            }
        };
        let Some(Value::Handle { id, .. }) = place.handle else {
            let (name, path) = foreign::split_path(&place.path);
            return self.with_entry(name, usage, caller, |entry| {
                let variable = variable_of(entry)?;
                let found = locate(&|count| variable.place(path, count))?;
                if usage == Use::Evaluate && !catalog.is_free_to_read(&found, Some(variable))? {
                    self.may_follow(caller)?;
                } else if usage == Use::Assign {
                    catalog.check_allowed(&found, Some(variable))?;
                }
                body(&found, &entry.source, Some(variable))
            });
        };
        let (pointer, source) = self.handles.redeem_in(id, &catalog)?;
        let found = locate(&|count| Place::behind(&pointer, &place.path, count))?.in_library(&source.library);
        let _pass = match usage {
            Use::Assign => Some(catalog.check_allowed(&found, None).and_then(|()| self.gate.enter(caller))?),
            Use::Evaluate if catalog.is_free_to_read(&found, None)? => None,
            Use::Evaluate => self.may_follow(caller).map(|()| None)?,
        };
        body(&found, source, None)
    }

    fn may_follow(&self, caller: Caller) -> Result<(), Failure> {
        self.gate.check(caller).map_err(|Failure { code, message }| {
            Failure::new(
                code,
                format!("{message}. A read through a pointer counts as a call, unless --read-only names it"),
            )
        })
    }

    /// Whether `name` is a path that starts with a C variable.
    pub fn is_path(&self, name: &str) -> bool {
        let (root, path) = foreign::split_path(name);
        !path.is_empty()
            && self.catalog().find(root).map_or_else(
                |failure| failure.code == FailureCode::NotPermitted,
                |entry| matches!(entry.symbol, Symbol::Variable(_)),
            )
    }

    fn constant(&self, text: &str) -> Result<Value, Failure> {
        let catalog = self.catalog();
        catalog.check_constant(text)?;
        let (value, source) = first_answer(&catalog, |libraries| foreign::find_constant(libraries, text))?;
        Ok(values::from_c(value, &self.handles, source))
    }

    fn allocate(&self, text: &str, count: Option<usize>, caller: Caller) -> Result<Value, Failure> {
        self.gate.check(caller)?;
        let catalog = self.catalog();
        let (ty, source) = first_answer(&catalog, |libraries| foreign::find_type(libraries, text))?;
        self.handles.allocate(&ty, count, source)
    }
}

/// What the first library that has an answer gives, with that library.
fn first_answer<T>(
    catalog: &Catalog,
    ask: impl Fn(&[foreign::Library]) -> Result<T, String>,
) -> Result<(T, &Source), Failure> {
    let mut sources = catalog.sources();
    let found = sources.find_map(|source| Some((ask(std::slice::from_ref(&source.library)).ok()?, source)));
    found.ok_or_else(|| {
        let libraries: Vec<_> = catalog.sources().map(|source| source.library.clone()).collect();
        Failure::new(FailureCode::NoSuchSymbol, ask(&libraries).err().unwrap_or_default())
    })
}

/// Whether a place is only numbers in a block, reached from the block's own handle. Those belong to the host.
pub fn is_plain_block(place: &Place) -> bool {
    let element = place.ty().element();
    (element.is_integer() || element.is_float())
        && place.steps().iter().skip(1).all(|step| matches!(step, Step::Index(_)))
        && place.address().is_ok_and(|address| Block::room_at(address).is_some())
}
