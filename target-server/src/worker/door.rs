//! Accepts connections, decides who gets in, and chooses the protocol for each.

use std::fs::File;
use std::io;
use std::net::{IpAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use socket2::{Socket, TcpKeepalive};
use tracing::{debug, error, info, warn};
use vxws_protocol::classic::{self, Decoded, Opening, Reply, RequestDecoder, Status};
use vxws_protocol::noise::Handshake;
use vxws_protocol::v2::{self, Failure, FailureCode, Frame, Request, Response, answer};
use vxws_protocol::{Key, serial, stream};

use super::connection::Connection;
use super::lobby::{MAX_CONNECTIONS, Place};
use super::peer::Peer;
use super::{Worker, owner, spawn};

/// How long a peer has to send its opening and, with a key, to authenticate.
const OPENING_TIME: Duration = Duration::from_secs(5);
const SERIAL_OPENING_TIME: Duration = Duration::from_secs(15);
/// Room for a probe and no more, for a peer that is not admitted.
const STRANGER_BUFFER: u32 = 256;
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// What a peer may do without a key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trust {
    Nothing,
    Classic,
    Everything,
}

pub fn accept_forever(worker: &'static Worker, listener: &TcpListener) -> ! {
    loop {
        let Ok((stream, remote)) = listener.accept() else {
            // Out of descriptors, or the peer has already left.
            std::thread::sleep(Duration::from_millis(10));
            continue;
        };
        let address = remote.ip().to_canonical();
        let is_our_user = || {
            let user = stream.local_addr().ok().and_then(|local| owner::of(remote, local));
            user.is_some_and(|user| user == 0 || user == nix::unistd::geteuid().as_raw())
        };
        let trust = if worker.key.is_none() && address.is_loopback() && is_our_user() {
            Trust::Everything
        } else if worker.config.allow_classic.iter().any(|network| network.contains(&address)) {
            Trust::Classic
        } else {
            Trust::Nothing
        };
        let socket = Socket::from(stream);
        // Frees the place of a host that vanished without a word.
        let keepalive =
            TcpKeepalive::new().with_time(Duration::from_secs(30)).with_interval(Duration::from_secs(5));
        _ = socket.set_tcp_nodelay(true).and_then(|()| socket.set_tcp_keepalive(&keepalive));
        receive(worker, socket, Some(address), remote.to_string(), trust);
    }
}

/// Serves the serial line, and opens it again if it fails, as when an adapter is unplugged.
pub fn serve_serial(worker: &'static Worker, mut line: File) {
    let (config, Some(device)) = (worker.config, &worker.config.serial) else { return };
    let trust = if config.trust_serial { Trust::Everything } else { Trust::Nothing };
    // Renewals pass through this thread, so no client may starve it.
    worker.priorities.enter_monitor();
    let mut has_complained = false;
    loop {
        let cause = serial::serve(&line, config.baud, |socket| {
            has_complained = false;
            receive(worker, socket, None, device.display().to_string(), trust);
        });
        if !std::mem::replace(&mut has_complained, true) {
            error!("the serial line {device:?} failed ({cause}); waiting for it to return");
        }
        std::thread::sleep(RETRY_PAUSE);
        // If it is still the same device, our own lock refuses this, and the old descriptor is tried again.
        line = serial::open(device, config.baud).unwrap_or(line);
    }
}

/// `address` is `None` on the serial line.
fn receive(worker: &'static Worker, socket: Socket, address: Option<IpAddr>, name: String, trust: Trust) {
    let socket = Arc::new(socket);
    let place = worker.lobby.enter(socket.clone(), address, trust != Trust::Nothing);
    let peer = Peer::new(place.id, name.clone(), socket);
    let visit = Visit { worker, peer, place, trust, is_serial: address.is_none() };
    let serve = move || match visit.run() {
        Err(why) if why.kind() == io::ErrorKind::UnexpectedEof => debug!("{name} left during its opening"),
        Err(why) if worker.lobby.may_log_refusal() => warn!("refused {name}: {why}"),
        _ => {}
    };
    if let Err(error) = spawn("connection", serve) {
        error!("cannot serve a new connection: {error}");
    }
}

struct Visit {
    worker: &'static Worker,
    peer: Peer,
    place: Place,
    trust: Trust,
    is_serial: bool,
}

