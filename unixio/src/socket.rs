//! Sockets by descriptor number. An address is the bytes of a `struct sockaddr`, as C lays it out.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{FromRawFd, OwnedFd, RawFd};

use crate::{check, error};

/// The size of `struct sockaddr_storage`.
const LONGEST_ADDRESS: usize = 128;
/// The size of `struct sockaddr`. No address is shorter.
const SHORTEST_ADDRESS: usize = 16;

pub fn internet_address(address: SocketAddr) -> Vec<u8> {
    let address = socket2::SockAddr::from(address);
    // SAFETY: the address has this many bytes, all initialised.
    unsafe { std::slice::from_raw_parts(address.as_ptr().cast(), address.len() as usize) }.to_vec()
}

/// A `path` that starts with a NUL is in the abstract namespace, where every byte counts.
pub fn unix_address(path: &[u8]) -> io::Result<Vec<u8>> {
    if path.len() > 107 {
        return Err(error(libc::ENAMETOOLONG));
    }
    let mut address = [&(libc::AF_UNIX as u16).to_ne_bytes(), path].concat();
    if path.first() != Some(&0) {
        address.resize(SHORTEST_ADDRESS.max(address.len() + 1), 0);
    }
    Ok(address)
}

pub fn open(domain: i32, kind: i32, protocol: i32) -> io::Result<OwnedFd> {
    // SAFETY: the new descriptor has no other owner.
    unsafe { check(libc::socket(domain, kind, protocol)).map(|socket| OwnedFd::from_raw_fd(socket)) }
}

pub fn bind(socket: RawFd, address: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads this many bytes.
    check(unsafe { libc::bind(socket, address.as_ptr().cast(), address.len() as _) }).map(drop)
}

pub fn connect(socket: RawFd, address: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads this many bytes.
    check(unsafe { libc::connect(socket, address.as_ptr().cast(), address.len() as _) }).map(drop)
}

pub fn listen(socket: RawFd, backlog: i32) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::listen(socket, backlog) }).map(drop)
}

pub fn shut_down(socket: RawFd, how: i32) -> io::Result<()> {
    // SAFETY: it takes no pointer.
    check(unsafe { libc::shutdown(socket, how) }).map(drop)
}

pub fn set_option(socket: RawFd, level: i32, name: i32, value: i32) -> io::Result<()> {
    // SAFETY: the kernel reads one int.
    check(unsafe { libc::setsockopt(socket, level, name, (&raw const value).cast(), 4) }).map(drop)
}

/// Runs a call that stores an address and its length.
fn with_address<Output>(
    call: impl FnOnce(*mut libc::sockaddr, *mut libc::socklen_t) -> io::Result<Output>,
) -> io::Result<(Output, Vec<u8>)> {
    let (mut address, mut length) = ([0; LONGEST_ADDRESS], LONGEST_ADDRESS as libc::socklen_t);
    let output = call(address.as_mut_ptr().cast(), &raw mut length)?;
    let is_abstract = length > 2 && address[..3] == [libc::AF_UNIX as u8, 0, 0];
    let length = (length as usize).clamp(if is_abstract { 0 } else { SHORTEST_ADDRESS }, LONGEST_ADDRESS);
    Ok((output, address[..length].to_vec()))
}

/// Takes a connection, and returns it with the peer's address.
pub fn accept(socket: RawFd, flags: i32) -> io::Result<(OwnedFd, Vec<u8>)> {
    // SAFETY: `length` gives the room at `address`, and the new descriptor has no other owner.
    with_address(|address, length| unsafe {
        check(libc::accept4(socket, address, length, flags)).map(|it| OwnedFd::from_raw_fd(it))
    })
}

pub fn own_address(socket: RawFd) -> io::Result<Vec<u8>> {
    // SAFETY: `length` gives the room at `address`.
    with_address(|address, length| check(unsafe { libc::getsockname(socket, address, length) }))
        .map(|it| it.1)
}

pub fn peer_address(socket: RawFd) -> io::Result<Vec<u8>> {
    // SAFETY: `length` gives the room at `address`.
    with_address(|address, length| check(unsafe { libc::getpeername(socket, address, length) }))
        .map(|it| it.1)
}

/// Returns the length of what arrived, and who sent it.
pub fn receive_from(socket: RawFd, buffer: &[Cell<u8>], flags: i32) -> io::Result<(usize, Vec<u8>)> {
    // SAFETY: the cells may be stored into, and `length` gives the room at `address`.
    with_address(|address, length| unsafe {
        check(libc::recvfrom(socket, buffer.as_ptr() as _, buffer.len(), flags, address, length))
            .map(|count| count as usize)
    })
}

/// Sends to `address`, or to the connected peer if it is empty.
pub fn send_to(socket: RawFd, address: &[u8], bytes: &[u8], flags: i32) -> io::Result<usize> {
    let target = if address.is_empty() { std::ptr::null() } else { address.as_ptr().cast() };
    let flags = flags | libc::MSG_NOSIGNAL;
    // SAFETY: the kernel reads the given number of bytes from each.
    check(unsafe {
        libc::sendto(socket, bytes.as_ptr().cast(), bytes.len(), flags, target, address.len() as _)
    })
    .map(|count| count as usize)
}
