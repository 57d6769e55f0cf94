//! Sockets: addresses, the system calls, and streams on connections.

use std::io;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd};

use lisp::scoped::io::{SOCKET_STREAM, Stream, StreamOptions};
use lisp::scoped::{Buffer, Bytes, Error, NIL, Result, Str, Value, Vm, builtin, builtin_class};
use unixio::{names, ownership, socket};

use crate::arguments::{cells, first_bytes, input_descriptor};
use crate::asynchronous::note_raw_input;
use crate::calls;
use crate::channel::Channel;
use crate::results::{count, failure, or_errno, zero_or_errno};

builtin_class!(SOCKET_ADDRESS, "socket-address", "string", "");
builtin_class!(pub SOCKET_PORT, "socket-port", "object", "id lisp::address");

/// The slots of a `socket-stream` that follow those of an `io-stream`.
const STREAM_ADDRESS: usize = 3;
const STREAM_FD: usize = 4;
/// The most that UDP carries.
const LONGEST_DATAGRAM: usize = 1 << 16;

fn address_object<'v>(vm: &'v Vm, bytes: &[u8]) -> Result<Value<'v>> {
    let address = vm.make_vector(SOCKET_ADDRESS.get(), bytes.len())?;
    address.to::<Str>()?.write(0, bytes).map(|()| address)
}

/// A `socket-address`, or a path in the Unix domain.
fn address_bytes(address: &[u8]) -> io::Result<Vec<u8>> {
    match address {
        [_, 0, _, ..] => Ok(address.to_vec()),
        path => socket::unix_address(path),
    }
}

/// Returns the address of PATH in the Unix domain.
#[builtin("lisp::unix-address")]
fn unix_address(vm: &Vm, path: Bytes) -> Result<Value> {
    let address = socket::unix_address(&path).map_err(|_| {
        Error::message("a socket's path has at most 107 bytes; use a shorter or a relative one")
    })?;
    address_object(vm, &address)
}

/// Returns the addresses of PORT on HOST in DOMAIN, or in both Internet domains if that is `nil`.
#[builtin("lisp::internet-addresses")]
fn internet_addresses(vm: &Vm, host: String, port: u16, domain: Option<i32>) -> Result<Value> {
    let found = vm.blocking(|| names::resolve(&host, port));
    let mut found = found.map_err(|error| failure(format!("find the host {host:?}"), &error))?;
    found.retain(|address| domain.is_none_or(|domain| address.is_ipv6() == (domain == libc::AF_INET6)));
    if found.is_empty() {
        return Err(Error::message(format!(
            "the host {host:?} has no address in that domain; leave :domain out"
        )));
    }
    let prepend = |rest, address| Ok(vm.cons(address_object(vm, &socket::internet_address(address))?, rest));
    found.into_iter().rev().try_fold(NIL, prepend)
}

fn open(vm: &Vm, domain: i32, kind: i32, protocol: i32) -> Result<io::Result<OwnedFd>> {
    unless_exhausted(calls::reclaiming(vm, || socket::open(domain, kind, protocol)))
}

/// Programs test for a refusal, but seldom for a lack of descriptors, so that is an error.
fn unless_exhausted<Output>(outcome: io::Result<Output>) -> Result<io::Result<Output>> {
    match outcome {
        Err(error) if matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)) => {
            Err(failure("make a socket", &error))
        }
        outcome => Ok(outcome),
    }
}

fn number_of(descriptor: OwnedFd) -> Value<'static> {
    ownership::give(descriptor.as_raw_fd());
    Value::fixnum(descriptor.into_raw_fd().into())
}

/// Returns the descriptor of a new socket, or a negated error number. KIND is `sock_stream` or `sock_dgram`.
///
///     (unix:uclose (unix:socket af_unix sock_stream)) => t
#[builtin("unix:socket")]
fn unix_socket(vm: &Vm, domain: i32, kind: i32, #[optional(default = 0)] protocol: i32) -> Value {
    or_errno(calls::reclaiming(vm, || socket::open(domain, kind, protocol)).map(number_of))
}

/// Gives SOCKET the ADDRESS, a `socket-address` or a path. Returns 0, or a negated error number.
///
///     (unix:bind 900 "link.sock") => -9
#[builtin("unix:bind")]
fn bind(vm: &Vm, socket: Value, address: Str) -> Result<Value> {
    let socket = input_descriptor(vm, socket)?;
    Ok(zero_or_errno(address_bytes(&address.bytes()).and_then(|address| socket::bind(socket, &address))))
}

/// A call to `connect` that can be made again after a signal, when the connection has gone ahead.
fn connecting(socket: i32, address: Str) -> impl FnMut() -> io::Result<()> + use<> {
    let (address, mut is_repeat) = (address.bytes(), false);
    move || match (
        socket::connect(socket, &address_bytes(&address)?),
        std::mem::replace(&mut is_repeat, true),
    ) {
        (Err(error), true) if error.raw_os_error() == Some(libc::EISCONN) => Ok(()),
        (outcome, _) => outcome,
    }
}

