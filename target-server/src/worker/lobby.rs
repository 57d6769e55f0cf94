//! Counts connections, so that peers which have not been admitted cannot crowd out those that have.

use std::collections::HashMap;
use std::net::{IpAddr, Shutdown};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use socket2::Socket;

use crate::control::ConnectionId;
use crate::lock;

pub const MAX_CONNECTIONS: usize = 1024;
/// Of peers that have yet to authenticate.
const MAX_WAITING: usize = 256;
/// Refusals beyond this many a second are not logged.
const LOGGED_REFUSALS: u32 = 10;

#[derive(Default)]
pub struct Lobby(Mutex<State>);

#[derive(Default)]
struct State {
    last_id: ConnectionId,
    /// The oldest first.
    waiting: Vec<Waiting>,
    admitted: usize,
    refusals: Option<(Instant, u32)>,
}

struct Waiting {
    id: ConnectionId,
    address: Option<IpAddr>,
    trusted: bool,
    socket: Arc<Socket>,
}

/// A connection's place, first in the lobby and then inside. Dropping it gives the place up.
pub struct Place {
    lobby: &'static Lobby,
    pub id: ConnectionId,
    admitted: bool,
}

impl Lobby {
    /// When the lobby is full, the oldest peer from the address that has the most makes room.
    pub fn enter(&'static self, socket: Arc<Socket>, address: Option<IpAddr>, trusted: bool) -> Place {
        let mut state = lock(&self.0);
        let rivals = || state.waiting.iter().enumerate().filter(|(_, other)| other.trusted == trusted);
        if rivals().count() >= if trusted { MAX_CONNECTIONS } else { MAX_WAITING } {
            let mut counts = HashMap::new();
            rivals().for_each(|(_, other)| *counts.entry(other.address).or_insert(0) += 1);
            if let Some((index, _)) = rivals().rev().max_by_key(|(_, other)| counts[&other.address]) {
                _ = state.waiting.remove(index).socket.shutdown(Shutdown::Both);
            }
        }
        state.last_id += 1;
        let id = state.last_id;
        state.waiting.push(Waiting { id, address, trusted, socket });
        Place { lobby: self, id, admitted: false }
    }

    pub fn may_log_refusal(&self) -> bool {
        let mut state = lock(&self.0);
        state.refusals.take_if(|(since, _)| since.elapsed() > Duration::from_secs(1));
        let (_, count) = state.refusals.get_or_insert((Instant::now(), 0));
        *count += 1;
        *count <= LOGGED_REFUSALS
    }
}

impl Place {
    /// Moves the connection inside, unless the limit is reached.
    pub fn admit(&mut self) -> bool {
        let mut state = lock(&self.lobby.0);
        if !self.admitted && state.admitted < MAX_CONNECTIONS {
            self.admitted = true;
            state.admitted += 1;
            state.waiting.retain(|other| other.id != self.id);
        }
        self.admitted
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut state = lock(&self.lobby.0);
        state.admitted -= usize::from(self.admitted);
        state.waiting.retain(|other| other.id != self.id);
    }
}
