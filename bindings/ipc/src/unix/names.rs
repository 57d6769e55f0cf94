//! The system's tables of hosts, services, protocols and networks.

use std::net::IpAddr;

use lisp::scoped::{Str, Value, Vm, builtin};
use unixio::names;

const NOT_FOUND: Value = Value::fixnum(0);

/// Returns the address of the host NAME as a string of bytes, and its address family, or -1.
///
///     (coerce (car (unix:gethostbyname "127.0.0.1")) cons) => (127 0 0 1)
#[builtin("unix:gethostbyname")]
fn gethostbyname(vm: &Vm, name: String) -> Value {
    let found = vm.blocking(|| names::resolve(&name, 0)).unwrap_or_default();
    let (bytes, family) = match found.first().map(|address| address.ip()) {
        Some(IpAddr::V4(address)) => (vm.string(address.octets()), libc::AF_INET),
        Some(IpAddr::V6(address)) => (vm.string(address.octets()), libc::AF_INET6),
        None => return Value::fixnum(-1),
    };
    vm.list(&[bytes, Value::fixnum(family.into())])
}

/// Returns the name of the host whose ADDRESS is a string of 4 or 16 bytes, or -1.
///
///     (unix:gethostbyaddr "") => -1
#[builtin("unix:gethostbyaddr")]
fn gethostbyaddr(vm: &Vm, address: Str) -> Value {
    let bytes = &*address.bytes();
    let address =
        <[u8; 4]>::try_from(bytes).map(IpAddr::from).or(<[u8; 16]>::try_from(bytes).map(IpAddr::from));
    let name = vm.blocking(|| names::host_name(address.ok()?));
    name.map_or(Value::fixnum(-1), |name| vm.string(name))
}

/// Returns the port of the service NAME and its PROTOCOL, or 0.
///
///     (unix:getservbyname "no-such-service") => 0
#[builtin("unix:getservbyname")]
fn getservbyname(vm: &Vm, name: String, protocol: Option<String>) -> Value {
    let found = vm.blocking(|| names::service(&name, protocol.as_deref()));
    found.map_or(NOT_FOUND, |(port, protocol)| vm.list(&[Value::fixnum(port.into()), vm.string(protocol)]))
}

/// Returns the number of the protocol NAME, or 0.
///
///     (unix:getprotobyname "no-such-protocol") => 0
#[builtin("unix:getprotobyname")]
fn getprotobyname(vm: &Vm, name: String) -> i32 {
    vm.blocking(|| names::protocol(&name)).unwrap_or(0)
}

/// Returns the number of the network NAME and its address family, or 0.
///
///     (unix:getnetbyname "no-such-network") => 0
#[builtin("unix:getnetbyname")]
fn getnetbyname(vm: &Vm, name: String) -> Value {
    let found = vm.blocking(|| names::network(&name));
    found.map_or(NOT_FOUND, |(number, family)| vm.list(&[number.into(), family.into()].map(Value::fixnum)))
}

/// Converts the 16-bit NUMBER between this machine's byte order and the network's.
///
///     (unix::htons 1) => 256
#[builtin("unix::htons", "unix::ntohs")]
fn htons(number: i64) -> u16 {
    (number as u16).to_be()
}