/// Connects SOCKET to ADDRESS. Returns 0, or a negated error number.
///
///     (unix:connect (unix:socket af_unix sock_stream) "absent.sock") => -2
#[builtin("unix:connect")]
fn connect(vm: &Vm, socket: Value, address: Str) -> Result<Value> {
    Ok(zero_or_errno(calls::interruptible(vm, connecting(input_descriptor(vm, socket)?, address))?))
}

/// Lets BACKLOG connections wait on SOCKET. Returns 0, or a negated error number.
///
///     (unix:listen 900) => -9
#[builtin("unix:listen")]
fn listen(vm: &Vm, socket: Value, #[optional(default = libc::SOMAXCONN)] backlog: i32) -> Result<Value> {
    Ok(zero_or_errno(socket::listen(input_descriptor(vm, socket)?, backlog)))
}

/// Waits for a connection to SOCKET. Returns its descriptor and the peer's address, or a negated error
/// number.
///
///     (unix:accept 900) => -9
#[builtin("unix:accept")]
fn accept(vm: &Vm, socket: Value) -> Result<Value> {
    let socket = input_descriptor(vm, socket)?;
    match calls::interruptible(vm, || socket::accept(socket, 0))? {
        Ok((connection, peer)) => {
            note_raw_input();
            Ok(vm.list(&[number_of(connection), address_object(vm, &peer)?]))
        }
        Err(error) => Ok(or_errno(Err(error))),
    }
}

/// Ends SOCKET's input if HOW is 0, its output if 1, or both if 2. Returns 0, or a negated error number.
///
///     (unix:shutdown 900 1) => -9
#[builtin("unix:shutdown")]
fn shutdown(vm: &Vm, socket: Value, how: i32) -> Result<Value> {
    Ok(zero_or_errno(socket::shut_down(input_descriptor(vm, socket)?, how)))
}

/// Sets the option NAME at LEVEL of SOCKET to the integer VALUE. Returns 0, or a negated error number.
///
///     (unix:setsockopt (unix:socket af_unix sock_dgram) 1 8 65536) => 0
#[builtin("unix:setsockopt")]
fn setsockopt(vm: &Vm, socket: Value, level: i32, name: i32, value: i32) -> Result<Value> {
    Ok(zero_or_errno(socket::set_option(input_descriptor(vm, socket)?, level, name, value)))
}

fn address_or_errno(vm: &Vm, address: io::Result<Vec<u8>>) -> Result<Value<'_>> {
    address.map_or_else(|error| Ok(or_errno(Err(error))), |address| address_object(vm, &address))
}

/// Returns the address of SOCKET's peer, or a negated error number.
///
///     (unix:getpeername 900) => -9
#[builtin("unix:getpeername")]
fn getpeername(vm: &Vm, socket: Value) -> Result<Value> {
    address_or_errno(vm, socket::peer_address(input_descriptor(vm, socket)?))
}

/// Returns SOCKET's own address, or a negated error number.
///
///     (send (unix:getsockname (unix:socket af_inet sock_dgram)) :port) => 0
#[builtin("unix:getsockname")]
fn getsockname(vm: &Vm, socket: Value) -> Result<Value> {
    address_or_errno(vm, socket::own_address(input_descriptor(vm, socket)?))
}

/// Waits for a datagram on SOCKET, and returns it as a new string. With the string MESSAGE, it stores as
/// much as fits there, and returns that length. The sender's address is stored in FROM, a
/// `socket-address`. On failure it returns a negated error number.
///
///     (let ((s (make-dgram-socket "gram.sock"))) (unix:sendto s "gram.sock" "ping") (unix:recvfrom s)) => "ping"
#[builtin("unix:recvfrom")]
fn recvfrom(
    vm: &Vm,
    socket: Value,
    message: Option<Str>,
    from: Option<Str>,
    #[optional(default = 0)] flags: i32,
) -> Result<Value> {
    let socket = input_descriptor(vm, socket)?;
    let mut own = vec![0; if message.is_some() { 0 } else { LONGEST_DATAGRAM }];
    let given = message.map(Str::buffer).transpose()?;
    let receive = || socket::receive_from(socket, given.map_or(cells(&mut own), Buffer::cells), flags);
    let (length, sender) = match calls::interruptible(vm, receive)? {
        Ok(received) => received,
        Err(error) => return Ok(or_errno(Err(error))),
    };
    // On a stream socket, no bytes are the end; a datagram with none has a sender.
    if flags & libc::MSG_PEEK == 0 && (length > 0 || sender.iter().any(|&byte| byte != 0)) {
        note_raw_input();
    }
    if let Some(from) = from {
        from.cells()?
            .iter()
            .enumerate()
            .for_each(|(at, cell)| cell.set(sender.get(at).copied().unwrap_or(0)));
    }
    Ok(if message.is_some() { count(length) } else { vm.string(&own[..length.min(own.len())]) })
}

