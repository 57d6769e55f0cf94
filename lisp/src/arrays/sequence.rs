//! One view of lists, vectors and one-dimensional arrays, and a builder for any of them.

use std::ops::Range;

use super::array::Array;
use super::elements::{element, set_element};
use crate::{Class, Cons, Error, ErrorKind, FromLisp, Kind, ListBuilder, NIL, Result, Value, ValueVec, Vm};

/// Every index that a sequence can have.
pub(crate) const WHOLE: Range<usize> = 0..usize::MAX;

/// The range that `:start` and `:end` ask for. As in EusLisp, what lies outside a sequence is ignored.
#[inline]
pub(crate) fn bounds(start: Option<i64>, end: Option<i64>) -> Range<usize> {
    let start = start.map_or(0, |start| start.max(0) as usize);
    start..end.map_or(usize::MAX, |end| end.max(0) as usize).max(start)
}

/// The part of `range` that is below `length`.
#[inline]
pub(crate) fn clamp(range: Range<usize>, length: usize) -> Range<usize> {
    range.start.min(length)..range.end.min(length)
}

#[derive(Clone, Copy)]
pub(crate) struct Sequence {
    /// What the program passed.
    pub value: Value,
    /// The list itself, or the vector that holds the elements.
    storage: Value,
    offset: usize,
    /// `None` for a list.
    length: Option<usize>,
}

impl FromLisp for Sequence {
    const NIL_IS_ABSENT: bool = false;

    #[inline]
    fn from_lisp(value: Value) -> Result<Sequence> {
        let length = value.vector_length();
        if length.is_some() || value.is_list() {
            return Ok(Sequence { value, storage: value, offset: 0, length });
        }
        match Array::of(value) {
            Some(array) if array.rank() == 1 => {
                let length = Some(array.active_length()?);
                Ok(Sequence { value, storage: array.entity(), offset: array.offset(), length })
            }
            _ => Err(Error::expected(ErrorKind::SEQUENCE_EXPECTED, value)),
        }
    }
}

impl Sequence {
    /// As the conversion from Lisp, but an array of any rank gives its elements row by row.
    pub fn flattened(value: Value) -> Result<Sequence> {
        match Array::of(value).filter(|array| array.rank() != 1) {
            Some(array) => {
                let length = Some(array.total_size());
                Ok(Sequence { value, storage: array.entity(), offset: array.offset(), length })
            }
            None => value.to(),
        }
    }

    #[inline]
    pub fn is_list(self) -> bool {
        self.length.is_none()
    }

    /// An error for a circular list.
    #[inline]
    pub fn len(self) -> Result<usize> {
        self.length.map_or_else(|| self.storage.list_length(), Ok)
    }

    /// The class of a new sequence like this one.
    pub fn class(self) -> Class {
        match self.storage.kind() {
            _ if self.is_list() => Class::CONS,
            Kind::Foreign => Class::STRING,
            _ => self.storage.class().unwrap_or(Class::VECTOR),
        }
    }

    /// The elements, if this is a string.
    #[inline]
    pub fn bytes<'a>(self) -> Option<&'a [u8]> {
        self.value.as_string().map(|string| string.bytes())
    }

    /// Where the elements in `range` are. It never ends on a circular list, but [`Place::get`] polls.
    #[inline]
    pub fn places(self, vm: &Vm, range: Range<usize>) -> Result<Places> {
        if let Some(length) = self.length {
            let range = clamp(range, length);
            let indices = self.offset + range.start..self.offset + range.end;
            return Ok(Places { rest: self.storage, indices, is_list: false });
        }
        let mut rest = self.storage;
        for cons in self.storage.conses().take(range.start) {
            rest = cons.cdr();
            vm.poll()?;
        }
        Ok(Places { rest, indices: range, is_list: true })
    }

