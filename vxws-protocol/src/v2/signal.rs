//! The messages of revision 3, which pace a connection and prove that its host is alive.

use std::time::Duration;

use super::wire::{Reader, Wire, wire_enum, wire_struct};
use super::{DecodeError, Frame, put_frame};

/// Starts the body of a frame that holds part of another. The id is that part's offset.
pub(crate) const PIECE: u8 = 27;

/// Handled as soon as it arrives, and never queued by its sender. Times are on the target's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// From a host that is about to arm. From here on, only its pulses renew its lease.
    Terms(Terms),
    /// From the host, which was alive and could hear at `proof`. Answered by a `Tick`.
    Pulse {
        proof: u64,
    },
    Tick {
        time: u64,
    },
    /// From either end. Answered by `Passed` with the same id, once there is room for more.
    Mark,
    Passed,
}

wire_enum! { Signal:
    22 => Terms(terms),
    23 => Pulse { proof },
    24 => Tick { time },
    25 => Mark,
    26 => Passed,
}

/// How both ends pace what they send, and what the next arming asks of G's loops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// The quickest round trip that the host has seen.
    pub round_trip: Duration,
    /// How long a signal may have to wait behind other bytes, each way.
    pub queue_time: Duration,
    /// The bytes that may be in flight before the link has shown that it carries more.
    pub first_window: u32,
    pub deadline: Option<Duration>,
}
wire_struct!(Terms: round_trip, queue_time, first_window, deadline);

impl Wire for Duration {
    fn put(&self, out: &mut Vec<u8>) {
        (self.as_nanos() as u64).put(out);
    }

    fn take(from: &mut Reader) -> Result<Self, DecodeError> {
        u64::take(from).map(Self::from_nanos)
    }
}

impl Signal {
    /// Appends this as a frame.
    pub fn encode(&self, id: u32, out: &mut Vec<u8>) {
        _ = put_frame(id, out, |out| self.put(out));
    }
}

impl<'a> Frame<'a> {
    /// `None` for a request, a response or a piece.
    #[inline]
    pub fn signal(&self) -> Option<Result<Signal, DecodeError>> {
        matches!(self.body.first(), Some(22..PIECE)).then(|| Signal::take(&mut Reader::new(self.body)))
    }

    /// The part of another frame that this one holds, if it is a piece.
    #[inline]
    pub fn piece(&self) -> Option<&'a [u8]> {
        self.body.strip_prefix(&[PIECE])
    }
}

pub(crate) fn put_piece(offset: usize, part: &[u8], out: &mut Vec<u8>) {
    _ = put_frame(offset as u32, out, |out| {
        out.push(PIECE);
        out.extend_from_slice(part);
    });
}
