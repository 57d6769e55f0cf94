//! Lisp values as the `foreign` crate takes them, and back, when the C type is known.

use std::cell::Cell;

use foreign::{Kind, Pointer, Type, Value as C};
use lisp::scoped::{
    Error, ErrorKind, ListBuilder, NIL, Native, Package, Result, T, Value, Vm, builtin_class,
};
use vxws_protocol::printable;

use super::callbacks::{pod_code, typed_callback};
use super::storage::Storage;
use super::words::{failure, lisp_name};

builtin_class!(POINTER, "foreign-pointer", "object", "lisp::handle");

struct Handle(Pointer);

impl Native for Handle {
    const NAME: &'static str = "C pointer";
}

/// The address and type in a `foreign-pointer`.
pub(super) fn pointer_in(value: Value<'_>) -> Option<&Pointer> {
    value.slot(0).as_native().map(|handle: &Handle| &handle.0)
}

/// Converts a value for a place of type `ty`, or for `...`. Whether it fits is checked later.
///
/// A vector goes by its own address if C reads it as it is laid out, and as a copy if not.
#[inline]
pub(super) fn to_c(vm: &Vm, value: Value, ty: Option<&Type>) -> Result<C> {
    let pointee = ty.and_then(Type::pointee);
    match (value.as_fixnum(), value.as_float()) {
        (Some(address), _) if let Some(to) = pointee => checked_address(address as usize, to),
        (Some(number), _) => Ok(C::Int(number)),
        (_, Some(number)) => Ok(C::Float(number)),
        _ => object_to_c(vm, value, ty),
    }
}

/// An integer that is no address is a mistake, except in a `void *`, where it may be a tag.
fn checked_address(address: usize, to: &Type) -> Result<C> {
    if address != 0 && *to.kind() != Kind::Void && unixio::memory::load_at(address, 1).is_none() {
        return Err(failure(format!(
            "expected a pointer to {to}, got the integer {}",
            address.cast_signed()
        )));
    }
    Ok(C::address(address))
}

fn object_to_c(vm: &Vm, value: Value, ty: Option<&Type>) -> Result<C> {
    vm.check_stack()?;
    let is_integer = ty.is_some_and(Type::is_integer);
    if let Some(storage) = Storage::of(value).filter(|it| it.vector.as_bit_words().is_none()) {
        return storage_to_c(vm, storage, ty);
    }
    if let Some(pointer) = pointer_in(value) {
        return Ok(C::Pointer(pointer.clone()));
    }
    match () {
        _ if value.is_nil() => Ok(if is_integer { C::Int(0) } else { C::Void }),
        _ if value == T && is_integer => Ok(C::Int(1)),
        _ if value.is_bignum() => match value.to::<i64>() {
            Ok(number) => Ok(C::Int(number)),
            Err(_) => value.to().map(C::UInt),
        },
        _ if let Some(number) = value.to_f64() => Ok(C::Float(number)),
        _ if let Some(address) = pod_code(vm, value) => Ok(C::address(address)),
        _ if let Some(signature) = ty.and_then(Type::callback_signature) => {
            typed_callback(vm, value, signature.map_err(failure)?).map(C::address)
        }
        // The name of an enumerator.
        _ if value.is_keyword() && is_integer => Ok(C::Bytes(key_name(value).into())),
        _ if value.is_cons()
            && let Some(ty) = ty =>
        {
            list_to_c(vm, value, ty)
        }
        _ => Err(Error::expected(ErrorKind::TYPE_MISMATCH, value).because(match ty {
            Some(ty) => printable(&format!("C wants {ty}")),
            None => "C takes a number, a string, a vector of numbers, a pointer or nil".to_owned(),
        })),
    }
}

pub(super) fn key_name(keyword: Value) -> String {
    let name = keyword.as_symbol().map(|keyword| keyword.name()).unwrap_or_default();
    let name = String::from_utf8_lossy(&name);
    // A keyword with small letters is a member's exact spelling.
    if name.bytes().any(|letter| letter.is_ascii_lowercase()) {
        name.into()
    } else {
        name.to_ascii_lowercase()
    }
}

