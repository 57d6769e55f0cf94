//! Sorting and merging.
//!
//! The sort is a top-down merge sort that takes from the left half when the predicate holds. So it asks
//! the questions that EusLisp asks, and gives its order on ties and under inconsistent predicates.

use super::lists::checked_list;
use super::matching::{apply_key, builtin_name};
use crate::arrays::sequence::{Sequence, SequenceBuilder, WHOLE};
use crate::{Class, Function, Result, Value, ValueVec, Vm, builtin};

/// A key, and the index of its element. The keys' own vector keeps them alive.
type Entry = (Value, usize);

fn merge_sort(
    entries: &mut [Entry],
    spare: &mut Vec<Entry>,
    precedes: &mut impl FnMut(Value, Value) -> Result<bool>,
) -> Result<()> {
    let middle = entries.len() / 2;
    if middle == 0 {
        return Ok(());
    }
    merge_sort(&mut entries[..middle], spare, precedes)?;
    merge_sort(&mut entries[middle..], spare, precedes)?;
    spare.clear();
    spare.extend_from_slice(&entries[..middle]);
    let (mut left, mut right) = (0, middle);
    while left < middle && right < entries.len() {
        let takes_left = precedes(spare[left].0, entries[right].0)?;
        entries[left + right - middle] = if takes_left { spare[left] } else { entries[right] };
        left += usize::from(takes_left);
        right += usize::from(!takes_left);
    }
    entries[left + right - middle..right].copy_from_slice(&spare[left..]);
    Ok(())
}

/// Sorts without calling `predicate`, if it is a numeric comparison and the keys are all fixnums or all
/// floats. Says whether it did.
fn sort_numbers(entries: &mut [Entry], predicate: Value) -> bool {
    let (is_descending, is_strict) = match builtin_name(predicate) {
        "<" => (false, true),
        "<=" => (false, false),
        ">" => (true, true),
        ">=" => (true, false),
        _ => return false,
    };
    let are_fixnums = entries.iter().all(|(key, _)| key.is_fixnum());
    if !are_fixnums && !entries.iter().all(|(key, _)| key.as_float().is_some_and(|number| !number.is_nan())) {
        return false;
    }
    // A strict predicate is false on a tie, so the merge puts equal keys in the opposite order.
    if is_strict {
        entries.reverse();
    }
    let flip = -i64::from(is_descending);
    if are_fixnums {
        entries.sort_by_key(|(key, _)| key.bits() as i64 ^ flip);
    } else {
        entries.sort_by_key(|&(key, _)| float_rank(key) ^ flip);
    }
    true
}

/// An integer in the same order as a float, and the same for both zeros.
fn float_rank(float: Value) -> i64 {
    let bits = float.as_float().map_or(0, |number| number.to_bits() as i64);
    if bits < 0 { -(bits & i64::MAX) } else { bits }
}

/// Sorts SEQUENCE in place so that PREDICATE holds of each element and the next, and returns it. With KEY, it
/// compares what that makes of the elements. A predicate such as `<=` keeps equal elements in their order,
/// and one such as `<` reverses them. After an error, SEQUENCE is as it was.
///
///     (sort (list '(b 2) '(a 1)) #'<= #'cadr) => ((a 1) (b 2))
#[builtin("sort")]
fn sort(vm: &Vm, sequence: Sequence, predicate: Value, key: Option<Function>) -> Result<Value> {
    let elements = sequence.to_vec(vm, WHOLE)?;
    if elements.len() < 2 {
        return Ok(sequence.value);
    }
    let predicate = vm.function_of(predicate)?;
    let mut computed = ValueVec::new(vm);
    if key.is_some() {
        elements.iter().try_for_each(|&element| computed.push(apply_key(vm, key, element)?))?;
    }
    let keys = if key.is_some() { &computed } else { &elements };
    let mut entries: Vec<Entry> = keys.iter().copied().zip(0..).collect();
    if !sort_numbers(&mut entries, predicate) {
        let mut precedes = |a, b| vm.poll().and_then(|()| vm.call(predicate, &[a, b])).map(Value::is_true);
        merge_sort(&mut entries, &mut Vec::new(), &mut precedes)?;
    }
    // The collector must find the keys on this stack until the last comparison is over.
    std::hint::black_box(keys.as_ptr());
    sequence.store(vm, WHOLE, entries.iter().map(|&(_, index)| elements[index]))?;
    Ok(sequence.value)
}

/// Returns a new sequence of CLASS with the elements of SEQUENCE1 and SEQUENCE2, which are both in order by
/// PREDICATE and KEY, in that order.
///
///     (merge vector '(1 4) #(2 3) #'<) => #(1 2 3 4)
#[builtin("merge")]
fn merge(
    vm: &Vm,
    class: Class,
    sequence1: Sequence,
    sequence2: Sequence,
    predicate: Function,
    #[key] key: Option<Function>,
) -> Result<Value> {
    let (first, second) = (sequence1.to_vec(vm, WHOLE)?, sequence2.to_vec(vm, WHOLE)?);
    let (mut left, mut right, mut merged) = (&first[..], &second[..], SequenceBuilder::new(vm, class));
    while let (Some(&a), Some(&b)) = (left.first(), right.first()) {
        let keys = [apply_key(vm, key, a)?, apply_key(vm, key, b)?];
        let source = if vm.call(predicate.value(), &keys)?.is_true() { &mut left } else { &mut right };
        merged.push(source[0])?;
        *source = &source[1..];
    }
    left.iter().chain(right).try_for_each(|&element| merged.push(element))?;
    merged.finish(vm)
}

/// As `merge`, for two lists.
///
///     (merge-list '((1 a) (4 b)) '((2 c)) #'< #'car) => ((1 a) (2 c) (4 b))
#[builtin("merge-list")]
fn merge_list(
    vm: &Vm,
    list1: Value,
    list2: Value,
    predicate: Function,
    key: Option<Function>,
) -> Result<Value> {
    merge(vm, Class::CONS, checked_list(list1)?.to()?, checked_list(list2)?.to()?, predicate, key)
}