/// Sends the first LENGTH bytes of MESSAGE from SOCKET to ADDRESS. Returns how many were sent, or a
/// negated error number.
///
///     (unix:sendto (unix:socket af_unix sock_dgram) "absent.sock" "ping") => -2
#[builtin("unix:sendto")]
fn sendto(
    vm: &Vm,
    socket: Value,
    address: Bytes,
    message: Str,
    length: Option<usize>,
    #[optional(default = 0)] flags: i32,
) -> Result<Value> {
    let (socket, bytes) = (input_descriptor(vm, socket)?, first_bytes(message, length)?);
    let send = || socket::send_to(socket, &address_bytes(&address)?, &bytes, flags);
    Ok(or_errno(calls::interruptible(vm, send)?.map(count)))
}

fn domain_of(address: Str) -> i32 {
    match *address.bytes() {
        [family, 0, _, ..] => family.into(),
        _ => libc::AF_UNIX,
    }
}

fn bound(vm: &Vm, address: Str, kind: i32) -> Result<io::Result<OwnedFd>> {
    Ok(open(vm, domain_of(address), kind | libc::SOCK_CLOEXEC, 0)?.and_then(|bound| {
        if kind == libc::SOCK_STREAM {
            // A server that restarts need not wait for its old connections to time out.
            socket::set_option(bound.as_raw_fd(), libc::SOL_SOCKET, libc::SO_REUSEADDR, 1)?;
        }
        socket::bind(bound.as_raw_fd(), &address_bytes(&address.bytes())?).map(|()| bound)
    }))
}

/// Returns the descriptor of a datagram socket bound to ADDRESS, or a negated error number.
///
///     (make-dgram-socket "missing/gram.sock") => -2
#[builtin("make-dgram-socket")]
fn make_dgram_socket(vm: &Vm, address: Str) -> Result<Value> {
    Ok(or_errno(bound(vm, address, libc::SOCK_DGRAM)?.map(number_of)))
}

/// Returns a `socket-port` that listens at ADDRESS, or a negated error number. For port 0 the system picks
/// a free one, which `(send port :address)` shows. `(send port :close)` closes it.
///
///     (send (make-socket-port "port.sock") :close) => t
#[builtin("make-socket-port")]
fn make_socket_port(vm: &Vm, address: Str) -> Result<Value> {
    let listening = bound(vm, address, libc::SOCK_STREAM)?.and_then(|listener| {
        socket::listen(listener.as_raw_fd(), libc::SOMAXCONN)?;
        Ok((socket::own_address(listener.as_raw_fd())?, listener))
    });
    match listening {
        Ok((actual, listener)) => {
            let address =
                if actual == *address.bytes() { address.value() } else { address_object(vm, &actual)? };
            vm.record(SOCKET_PORT.get(), &[number_of(listener), address])
        }
        Err(error) => Ok(or_errno(Err(error))),
    }
}

fn stream_on<'v>(vm: &'v Vm, connection: io::Result<OwnedFd>, address: Value<'v>) -> Result<Value<'v>> {
    let connection = match connection {
        Ok(connection) => connection,
        Err(error) => return Ok(or_errno(Err(error))),
    };
    let number = connection.as_raw_fd();
    // The stream has its own buffer, so a flush means now. Other domains refuse the option.
    socket::set_option(number, libc::IPPROTO_TCP, libc::TCP_NODELAY, 1).ok();
    let (device, options) = (Channel::socket(connection), StreamOptions::default());
    let stream = Stream::two_way(vm, SOCKET_STREAM.get(), device, NIL, options)?;
    stream.set_slot(STREAM_ADDRESS, address);
    stream.set_slot(STREAM_FD, Value::fixnum(number.into()));
    Ok(stream)
}

/// Waits for a client of PORT, a `socket-port`. Returns a two-way stream, or a negated error number.
///
///     (let* ((port (make-socket-port "pair.sock")) (c (make-client-socket-stream "pair.sock"))) (print 7 c) (read (make-server-socket-stream port))) => 7
#[builtin("make-server-socket-stream")]
fn make_server_socket_stream(vm: &Vm, port: Value, _size: Option<usize>) -> Result<Value> {
    let listener = input_descriptor(vm, port)?;
    let mut accepted = calls::restarting(vm, || socket::accept(listener, libc::SOCK_CLOEXEC))?;
    if accepted.as_ref().is_err_and(calls::is_exhaustion) {
        vm.collect_garbage();
        accepted = calls::restarting(vm, || socket::accept(listener, libc::SOCK_CLOEXEC))?;
    }
    let connection =
        unless_exhausted(accepted)?.map(|(connection, _)| connection).inspect(|_| note_raw_input());
    stream_on(vm, connection, if port.is_instance_of(SOCKET_PORT.get()) { port.slot(1) } else { NIL })
}

/// Connects to the server at ADDRESS. Returns a two-way stream, or a negated error number.
///
///     (make-client-socket-stream "absent.sock") => -2
#[builtin("make-client-socket-stream")]
fn make_client_socket_stream(vm: &Vm, address: Str, _size: Option<usize>) -> Result<Value> {
    let connection = match open(vm, domain_of(address), libc::SOCK_STREAM | libc::SOCK_CLOEXEC, 0)? {
        Ok(socket) => calls::restarting(vm, connecting(socket.as_raw_fd(), address))?.map(|()| socket),
        Err(error) => Err(error),
    };
    stream_on(vm, connection, address.value())
}
