//! `make-array`.

use super::array::{Array, RANK_LIMIT, array_vector, set_fill_pointer};
use super::elements::{out_of_range, set_element};
use super::sequence::{Sequence, WHOLE};
use crate::{Class, Error, ErrorKind, NIL, Result, Symbol, T, Value, Vm, builtin};

fn vector_class(element_type: Value) -> Class {
    Class::from_value(element_type).unwrap_or_else(|| match element_type.as_symbol().map(Symbol::name) {
        Some(b"FLOAT") => Class::FLOAT_VECTOR,
        Some(b"INTEGER") => Class::INTEGER_VECTOR,
        Some(b"BIT") => Class::BIT_VECTOR,
        Some(b"CHARACTER" | b"CHAR" | b"BYTE") => Class::STRING,
        _ => Class::VECTOR,
    })
}

/// Stores nested sequences in `entity` from `start`. An innermost one may be short.
fn store_contents(vm: &Vm, entity: Value, start: usize, dimensions: &[usize], contents: Value) -> Result<()> {
    let Some((&size, inner)) = dimensions.split_first() else { return set_element(entity, start, contents) };
    let contents: Sequence = contents.to()?;
    let (length, stride) = (contents.len()?, inner.iter().copied().fold(1, usize::saturating_mul));
    if length > size {
        return Err(out_of_range(size, size).because("the initial contents are too long"));
    }
    if length < size && !inner.is_empty() {
        return Err(Error::new(ErrorKind::SEQUENCE_INDEX).because("the initial contents have too few rows"));
    }
    for (index, place) in contents.places(vm, 0..size)?.enumerate() {
        store_contents(vm, entity, start + index * stride, inner, place.get(vm)?)?;
    }
    Ok(())
}

fn parse_dimensions(vm: &Vm, dimensions: Value) -> Result<Vec<usize>> {
    if let Some(length) = dimensions.as_fixnum() {
        return Ok(vec![length.max(0) as usize]);
    }
    let sizes = dimensions.to::<Sequence>()?.to_vec(vm, WHOLE)?;
    match sizes.len() {
        0 => Err(Error::expected(ErrorKind::NUMBER_EXPECTED, NIL).because("an array needs a dimension")),
        1..=RANK_LIMIT => sizes.iter().map(|size| size.to::<f64>().and_then(|_| size.to())).collect(),
        _ => Err(Error::message("array rank limit over")),
    }
}

/// Returns a new array whose DIMENSIONS are a list of up to seven sizes. If DIMENSIONS is an integer, it
/// returns a plain vector, which has no fill pointer and is not displaced.
///
/// ELEMENT-TYPE is `:float`, `:integer`, `:character`, `:byte`, `:bit` or a vector class; by default the
/// elements are any objects. INITIAL-CONTENTS are nested sequences. FILL-POINTER is a length, or `t` for all.
/// With DISPLACED-TO, the elements are those of that vector or array from DISPLACED-INDEX-OFFSET on.
/// ADJUSTABLE changes nothing, as any array with a fill pointer can grow.
///
///     (make-array '(2 2) :element-type :float :initial-contents '((1 2) (3 4))) => #2f((1.0 2.0) (3.0 4.0))
///     (make-array 2 :initial-element 'x) => #(x x)
#[builtin("make-array")]
fn make_array(
    vm: &Vm,
    dimensions: Value,
    #[key(default = NIL)] element_type: Value,
    #[key(default = NIL)] initial_contents: Value,
    #[key(default = NIL)] initial_element: Value,
    #[key(default = NIL)] fill_pointer: Value,
    #[key(default = NIL)] displaced_to: Value,
    #[key(default = 0)] displaced_index_offset: usize,
    #[key] _adjustable: Option<Value>,
) -> Result<Value> {
    let sizes = parse_dimensions(vm, dimensions)?;
    let total = sizes.iter().copied().fold(1, usize::saturating_mul);
    let (entity, offset) = if displaced_to.is_nil() || dimensions.is_fixnum() {
        (vm.make_vector(vector_class(element_type), total)?, 0)
    } else {
        let inherited = Array::of(displaced_to).map_or(0, Array::offset);
        (array_vector(displaced_to)?, displaced_index_offset.saturating_add(inherited))
    };
    if Some(offset.saturating_add(total)) > entity.vector_length() {
        return Err(
            Error::new(ErrorKind::ARRAY_INDEX).because("the array does not fit in what it is displaced to")
        );
    }
    if initial_element.is_true() {
        (offset..offset + total).try_for_each(|index| set_element(entity, index, initial_element))?;
    }
    if initial_contents.is_true() {
        store_contents(vm, entity, offset, &sizes, initial_contents)?;
    }
    if dimensions.is_fixnum() {
        return Ok(entity);
    }
    let fill_pointer = if fill_pointer == T { Value::fixnum(total as i64) } else { fill_pointer };
    let array = Array::make(vm, entity, &sizes, offset)?;
    set_fill_pointer(array.to()?, fill_pointer).map(|_| array)
}
