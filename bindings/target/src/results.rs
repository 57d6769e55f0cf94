//! Result types, and storing what comes back in the caller's own vectors and lists.

use std::cell::Cell;

use lisp::scoped::{Class, Error, ErrorKind, Kind, NIL, Result, Value, Vm, sym};
use vxws_protocol::{Entry, Reply, ResultType, Value as Wire, printable};

use super::values::{Cells, Elements, differ_only_in_case, from_wire, matrix, member_key};

/// A result type as Lisp gave it.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'v> {
    pub on_wire: ResultType,
    /// The vector to fill, the class of one to make, or `nil` for a result that needs neither.
    pub place: Value<'v>,
}

impl<'v> Wanted<'v> {
    #[inline]
    pub fn parse(vm: &'v Vm, given: Value<'v>) -> Result<Self> {
        let on_wire = match given {
            _ if given == sym!(":integer") => ResultType::Integer,
            _ if given == sym!(":float") => ResultType::Float,
            _ if given == sym!(":auto") => ResultType::Auto,
            _ if given == sym!(":string") => ResultType::String,
            _ => return Self::parse_vector(vm, given),
        };
        Ok(Wanted { on_wire, place: NIL })
    }

    fn parse_vector(vm: &'v Vm, given: Value<'v>) -> Result<Self> {
        let found = match Elements::of(given).map(|elements| elements.cells) {
            Some(Cells::Bytes(string, _, length)) => {
                string.cells().map(|_| Some((Kind::Bytes, length, given)))?
            }
            Some(Cells::Integers(cells)) => Some((Kind::Integers, cells.len(), given)),
            Some(Cells::Floats(cells)) => Some((Kind::Floats, cells.len(), given)),
            None => class_and_length(vm, given)
                .and_then(|(class, length)| Some((class.as_class()?.kind(), length, class))),
        };
        let wanted = found.and_then(|(kind, length, place)| {
            // The client refuses a length beyond its limit, and names the limit.
            let length = u32::try_from(length).unwrap_or(u32::MAX);
            let on_wire = match kind {
                Kind::Bytes => ResultType::Bytes(length),
                Kind::Integers => ResultType::Integers(length),
                Kind::Floats => ResultType::Floats(length),
                _ => return None,
            };
            Some(Wanted { on_wire, place })
        });
        wanted.ok_or_else(|| {
            Error::expected(ErrorKind::TYPE_MISMATCH, given).because(
                "a result type is :integer, :float, :string, :auto, a string, float or integer vector or \
                 matrix to fill, or a class and a length such as (float-vector 3)",
            )
        })
    }

    /// The result of a call. Also stores what C wrote into `arguments`.
    #[inline]
    pub fn deliver(
        self,
        vm: &'v Vm,
        entry: Entry,
        reply: &Reply,
        arguments: &[Value<'v>],
    ) -> Result<Value<'v>> {
        for (index, written) in &reply.written {
            let Some(&argument) = arguments.get(usize::from(*index)) else { continue };
            if !store(vm, argument, written)? {
                return Err(cannot_hold(entry, *index));
            }
        }
        if self.place.is_nil() {
            return from_wire(vm, &reply.value);
        }
        match self.place.as_class() {
            Some(_) => self.template().make(vm, &reply.value),
            None => fill_result(self.place, &reply.value),
        }
    }

    pub fn template(self) -> Template {
        let length = match self.on_wire {
            ResultType::Bytes(length) | ResultType::Integers(length) | ResultType::Floats(length) => length,
            _ => 0,
        };
        match (self.place.as_class(), Elements::of(self.place).and_then(|it| it.columns)) {
            (Some(class), _) => Template::Vector(class, length as usize),
            (_, Some(columns)) => Template::Matrix(columns),
            _ => Template::AsItComes,
        }
    }
}

/// How to make results that share nothing. It holds no Lisp object, so it can be kept anywhere.
#[derive(Clone, Copy)]
pub(crate) enum Template {
    AsItComes,
    Vector(Class, usize),
    /// With this many columns.
    Matrix(u32),
}

impl Template {
    pub fn make<'v>(self, vm: &'v Vm, value: &Wire) -> Result<Value<'v>> {
        match self {
            Template::AsItComes => from_wire(vm, value),
            Template::Vector(class, length) => fill_result(vm.make_vector(class, length)?, value),
            Template::Matrix(columns) => matrix(vm, from_wire(vm, value)?, columns),
        }
    }
}

/// The parts of `(float-vector 3)`, whose first element is a class or names one.
fn class_and_length<'v>(vm: &'v Vm, list: Value<'v>) -> Option<(Value<'v>, usize)> {
    let (head, rest) = (list.as_cons()?.car(), list.cdr_or_nil().as_cons()?);
    let class = head.as_symbol().map_or(head, |name| vm.value_of(name));
    Some((class, rest.car().as_fixnum().filter(|_| rest.cdr().is_nil())?.try_into().ok()?))
}

