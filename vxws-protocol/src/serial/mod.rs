//! Carries a connection over a serial line.
//!
//! A thread joins the line to one end of a socket pair, so every layer above sees an ordinary socket.

mod packet;
mod session;

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags};
use nix::sys::termios::{self, FlushArg};
use socket2::{SockRef, Socket};
use unixio::serial::{Flow, Parity, Settings};

use crate::stream::{is_transient, wait_for_any};
use crate::sys::Private;
use packet::{Deframer, Kind, Packet};
use session::Session;

/// Opens and locks a serial device: raw, 8N1, no flow control. `WouldBlock` means that it is in use.
pub fn open(path: &Path, baud: u32) -> io::Result<File> {
    let explain =
        |kind, cause: &str| io::Error::new(kind, format!("cannot use the serial line {path:?}: {cause}"));
    let in_use = || explain(io::ErrorKind::WouldBlock, "another connection has it; close that one first");
    if baud == 0 {
        return Err(explain(io::ErrorKind::InvalidInput, "0 is no baud rate; give one such as 115200"));
    }
    let settings =
        Settings { baud, parity: Parity::None, data_bits: 8, two_stop_bits: false, flow: Flow::None };
    let device = File::from(unixio::serial::open(path, settings).map_err(|error| match error.kind() {
        io::ErrorKind::ResourceBusy => in_use(),
        kind @ io::ErrorKind::InvalidInput => explain(kind, &error.to_string()),
        kind @ (io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied) => {
            explain(kind, &format!("{error}; check the name, and that this user is in the device's group"))
        }
        _ => explain(io::ErrorKind::InvalidInput, &format!("{error}; is it a serial device?")),
    })?);
    if let Err(std::fs::TryLockError::WouldBlock) = device.try_lock() {
        return Err(in_use());
    }
    termios::tcflush(&device, FlushArg::TCIOFLUSH)?;
    Ok(device)
}

/// Serves a line from [`open`] until it fails. Each session that a host starts goes to `accept` as a
/// socket, and ends the session before it.
pub fn serve(device: &File, baud: u32, mut accept: impl FnMut(Socket)) -> io::Error {
    let mut line = match device.try_clone() {
        Ok(device) => Line::new(device),
        Err(error) => return error,
    };
    let mut current: Option<Bridge> = None;
    let mut step = || -> io::Result<()> {
        for packet in line.exchange(current.as_ref())? {
            if packet.kind == Kind::Open && current.as_ref().is_none_or(|b| b.session.id != packet.session) {
                let (bridge, socket) =
                    Bridge::new(Session::new(packet.session, false, baud, Instant::now()))?;
                current = Some(bridge);
                accept(socket);
            }
            match &mut current {
                Some(bridge) if bridge.session.id == packet.session => {
                    bridge.session.handle(&packet, Instant::now())
                }
                _ if packet.kind != Kind::Reset => Packet::reset(packet.session).encode(&mut line.unsent),
                _ => {}
            }
        }
        if let Some(bridge) = &mut current {
            bridge.carry(&mut line);
            // What the server said last, such as why it refuses, still has to get across.
            if bridge.session.is_over(Instant::now()) || bridge.closed && bridge.session.is_drained() {
                Packet::reset(bridge.session.id).encode(&mut line.unsent);
                current = None;
            }
        }
        Ok(())
    };
    loop {
        if let Err(error) = step() {
            return error;
        }
    }
}

/// Starts a session on a line from [`open`]. The line is released when the socket is closed.
pub(crate) fn connect(device: File, baud: u32) -> io::Result<Socket> {
    let id = getrandom::u32().map_err(|error| io::Error::other(error.to_string()))?;
    let (mut bridge, socket) = Bridge::new(Session::new(id, true, baud, Instant::now()))?;
    let mut line = Line::new(device);
    unixio::signal::spawn_deaf("vxws-serial", move || {
        // Nothing is resent once the socket is closed: a call that was given up must not arrive late.
        while !bridge.closed && !bridge.session.is_over(Instant::now()) {
            let Ok(packets) = line.exchange(Some(&bridge)) else { return };
            for packet in packets.iter().filter(|packet| packet.session == id) {
                bridge.session.handle(packet, Instant::now());
            }
            bridge.carry(&mut line);
        }
        Packet::reset(id).encode(&mut line.unsent);
        _ = line.write();
    })?;
    Ok(socket)
}

