//! Instances of `array`: a vector of elements with dimensions, an offset, and perhaps a fill pointer.

use super::elements::{index_from, out_of_range};
use super::sequence::{Place, Sequence, WHOLE};
use crate::{Class, Error, ErrorKind, FromLisp, Kind, NIL, Result, Slot, Value, Vm, builtin};

pub(crate) const RANK_LIMIT: usize = 7;

pub(crate) const ENTITY: usize = 1;
pub(crate) const RANK: usize = 2;
const FILL_POINTER: usize = 3;
pub(crate) const OFFSET: usize = 4;
pub(crate) const DIMENSIONS: usize = 5;

const WRONG_RANK: ErrorKind = ErrorKind { code: 68, summary: "array dimension mismatch" };

/// A program can store anything in these slots, so every access to the entity is checked again.
#[derive(Clone, Copy)]
pub(crate) struct Array {
    slots: &'static [Slot; DIMENSIONS + RANK_LIMIT],
}

impl FromLisp for Array {
    #[inline]
    fn from_lisp(value: Value) -> Result<Array> {
        Array::of(value).ok_or_else(|| Error::expected(ErrorKind::ARRAY_EXPECTED, value))
    }
}

impl Array {
    #[inline]
    pub fn of(value: Value) -> Option<Array> {
        let slots = value.slots().first_chunk()?;
        value.is_instance_of(Class::ARRAY).then_some(Array { slots })
    }

    pub fn make(vm: &Vm, entity: Value, dimensions: &[usize], offset: usize) -> Result<Value> {
        let number = |count: usize| Value::fixnum(count as i64);
        let array = vm.record(Class::ARRAY, &[NIL, entity, number(dimensions.len()), NIL, number(offset)])?;
        dimensions
            .iter()
            .enumerate()
            .for_each(|(axis, &size)| array.set_slot(DIMENSIONS + axis, number(size)));
        Ok(array)
    }

    #[inline]
    fn number(self, slot: usize) -> usize {
        self.slots[slot].get().as_fixnum().map_or(0, |number| number.max(0) as usize)
    }

    #[inline]
    pub fn entity(self) -> Value {
        self.slots[ENTITY].get()
    }

    #[inline]
    pub fn rank(self) -> usize {
        self.number(RANK).min(RANK_LIMIT)
    }

    #[inline]
    pub fn offset(self) -> usize {
        self.number(OFFSET)
    }

    #[inline]
    fn dimensions(self) -> impl Iterator<Item = usize> {
        (0..self.rank()).map(move |axis| self.number(DIMENSIONS + axis))
    }

    pub fn total_size(self) -> usize {
        self.dimensions().fold(1, usize::saturating_mul)
    }

    pub fn fill_pointer(self) -> Result<usize> {
        let pointer = self.slots[FILL_POINTER].get();
        pointer.to().map_err(|error| error.because("as the array's fill pointer; make it with :fill-pointer"))
    }

    pub fn set_fill_pointer(self, length: usize) {
        self.slots[FILL_POINTER].set(Value::fixnum(length as i64));
    }

    /// The length of a one-dimensional array as a sequence.
    pub fn active_length(self) -> Result<usize> {
        let size = self.total_size();
        if self.slots[FILL_POINTER].get().is_nil() { Ok(size) } else { Ok(self.fill_pointer()?.min(size)) }
    }

    pub fn row_major_place(self, index: usize) -> Result<Place> {
        if index >= self.total_size() {
            return Err(out_of_range(index, self.total_size()));
        }
        Ok(Place::Element(self.entity(), self.offset().saturating_add(index)))
    }
}

