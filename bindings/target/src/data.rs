//! A target's C data: variables and members by their paths, out parameters, constants, and blocks of memory.

use lisp::scoped::{Error, ErrorKind, NIL, Result, Value, Vm, builtin};
use vxws_protocol::Value as Wire;
use vxws_protocol::data::{Marker, Place};

use super::Connection;
use super::calls::name_of;
use super::values::{from_wire, handle_in, to_wire};

/// Returns the value of the global variable NAME of the target on STREAM. `setf` writes it.
///
/// NAME may go on with members and indices, as in `"axes[2].kp"`. COUNT gives so many elements of an array, or
/// from behind a pointer. A handle in place of NAME gives all that it points to.
///
///     (vxw-variable (start-local-target) "opterr") => 1
#[builtin("vxw-variable")]
fn vxw_variable(
    vm: &Vm,
    stream: Connection,
    name: Value,
    #[key(default = NIL)] count: Value,
) -> Result<Value> {
    read(vm, &stream, variable(name, count)?)
}

/// Stores VALUE in the global variable NAME of the target on STREAM, and returns VALUE.
#[builtin("lisp::set-vxw-variable")]
fn set_vxw_variable(
    vm: &Vm,
    stream: Connection,
    name: Value,
    value: Value,
    #[key(default = NIL)] count: Value,
) -> Result<Value> {
    write(vm, &stream, variable(name, count)?, value).map(|()| value)
}

/// Returns the part that PATH names of what HANDLE points to on the target on STREAM. `setf` writes it.
///
/// PATH has members and indices, as in `"ctrl[0]"` or `"opt.timestep"`, and `.` and `->` both follow pointers.
/// `""` is the whole. COUNT gives so many elements of an array, or from behind a pointer.
///
///     (let* ((s (start-local-target)) (time (vxw-new s "struct timespec")))
///       (setf (vxw-member s time "tv_sec") 3)
///       (vxw-member s time "")) => (:tv-sec 3 :tv-nsec 0)
#[builtin("vxw-member")]
fn vxw_member(
    vm: &Vm,
    stream: Connection,
    handle: Value,
    path: Value,
    #[key(default = NIL)] count: Value,
) -> Result<Value> {
    read(vm, &stream, member(handle, path, count)?)
}

/// Stores VALUE in the part that PATH names of what HANDLE points to on the target on STREAM, and returns VALUE.
#[builtin("lisp::set-vxw-member")]
fn set_vxw_member(
    vm: &Vm,
    stream: Connection,
    handle: Value,
    path: Value,
    value: Value,
    #[key(default = NIL)] count: Value,
) -> Result<Value> {
    write(vm, &stream, member(handle, path, count)?, value).map(|()| value)
}

/// Returns an argument for a pointer that C is to fill. The target supplies zeroed memory for COUNT elements, or
/// else for one. The call then returns a property list: `:result`, and each such parameter under its C name.
///
///     (vxw (start-local-target) "strcpy" :auto (vxw-out 8) "arm") => (:result "arm" :to "arm")
#[builtin("vxw-out")]
fn vxw_out(vm: &Vm, count: Option<Value>) -> Result<Value> {
    from_wire(vm, &Marker::Out(count_of(count.unwrap_or(NIL))?).into())
}

/// Returns the value of the `#define` or enumerator NAME on the target on STREAM: an integer, a float or a string.
///
/// The target knows it from a declared header, or from debug information, which has macros only with `-g3`. NAME
/// may also be a constant expression.
///
///     (vxw-constant (start-local-target) "sizeof(struct timespec)") => 16
#[builtin("vxw-constant")]
fn vxw_constant(vm: &Vm, stream: Connection, name: Value) -> Result<Value> {
    let name = &name_of(name)?;
    let recorded = || format!("vxw-constant/{name}");
    from_wire(
        vm,
        &stream.recorded_request(vm, recorded, &[], |client, interrupt| client.constant(name, interrupt))?,
    )
}