/// The device, and the bytes on their way to and from it.
struct Line {
    device: Private<File>,
    deframer: Deframer,
    unsent: Vec<u8>,
}

impl Line {
    fn new(device: File) -> Self {
        Self { device: Private::new(device), deframer: Deframer::default(), unsent: Vec::new() }
    }

    fn write(&mut self) -> io::Result<()> {
        // Nobody drains this line. Dropping is what noise would do, and is repaired the same way.
        if self.unsent.len() > 64 << 10 {
            self.unsent.clear();
        }
        if !self.unsent.is_empty() {
            match (&*self.device).write(&self.unsent) {
                Ok(count) => drop(self.unsent.drain(..count)),
                Err(error) if is_transient(&error) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Writes what it can, waits until the line or the bridge has work, and yields what arrived.
    fn exchange(&mut self, bridge: Option<&Bridge>) -> io::Result<Vec<Packet>> {
        self.write()?;
        let mut events = PollFlags::POLLIN;
        events.set(PollFlags::POLLOUT, !self.unsent.is_empty());
        let mut watched = vec![PollFd::new(self.device.as_fd(), events)];
        watched.extend(bridge.filter(|bridge| !bridge.closed).map(Bridge::interest));
        let timer =
            bridge.map(|bridge| bridge.session.next_timer().saturating_duration_since(Instant::now()));
        wait_for_any(&mut watched, timer.map(|left| left.max(Duration::from_millis(1))));
        let mut bytes = [0; 4096];
        match (&*self.device).read(&mut bytes) {
            Ok(0) => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the device is gone")),
            Ok(count) => Ok(bytes[..count].iter().filter_map(|byte| self.deframer.push(*byte)).collect()),
            Err(error) if is_transient(&error) => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

/// A session, and our end of the socket pair that stands for it.
struct Bridge {
    session: Session,
    socket: Private<UnixStream>,
    closed: bool,
}

impl Bridge {
    fn new(session: Session) -> io::Result<(Self, Socket)> {
        let (ours, theirs) = UnixStream::pair()?;
        ours.set_nonblocking(true)?;
        // Whatever waits in the kernel delays later replies, and can no longer be dropped as stale.
        SockRef::from(&theirs).set_send_buffer_size(4096)?;
        Ok((Self { session, socket: Private::new(ours), closed: false }, theirs.into()))
    }

    fn interest(&self) -> PollFd<'_> {
        let mut events = PollFlags::empty();
        events.set(PollFlags::POLLIN, self.session.room() > 0);
        events.set(PollFlags::POLLOUT, !self.session.incoming.is_empty());
        PollFd::new(self.socket.as_fd(), events)
    }

    /// Moves bytes between the socket and the session, and gives the line what is due.
    fn carry(&mut self, line: &mut Line) {
        let socket = SockRef::from(&*self.socket);
        if let Ok(count) = socket.send_with_flags(&self.session.incoming, libc::MSG_NOSIGNAL) {
            self.session.incoming.drain(..count);
        }
        let mut bytes = vec![0; self.session.room()];
        if !bytes.is_empty()
            && let Ok(count) = (&*self.socket).read(&mut bytes)
        {
            self.session.write(&bytes[..count]);
        }
        // With no events asked for, only a hang-up makes it ready.
        self.closed = crate::stream::wait_for(&self.socket, PollFlags::empty(), Some(Duration::ZERO));
        self.session.transmit(Instant::now(), &mut line.unsent);
    }
}