#[inline(always)]
fn place(array: Value, indices: &[Value]) -> Result<Place> {
    let Some(&first) = indices.first() else {
        return Err(
            Error::new(ErrorKind::ARGUMENT_COUNT).because("an array takes one index for each dimension")
        );
    };
    if array.kind() != Kind::Record && array.vector_length().is_some() {
        return Ok(Place::Element(array, index_from(first.to()?)));
    }
    let array: Array = array.to()?;
    if indices.len() != array.rank() {
        return Err(Error::new(WRONG_RANK).because(format!("the array takes {} indices", array.rank())));
    }
    let mut position = 0_usize;
    for (index, size) in indices.iter().zip(array.dimensions()) {
        let index = index_from(index.to()?);
        if index >= size {
            return Err(out_of_range(index, size));
        }
        position = position.saturating_mul(size).saturating_add(index);
    }
    Ok(Place::Element(array.entity(), array.offset().saturating_add(position)))
}

/// Returns the element of ARRAY, or of any vector, at INDICES. It is a place for `setf`.
///
///     (aref #2a((a b) (c d)) 1 0) => c
#[builtin("aref")]
fn aref(vm: &Vm, array: Value, indices: &[Value]) -> Result<Value> {
    place(array, indices)?.get(vm)
}

/// Stores the last argument in ARRAY at the indices before it, and returns it.
///
///     (let ((v (vector 1 2))) (aset v 0 'a) v) => #(a 2)
#[builtin("aset")]
fn aset(array: Value, indices_and_value: &[Value]) -> Result<Value> {
    let (&value, indices) = indices_and_value.split_last().unwrap_or((&NIL, &[]));
    place(array, indices)?.set(value).map(|()| value)
}

/// Returns the element of ARRAY at INDEX, counting through each row in turn. It is a place for `setf`.
///
///     (row-major-aref #2a((a b) (c d)) 2) => c
#[builtin("row-major-aref")]
fn row_major_aref(vm: &Vm, array: Array, index: i64) -> Result<Value> {
    array.row_major_place(index_from(index))?.get(vm)
}

/// The updater of `row-major-aref`.
#[builtin("lisp::row-major-aset")]
fn row_major_aset(array: Array, index: i64, value: Value) -> Result<Value> {
    array.row_major_place(index_from(index))?.set(value).map(|()| value)
}

/// Whether OBJECT is an array or a vector.
///
///     (list (arrayp #2a((1))) (arrayp "a") (arrayp '(1))) => (t t nil)
#[builtin("arrayp")]
fn arrayp(object: Value) -> bool {
    object.vector_length().is_some() || Array::of(object).is_some()
}

fn dimensions_of(array: Value) -> Result<Vec<usize>> {
    array
        .vector_length()
        .map_or_else(|| Ok(array.to::<Array>()?.dimensions().collect()), |length| Ok(vec![length]))
}

/// Returns the number of dimensions of ARRAY.
///
///     (array-rank #2a((1 2 3))) => 2
#[builtin("array-rank")]
fn array_rank(array: Value) -> Result<usize> {
    Ok(dimensions_of(array)?.len())
}

/// Returns the list of the dimensions of ARRAY.
///
///     (array-dimensions #2a((1 2 3))) => (1 3)
#[builtin("array-dimensions")]
fn array_dimensions(vm: &Vm, array: Value) -> Result<Value> {
    Ok(vm.list_from(dimensions_of(array)?.into_iter().map(|size| Value::fixnum(size as i64))))
}

/// Returns the dimension of ARRAY along AXIS, counted from 0, or `nil` if it has no such axis or is `nil`.
///
///     (array-dimension #2a((1 2 3)) 1) => 3
#[builtin("array-dimension")]
fn array_dimension(array: Value, axis: usize) -> Result<Option<usize>> {
    match array.vector_length() {
        Some(length) => Ok((axis == 0).then_some(length)),
        None if array.is_nil() => Ok(None),
        None => Ok(array.to::<Array>()?.dimensions().nth(axis)),
    }
}

