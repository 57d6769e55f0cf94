//! Accepts connections, decides who gets in, and chooses the protocol for each.

use std::fs::File;
use std::io;
use std::net::{IpAddr, TcpListener};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use nix::poll::PollFlags;
use socket2::{Socket, TcpKeepalive};
use tracing::{debug, error, info, warn};
use vxws_protocol::classic::{self, Decoded, Opening, Reply, RequestDecoder, Status};
use vxws_protocol::noise::Handshake;
use vxws_protocol::stream::wait_for;
use vxws_protocol::v2::{self, Failure, FailureCode, Request, Response, answer};
use vxws_protocol::{Key, serial, stream};

use super::connection::Connection;
use super::lobby::{MAX_CONNECTIONS, Place};
use super::peer::Peer;
use super::reserve::{self, Seat};
use super::{Worker, crowded, owner, spawn};

/// How long a peer has to send its opening and, with a key, to authenticate.
const OPENING_TIME: Duration = Duration::from_secs(5);
const SERIAL_OPENING_TIME: Duration = Duration::from_secs(15);
/// How long a peer that has begun its opening keeps an usher from others.
const HANDSHAKE_TIME: Duration = Duration::from_secs(1);
/// Room for a probe and no more, for a peer that is not admitted.
const STRANGER_BUFFER: u32 = 256;
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// What a peer may do without a key.
#[derive(Clone)]
enum Trust {
    Nothing,
    /// Nothing, because the check failed for this reason.
    Unknown(String),
    Classic,
    Everything,
}

impl Trust {
    fn is_some(&self) -> bool {
        matches!(self, Self::Classic | Self::Everything)
    }
}

pub fn accept_forever(worker: &'static Worker, listener: &TcpListener) -> ! {
    let reserve = &worker.reserve;
    loop {
        // Without a descriptor `accept` fails at once, so a spare is given up only for a peer that is there.
        if !wait_for(listener, PollFlags::POLLIN, None) {
            continue;
        }
        reserve.refill();
        let (Ok((stream, remote)), mut is_short) = reserve.open(|| listener.accept()) else {
            // Not even a spare descriptor, or the peer has already left.
            std::thread::sleep(Duration::from_millis(10));
            continue;
        };
        let address = remote.ip().to_canonical();
        let (mut user, mut obstacle) = (None, None);
        if worker.key.is_none() && address.is_loopback() {
            let (owner, took_spare) = reserve.open(|| owner::of(remote, stream.local_addr()?));
            is_short |= took_spare;
            match owner {
                Ok(owner) => user = owner,
                Err(error) => {
                    obstacle = Some(format!("it cannot tell which user this is ({error}); use a key"))
                }
            }
            reserve.refill();
        }
        let trust = if user.is_some_and(|user| user == 0 || user == nix::unistd::geteuid().as_raw()) {
            Trust::Everything
        } else if worker.config.allow_classic.iter().any(|network| network.contains(&address)) {
            Trust::Classic
        } else {
            obstacle.map_or(Trust::Nothing, Trust::Unknown)
        };
        let socket = Socket::from(stream);
        // Frees the place of a host that vanished without a word.
        let keepalive =
            TcpKeepalive::new().with_time(Duration::from_secs(30)).with_interval(Duration::from_secs(5));
        _ = socket.set_tcp_nodelay(true).and_then(|()| socket.set_tcp_keepalive(&keepalive));
        receive(worker, socket, Some(address), remote.to_string(), trust, is_short);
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
            receive(worker, socket, None, device.display().to_string(), trust.clone(), false);
        });
        if reserve::is_out_of_descriptors(&cause) && worker.reserve.release() {
            continue;
        }
        if !std::mem::replace(&mut has_complained, true) {
            error!("the serial line {device:?} failed ({cause}); waiting for it to return");
        }
        std::thread::sleep(RETRY_PAUSE);
        // If it is still the same device, our own lock refuses this, and the old descriptor is tried again.
        line = serial::open(device, config.baud).unwrap_or(line);
    }
}

/// `address` is `None` on the serial line. `is_short` says that the socket took a spare descriptor.
fn receive(
    worker: &'static Worker,
    socket: Socket,
    address: Option<IpAddr>,
    name: String,
    trust: Trust,
    is_short: bool,
) {
    let socket = Arc::new(socket);
    let place = worker.lobby.enter(socket.clone(), address, trust.is_some());
    let peer = Peer::new(place.id, name, socket.clone());
    let mut visit = Visit { worker, peer, place, trust, is_serial: address.is_none(), shortage: None };
    let shortage = if is_short || reserve::is_among_the_last(&socket) {
        let limit = reserve::descriptor_limit();
        format!(
            "the target has run out of file descriptors (its limit is {limit}); close connections, or raise `ulimit -n` (LimitNOFILE)"
        )
    } else {
        // A thread that cannot start drops its body, so the visit follows once there is one.
        let (sender, receiver) = mpsc::channel::<Visit>();
        match spawn("connection", move || {
            receiver.recv().into_iter().for_each(|it| it.attend(&Seat::default()))
        }) {
            Ok(_) => return drop(sender.send(visit)),
            Err(error) => format!(
                "the target has run out of threads ({error}); close connections, or raise `ulimit -u` (TasksMax)"
            ),
        }
    };
    visit.shortage = Some(shortage);
    worker.reserve.seat(socket, |seat| visit.attend(seat));
}