#[cold]
fn cannot_hold(entry: Entry, index: u8) -> Error {
    Error::message(printable(&format!(
        "{entry}: the call ran, but argument {} cannot hold what C wrote into it; pass a vector of the \
         pointer's own kind, such as a float vector for float *",
        u32::from(index) + 1
    )))
}

fn fill_result<'v>(vector: Value<'v>, value: &Wire) -> Result<Value<'v>> {
    match Elements::of(vector) {
        Some(elements) if fill(elements.cells, value)? => Ok(vector),
        _ => Err(Error::message("the target's result does not fit the vector; ask for it with :auto")),
    }
}

/// Copies `value` into `cells`, if it has their length and they can hold it.
fn fill(cells: Cells, value: &Wire) -> Result<bool> {
    match (cells, value) {
        (Cells::Bytes(string, start, length), Wire::Bytes(new)) if new.len() == length => {
            // Read-only memory may be passed to a function that merely omits `const`.
            if string.with_bytes_in(start..start + length, |old| old != new) {
                string.write(start, new)?;
            }
        }
        (Cells::Floats(cells), Wire::Floats(new) | Wire::FloatMatrix { elements: new, .. })
            if new.len() == cells.len() =>
        {
            cells.iter().zip(new).for_each(|(cell, &new)| cell.set(new));
        }
        (Cells::Integers(cells), Wire::Integers(new) | Wire::IntegerMatrix { elements: new, .. })
            if new.len() == cells.len() =>
        {
            cells.iter().zip(new).for_each(|(cell, &new)| cell.set(new));
        }
        (Cells::Integers(cells), Wire::Floats(new) | Wire::FloatMatrix { elements: new, .. })
            if new.len() == cells.len() =>
        {
            return Ok(fill_with_whole_floats(cells, new));
        }
        _ => return Ok(false),
    }
    Ok(true)
}

/// An integer vector may stand for a `float *`, as long as C leaves whole numbers in it.
fn fill_with_whole_floats(cells: &[Cell<i64>], floats: &[f64]) -> bool {
    let is_whole = |number: &f64| number.fract() == 0.0 && number.abs() <= i64::MAX as f64;
    if !floats.iter().all(is_whole) {
        return false;
    }
    for (cell, &new) in cells.iter().zip(floats) {
        if cell.get() as f64 != new {
            cell.set(new as i64);
        }
    }
    true
}

/// Changes the vector or list `old` to hold `new`, and says whether it can.
fn store(vm: &Vm, old: Value, new: &Wire) -> Result<bool> {
    match (Elements::of(old), new) {
        (Some(elements), _) => fill(elements.cells, new),
        (None, Wire::Struct(members)) if old.is_cons() => store_members(vm, old, members).map(|()| true),
        (None, Wire::List(items)) if old.is_cons() => {
            for (cons, item) in old.conses().zip(items) {
                cons.set_car(updated(vm, cons.car(), item)?);
            }
            Ok(true)
        }
        // A keyword went as a string, and has nothing to write into.
        _ => Ok(old.is_keyword()),
    }
}

/// Updates the members that a property list has, and adds the others at its end.
fn store_members(vm: &Vm, list: Value, members: &[(String, Wire)]) -> Result<()> {
    let exact = differ_only_in_case(members);
    for (name, member) in members {
        let key = member_key(vm, name, exact).value();
        let is_key = |given: Value| {
            let in_c_spelling =
                |given: lisp::scoped::Symbol| given.name().eq_ignore_ascii_case(name.as_bytes());
            given == key || !exact && given.as_symbol().is_some_and(in_c_spelling)
        };
        let conses = list.conses().take(list.list_length()?);
        match conses.clone().step_by(2).find(|cons| is_key(cons.car())).and_then(|key| key.cdr().as_cons()) {
            Some(cons) => cons.set_car(updated(vm, cons.car(), member)?),
            None => {
                let added = vm.list(&[key, from_wire(vm, member)?]);
                conses.last().inspect(|last| last.set_cdr(added));
            }
        }
    }
    Ok(())
}

/// What a member or an item becomes: its old object changed in place where that is possible.
fn updated<'v>(vm: &'v Vm, old: Value<'v>, new: &Wire) -> Result<Value<'v>> {
    match new {
        Wire::Float(_) | Wire::Bytes(_) => from_wire(vm, new),
        _ if !old.is_symbol() && store(vm, old, new)? => Ok(old),
        _ => from_wire(vm, new),
    }
}
