//! Makes one connection: finds the target, chooses the protocol, and shakes hands.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use socket2::{Domain, Socket, Type};

use super::clock::Clock;
use super::wait::{SLICE, Wait};
use super::{Error, ErrorKind, Options, Protocol, Serial};
use crate::classic::{self, Opening};
use crate::noise::{HANDSHAKE_SIZE, Handshake};
use crate::stream::{self, Inbox, Outbox, is_transient, wait_for};
use crate::sys::Private;
use crate::v2::{self, Frame, Request, Response, Welcome, answer};
use crate::{Key, printable, serial};

const SCANNED_PORTS: u16 = 10;

/// The one place that a client talks to, for all its life.
#[derive(Clone, Debug)]
pub(super) enum Endpoint {
    Tcp(SocketAddr),
    Serial(Serial),
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(formatter),
            Self::Serial(line) => formatter.write_str(&printable(&line.device.to_string_lossy())),
        }
    }
}

/// A connection that is ready for requests.
pub(super) struct Dialed {
    pub socket: Private<Socket>,
    pub inbox: Inbox,
    pub outbox: Outbox,
    /// `None` on a classic connection.
    pub welcome: Option<Welcome>,
    pub clock: Clock,
    /// `None` on TCP.
    pub baud: Option<u32>,
}

/// The first connection, which also settles the endpoint.
pub(super) fn find(options: &Options, wait: &mut Wait) -> Result<(Endpoint, Dialed), Error> {
    if let Some(line) = &options.serial {
        let endpoint = Endpoint::Serial(line.clone());
        return dial(&endpoint, options, wait).map(|dialed| (endpoint, dialed));
    }
    let host = printable(&options.host);
    let last_port = options.port.saturating_add(if options.scan { SCANNED_PORTS - 1 } else { 0 });
    let ports = if options.scan { format!("{}-{last_port}", options.port) } else { options.port.to_string() };
    let place = format!("{host}:{ports}");
    let addresses = resolve(&options.host, wait).map_err(|error| cannot_connect(&place, error))?;
    let mut first_error = None;
    for port in options.port..=last_port {
        for (index, mut address) in addresses.iter().copied().enumerate() {
            address.set_port(port);
            // An address that swallows packets must leave time for the host's other ones.
            let share = wait.left() / (addresses.len() - index) as u32;
            match open_tcp(address, &mut wait.at_most(share)) {
                Ok(socket) => {
                    let endpoint = Endpoint::Tcp(address);
                    return greet(socket, &endpoint, options, wait).map(|dialed| (endpoint, dialed));
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
    }
    let error = first_error.unwrap_or_else(|| Error::new(ErrorKind::Unreachable, "it has no address"));
    Err(cannot_connect(&place, error).adding(&start_it(&host)))
}

pub(super) fn dial(endpoint: &Endpoint, options: &Options, wait: &mut Wait) -> Result<Dialed, Error> {
    let socket = match endpoint {
        Endpoint::Tcp(address) => open_tcp(*address, wait)
            .map_err(|error| cannot_connect(endpoint, error).adding(&start_it(&address.ip().to_string())))?,
        Endpoint::Serial(line) => open_serial(line, wait)?,
    };
    greet(socket, endpoint, options, wait)
}

fn cannot_connect(place: impl fmt::Display, cause: Error) -> Error {
    Error::new(cause.kind(), format_args!("cannot connect to {place}: {cause}"))
}

fn start_it(host: &str) -> String {
    format!("; start vxwserv on {host}, or give the port that it listens on")
}

fn unreachable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::ConnectionRefused => Error::new(ErrorKind::Unreachable, "connection refused"),
        _ => Error::new(ErrorKind::Unreachable, error),
    }
}

fn resolve(host: &str, wait: &mut Wait) -> Result<Vec<SocketAddr>, Error> {
    if host == "localhost" {
        return Ok(vec![(Ipv4Addr::LOCALHOST, 0).into(), (Ipv6Addr::LOCALHOST, 0).into()]);
    }
    if let Ok(address) = host.trim_matches(['[', ']']).parse::<IpAddr>() {
        return Ok(vec![(address, 0).into()]);
    }
    // The resolver can be neither interrupted nor given a deadline, so it gets a thread to be left on.
    let (sender, receiver) = mpsc::channel();
    let host = host.to_owned();
    unixio::signal::spawn_deaf("vxws-resolve", move || drop(sender.send((host, 0).to_socket_addrs())))
        .map_err(unreachable)?;
    loop {
        match receiver.recv_timeout(wait.slice()) {
            Ok(Ok(addresses)) => return Ok(addresses.collect()),
            Ok(Err(error)) => return Err(unreachable(error).adding("; check the host's name")),
            Err(_) => wait.check()?,
        }
    }
}

fn open_tcp(address: SocketAddr, wait: &mut Wait) -> Result<Private<Socket>, Error> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None);
    let socket = Private::new(socket.map_err(unreachable)?);
    match socket.connect(&address.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(unreachable(error)),
        _ => {}
    }
    while !wait_for(&socket, PollFlags::POLLOUT, Some(wait.slice())) {
        wait.check()?;
    }
    if let Some(error) = socket.take_error().map_err(unreachable)? {
        return Err(unreachable(error));
    }
    // Retrying a free local port can, by chance, connect the socket to itself.
    if socket.local_addr().ok().and_then(|local| local.as_socket()) == Some(address) {
        return Err(unreachable(io::ErrorKind::ConnectionRefused.into()));
    }
    socket.set_nonblocking(false).and_then(|()| socket.set_tcp_nodelay(true)).map_err(unreachable)?;
    Ok(socket)
}

