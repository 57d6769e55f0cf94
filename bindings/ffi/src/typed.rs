//! `import-foreign`: calls, variables and pointers whose types the library gives.
#![allow(unsafe_code)]

use foreign::{Function, Kind, MAX_ARGUMENTS, Place, Pointer, Symbol, Type, Value as C, Want};
use lisp::scoped::{Error, ErrorKind, Native, Result, Value, Vm, builtin};
use vxws_protocol::printable;

use super::boundary::call_c;
use super::modules::{Module, loaded};
use super::storage::Storage;
use super::values::{from_c, key_name, pointer_in, to_c, write_back};
use super::words::failure;

struct Imported(Function);

impl Native for Imported {
    const NAME: &'static str = "C function";
}

/// Prepares calls of the function NAME in MODULE, with the types that the library gives.
#[builtin("lisp::import-c-function")]
fn import(vm: &Vm, module: Module, name: String) -> Result<Value> {
    Ok(vm.native(Imported(module.function(&name)?)))
}

/// Calls a function that `import-c-function` prepared, with the list ARGUMENTS.
#[builtin("lisp::call-imported")]
fn call(vm: &Vm, entry: Value, arguments: Value) -> Result<Value> {
    let Imported(function) =
        entry.as_native().ok_or_else(|| Error::expected(ErrorKind::ILLEGAL_FUNCTION, entry))?;
    call_typed(vm, function, arguments)
}

/// Calls `function` with the list `arguments`, by the types that its library gives.
pub(super) fn call_typed<'v>(vm: &'v Vm, function: &Function, arguments: Value<'v>) -> Result<Value<'v>> {
    let signature = function.signature();
    let type_of = |index: usize| signature?.parameters.get(index).map(|parameter| &parameter.ty);
    let mut converted = Vec::new();
    for (index, value) in arguments.elements().take(MAX_ARGUMENTS + 1).enumerate() {
        let blame =
            |error: Error| error.because(printable(&format!("as argument {} of {function}", index + 1)));
        converted.push(to_c(vm, value, type_of(index)).map_err(blame)?);
    }
    let want = if signature.is_some() { Want::Auto } else { Want::Int };
    // SAFETY: the types are the library's own, and the program vouches for the rest of the function's
    // contract, as it would in C. Objects do not move, and the caller's frame holds the arguments.
    let result =
        call_c(vm, function.name(), || unsafe { function.call(&mut converted, want) })?.map_err(failure)?;
    for (index, (value, copy)) in arguments.elements().zip(&converted).enumerate() {
        if type_of(index).and_then(Type::pointee).is_some_and(|to| !to.is_const()) {
            write_back(vm, value, copy)?;
        }
    }
    // A pointer would not keep the vector alive, so a function that returns its argument gives that.
    if let C::Pointer(Pointer { address, .. }) = result {
        let is_returned = |value: &Value| Storage::of(*value).is_some_and(|it| it.address == address);
        if let Some(argument) = arguments.elements().take(converted.len()).find(is_returned) {
            return Ok(argument);
        }
    }
    from_c(vm, &result)
}

/// The part of a variable that `path` names.
fn place_in(module: &Module, path: &str, count: Option<usize>) -> Result<Place> {
    let (name, path) = foreign::split_path(path);
    match module.require(name)? {
        Symbol::Variable(variable) => variable.place(path, count).map_err(failure),
        Symbol::Function(_) => Err(failure(format!("{name} is a function, not a variable"))),
    }
}

fn read<'v>(vm: &'v Vm, place: &Place) -> Result<Value<'v>> {
    vm.reserve(place.ty().size().unwrap_or(0))?;
    from_c(vm, &place.read().map_err(failure)?)
}

fn write(vm: &Vm, place: &Place, value: Value) -> Result<()> {
    let converted = to_c(vm, value, Some(place.ty()))?;
    // SAFETY: the program vouches that the library can take the value, and for any index, as it would in C.
    unsafe { place.write(&converted, &[], None) }.map_err(failure)
}

/// Returns the value of the C variable NAME in MODULE, which must know its type. `setf` writes it.
///
/// NAME may go on with members and indices, as in `"axes[2].kp"`. COUNT gives so many elements of an array, or
/// from behind a pointer.
///
///     (foreign-variable (sys:sysmod) "opterr") => 1
#[builtin("foreign-variable")]
fn foreign_variable(vm: &Vm, module: Module, name: String, #[key] count: Option<usize>) -> Result<Value> {
    read(vm, &place_in(&module, &name, count)?)
}