    /// A copy of the elements in `range`.
    pub fn to_vec(self, vm: &Vm, range: Range<usize>) -> Result<ValueVec<'_>> {
        let mut elements = ValueVec::new(vm);
        for place in self.places(vm, clamp(range, self.len()?))? {
            elements.push(place.get(vm)?)?;
        }
        Ok(elements)
    }

    /// Stores `values` in `range`, until either runs out.
    pub fn store(self, vm: &Vm, range: Range<usize>, values: impl Iterator<Item = Value>) -> Result<()> {
        self.places(vm, range)?.zip(values).try_for_each(|(place, value)| place.set(value))
    }

    /// A new sequence of `class` with the elements in `range`.
    pub fn copy_as(self, vm: &Vm, class: Class, range: Range<usize>) -> Result<Value> {
        let range = clamp(range, self.len()?);
        if let (Some(bytes), Class::STRING) = (self.bytes(), class) {
            vm.reserve(range.len())?;
            return Ok(vm.string(&bytes[clamp(range, bytes.len())]));
        }
        let places = self.places(vm, range.clone())?;
        if class.kind() == Kind::Cons {
            let mut list = ListBuilder::new(vm);
            for place in places {
                list.push(place.get(vm)?)?;
            }
            return Ok(list.finish());
        }
        let vector = vm.make_vector(class, range.len())?;
        for (index, place) in places.enumerate() {
            set_element(vector, index, coerced(class, place.get(vm)?))?;
        }
        Ok(vector)
    }
}

/// `coerce` and `concatenate` round floats for strings and bit vectors, though `aset` refuses them.
#[inline]
pub(crate) fn coerced(class: Class, element: Value) -> Value {
    match element.as_float() {
        Some(number) if matches!(class.kind(), Kind::Bytes | Kind::Bits) => {
            Value::fixnum(number.round() as i64)
        }
        _ => element,
    }
}

pub(crate) struct Places {
    rest: Value,
    indices: Range<usize>,
    is_list: bool,
}

impl Iterator for Places {
    type Item = Place;

    #[inline(always)]
    fn next(&mut self) -> Option<Place> {
        let index = self.indices.next()?;
        if !self.is_list {
            return Some(Place::Element(self.rest, index));
        }
        let cons = self.rest.as_cons()?;
        self.rest = cons.cdr();
        Some(Place::Car(cons))
    }
}

/// Where one element of a sequence is.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Car(Cons),
    Element(Value, usize),
}

impl Place {
    /// This is a safepoint.
    #[inline(always)]
    pub fn get(self, vm: &Vm) -> Result<Value> {
        vm.poll()?;
        match self {
            Place::Car(cons) => Ok(cons.car()),
            Place::Element(vector, index) => element(vm, vector, index),
        }
    }

    #[inline(always)]
    pub fn set(self, value: Value) -> Result<()> {
        match self {
            Place::Car(cons) => cons.set_car(value),
            Place::Element(vector, index) => set_element(vector, index, value)?,
        }
        Ok(())
    }
}

/// Builds a sequence of a given class whose length is not known in advance.
pub(crate) enum SequenceBuilder<'vm> {
    List(ListBuilder<'vm>),
    Vector(Class, ValueVec<'vm>),
}

impl<'vm> SequenceBuilder<'vm> {
    pub fn new(vm: &'vm Vm, class: Class) -> Self {
        match class.kind() {
            Kind::Cons => SequenceBuilder::List(ListBuilder::new(vm)),
            _ => SequenceBuilder::Vector(class, ValueVec::new(vm)),
        }
    }

    #[inline]
    pub fn push(&mut self, element: Value) -> Result<()> {
        match self {
            SequenceBuilder::List(list) => list.push(element),
            SequenceBuilder::Vector(_, elements) => elements.push(element),
        }
    }

    pub fn finish(self, vm: &Vm) -> Result<Value> {
        self.finish_onto(vm, NIL)
    }

    /// A list ends in `tail`.
    pub fn finish_onto(self, vm: &Vm, tail: Value) -> Result<Value> {
        match self {
            SequenceBuilder::List(list) => Ok(list.finish_onto(tail)),
            SequenceBuilder::Vector(class, elements) => {
                let vector = vm.make_vector(class, elements.len())?;
                elements
                    .iter()
                    .enumerate()
                    .try_for_each(|(index, &value)| set_element(vector, index, value))?;
                Ok(vector)
            }
        }
    }
}