impl Visit {
    /// Serves the connection to its end. An error says why it was not admitted.
    fn run(mut self) -> io::Result<()> {
        self.start_probation();
        // Judged on the first byte, so that a browser is not kept waiting for the rest.
        self.peer.receive()?;
        let opening = if self.peer.inbox.bytes()[0] == 0 { Opening::decode(self.peer.take()?) } else { None };
        let opening = opening.ok_or_else(|| io::Error::other("it does not speak vxws"))?;
        let admitted = self.trust != Trust::Nothing && self.place.admit();
        if admitted {
            self.peer.set_probation(None);
        }
        let mut decoder = RequestDecoder::new(if admitted { opening.buffer_size } else { STRANGER_BUFFER });
        let first = self.peer.next_request(&mut decoder)?;
        let is_probe =
            |probe| matches!(&first, Decoded::Request(r) if *r == classic::Request::find_symbol(probe));
        let (plain, keyed) = (is_probe(v2::PLAIN_PROBE), is_probe(v2::KEYED_PROBE));

        let (code, why) = match (&self.worker.key, self.trust) {
            (Some(key), _) if keyed => return self.serve_v2(Some(key)),
            (None, _) if keyed => (answer::NO_KEY_HERE, "it has a key, and this target has none (--key)"),
            (_, Trust::Everything) if admitted && plain => return self.serve_v2(None),
            _ if admitted => {
                let asked = Some(opening.priority).filter(|priority| *priority != classic::DEFAULT_PRIORITY);
                self.worker.priorities.enter_client(self.priority(asked));
                info!("connection {} from {}, classic", self.peer.id, self.peer.name);
                super::classic::serve(self.worker, self.peer, decoder, first);
                return Ok(());
            }
            (Some(_), Trust::Nothing) => (answer::KEY_NEEDED, "it has no key, and is not in --allow-classic"),
            (None, Trust::Nothing) => {
                (answer::NOT_ADMITTED, "it is not our user or root, nor in --allow-classic")
            }
            _ => (answer::TOO_MANY_CONNECTIONS, "the limit of connections is reached"),
        };
        self.peer.turn_away(&if plain || keyed {
            Reply::Integer(code)
        } else {
            Reply::Failed(Status::NotPermitted)
        });
        Err(io::Error::other(why))
    }

    fn start_probation(&mut self) {
        self.peer.set_probation(Some(if self.is_serial { SERIAL_OPENING_TIME } else { OPENING_TIME }));
    }

    fn priority(&self, asked: Option<u8>) -> Option<u8> {
        asked.or(self.worker.config.realtime.then_some(classic::DEFAULT_PRIORITY))
    }

    fn serve_v2(mut self, key: Option<&Key>) -> io::Result<()> {
        if self.trust != Trust::Nothing {
            self.start_probation();
        }
        Reply::Integer(answer::SWITCH).encode(self.peer.outbox.buffer());
        self.peer.send_all()?;
        if let Some(key) = key {
            let mut handshake = Handshake::target(key)?;
            handshake.read(&self.peer.take()?)?;
            self.peer.outbox.buffer().extend(handshake.write()?);
            self.peer.send_all()?;
            stream::encrypt(handshake, self.is_serial, &mut self.peer.inbox, &mut self.peer.outbox)?;
        }
        // The handshake's first message could be a replay. Only a record that opens proves the key.
        let (id, version, priority) = self.read_hello()?;
        let refusal = if version < v2::VERSION {
            Failure::new(
                FailureCode::Unsupported,
                format!("it speaks version {}, not {version}", v2::VERSION),
            )
        } else if !self.place.admit() {
            Failure::new(
                FailureCode::Limit,
                format!("it has reached its limit of {MAX_CONNECTIONS} connections"),
            )
        } else {
            let protection = if key.is_some() { "encrypted" } else { "not encrypted" };
            info!("connection {} from {}, vxws 2, {protection}", self.peer.id, self.peer.name);
            _ = Response::Welcome(self.worker.welcome()).encode(id, self.peer.outbox.buffer());
            let priority = self.priority(priority);
            Connection::serve(self.worker, self.peer, self.place, priority);
            return Ok(());
        };
        _ = Response::Failed(refusal.clone()).encode(id, self.peer.outbox.buffer());
        self.peer.send_all()?;
        self.peer.part();
        Err(io::Error::other(refusal))
    }

    fn read_hello(&mut self) -> io::Result<(u32, u16, Option<u8>)> {
        loop {
            if let Some(frame) = Frame::split(self.peer.inbox.bytes()).map_err(io::Error::other)? {
                let (id, size) = (frame.id, frame.size());
                let Ok(Request::Hello { version, priority }) = frame.request() else {
                    return Err(io::Error::other("its first message is no hello"));
                };
                self.peer.inbox.consume(size);
                return Ok((id, version, priority));
            }
            self.peer.receive()?;
        }
    }
}
