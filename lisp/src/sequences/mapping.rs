//! Calling a function on each element of one sequence, or of several side by side.

use super::lists::Splicer;
use crate::arrays::sequence::{Sequence, SequenceBuilder, WHOLE, bounds};
use crate::{
    Class, Cons, Error, ErrorKind, Function, ListBuilder, NIL, Result, T, Value, ValueVec, Vm, builtin,
};

/// Calls `visit` with what `part` takes from each list at each step, until `first` ends or `visit` says
/// `false`. If one of `others` ends before that, the result is `false`.
#[inline(always)]
fn step_through(
    vm: &Vm,
    first: Value,
    others: &[Value],
    part: impl Fn(Cons) -> Value,
    mut visit: impl FnMut(&[Value]) -> Result<bool>,
) -> Result<bool> {
    let (mut rests, mut many) = (ValueVec::new(vm), ValueVec::new(vm));
    let mut second = others.first().copied().unwrap_or(NIL);
    if others.len() > 1 {
        others.iter().try_for_each(|&list| rests.push(list))?;
    }
    let mut rest = first;
    while let Some(cons) = rest.as_cons() {
        // Read before the call, as in EusLisp, so that the function may unlink this cons.
        rest = cons.cdr();
        let mut few = [part(cons), NIL];
        let arguments = match others.len() {
            0 => &few[..1],
            1 => {
                let Some(other) = second.as_cons() else { return Ok(false) };
                (few[1], second) = (part(other), other.cdr());
                &few[..]
            }
            count => {
                many.truncate(0);
                many.push(few[0])?;
                for index in 0..count {
                    let Some(other) = rests[index].as_cons() else { return Ok(false) };
                    many.push(part(other))?;
                    rests.set(index, other.cdr());
                }
                &many[..]
            }
        };
        if !visit(arguments)? {
            break;
        }
        vm.poll()?;
    }
    Ok(true)
}

/// Gives `take` each result of `function`. As in EusLisp, the first list sets the length.
#[inline(always)]
fn map_lists(
    vm: &Vm,
    function: Value,
    (first, others): (Value, &[Value]),
    part: impl Fn(Cons) -> Value,
    mut take: impl FnMut(Value) -> Result<()>,
) -> Result<()> {
    if !first.is_cons() {
        return Ok(());
    }
    let function = vm.function_of(function)?;
    if step_through(vm, first, others, part, |arguments| take(vm.call(function, arguments)?).map(|()| true))?
    {
        return Ok(());
    }
    Err(Error::new(ErrorKind::LIST_EXPECTED).because("a later list is shorter than the first"))
}

/// Returns the list of FUNCTION's results on each element of LIST, with the elements of MORE-LISTS at the same
/// position. None of those may be shorter than LIST.
///
///     (mapcar #'+ '(1 2) '(10 20)) => (11 22)
#[builtin("mapcar")]
fn mapcar(vm: &Vm, function: Value, list: Value, more_lists: &[Value]) -> Result<Value> {
    let mut results = ListBuilder::new(vm);
    map_lists(vm, function, (list, more_lists), Cons::car, |result| results.push(result))?;
    Ok(results.finish())
}

/// As `mapcar`, but drops the results and returns LIST.
///
///     (let ((sum 0)) (mapc #'(lambda (n) (incf sum n)) '(1 2)) sum) => 3
#[builtin("mapc")]
fn mapc(vm: &Vm, function: Value, list: Value, more_lists: &[Value]) -> Result<Value> {
    map_lists(vm, function, (list, more_lists), Cons::car, |_| Ok(())).map(|()| list)
}

/// As `mapcar`, but joins the results with `nconc`.
///
///     (mapcan #'(lambda (n) (if (oddp n) (list n n))) '(1 2 3)) => (1 1 3 3)
#[builtin("mapcan")]
fn mapcan(vm: &Vm, function: Value, list: Value, more_lists: &[Value]) -> Result<Value> {
    let mut results = Splicer::new();
    map_lists(vm, function, (list, more_lists), Cons::car, |result| results.push(result))?;
    Ok(results.finish())
}

/// As `mapcar`, but FUNCTION gets the lists' tails and not their elements.
///
///     (maplist #'length '(a b c)) => (3 2 1)
#[builtin("maplist")]
fn maplist(vm: &Vm, function: Value, list: Value, more_lists: &[Value]) -> Result<Value> {
    let mut results = ListBuilder::new(vm);
    map_lists(vm, function, (list, more_lists), Cons::value, |result| results.push(result))?;
    Ok(results.finish())
}