/// Returns `errno` as the last C call on STREAM left it. Each call starts with 0.
///
///     (let ((s (start-local-target))) (vxw s "close" :auto -1) (vxw-errno s)) => 9
#[builtin("vxw-errno")]
fn vxw_errno(vm: &Vm, stream: Connection) -> Result<Value> {
    let errno = stream.recorded_request(
        vm,
        || "vxw-errno".into(),
        &[],
        |client, interrupt| client.errno(interrupt).map(|number| Wire::Integer(number.into())),
    )?;
    from_wire(vm, &errno)
}

/// Returns a handle to zeroed memory on the target on STREAM, for one value of C-TYPE, or for COUNT.
///
/// It keeps its address until `vxw-free`, so C may hold on to it, as zlib does to a `z_stream`.
///
///     (let ((s (start-local-target))) (vxw-member s (vxw-new s "double" :count 2) "" :count 2)) => #f(0.0 0.0)
#[builtin("vxw-new")]
fn vxw_new(vm: &Vm, stream: Connection, c_type: Value, #[key(default = NIL)] count: Value) -> Result<Value> {
    let (name, count) = (&name_of(c_type)?, count_of(count)?);
    let handle = stream.recorded_request(
        vm,
        || "vxw-new".into(),
        &[name.as_str().into()],
        |client, interrupt| client.allocate(name, count, interrupt),
    )?;
    from_wire(vm, &handle)
}

/// Frees the memory that `vxw-new` gave as HANDLE on the target on STREAM. Returns `t`.
///
///     (let ((s (start-local-target))) (vxw-free s (vxw-new s "int"))) => t
#[builtin("vxw-free")]
fn vxw_free(vm: &Vm, stream: Connection, handle: Value) -> Result<bool> {
    let handle = [required_handle(handle)?];
    stream.recorded_request(
        vm,
        || "vxw-free".into(),
        &handle,
        |client, interrupt| client.free(handle[0].clone(), interrupt),
    )?;
    Ok(true)
}

fn variable(name: Value, count: Value) -> Result<Place> {
    Ok(match handle_in(name) {
        Some(handle) => Place::new(Some(handle), "", count_of(count)?),
        None => Place::new(None, &name_of(name)?, count_of(count)?),
    })
}

fn member(handle: Value, path: Value, count: Value) -> Result<Place> {
    Ok(Place::new(Some(required_handle(handle)?), &name_of(path)?, count_of(count)?))
}

pub(super) fn required_handle(value: Value) -> Result<Wire> {
    handle_in(value).ok_or_else(|| {
        let why =
            if value.is_nil() { "the pointer is null" } else { "give a handle that the target returned" };
        Error::expected(ErrorKind::TYPE_MISMATCH, value).because(why)
    })
}

pub(super) fn count_of(count: Value) -> Result<Option<u32>> {
    count.is_true().then(|| count.to().map_err(|error| error.because("as a count of elements"))).transpose()
}

/// A variable or a path with no count goes by the request that every target has.
fn is_plain(place: &Place) -> bool {
    place.handle.is_none() && place.count.is_none()
}

fn recorded_name(place: &Place, prefix: &str) -> String {
    format!("{prefix}vxw-{}/{place}", if place.handle.is_some() { "member" } else { "variable" })
}

fn read<'v>(vm: &'v Vm, stream: &Connection, place: Place) -> Result<Value<'v>> {
    let value = stream.recorded_request(
        vm,
        || recorded_name(&place, ""),
        &[],
        |client, interrupt| {
            if is_plain(&place) {
                client.read_variable(&place.path, interrupt)
            } else {
                client.read_place(&place, interrupt)
            }
        },
    )?;
    from_wire(vm, &value)
}

fn write(vm: &Vm, stream: &Connection, place: Place, value: Value) -> Result<()> {
    let sent = to_wire(value).map_err(|why| why.at(vm, &place.to_string()))?;
    let copy = stream.track().map(|_| sent.clone());
    stream.recorded_request(
        vm,
        || recorded_name(&place, "set-"),
        copy.as_slice(),
        |client, interrupt| match is_plain(&place) {
            true => client.write_variable(&place.path, sent, interrupt),
            false => client.write_place(&place, sent, interrupt),
        },
    )
}
