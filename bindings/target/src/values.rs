//! Lisp values as the wire carries them, and back.

use std::cell::Cell;
use std::ops::Range;

use lisp::scoped::{
    Array, Error, ListBuilder, NIL, Package, Result, Str, Symbol, T, Value, Vm, builtin_class,
};
use vxws_protocol::data::Marker;
use vxws_protocol::v2::{MAX_DEPTH, MAX_ITEMS};
use vxws_protocol::{MAX_BUFFER_SIZE, Value as Wire, printable};

use super::subscription::callback_in;

builtin_class!(HANDLE, "vxw-handle", "object", "lisp::id lisp::c-type");

const MOST_SPARE_FLOATS: usize = 1 << 19;

/// The elements of a string, a vector of numbers, or an array of either.
pub(super) struct Elements<'a> {
    pub cells: Cells<'a>,
    /// The width of a matrix.
    pub columns: Option<u32>,
}

#[derive(Clone, Copy)]
pub(super) enum Cells<'a> {
    /// A string, where the elements start in it, and how many there are.
    Bytes(Str<'a>, usize, usize),
    Integers(&'a [Cell<i64>]),
    Floats(&'a [Cell<f64>]),
}

impl<'a> Elements<'a> {
    pub fn of(value: Value<'a>) -> Option<Self> {
        let array = Array::of(value)?;
        let columns = match *array.dimensions() {
            [_, columns] if columns > 0 => columns.try_into().ok(),
            _ => None,
        };
        Some(Elements { cells: Cells::within(array.entity, array.active_range())?, columns })
    }
}

impl<'a> Cells<'a> {
    fn within(vector: Value<'a>, range: Range<usize>) -> Option<Self> {
        if let Some(string) = vector.as_string() {
            return Some(Cells::Bytes(string, range.start, range.len()));
        }
        match vector.as_floats() {
            Some(floats) => floats.get(range).map(Cells::Floats),
            None => vector.as_integers()?.get(range).map(Cells::Integers),
        }
    }

    pub fn len(self) -> usize {
        match self {
            Cells::Bytes(_, _, length) => length,
            Cells::Integers(cells) => cells.len(),
            Cells::Floats(cells) => cells.len(),
        }
    }
}

/// Why a value cannot be sent.
pub(crate) struct Unsendable<'v> {
    culprit: Value<'v>,
    cause: &'static str,
}

impl<'v> Unsendable<'v> {
    pub fn new(culprit: Value<'v>, cause: &'static str) -> Self {
        Self { culprit, cause }
    }

    /// `place` says where the value was, such as `add: argument 2`.
    #[cold]
    pub fn at(self, vm: &Vm, place: &str) -> Error {
        let shown = vm.abbreviate(self.culprit);
        Error::message(printable(&format!("{place}: cannot send {shown}: {}", self.cause)))
    }
}

#[inline]
pub(crate) fn to_wire(value: Value<'_>) -> std::result::Result<Wire, Unsendable<'_>> {
    match (value.as_fixnum(), value.as_float()) {
        (Some(number), _) => Ok(Wire::Integer(number)),
        (_, Some(number)) => Ok(Wire::Float(number)),
        _ => Encoder { items_left: MAX_ITEMS, bytes_left: 2 * MAX_BUFFER_SIZE as usize }.encode(value, 0),
    }
}

/// Shared structure can make a small Lisp value vast on the wire, so the limits are counted on the way.
struct Encoder {
    items_left: usize,
    bytes_left: usize,
}

impl Encoder {
    fn encode<'v>(&mut self, value: Value<'v>, depth: usize) -> std::result::Result<Wire, Unsendable<'v>> {
        let refuse = |cause| Err(Unsendable::new(value, cause));
        if value.is_fixnum() || value.is_bignum() {
            return match value.to_i128().map(|number| (i64::try_from(number), u64::try_from(number))) {
                Some((Ok(number), _)) => Ok(Wire::Integer(number)),
                Some((_, Ok(number))) => Ok(Wire::Unsigned(number)),
                _ => refuse("it does not fit the 64 bits of an integer on the wire"),
            };
        }
        if let Some(number) = value.to_f64() {
            return Ok(Wire::Float(number));
        }
        if let Some(elements) = Elements::of(value) {
            return self
                .encode_elements(elements)
                .map_or_else(|| refuse("it is larger than any buffer size; send it in parts"), Ok);
        }
        match value.as_symbol() {
            _ if value.is_nil() => Ok(Wire::Nil),
            _ if value == T => Ok(Marker::True.into()),
            // The name of an enumerator.
            Some(name) if value.is_keyword() => Ok(Wire::Bytes(name.name().to_ascii_lowercase())),
            _ if value.is_cons() && depth == MAX_DEPTH => refuse("it nests too deeply, or is circular"),
            _ if value.is_cons() => self.encode_list(value, depth + 1),
            _ if let Some(handle) = handle_in(value) => Ok(handle),
            _ if value.is_instance_of(HANDLE.get()) => refuse("it is not a handle that a target gave"),
            _ if let Some(pointer) = callback_in(value) => Ok(pointer),
            _ => refuse(
                "give an integer, a float, a string, a float or integer vector or matrix, a property list \
                 or a handle. For a function pointer, give what vxw-callback returns, or a G function's name",
            ),
        }
    }

    fn encode_elements(&mut self, Elements { cells, columns }: Elements) -> Option<Wire> {
        let width = if matches!(cells, Cells::Bytes(..)) { 1 } else { 8 };
        self.bytes_left = self.bytes_left.checked_sub(cells.len() * width)?;
        Some(match (cells, columns) {
            (Cells::Bytes(string, start, length), _) => {
                Wire::Bytes(string.with_bytes_in(start..start + length, <[u8]>::to_vec))
            }
            (Cells::Integers(cells), None) => Wire::Integers(copy(cells)),
            (Cells::Floats(cells), None) => Wire::Floats(copy_floats(cells)),
            (Cells::Integers(cells), Some(columns)) => Wire::IntegerMatrix { columns, elements: copy(cells) },
            (Cells::Floats(cells), Some(columns)) => {
                Wire::FloatMatrix { columns, elements: copy_floats(cells) }
            }
        })
    }

    /// A list that starts with a keyword is a struct, and any other is an array.
    fn encode_list<'v>(
        &mut self,
        list: Value<'v>,
        depth: usize,
    ) -> std::result::Result<Wire, Unsendable<'v>> {
        let refuse = |cause| Unsendable::new(list, cause);
        let items: Vec<Value> = list.elements().take(self.items_left + 1).collect();
        self.items_left = (self.items_left.checked_sub(items.len()))
            .ok_or_else(|| refuse("it has more than a million items, or is circular"))?;
        if list.conses().nth(items.len().saturating_sub(1)).is_some_and(|last| last.cdr().is_true()) {
            return Err(refuse("it is a dotted list"));
        }
        if !list.car_or_nil().is_keyword() {
            let items = items.into_iter().map(|item| self.encode(item, depth));
            return items.collect::<std::result::Result<_, _>>().map(Wire::List);
        }
        let keys = || items.iter().step_by(2).filter_map(|key| key.as_symbol());
        let is_exact = keys().any(|key| key.name().iter().any(u8::is_ascii_lowercase));
        let members = items.chunks(2).map(|pair| match (pair[0].as_symbol(), pair.get(1)) {
            (Some(key), Some(&value)) if pair[0].is_keyword() => {
                let name = key.name();
                let name = String::from_utf8_lossy(&name);
                Ok((
                    if is_exact { name.into() } else { name.to_ascii_lowercase() },
                    self.encode(value, depth)?,
                ))
            }
            _ => Err(refuse("a struct is a property list, with a value after each keyword")),
        });
        members.collect::<std::result::Result<_, _>>().map(Wire::Struct)
    }
}