fn storage_to_c(vm: &Vm, storage: Storage, ty: Option<&Type>) -> Result<C> {
    let (bytes, floats) = (storage.vector.as_string(), storage.vector.as_floats());
    let Some(ty) = ty else { return Ok(C::address(storage.address)) };
    match (ty.kind(), bytes) {
        // An instance of a `defcstruct`, by value.
        (Kind::Struct(layout), Some(string)) => {
            let mut bytes = storage.bytes(string);
            check_struct_room(ty, storage)?;
            bytes.resize(layout.size, 0);
            return Ok(ty.read(&bytes).unwrap_or_default());
        }
        (Kind::Pointer { to, min_len }, _) => {
            let element = to.element();
            let is_same_layout = match element.kind() {
                Kind::Void => true,
                Kind::Double => floats.is_some(),
                Kind::Int { size: 8, .. } if storage.vector.as_integers().is_some() => true,
                Kind::Struct(_) => bytes.is_some(),
                _ if element.is_byte() => bytes.is_some(),
                _ => storage.vector.kind() == lisp::scoped::Kind::Foreign,
            };
            let width = if bytes.is_some() { 1 } else { 8 };
            if is_same_layout || is_cstruct(vm, storage.vector) {
                check_struct_room(element, storage)?;
                if let Some(string) = bytes.filter(|_| !to.is_const()) {
                    string.cells()?;
                }
                // Text has its NUL, so it is never too short.
                let least =
                    if element.is_char() { 0 } else { to.size().unwrap_or(0).saturating_mul(*min_len) };
                if storage.length * width < least && !matches!(element.kind(), Kind::Struct(_)) {
                    let size = element.size().unwrap_or(1).max(1);
                    let (needed, given) = (least / size, storage.length * width / size);
                    return Err(failure(format!("{ty} needs {needed} elements, got {given}")));
                }
                return Ok(C::address(storage.address));
            }
        }
        _ => {}
    }
    Ok(match (bytes, floats, storage.vector.as_integers()) {
        (Some(string), ..) => C::Bytes(storage.bytes(string)),
        (_, Some(floats), _) => C::Floats(storage.within(floats).iter().map(Cell::get).collect()),
        (.., integers) => C::Ints(storage.within(integers.unwrap_or(&[])).iter().map(Cell::get).collect()),
    })
}

fn is_cstruct(vm: &Vm, vector: Value) -> bool {
    vector
        .class()
        .is_some_and(|class| class.ancestry().any(|it| vm.class_name(it) == lisp::scoped::sym!("cstruct")))
}

/// A `defcstruct` has no padding after its last member, so only the members need to fit.
fn check_struct_room(ty: &Type, storage: Storage) -> Result<()> {
    let Kind::Struct(layout) = ty.kind() else { return Ok(()) };
    let end = layout.fields.iter().map(|field| field.span().end).max().unwrap_or(0);
    if storage.length < end {
        return Err(failure(format!("{ty} needs {end} bytes, got {}", storage.length)));
    }
    Ok(())
}

/// A property list is a struct, and any other list is an array.
fn list_to_c(vm: &Vm, list: Value, ty: &Type) -> Result<C> {
    let (length, record) = (list.list_length()?, ty.pointee().unwrap_or(ty).defined());
    vm.poll()?;
    let mut items = list.elements().take(length);
    if let (Kind::Struct(layout), true) = (record.kind(), list.car_or_nil().is_keyword()) {
        let mut members = Vec::new();
        while let Some(key) = items.next() {
            let (true, Some(value)) = (key.is_keyword(), items.next()) else {
                return Err(Error::expected(ErrorKind::KEYWORD_EXPECTED, list)
                    .because("a struct is a property list, with a value after each keyword"));
            };
            let name = key_name(key);
            let fields = || layout.fields.iter();
            let field = fields().find(|field| field.name == name);
            let field = field.or_else(|| fields().find(|field| lisp_name(&field.name) == lisp_name(&name)));
            // The check of the whole struct names the members that there are.
            members.push((name, field.map_or(Ok(C::Void), |field| to_c(vm, value, Some(&field.ty)))?));
        }
        return Ok(C::Struct(members));
    }
    match ty.kind() {
        Kind::Pointer { to: element, .. } | Kind::Array { of: element, .. } => {
            items.map(|item| to_c(vm, item, Some(element))).collect::<Result<_>>().map(C::List)
        }
        _ => {
            Err(Error::expected(ErrorKind::TYPE_MISMATCH, list).because(printable(&format!("C wants {ty}"))))
        }
    }
}

