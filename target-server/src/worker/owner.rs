//! Finds out which user owns the other end of a loopback TCP connection.
//!
//! The kernel reports uid 0 for a socket that its owner has closed. So an answer counts only if the
//! socket still has an inode.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType, recv, send, socket};

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const TCP_LISTEN: u8 = 10;
const NETLINK_HEADER: usize = 16;

/// The user whose socket at `peer` is connected to our `local`, or `None` if there is no such socket.
pub fn of(peer: SocketAddr, local: SocketAddr) -> io::Result<Option<u32>> {
    let plain = |address: SocketAddr| SocketAddr::new(address.ip().to_canonical(), address.port());
    let (peer, local) = (plain(peer), plain(local));
    // Small kernels are often built without socket diagnostics.
    ask_netlink(peer, local).map_or_else(|| search_proc(peer, local), |user| Ok(Some(user)))
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// The layouts are `inet_diag_req_v2` and `inet_diag_msg`, from sock_diag(7).
fn ask_netlink(peer: SocketAddr, local: SocketAddr) -> Option<u32> {
    let family = if peer.is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
    let mut request = Vec::from(72u32.to_ne_bytes());
    request.extend(SOCK_DIAG_BY_FAMILY.to_ne_bytes());
    request.extend((libc::NLM_F_REQUEST as u16).to_ne_bytes());
    request.resize(NETLINK_HEADER, 0);
    request.extend([family as u8, libc::IPPROTO_TCP as u8, 0, 0]);
    // In any state.
    request.extend([0xff; 4]);
    request.extend([peer.port(), local.port()].into_iter().flat_map(u16::to_be_bytes));
    for address in [peer.ip(), local.ip()] {
        request.extend(octets(address).into_iter().chain([0; 12]).take(16));
    }
    // On any interface, and with no cookie.
    request.extend([0; 4].into_iter().chain([0xff; 8]));

    let kernel = socket(
        AddressFamily::Netlink,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC,
        SockProtocol::NetlinkSockDiag,
    )
    .ok()?;
    send(kernel.as_raw_fd(), &request, MsgFlags::empty()).ok()?;
    let mut reply = [0; 1024];
    let length = recv(kernel.as_raw_fd(), &mut reply, MsgFlags::MSG_DONTWAIT).ok()?;
    let message = reply[..length].get(NETLINK_HEADER..NETLINK_HEADER + 72)?;
    let word = |offset: usize| u32::from_ne_bytes(message.as_chunks().0[offset / 4]);
    let (state, user, inode) = (message[1], word(64), word(68));
    (reply[4..6] == SOCK_DIAG_BY_FAMILY.to_ne_bytes() && state != TCP_LISTEN && inode != 0).then_some(user)
}

fn search_proc(peer: SocketAddr, local: SocketAddr) -> io::Result<Option<u32>> {
    let search = |table: File, widen: fn(IpAddr) -> IpAddr| {
        let spell = |address: SocketAddr| {
            let bytes = octets(widen(address.ip()));
            let words = bytes.as_chunks().0.iter().map(|word| format!("{:08X}", u32::from_ne_bytes(*word)));
            format!("{}:{:04X}", words.collect::<String>(), address.port())
        };
        let ends = [spell(peer), spell(local)];
        BufReader::new(table).lines().map_while(Result::ok).find_map(|line| {
            let fields: Vec<_> = line.split_whitespace().collect();
            (fields.get(1..3)? == ends && *fields.get(9)? != "0").then(|| fields[7].parse().ok())?
        })
    };
    let mapped = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().into(),
        address => address,
    };
    let found = search(File::open("/proc/net/tcp")?, |address| address);
    Ok(found.or_else(|| search(File::open("/proc/net/tcp6").ok()?, mapped)))
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_live_socket_has_its_owner_and_a_closed_one_is_not_taken_for_root() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let local = listener.local_addr().unwrap();
        let client = TcpStream::connect(local).unwrap();
        let (_accepted, peer) = listener.accept().unwrap();
        let us = Some(nix::unistd::geteuid().as_raw());
        assert_eq!(of(peer, local).unwrap(), us);
        // The table can skip a line while other sockets come and go.
        assert_eq!((0..10).find_map(|_| search_proc(peer, local).unwrap()), us);
        drop(client);
        assert_eq!(of(peer, local).unwrap(), None);
    }
}