fn open_serial(line: &Serial, wait: &mut Wait) -> Result<Private<Socket>, Error> {
    let began = Instant::now();
    loop {
        match serial::open(&line.device, line.baud) {
            // A connection that was just closed needs a moment to let go of the line.
            Err(error) if is_transient(&error) && began.elapsed() < Duration::from_secs(1) => {
                std::thread::sleep(Duration::from_millis(2));
                wait.check()?;
            }
            opened => {
                let socket = opened.and_then(|device| serial::connect(device, line.baud));
                return socket.map(Private::new).map_err(unreachable);
            }
        }
    }
}

fn greet(
    socket: Private<Socket>,
    endpoint: &Endpoint,
    options: &Options,
    wait: &mut Wait,
) -> Result<Dialed, Error> {
    // With a timeout set, a blocking read also returns on any signal, so a call needs no `poll`.
    socket.set_read_timeout(Some(SLICE)).map_err(unreachable)?;
    let (inbox, outbox, clock) = Default::default();
    let baud = options.serial.as_ref().map(|line| line.baud);
    let mut dialed = Dialed { socket, inbox, outbox, welcome: None, clock, baud };
    dialed.negotiate(options, wait).map_err(|error| match (error.kind(), endpoint) {
        (ErrorKind::TimedOut, Endpoint::Serial(_)) => {
            cannot_connect(endpoint, error).adding("; check the cable, the baud rate and vxwserv --serial")
        }
        (ErrorKind::TimedOut | ErrorKind::Unreachable, _) => {
            cannot_connect(endpoint, error).adding("; check that it is a vxws target, and see its log")
        }
        _ => cannot_connect(endpoint, error),
    })?;
    Ok(dialed)
}

