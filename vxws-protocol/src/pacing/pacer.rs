//! The frames that wait their turn at one end of a link.
//!
//! Invariant: while a frame waits, a mark is in flight, so a `Passed` comes to let it go.

use std::collections::VecDeque;
use std::time::Duration;

use super::window::Window;
use crate::v2::{Terms, put_piece};

/// What a piece takes beside its part: a frame's length, id and tag.
const PIECE_OVERHEAD: usize = 9;
/// A frame above this size is moved into the queue, and a smaller one copied, so that its buffer is kept.
const MOVED: usize = 16 << 10;

/// Lets frames onto the wire in order, as the window allows. Whatever else is put on the wire overtakes them.
///
/// Each `frame` is one encoded frame, and is left with any contents. `clock` is read only when it is needed.
pub struct Pacer {
    window: Window,
    waiting: VecDeque<(u32, Vec<u8>)>,
    /// How much of the first has left in pieces.
    head_sent: usize,
    backlog: usize,
}

impl Pacer {
    pub fn new(terms: Terms) -> Self {
        Self { window: Window::new(terms), waiting: VecDeque::new(), head_sent: 0, backlog: 0 }
    }

    pub fn set_terms(&mut self, terms: Terms) {
        self.window.set_terms(terms);
    }

    /// The bytes that wait here.
    pub fn backlog(&self) -> usize {
        self.backlog
    }

    /// Whether a frame from [`send_unpaced`](Self::send_unpaced) is in the way of a stop.
    pub fn is_overdrawn(&self) -> bool {
        self.window.is_overdrawn()
    }

    #[inline]
    pub fn send(&mut self, id: u32, frame: &mut Vec<u8>, wire: &mut Vec<u8>, clock: &impl Fn() -> Duration) {
        let size = frame.len();
        if self.waiting.is_empty() && size <= self.window.room(clock) {
            append(frame, wire);
            return self.window.sent(size, false, wire, clock);
        }
        self.backlog += size;
        self.waiting.push_back((id, if size > MOVED { std::mem::take(frame) } else { frame.clone() }));
        self.release(wire, clock);
    }

    /// Sends a frame whole whatever its size, unless others wait.
    #[inline]
    pub fn send_unpaced(
        &mut self,
        id: u32,
        frame: &mut Vec<u8>,
        wire: &mut Vec<u8>,
        clock: &impl Fn() -> Duration,
    ) {
        if !self.waiting.is_empty() {
            return self.send(id, frame, wire, clock);
        }
        let size = frame.len();
        append(frame, wire);
        if size > self.window.first_size() {
            self.window.sent(size, true, wire, clock);
        }
    }

    /// Takes a `Passed`, and sends what there is now room for.
    pub fn passed(&mut self, mark: u32, wire: &mut Vec<u8>, clock: &impl Fn() -> Duration) {
        self.window.passed(mark, clock());
        self.release(wire, clock);
    }

    /// Takes back the frame `from` and those behind it, or all if that one is not here. Yields their ids.
    ///
    /// One that has left in part is never completed, so its receiver makes nothing of it.
    pub fn withdraw(&mut self, from: Option<u32>) -> Vec<u32> {
        let first = self.waiting.iter().position(|(id, _)| Some(*id) == from).unwrap_or(0);
        let withdrawn = self.waiting.drain(first..).map(|(id, _)| id).collect();
        if first == 0 {
            self.head_sent = 0;
        }
        self.backlog = self.waiting.iter().map(|(_, frame)| frame.len()).sum::<usize>() - self.head_sent;
        withdrawn
    }

    /// Sends in bursts of at most half a window, so that one is on its way while the other is answered.
    fn release(&mut self, wire: &mut Vec<u8>, clock: &impl Fn() -> Duration) {
        while let Some((_, head)) = self.waiting.front() {
            let (room, size) = (self.window.room(clock), self.window.size());
            let least = (head.len() - self.head_sent + PIECE_OVERHEAD).min(size / 4).max(2 * PIECE_OVERHEAD);
            if room < least {
                if !self.window.awaits_room() {
                    self.window.sent(0, true, wire, clock);
                }
                return;
            }
            let burst = self.fill(room.min(size / 2), wire);
            self.window.sent(burst, true, wire, clock);
        }
    }

    /// Puts at most `room` bytes on the wire, and says how many.
    fn fill(&mut self, room: usize, wire: &mut Vec<u8>) -> usize {
        let start = wire.len();
        while let Some((_, head)) = self.waiting.front() {
            let (left, rest) = (room - (wire.len() - start), &head[self.head_sent..]);
            let count = if self.head_sent == 0 && rest.len() <= left {
                wire.extend_from_slice(rest);
                rest.len()
            } else if left > PIECE_OVERHEAD && (wire.len() == start || left >= room / 2) {
                let part = &rest[..rest.len().min(left - PIECE_OVERHEAD)];
                put_piece(self.head_sent, part, wire);
                part.len()
            } else {
                break;
            };
            self.backlog -= count;
            self.head_sent += count;
            if self.head_sent == head.len() {
                self.waiting.pop_front();
                self.head_sent = 0;
            }
        }
        wire.len() - start
    }
}

#[inline]
fn append(frame: &mut Vec<u8>, wire: &mut Vec<u8>) {
    if wire.is_empty() {
        // A large vector is not copied again.
        std::mem::swap(wire, frame);
    } else {
        wire.extend_from_slice(frame);
    }
}
