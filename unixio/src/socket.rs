//! Sockets by descriptor number. An address is the bytes of a `struct sockaddr`, as C lays it out.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::io;
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{OwnedFd, RawFd};

use socket2::{SockAddr, SockAddrStorage, SockRef, Socket};

use crate::descriptor::borrow;
use crate::{check, error};

/// The size of `struct sockaddr_storage`.
const LONGEST_ADDRESS: usize = 128;
/// The size of `struct sockaddr`. No address is shorter.
const SHORTEST_ADDRESS: usize = 16;

fn bytes_of(address: &SockAddr) -> &[u8] {
    // SAFETY: an address lies in zeroed storage of this size.
    let storage = unsafe { std::slice::from_raw_parts(address.as_ptr().cast(), LONGEST_ADDRESS) };
    let length = address.len() as usize;
    let is_abstract = length > 2 && storage[..3] == [libc::AF_UNIX as u8, 0, 0];
    &storage[..length.clamp(if is_abstract { 0 } else { SHORTEST_ADDRESS }, LONGEST_ADDRESS)]
}

fn address_from(bytes: &[u8]) -> io::Result<SockAddr> {
    let mut storage = SockAddrStorage::zeroed();
    // SAFETY: the storage is this many plain bytes. Only the kernel reads the address, and checks it.
    unsafe {
        let room = storage.view_as::<[u8; LONGEST_ADDRESS]>().get_mut(..bytes.len());
        room.ok_or_else(|| error(libc::EINVAL))?.copy_from_slice(bytes);
        Ok(SockAddr::new(storage, bytes.len() as _))
    }
}

pub fn internet_address(address: SocketAddr) -> Vec<u8> {
    bytes_of(&address.into()).to_vec()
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
    Socket::new_raw(domain.into(), kind.into(), Some(protocol.into())).map(OwnedFd::from)
}

pub fn bind(socket: RawFd, address: &[u8]) -> io::Result<()> {
    SockRef::from(&borrow(&socket)?).bind(&address_from(address)?)
}

pub fn connect(socket: RawFd, address: &[u8]) -> io::Result<()> {
    SockRef::from(&borrow(&socket)?).connect(&address_from(address)?)
}

pub fn listen(socket: RawFd, backlog: i32) -> io::Result<()> {
    SockRef::from(&borrow(&socket)?).listen(backlog)
}

pub fn shut_down(socket: RawFd, how: i32) -> io::Result<()> {
    let how = match how {
        libc::SHUT_RD => Shutdown::Read,
        libc::SHUT_WR => Shutdown::Write,
        libc::SHUT_RDWR => Shutdown::Both,
        _ => return Err(error(libc::EINVAL)),
    };
    SockRef::from(&borrow(&socket)?).shutdown(how)
}

pub fn set_option(socket: RawFd, level: i32, name: i32, value: i32) -> io::Result<()> {
    // SAFETY: the kernel reads one int.
    check(unsafe { libc::setsockopt(socket, level, name, (&raw const value).cast(), 4) }).map(drop)
}

/// Takes a connection, and returns it with the peer's address.
pub fn accept(socket: RawFd, flags: i32) -> io::Result<(OwnedFd, Vec<u8>)> {
    let (connection, peer) = SockRef::from(&borrow(&socket)?).accept4(flags)?;
    Ok((connection.into(), bytes_of(&peer).to_vec()))
}

pub fn own_address(socket: RawFd) -> io::Result<Vec<u8>> {
    Ok(bytes_of(&SockRef::from(&borrow(&socket)?).local_addr()?).to_vec())
}

pub fn peer_address(socket: RawFd) -> io::Result<Vec<u8>> {
    Ok(bytes_of(&SockRef::from(&borrow(&socket)?).peer_addr()?).to_vec())
}

/// Returns the length of what arrived, and who sent it.
pub fn receive_from(socket: RawFd, buffer: &[Cell<u8>], flags: i32) -> io::Result<(usize, Vec<u8>)> {
    // SAFETY: the cells may be stored into, and `length` gives the room at `address`.
    let (count, sender) = unsafe {
        SockAddr::try_init(|address, length| {
            check(libc::recvfrom(socket, buffer.as_ptr() as _, buffer.len(), flags, address.cast(), length))
        })?
    };
    Ok((count as usize, bytes_of(&sender).to_vec()))
}

/// Sends to `address`, or to the connected peer if it is empty.
pub fn send_to(socket: RawFd, address: &[u8], bytes: &[u8], flags: i32) -> io::Result<usize> {
    let (socket, flags) = (borrow(&socket)?, flags | libc::MSG_NOSIGNAL);
    match address {
        [] => SockRef::from(&socket).send_with_flags(bytes, flags),
        _ => SockRef::from(&socket).send_to_with_flags(bytes, &address_from(address)?, flags),
    }
}