impl Dialed {
    fn negotiate(&mut self, options: &Options, wait: &mut Wait) -> Result<(), Error> {
        let opening = Opening {
            priority: options.priority.unwrap_or(classic::DEFAULT_PRIORITY),
            options: options.task_options,
            buffer_size: options.buffer_size_on(Protocol::Classic),
        };
        opening.encode(self.outbox.buffer());
        if options.protocol == Some(Protocol::Classic) {
            return self.outbox.flush(&self.socket).map(drop).map_err(unreachable);
        }
        let probe = if options.key.is_some() { v2::KEYED_PROBE } else { v2::PLAIN_PROBE };
        classic::Request::find_symbol(probe).encode(self.outbox.buffer());
        let reply = self.exchange(wait, |bytes| {
            classic::Reply::decode(bytes, classic::ResultType::Integer)
                .map_err(|_| Error::unexpected_answer())
        })?;
        let refusal = match (reply, &options.key) {
            (classic::Reply::Integer(answer::SWITCH), None) => return self.say_hello(options, wait),
            (classic::Reply::Integer(answer::SWITCH), Some(key)) => {
                self.shake_hands(key, options.serial.is_some(), wait)?;
                return self.say_hello(options, wait);
            }
            (classic::Reply::Integer(answer::KEY_NEEDED), _) => "it needs a key; connect with its key file",
            (classic::Reply::Integer(answer::NO_KEY_HERE), _) => {
                "it has no key, and a host with a key never falls back; start vxwserv with --key"
            }
            (classic::Reply::Integer(answer::NOT_ADMITTED), _) => {
                "not permitted: it admits only its own user and root; start vxwserv with --key, and use that key"
            }
            (classic::Reply::Integer(answer::TOO_MANY_CONNECTIONS), _) => {
                "it has reached its limit of connections; close some"
            }
            (_, Some(_)) => "it speaks only the classic protocol, and a host with a key never falls back",
            _ if options.protocol == Some(Protocol::V2) => {
                "it offers this host only the classic protocol, and vxws 2 was asked for"
            }
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Refused, refusal))
    }

    fn shake_hands(&mut self, key: &Key, slow_link: bool, wait: &mut Wait) -> Result<(), Error> {
        let wrong_key =
            || Error::new(ErrorKind::Refused, "authentication failed; both ends need the same key file");
        let mut handshake = Handshake::host(key).map_err(|_| wrong_key())?;
        self.outbox.buffer().extend(handshake.write().map_err(|_| wrong_key())?);
        let answer = self
            .exchange(wait, |bytes| Ok(bytes.first_chunk().map(|message| (*message, HANDSHAKE_SIZE))))
            .map_err(|error| if error.kind() == ErrorKind::Unreachable { wrong_key() } else { error })?;
        handshake
            .read(&answer)
            .and_then(|()| stream::encrypt(handshake, slow_link, &mut self.inbox, &mut self.outbox))
            .map_err(|_| wrong_key())
    }

    fn say_hello(&mut self, options: &Options, wait: &mut Wait) -> Result<(), Error> {
        Request::Hello { version: v2::NEWEST_VERSION, priority: options.priority }
            .encode(0, self.outbox.buffer())?;
        let asked = Instant::now();
        let response = self.exchange(wait, |bytes| {
            let Some(frame) = Frame::split(bytes).map_err(|_| Error::unexpected_answer())? else {
                return Ok(None);
            };
            Ok(Some((frame.response().map_err(|_| Error::unexpected_answer())?, frame.size())))
        })?;
        match response {
            Response::Welcome(welcome) => {
                self.clock.measure(asked, welcome.time);
                self.welcome = Some(welcome);
                Ok(())
            }
            Response::Failed(failure) => Err(Error::new(ErrorKind::Refused, printable(&failure.message))),
            _ => Err(Error::unexpected_answer()),
        }
    }

    /// Sends what is in the outbox, and reads until `decode` yields something and its size.
    fn exchange<T>(
        &mut self,
        wait: &mut Wait,
        decode: impl Fn(&[u8]) -> Result<Option<(T, usize)>, Error>,
    ) -> Result<T, Error> {
        loop {
            if let Some((answer, size)) = decode(self.inbox.bytes())? {
                self.inbox.consume(size);
                return Ok(answer);
            }
            self.outbox.flush(&self.socket).map_err(unreachable)?;
            wait.check()?;
            match self.inbox.receive(&self.socket) {
                Err(error) if !is_transient(&error) => return Err(unreachable(error)),
                _ => {}
            }
        }
    }
}
