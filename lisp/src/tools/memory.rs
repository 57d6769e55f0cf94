//! What a program can ask about the heap. Sizes are in words of eight bytes, as in EusLisp.

use std::collections::BTreeMap;
use std::time::Duration;

use rustc_hash::FxHashSet;

use crate::{Class, Error, ErrorKind, Kind, NIL, Result, Value, ValueVec, Vm, builtin, sym};

const WORD: usize = 8;

crate::initializer!(|vm| {
    // EusLisp exports these two from LISP as well.
    for name in ["sys:gc", "sys:alloc"] {
        crate::Package::LISP.export(vm.define_symbol(name));
    }
    Ok(())
});

fn integers<const COUNT: usize>(vm: &Vm, numbers: [usize; COUNT]) -> Value {
    vm.list(&numbers.map(|number| vm.integer(number as i128)))
}

/// Returns the address of OBJECT, which never changes. A vector's elements start 16 bytes after it.
///
///     (let ((cell (list 1))) (= (sys:address cell) (sys:address cell))) => t
#[builtin("sys:address")]
fn address(object: Value) -> Result<usize> {
    // Programs pass `(+ (sys:address vector) 16)` to C, which is where EusLisp keeps the elements.
    const ELEMENTS_OFFSET: usize = 16;
    match (object.kind(), object.raw_storage()) {
        (Kind::Immediate, _) => Err(Error::expected(ErrorKind::OBJECT_EXPECTED, object)),
        (Kind::Floats | Kind::Integers | Kind::Bits | Kind::Bytes, Some((start, _))) => {
            Ok(start - ELEMENTS_OFFSET)
        }
        _ => Ok(object.bits() & !15),
    }
}

/// Collects garbage, calls `sys:*gc-hook*`, and returns the free and the total words of the heap.
///
///     (apply #'<= (sys:gc)) => t
#[builtin("sys:gc")]
fn gc(vm: &Vm) -> Result<Value> {
    vm.collect_garbage();
    super::disposal::dispose_of_garbage(vm)?;
    let heap = vm.heap_statistics();
    let sizes = integers(vm, [heap.size.saturating_sub(heap.live) / WORD, heap.size / WORD]);
    match vm.symbol_value(sym!("sys:*gc-hook*")) {
        Ok(hook) if hook.is_true() => vm.apply(hook, &[], sizes).map(|_| sizes),
        _ => Ok(sizes),
    }
}

/// Returns the number of collections, the time that they took in sixtieths of a second, and 0, since
/// sweeping is part of allocation.
///
///     (let ((before (car (sys:gctime)))) (sys:gc) (> (car (sys:gctime)) before)) => t
#[builtin("sys:gctime")]
fn gctime(vm: &Vm) -> Value {
    let heap = vm.heap_statistics();
    integers(vm, [heap.collections, (heap.total_pause.as_secs_f64() * 60.0) as usize, 0])
}

/// Returns a property list: the numbers of `:collections` and `:pauses`; in seconds, the 99.9th percentile
/// `:rare-pause`, `:total-pause` and `:longest-pause`; and in bytes,
/// `:live` after the last collection, `:allocated` since then, the heap's `:size`, and its `:limit`.
///
///     (plusp (cadr (member :limit (sys:gc-statistics)))) => t
#[builtin("sys:gc-statistics")]
fn gc_statistics(vm: &Vm) -> Value {
    let heap = vm.heap_statistics();
    let count = |number: usize| vm.integer(number as i128);
    let seconds = |time: Duration| Value::float(time.as_secs_f64());
    let properties = [
        [sym!(":collections"), count(heap.collections)],
        [sym!(":pauses"), count(heap.pauses)],
        [sym!(":rare-pause"), seconds(heap.rare_pause)],
        [sym!(":total-pause"), seconds(heap.total_pause)],
        [sym!(":longest-pause"), seconds(heap.longest_pause)],
        [sym!(":live"), count(heap.live)],
        [sym!(":allocated"), count(heap.allocated)],
        [sym!(":size"), count(heap.size)],
        [sym!(":limit"), count(heap.limit)],
    ];
    vm.list(properties.as_flattened())
}

/// Returns SIZE if that many more words fit under the heap limit, and signals an error if not. The heap
/// grows by itself, so nothing is set aside.
///
///     (sys:alloc 1000) => 1000
#[builtin("sys:alloc")]
fn alloc(vm: &Vm, size: usize) -> Result<usize> {
    vm.reserve(size.saturating_mul(WORD)).map(|()| size)
}

/// The words of an object that a program can use.
fn useful_words(object: Value) -> usize {
    match (object.kind(), object.raw_storage()) {
        (Kind::Foreign, _) => 3,
        (_, Some((_, bytes))) => 1 + bytes.div_ceil(WORD),
        _ => object.as_vector().map_or(object.slots().len(), |elements| 1 + elements.len()),
    }
}