pub(super) fn handle_in(value: Value) -> Option<Wire> {
    let slot = |index| value.is_instance_of(HANDLE.get()).then(|| value.slot(index));
    Some(Wire::Handle { id: slot(0)?.to().ok()?, c_type: slot(1)?.to().ok()? })
}

fn copy<Number: Copy>(cells: &[Cell<Number>]) -> Vec<Number> {
    cells.iter().map(Cell::get).collect()
}

thread_local! {
    /// The memory of the last float vector sent. Fresh pages would cost more than copying into them.
    static SPARE_FLOATS: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

fn copy_floats(cells: &[Cell<f64>]) -> Vec<f64> {
    let mut floats = SPARE_FLOATS.take();
    floats.clear();
    floats.extend(cells.iter().map(Cell::get));
    floats
}

/// Takes a value that has been sent, and keeps its memory for the next one.
#[inline]
pub(super) fn recycle(sent: Wire) {
    if let Wire::Floats(floats) | Wire::FloatMatrix { elements: floats, .. } = sent
        && floats.capacity() <= MOST_SPARE_FLOATS
    {
        SPARE_FLOATS.set(floats);
    }
}

/// A new Lisp value. The decoder has bounded its size and depth.
#[inline]
pub(crate) fn from_wire<'v>(vm: &'v Vm, value: &Wire) -> Result<Value<'v>> {
    match *value {
        Wire::Nil => Ok(NIL),
        Wire::Integer(number) => Ok(vm.integer(number)),
        Wire::Float(number) => Ok(Value::float(number)),
        _ => object_from_wire(vm, value),
    }
}