/// Returns the number of elements of ARRAY, whatever its fill pointer.
///
///     (array-total-size #2a((1 2 3) (4 5 6))) => 6
#[builtin("array-total-size")]
fn array_total_size(array: Value) -> Result<usize> {
    array.vector_length().map_or_else(|| array.to().map(Array::total_size), Ok)
}

/// Returns the vector that holds the elements of ARRAY. For a vector, that is itself.
///
///     (array-vector #2a((1 2) (3 4))) => #(1 2 3 4)
#[builtin("array-vector")]
pub(super) fn array_vector(array: Value) -> Result<Value> {
    match array.vector_length() {
        Some(_) => Ok(array),
        None => Array::of(array).map(Array::entity).ok_or_else(|| Error::message("not array")),
    }
}

/// Returns the fill pointer of ARRAY, or `nil` if it has none. It is a place for `setf`.
///
///     (fill-pointer (make-array '(4) :fill-pointer 1)) => 1
#[builtin("fill-pointer")]
fn fill_pointer(array: Value) -> Result<Value> {
    match Array::of(array) {
        Some(array) => Ok(array.slots[FILL_POINTER].get()),
        None if arrayp(array) => Ok(NIL),
        None => Err(Error::message("not an array")),
    }
}

/// The updater of `fill-pointer`.
#[builtin("lisp::set-fill-pointer")]
pub(super) fn set_fill_pointer(array: Array, pointer: Value) -> Result<Value> {
    if pointer.is_true() && pointer.to::<usize>()? > array.total_size() {
        return Err(Error::new(ErrorKind::ARRAY_INDEX).because("the fill pointer is beyond the array's end"));
    }
    array.slots[FILL_POINTER].set(pointer);
    Ok(pointer)
}

/// Stores VALUE at the fill pointer of ARRAY, moves that on by one, and returns VALUE. A full array is an error.
///
///     (let ((a (make-array '(2) :fill-pointer 0))) (vector-push 'x a) a) => #1a(x)
#[builtin("vector-push")]
fn vector_push(value: Value, array: Array) -> Result<Value> {
    let length = array.fill_pointer()?;
    array
        .row_major_place(length)
        .map_err(|error| error.because("vector-push-extend makes room"))?
        .set(value)?;
    array.set_fill_pointer(length + 1);
    Ok(value)
}

/// As `vector-push`, but doubles the size of a full ARRAY.
///
///     (let ((a (make-array '(1) :fill-pointer 1 :initial-element 'x))) (vector-push-extend 'y a) a) => #1a(x y)
#[builtin("vector-push-extend")]
fn vector_push_extend(vm: &Vm, value: Value, array: Array) -> Result<Value> {
    let length = array.fill_pointer()?;
    if length >= array.total_size() && array.rank() == 1 {
        let (old, size): (Sequence, _) = (array.entity().to()?, length.saturating_mul(2).max(1));
        let larger = vm.make_vector(old.class(), size)?;
        let kept = old.places(vm, array.offset()..array.offset() + array.total_size())?;
        kept.zip(larger.to::<Sequence>()?.places(vm, WHOLE)?)
            .try_for_each(|(from, to)| to.set(from.get(vm)?))?;
        array.slots[ENTITY].set(larger);
        array.slots[OFFSET].set(Value::fixnum(0));
        array.slots[DIMENSIONS].set(Value::fixnum(size as i64));
    }
    vector_push(value, array)
}

/// Moves the fill pointer of ARRAY back by one, and returns the element there. An empty array is an error.
///
///     (vector-pop (make-array '(2) :fill-pointer t :initial-contents '(a b))) => b
#[builtin("vector-pop")]
fn vector_pop(vm: &Vm, array: Array) -> Result<Value> {
    let last = array.fill_pointer()?.checked_sub(1);
    let last = last.ok_or_else(|| Error::new(ErrorKind::ARRAY_INDEX).because("the array is empty"))?;
    let value = array.row_major_place(last)?.get(vm)?;
    array.set_fill_pointer(last);
    Ok(value)
}