/// A new Lisp value.
#[inline]
pub(super) fn from_c<'v>(vm: &'v Vm, value: &C) -> Result<Value<'v>> {
    let reserve = |bytes| vm.reserve(bytes);
    match value {
        C::Void => Ok(NIL),
        C::Int(number) => Ok(vm.integer(*number)),
        C::UInt(number) => Ok(vm.integer(*number)),
        C::Float(number) => Ok(Value::float(*number)),
        C::Bytes(bytes) => reserve(bytes.len()).map(|()| vm.string(bytes)),
        C::Ints(numbers) => reserve(8 * numbers.len()).map(|()| vm.integer_vector(numbers)),
        C::Floats(numbers) => reserve(8 * numbers.len()).map(|()| vm.float_vector(numbers)),
        C::Pointer(pointer) => vm.record(POINTER.get(), &[vm.native(Handle(pointer.clone()))]),
        C::List(items) => {
            let mut list = ListBuilder::new(vm);
            items.iter().try_for_each(|item| list.push(from_c(vm, item)?))?;
            Ok(list.finish())
        }
        C::Struct(members) => {
            let mut list = ListBuilder::new(vm);
            for (name, member) in members {
                list.push(member_key(vm, name, members))?;
                list.push(from_c(vm, member)?)?;
            }
            Ok(list.finish())
        }
    }
}

/// Members that differ only in case keep their C spelling.
fn member_key<'v>(vm: &'v Vm, name: &str, members: &[(String, C)]) -> Value<'v> {
    let is_ambiguous = members.iter().filter(|(other, _)| other.eq_ignore_ascii_case(name)).count() > 1;
    vm.intern(Package::KEYWORD, if is_ambiguous { name.to_owned() } else { lisp_name(name) }).value()
}

/// Stores in `value` what C left in the copy that was made of it.
pub(super) fn write_back(vm: &Vm, value: Value, copy: &C) -> Result<()> {
    match (Storage::of(value), copy) {
        (Some(storage), C::Floats(numbers)) => {
            let cells = storage.within(storage.vector.as_floats().unwrap_or(&[]));
            // An element that C left alone keeps the digits that a `float` lacks.
            let changed =
                cells.iter().zip(numbers).filter(|(cell, new)| f64::from(cell.get() as f32) != **new);
            changed.for_each(|(cell, &new)| cell.set(new));
            let cells = storage.within(storage.vector.as_integers().unwrap_or(&[]));
            if cells
                .iter()
                .zip(numbers)
                .any(|(cell, &new)| new != cell.get() as f64 && new != f64::from(cell.get() as f32))
            {
                return Err(Error::message(
                    "C stored floats in an integer vector, and they are lost; give a float vector",
                ));
            }
        }
        (Some(storage), C::Ints(numbers)) => {
            let cells = storage.within(storage.vector.as_integers().unwrap_or(&[]));
            cells.iter().zip(numbers).for_each(|(cell, &new)| cell.set(new));
        }
        (None, C::List(items)) => {
            for (cell, item) in value.conses().zip(items) {
                // A string or vector in the list went by its own address.
                if !matches!(item, C::Pointer(_) | C::Bytes(_)) || Storage::of(cell.car()).is_none() {
                    cell.set_car(from_c(vm, item)?);
                }
            }
        }
        (None, C::Struct(_)) if let Some(first) = value.as_cons() => {
            let whole = from_c(vm, copy)?;
            first.set_car(whole.car_or_nil());
            first.set_cdr(whole.cdr_or_nil());
        }
        _ => {}
    }
    Ok(())
}