fn object_from_wire<'v>(vm: &'v Vm, value: &Wire) -> Result<Value<'v>> {
    vm.reserve(value.size())?;
    let mut list = ListBuilder::new(vm);
    match value {
        Wire::Nil | Wire::Integer(_) | Wire::Float(_) => from_wire(vm, value),
        Wire::Unsigned(number) => Ok(vm.integer(*number)),
        Wire::Bytes(bytes) => Ok(vm.string(bytes)),
        Wire::Integers(elements) => Ok(vm.integer_vector(elements)),
        Wire::Floats(elements) => Ok(vm.float_vector(elements)),
        Wire::IntegerMatrix { columns, elements } => matrix(vm, vm.integer_vector(elements), *columns),
        Wire::FloatMatrix { columns, elements } => matrix(vm, vm.float_vector(elements), *columns),
        Wire::Handle { id, c_type } => {
            vm.record(HANDLE.get(), &[vm.integer(*id), vm.string(printable(c_type))])
        }
        Wire::List(items) => {
            items.iter().try_for_each(|item| list.push(from_wire(vm, item)?))?;
            Ok(list.finish())
        }
        Wire::Struct(members) => {
            let exact = differ_only_in_case(members);
            for (name, member) in members {
                list.push(member_key(vm, name, exact).value())?;
                list.push(from_wire(vm, member)?)?;
            }
            Ok(list.finish())
        }
    }
}

/// A matrix on the elements of `entity`.
pub(super) fn matrix<'v>(vm: &'v Vm, entity: Value<'v>, columns: u32) -> Result<Value<'v>> {
    let rows = entity.vector_length().and_then(|length| length.checked_div(columns as usize)).unwrap_or(0);
    vm.matrix_on(entity, rows, columns as usize)
}

/// Whether two members would get the same keyword, so that all must keep their C spelling.
pub(super) fn differ_only_in_case(members: &[(String, Wire)]) -> bool {
    let mut seen = std::collections::HashSet::new();
    members.iter().any(|(name, _)| name.bytes().any(|letter| letter.is_ascii_uppercase()))
        && !members.iter().all(|(name, _)| seen.insert(name.to_ascii_uppercase()))
}

pub(super) fn member_key<'v>(vm: &'v Vm, name: &str, exact: bool) -> Symbol<'v> {
    vm.intern(Package::KEYWORD, if exact { name.to_owned() } else { lisp_name(name) })
}

/// `SET-GAIN` for `set_gain`. Leading underscores stay, since a leading hyphen reads like a sign.
pub(super) fn lisp_name(c_name: &str) -> String {
    let (leading, rest) = c_name.split_at(c_name.len() - c_name.trim_start_matches('_').len());
    leading.to_owned() + &printable(rest).replace('_', "-").to_ascii_uppercase()
}