/// As `maplist`, but joins the results with `nconc`.
///
///     (mapcon #'copy-seq '(a b)) => (a b b)
#[builtin("mapcon")]
fn mapcon(vm: &Vm, function: Value, list: Value, more_lists: &[Value]) -> Result<Value> {
    let mut results = Splicer::new();
    let lists = maplist(vm, function, list, more_lists)?;
    lists.elements().try_for_each(|list| results.push(list))?;
    Ok(results.finish())
}

/// As [`step_through`], for sequences of any kind.
#[inline(always)]
fn step_through_sequences(
    vm: &Vm,
    first: Sequence,
    others: &[Value],
    mut visit: impl FnMut(&[Value]) -> Result<bool>,
) -> Result<bool> {
    if others.is_empty() {
        for place in first.places(vm, WHOLE)? {
            if !visit(&[place.get(vm)?])? {
                break;
            }
        }
        return Ok(true);
    }
    let as_list = |sequence: Sequence| {
        if sequence.is_list() { Ok(sequence.value) } else { sequence.copy_as(vm, Class::CONS, WHOLE) }
    };
    let mut lists = ValueVec::new(vm);
    others.iter().try_for_each(|other| lists.push(as_list(other.to()?)?))?;
    step_through(vm, as_list(first)?, &lists, Cons::car, visit)
}

/// Returns a sequence of CLASS with FUNCTION's results on the elements of the sequences, until the shortest
/// ends. CLASS takes no quote. If it is `nil`, the results are dropped.
///
///     (map string #'char-upcase "abc") => "ABC"
#[builtin("map")]
fn map(
    vm: &Vm,
    class: Value,
    function: Function,
    sequence: Sequence,
    more_sequences: &[Value],
) -> Result<Value> {
    let class = if class.is_nil() { None } else { Some(class.to::<Class>()?) };
    let mut results = class.map(|class| SequenceBuilder::new(vm, class));
    step_through_sequences(vm, sequence, more_sequences, |arguments| {
        let result = vm.call(function.value(), arguments)?;
        results.as_mut().map_or(Ok(()), |results| results.push(result)).map(|()| true)
    })?;
    results.map_or(Ok(NIL), |results| results.finish(vm))
}

/// The first result of `predicate` whose truth is `wanted`.
fn first_answer(
    vm: &Vm,
    predicate: Function,
    first: Sequence,
    others: &[Value],
    wanted: bool,
) -> Result<Option<Value>> {
    let mut found = None;
    let is_complete = step_through_sequences(vm, first, others, |arguments| {
        found = Some(vm.call(predicate.value(), arguments)?).filter(|answer| answer.is_true() == wanted);
        Ok(found.is_none())
    })?;
    if is_complete {
        return Ok(found);
    }
    Err(Error::new(ErrorKind::SEQUENCE_INDEX).because("a later sequence is shorter than the first"))
}

/// Whether PREDICATE is true of each element of SEQUENCE, with those of MORE-SEQUENCES at the same position.
///
///     (every #'< '(1 2) #(2 3)) => t
#[builtin("every")]
fn every(vm: &Vm, predicate: Function, sequence: Sequence, more_sequences: &[Value]) -> Result<Value> {
    Ok(first_answer(vm, predicate, sequence, more_sequences, false)?.unwrap_or(T))
}

/// Returns the first true result of PREDICATE, which is called as by `every`, or `nil`.
///
///     (some #'cadr '((a) (b 2))) => 2
#[builtin("some")]
fn some(vm: &Vm, predicate: Function, sequence: Sequence, more_sequences: &[Value]) -> Result<Option<Value>> {
    first_answer(vm, predicate, sequence, more_sequences, true)
}

/// Combines the elements of SEQUENCE from START up to END: FUNCTION gets the result so far and the next
/// element. FROM-END takes them in the opposite order. An INITIAL-VALUE other than `nil` comes first. With
/// nothing to combine, FUNCTION is called with no arguments.
///
///     (reduce #'list '(a b c)) => ((a b) c)
#[builtin("reduce")]
fn reduce(
    vm: &Vm,
    function: Function,
    sequence: Sequence,
    #[key] start: Option<i64>,
    #[key] end: Option<i64>,
    #[key(default = false)] from_end: bool,
    #[key] initial_value: Option<Value>,
) -> Result<Value> {
    let mut total = initial_value.filter(|value| value.is_true());
    let mut combine = |element| -> Result<()> {
        total = Some(total.map_or(Ok(element), |total| vm.call(function.value(), &[total, element]))?);
        Ok(())
    };
    if from_end {
        sequence.to_vec(vm, bounds(start, end))?.iter().rev().try_for_each(|&element| combine(element))?;
    } else {
        sequence.places(vm, bounds(start, end))?.try_for_each(|place| combine(place.get(vm)?))?;
    }
    total.map_or_else(|| vm.call(function.value(), &[]), Ok)
}