/// Stores VALUE in the C variable NAME in MODULE, and returns VALUE.
#[builtin("lisp::set-foreign-variable")]
fn set_foreign_variable(
    vm: &Vm,
    module: Module,
    name: String,
    value: Value,
    #[key] count: Option<usize>,
) -> Result<Value> {
    write(vm, &place_in(&module, &name, count)?, value).map(|()| value)
}

/// Returns the part that PATH names of what the `foreign-pointer` POINTER points to. `setf` writes it.
///
/// PATH and COUNT are as for `vxw-member`.
///
///     (progn (import-foreign "libm.so.6" :prefix "c-") (length (foreign-member (c-calloc 1 8) "" :count 4))) => 4
#[builtin("foreign-member")]
fn foreign_member(vm: &Vm, pointer: Value, path: String, #[key] count: Option<usize>) -> Result<Value> {
    read(vm, &Place::behind(self::pointer(pointer)?, &path, count).map_err(failure)?)
}

/// Stores VALUE in the part that PATH names of what POINTER points to, and returns VALUE.
#[builtin("lisp::set-foreign-member")]
fn set_foreign_member(
    vm: &Vm,
    pointer: Value,
    path: String,
    value: Value,
    #[key] count: Option<usize>,
) -> Result<Value> {
    let place = Place::behind(self::pointer(pointer)?, &path, count).map_err(failure)?;
    // A pointer does not know its library, so an enumerator is one of the newest library that has it.
    let name = value.is_keyword().then(|| key_name(value));
    let library =
        name.and_then(|name| loaded().into_iter().find(|library| library.integer_named(&name).is_some()));
    write(vm, &library.map_or(place.clone(), |library| place.in_library(&library)), value).map(|()| value)
}

/// Returns the value of the `#define` or enumerator NAME, or of a constant expression, as MODULE knows it from its
/// headers or its debug information.
///
///     (foreign-constant (sys:sysmod) "sizeof(long)") => 8
#[builtin("foreign-constant")]
fn foreign_constant(vm: &Vm, module: Module, name: String) -> Result<Value> {
    let value = foreign::find_constant(&module.libraries(), &name);
    from_c(vm, &value.map_err(|why| failure(format!("{name:.100}: {why}")))?)
}

fn pointer(value: Value<'_>) -> Result<&Pointer> {
    pointer_in(value)
        .ok_or_else(|| Error::expected(ErrorKind::TYPE_MISMATCH, value).because("C did not give it"))
}

/// Returns the address in a `foreign-pointer`.
#[builtin("lisp::c-pointer-address")]
fn pointer_address(handle: Value) -> Result<usize> {
    Ok(pointer(handle)?.address)
}

/// Returns the type of a `foreign-pointer`, as C spells it.
#[builtin("lisp::c-pointer-type")]
fn pointer_type(handle: Value) -> Result<String> {
    let to = pointer(handle)?.to.clone().unwrap_or_else(|| Kind::Void.into());
    Ok(printable(&to.pointer().to_string()))
}

/// Returns a copy of what a `foreign-pointer` points to, or of COUNT such elements.
#[builtin("lisp::c-pointer-read")]
fn pointer_read(vm: &Vm, handle: Value, count: Option<usize>) -> Result<Value> {
    let Pointer { address, to } = pointer(handle)?;
    let ty = to
        .as_ref()
        .map(Type::defined)
        .map(|of| count.map_or(of.clone(), |len| Kind::Array { of, len }.into()));
    let Some((size, ty)) = ty.and_then(|ty| Some((ty.size()?, ty))) else {
        let spelled = pointer_type(handle)?;
        return Err(failure(format!("the size behind {spelled} is unknown; use sys:peek on its :address")));
    };
    vm.reserve(size)?;
    if unixio::memory::writability(*address, size).is_none() {
        return Err(failure(format!("there are no {size} readable bytes at {address:#x}; check the count")));
    }
    // SAFETY: the memory is there now, and the program vouches that C does not free it meanwhile.
    let bytes = unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(*address), size) };
    from_c(vm, &ty.read(bytes).unwrap_or_default())
}
