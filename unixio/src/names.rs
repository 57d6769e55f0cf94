//! The system's tables of hosts, services, protocols and networks.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::{Mutex, PoisonError};

/// Runs a lookup whose answer is in the C library's static storage.
fn alone<Output>(lookup: impl FnOnce() -> Output) -> Output {
    static TABLES: Mutex<()> = Mutex::new(());
    let _guard = TABLES.lock().unwrap_or_else(PoisonError::into_inner);
    lookup()
}

/// The addresses of a host, by name or number, with the IPv4 ones first.
pub fn resolve(host: &str, port: u16) -> std::io::Result<Vec<SocketAddr>> {
    let host = host.strip_prefix('[').and_then(|it| it.strip_suffix(']')).unwrap_or(host);
    let mut addresses: Vec<_> = (host, port).to_socket_addrs()?.collect();
    addresses.sort_by_key(SocketAddr::is_ipv6);
    Ok(addresses)
}

pub fn host_name(address: IpAddr) -> Option<Vec<u8>> {
    let address = socket2::SockAddr::from(SocketAddr::new(address, 0));
    let mut name = [0_u8; 1025];
    // SAFETY: the address and the name have the given lengths, and no service is asked for.
    let status = unsafe {
        let (host, none) = (name.as_mut_ptr().cast(), std::ptr::null_mut());
        libc::getnameinfo(address.as_ptr().cast(), address.len(), host, 1025, none, 0, libc::NI_NAMEREQD)
    };
    CStr::from_bytes_until_nul(&name).ok().filter(|_| status == 0).map(|name| name.to_bytes().to_vec())
}

/// The port of a service, and its protocol.
pub fn service(name: &str, protocol: Option<&str>) -> Option<(u16, Vec<u8>)> {
    let (name, protocol) = (CString::new(name).ok()?, protocol.map(CString::new).transpose().ok()?);
    let protocol = protocol.as_deref().map_or(std::ptr::null(), CStr::as_ptr);
    // SAFETY: the strings end in a NUL, and the entry is copied before the next lookup.
    alone(|| unsafe {
        let entry = libc::getservbyname(name.as_ptr(), protocol).as_ref()?;
        Some((u16::from_be(entry.s_port as u16), CStr::from_ptr(entry.s_proto).to_bytes().to_vec()))
    })
}

pub fn protocol(name: &str) -> Option<i32> {
    let name = CString::new(name).ok()?;
    // SAFETY: the name ends in a NUL, and the entry is read before the next lookup.
    alone(|| unsafe { libc::getprotobyname(name.as_ptr()).as_ref().map(|entry| entry.p_proto) })
}

/// The number of a network, and its address family.
pub fn network(name: &str) -> Option<(u32, i32)> {
    #[repr(C)]
    struct Entry {
        names: [*const libc::c_char; 2],
        family: libc::c_int,
        number: u32,
    }
    unsafe extern "C" {
        fn getnetbyname(name: *const libc::c_char) -> *const Entry;
    }
    let name = CString::new(name).ok()?;
    // SAFETY: `Entry` is laid out as `struct netent`, and is read before the next lookup.
    alone(|| unsafe { getnetbyname(name.as_ptr()).as_ref().map(|entry| (entry.number, entry.family)) })
}
