//! Making, copying, converting and overwriting sequences of any kind.

use std::iter::repeat_n;

use smallvec::SmallVec;

use crate::arrays::array::Array;
use crate::arrays::elements::{index_from, set_element};
use crate::arrays::sequence::{Place, Sequence, SequenceBuilder, WHOLE, bounds, clamp, coerced};
use crate::{Class, Error, ErrorKind, Kind, NIL, Result, Value, Vm, builtin, sym};

/// Returns the number of elements of SEQUENCE. For an array with a fill pointer, that is the fill pointer.
///
///     (list (length '(a b)) (length "four")) => (2 4)
#[builtin("length")]
fn length(sequence: Sequence) -> Result<usize> {
    sequence.len()
}

#[inline]
fn place_of(vm: &Vm, sequence: Value, index: i64) -> Result<Place> {
    let index = index_from(index);
    if sequence.vector_length().is_some() {
        return Ok(Place::Element(sequence, index));
    }
    if sequence.is_cons() {
        let place = sequence.to::<Sequence>()?.places(vm, index..usize::MAX)?.next();
        return place
            .ok_or_else(|| Error::new(ErrorKind::SEQUENCE_INDEX).because("the list has no such element"));
    }
    let array = Array::of(sequence).filter(|array| array.rank() == 1);
    array.ok_or_else(|| Error::message("no sequence"))?.row_major_place(index)
}

/// Returns the element of SEQUENCE at INDEX, counted from 0. It is a place for `setf`.
///
///     (elt '(a b c) 1) => b
#[builtin("elt")]
fn elt(vm: &Vm, sequence: Value, index: i64) -> Result<Value> {
    place_of(vm, sequence, index)?.get(vm)
}

/// Stores VALUE in SEQUENCE at INDEX, and returns VALUE.
///
///     (let ((l (list 1 2))) (setelt l 1 'b) l) => (1 b)
#[builtin("setelt")]
fn setelt(vm: &Vm, sequence: Value, index: i64, value: Value) -> Result<Value> {
    place_of(vm, sequence, index)?.set(value).map(|()| value)
}

/// Returns a copy of SEQUENCE from START up to END, or to its end if that comes first. A matrix gives its
/// elements row by row.
///
///     (subseq "window" 1 3) => "in"
#[builtin("subseq")]
fn subseq(vm: &Vm, sequence: Value, start: i64, end: Option<i64>) -> Result<Value> {
    let sequence =
        Sequence::flattened(sequence).map_err(|error| error.because("as the argument SEQUENCE"))?;
    if sequence.value.is_nil() {
        return Ok(NIL);
    }
    let reaches = |index: usize| -> Result<bool> {
        Ok(index == 0 || sequence.places(vm, index - 1..index)?.next().is_some())
    };
    if start < 0 || end.is_some_and(|end| end < start) || !reaches(start as usize)? {
        return Err(Error::new(ErrorKind::START_END)
            .because(format!("the start, {start}, must be from 0 to the end and to the sequence's length")));
    }
    if !sequence.is_list() || end.is_none() {
        return sequence.copy_as(vm, sequence.class(), bounds(Some(start), end));
    }
    // The front of a long list is copied without measuring the rest.
    let mut part = SequenceBuilder::new(vm, Class::CONS);
    sequence.places(vm, bounds(Some(start), end))?.try_for_each(|place| part.push(place.get(vm)?))?;
    part.finish(vm)
}

/// Returns a new sequence with the same elements as SEQUENCE.
///
///     (let ((l '(1 2))) (list (copy-seq l) (eq l (copy-seq l)))) => ((1 2) nil)
#[builtin("copy-seq", "copy-list")]
fn copy_seq(vm: &Vm, sequence: Sequence) -> Result<Value> {
    sequence.copy_as(vm, sequence.class(), WHOLE)
}

/// Returns a new sequence with the elements of SEQUENCE in the opposite order.
///
///     (list (reverse '(1 2 3)) (reverse "stop")) => ((3 2 1) "pots")
#[builtin("reverse")]
fn reverse(vm: &Vm, sequence: Sequence) -> Result<Value> {
    if !sequence.is_list() {
        return nreverse(vm, copy_seq(vm, sequence)?.to()?);
    }
    let mut elements = sequence.value.elements().take(sequence.len()?);
    elements.try_fold(NIL, |reversed, element| vm.poll().map(|()| vm.cons(element, reversed)))
}

/// Reverses SEQUENCE in place, and returns it. A list keeps its conses in their order, so a variable that
/// held it still holds all of it.
///
///     (let ((l (list 1 2 3))) (nreverse l) l) => (3 2 1)
#[builtin("nreverse")]
pub(super) fn nreverse(vm: &Vm, sequence: Sequence) -> Result<Value> {
    let length = sequence.len()?;
    if sequence.is_list() {
        // Nothing here can collect, so the elements are safe outside the heap.
        let mut elements = SmallVec::<[Value; 64]>::with_capacity(length);
        elements.extend(sequence.value.elements().take(length));
        sequence.value.conses().zip(elements.iter().rev()).for_each(|(cons, &element)| cons.set_car(element));
        return Ok(sequence.value);
    }
    for (index, front) in sequence.places(vm, 0..length / 2)?.enumerate() {
        for back in sequence.places(vm, length - index - 1..length - index)? {
            let (first, last) = (front.get(vm)?, back.get(vm)?);
            front.set(last)?;
            back.set(first)?;
        }
    }
    Ok(sequence.value)
}