struct Visit {
    worker: &'static Worker,
    peer: Peer,
    place: Place,
    trust: Trust,
    is_serial: bool,
    /// What the target has run out of, with the remedy. The peer can then only stop it.
    shortage: Option<String>,
}

impl Visit {
    fn attend(self, seat: &Seat) {
        let (worker, name) = (self.worker, self.peer.name.clone());
        match self.run(seat) {
            Err(why) if why.kind() == io::ErrorKind::UnexpectedEof => {
                debug!("{name} left during its opening")
            }
            Err(why) if worker.lobby.may_log_refusal() => warn!("refused {name}: {why}"),
            _ => {}
        }
    }

    /// Serves the connection to its end. An error says why it was not admitted.
    fn run(mut self, seat: &Seat) -> io::Result<()> {
        self.start_probation();
        // Judged on the first byte, so that a browser is not kept waiting for the rest.
        self.peer.receive()?;
        seat.keep_for(HANDSHAKE_TIME);
        let opening = if self.peer.inbox.bytes()[0] == 0 { Opening::decode(self.peer.take()?) } else { None };
        let opening = opening.ok_or_else(|| io::Error::other("it does not speak vxws"))?;
        let admitted = self.trust.is_some() && self.admit();
        if admitted {
            self.peer.set_probation(None);
        }
        let mut decoder = RequestDecoder::new(if admitted { opening.buffer_size } else { STRANGER_BUFFER });
        let first = self.peer.next_request(&mut decoder)?;
        let is_probe =
            |probe| matches!(&first, Decoded::Request(r) if *r == classic::Request::find_symbol(probe));
        let (plain, keyed) = (is_probe(v2::PLAIN_PROBE), is_probe(v2::KEYED_PROBE));

        let (code, why) = match (&self.worker.key, &self.trust) {
            (Some(key), _) if keyed => return self.serve_v2(Some(key), seat),
            (None, _) if keyed => (answer::NO_KEY_HERE, "it has a key, and this target has none (--key)"),
            (_, Trust::Everything | Trust::Unknown(_)) if plain => return self.serve_v2(None, seat),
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
            (_, Trust::Unknown(why)) => (answer::NOT_ADMITTED, why.as_str()),
            _ => (answer::TOO_MANY_CONNECTIONS, self.shortage.as_deref().unwrap_or_default()),
        };
        self.peer.turn_away(&match code {
            _ if plain || keyed => Reply::Integer(code),
            answer::TOO_MANY_CONNECTIONS => Reply::Failed(Status::NoMemory),
            _ => Reply::Failed(Status::NotPermitted),
        });
        Err(io::Error::other(why))
    }

    fn admit(&mut self) -> bool {
        if self.shortage.is_none() && !self.place.admit() {
            self.shortage =
                Some(format!("the target has its limit of {MAX_CONNECTIONS} connections; close some"));
        }
        self.shortage.is_none()
    }

    fn start_probation(&mut self) {
        self.peer.set_probation(Some(if self.is_serial { SERIAL_OPENING_TIME } else { OPENING_TIME }));
    }

    fn priority(&self, asked: Option<u8>) -> Option<u8> {
        asked.or(self.worker.config.realtime.then_some(classic::DEFAULT_PRIORITY))
    }

    fn serve_v2(mut self, key: Option<&Key>, seat: &Seat) -> io::Result<()> {
        if self.trust.is_some() {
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
        let (id, Some(Request::Hello { version, priority })) = self.peer.next_short_request()? else {
            return Err(io::Error::other("its first message is no hello"));
        };
        let refusal = if version < v2::VERSION {
            Failure::new(
                FailureCode::Unsupported,
                format!("it speaks version {}, not {version}", v2::VERSION),
            )
        } else if let Trust::Unknown(why) = &self.trust {
            Failure::new(FailureCode::NotPermitted, why)
        } else {
            self.admit();
            _ = Response::Welcome(self.worker.welcome(version)).encode(id, self.peer.outbox.buffer());
            if let Some(shortage) = self.shortage {
                if self.worker.lobby.may_log_refusal() {
                    warn!("{} can only stop the target: {shortage}", self.peer.name);
                }
                self.peer.send_all()?;
                return crowded::serve(self.worker, self.peer, &shortage, seat);
            }
            let protection = if key.is_some() { "encrypted" } else { "not encrypted" };
            info!("connection {} from {}, vxws 2, {protection}", self.peer.id, self.peer.name);
            let priority = self.priority(priority);
            Connection::serve(self.worker, self.peer, self.place, priority);
            return Ok(());
        };
        _ = Response::Failed(refusal.clone()).encode(id, self.peer.outbox.buffer());
        self.peer.send_all()?;
        self.peer.part();
        Err(io::Error::other(refusal))
    }
}