/// The words that an object takes, with its header, rounded up to the heap's alignment.
fn occupied_words(object: Value) -> usize {
    let has_header = object.class() != Some(Class::CONS) && object.vector_length().is_none();
    (useful_words(object) + usize::from(has_header)).next_multiple_of(2)
}

fn parts(object: Value) -> impl Iterator<Item = Value> {
    object.as_vector().unwrap_or_else(|| object.slots()).iter().map(|slot| slot.get())
}

/// Returns the number of objects that OBJECT leads to, the words in them that a program can use, and the
/// words that they take. The search stops at symbols.
///
///     (butlast (sys:object-size '(1 2 3))) => (3 6)
#[builtin("sys:object-size")]
fn object_size(vm: &Vm, object: Value) -> Result<Value> {
    let (mut seen, mut waiting) = (FxHashSet::default(), ValueVec::new(vm));
    let (mut useful, mut occupied) = (0, 0);
    waiting.push(object)?;
    while let Some(next) = waiting.pop() {
        vm.poll()?;
        if !next.is_immediate() && !next.is_symbol() && seen.insert(next.bits()) {
            useful += useful_words(next);
            occupied += occupied_words(next);
            parts(next).filter(|part| !part.is_immediate()).try_for_each(|part| waiting.push(part))?;
        }
    }
    Ok(integers(vm, [seen.len(), useful, occupied]))
}

/// Returns the live instances of CLASS, and of its subclasses too if SUBCLASSES is true.
///
///     (package-name (car (memq *package* (sys:list-all-instances package)))) => "USER"
#[builtin("sys:list-all-instances")]
fn list_all_instances(vm: &Vm, class: Class, #[optional(default = false)] subclasses: bool) -> Result<Value> {
    // Rust code alone may hold these.
    let is_visible = |object: Value| object.kind() != Kind::Native;
    let fits =
        |object: Value| if subclasses { object.is_instance_of(class) } else { object.class() == Some(class) };
    Ok(vm.list(&vm.find_objects(|object| is_visible(object) && fits(object))?))
}

/// Returns the live objects that hold OBJECT in a slot or as an element.
///
///     (let* ((part (list 1)) (whole (vector part))) (car (memq whole (sys:list-all-references part)))) => #((1))
#[builtin("sys:list-all-references")]
fn list_all_references(vm: &Vm, object: Value) -> Result<Value> {
    Ok(vm.list(&vm.find_objects(|holder| parts(holder).any(|part| part == object))?))
}

/// Returns `(class count words)` for each class that has live instances. If BY-SIZE is true, returns
/// `(size count words)` for the objects of up to each power of two words.
#[builtin("lisp::census")]
fn census(vm: &Vm, by_size: bool) -> Result<Value> {
    let groups = std::cell::RefCell::new(BTreeMap::<usize, [usize; 2]>::new());
    vm.find_objects(|object| {
        let words = occupied_words(object);
        let key =
            if by_size { words.next_power_of_two() } else { object.class().map_or(0, Class::index) as usize };
        let mut groups = groups.borrow_mut();
        let [count, total] = groups.entry(key).or_default();
        (*count, *total) = (*count + 1, *total + words);
        false
    })?;
    let label = |key: usize| match by_size {
        true => vm.integer(key as i128),
        false => Class::all().nth(key).map_or(NIL, Class::value),
    };
    Ok(vm.list_from(groups.take().into_iter().map(|(key, sums)| vm.cons(label(key), integers(vm, sums)))))
}

/// Returns the words that OBJECT itself takes.
#[builtin("lisp::own-words")]
fn own_words(object: Value) -> usize {
    if object.is_immediate() { 0 } else { occupied_words(object) }
}

/// Returns the words of this thread's Lisp stack. The stack is large from the start and cannot be replaced, so
/// a SIZE beyond it is an error, and any other changes nothing.
///
///     (>= (sys:newstack 100000) 100000) => t
#[builtin("sys:newstack")]
fn newstack(vm: &Vm, size: Option<usize>) -> Result<usize> {
    match vm.stack_bytes() / WORD {
        words if size.is_none_or(|size| size <= words) => Ok(words),
        words => {
            Err(Error::message(format!("the stack has {words} words, and cannot grow; recurse less deeply")))
        }
    }
}

/// Returns the seconds since its first call, by a clock that is never set.
#[builtin("lisp::steady-seconds")]
fn steady_seconds() -> f64 {
    static START: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
    START.get_or_init(std::time::Instant::now).elapsed().as_secs_f64()
}