/// Returns a new sequence of CLASS with the elements of all the SEQUENCES. CLASS takes no quote: it is
/// `cons`, `string`, `vector`, `float-vector` or the like.
///
///     (concatenate string "ab" '(99)) => "abc"
#[builtin("concatenate")]
fn concatenate(vm: &Vm, class: Class, sequences: &[Value]) -> Result<Value> {
    let lengths = sequences.iter().map(|sequence| sequence.to::<Sequence>()?.len());
    let total = lengths.sum::<Result<usize>>()?;
    if sequences.is_empty() {
        return Ok(NIL);
    }
    let joined = new_sequence(vm, class, total, None)?;
    let mut targets = joined.to::<Sequence>()?.places(vm, WHOLE)?;
    let strings = joined.as_string().filter(|_| sequences.iter().all(|part| part.as_string().is_some()));
    let mut start = 0;
    for sequence in sequences {
        let sequence: Sequence = sequence.to()?;
        if let (Some(string), Some(bytes)) = (strings, sequence.bytes()) {
            string.write(start, bytes)?;
            start += bytes.len();
        } else {
            for (from, to) in sequence.places(vm, WHOLE)?.zip(&mut targets) {
                to.set(coerced(class, from.get(vm)?))?;
            }
        }
    }
    Ok(joined)
}

/// Returns a new sequence of CLASS with the elements of SEQUENCE. CLASS takes no quote.
///
///     (list (coerce '(1 2) float-vector) (coerce "AB" cons)) => (#f(1.0 2.0) (65 66))
#[builtin("coerce")]
fn coerce(vm: &Vm, sequence: Value, class: Class) -> Result<Value> {
    sequence.to::<Sequence>()?.copy_as(vm, class, WHOLE)
}

pub(crate) fn new_sequence(vm: &Vm, class: Class, size: usize, element: Option<Value>) -> Result<Value> {
    if class.kind() == Kind::Cons {
        vm.reserve(size.saturating_mul(16))?;
        let mut elements = repeat_n(element.unwrap_or(NIL), size);
        return elements.try_fold(NIL, |list, element| vm.poll().map(|()| vm.cons(element, list)));
    }
    let vector = vm.make_vector(class, size)?;
    if let Some(element) = element.filter(|element| element.is_true()) {
        (0..size).try_for_each(|index| set_element(vector, index, element))?;
    }
    Ok(vector)
}

/// Returns a new sequence of CLASS with SIZE elements, each INITIAL-ELEMENT, or else `nil` or zero.
///
///     (make-sequence string 2 :initial-element #\a) => "aa"
#[builtin("make-sequence")]
fn make_sequence(vm: &Vm, class: Value, size: i64, #[key] initial_element: Option<Value>) -> Result<Value> {
    let class = if class == sym!("list") { Class::CONS } else { class.to()? };
    new_sequence(vm, class, size.max(0) as usize, initial_element)
}

/// Stores ITEM in each element of SEQUENCE from START up to END, and returns SEQUENCE.
///
///     (fill (list 1 2 3) 0 :start 1) => (1 0 0)
#[builtin("fill")]
fn fill(
    vm: &Vm,
    sequence: Sequence,
    item: Value,
    #[key] start: Option<i64>,
    #[key] end: Option<i64>,
) -> Result<Value> {
    sequence.store(vm, bounds(start, end), repeat_n(item, sequence.len()?))?;
    Ok(sequence.value)
}

/// Copies SOURCE, from START2 up to END2, into TARGET, from START1 up to END1. It stops when either range
/// ends, and returns TARGET. The two may overlap.
///
///     (replace (copy-seq "-----") "abc" :start1 1 :start2 1) => "-bc--"
#[builtin("replace")]
fn replace(
    vm: &Vm,
    target: Sequence,
    source: Sequence,
    #[key] start1: Option<i64>,
    #[key] end1: Option<i64>,
    #[key] start2: Option<i64>,
    #[key] end2: Option<i64>,
) -> Result<Value> {
    let (to, from) = (clamp(bounds(start1, end1), target.len()?), bounds(start2, end2));
    let from = from.start..from.end.min(from.start.saturating_add(to.len()));
    match (target.value.as_string(), source.bytes()) {
        (Some(string), Some(bytes)) => string.write(to.start, &bytes[clamp(from, bytes.len())])?,
        _ if target.value != source.value
            && target.value.vector_length().and(source.value.vector_length()).is_some() =>
        {
            target
                .places(vm, to)?
                .zip(source.places(vm, from)?)
                .try_for_each(|(to, from)| to.set(from.get(vm)?))?
        }
        _ => target.store(vm, to, source.to_vec(vm, from)?.iter().copied())?,
    }
    Ok(target.value)
}
