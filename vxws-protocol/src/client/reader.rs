//! Turns the bytes that arrive on a vxws 2 link into messages.

use std::io;

use crate::pacing::Assembler;
use crate::stream::Inbox;
use crate::v2::{DecodeError, Frame, Response, Signal};

/// A frame above this size that came in pieces is decoded by whoever waits for it, so that pulses go on meanwhile.
const DECODED_LATER: usize = 256 << 10;

pub(super) enum Arrival {
    Response(Response),
    Encoded(Vec<u8>),
    Signal(Signal),
}

pub(super) struct Reader {
    pub inbox: Inbox,
    assembler: Assembler,
}

impl Reader {
    pub fn new(inbox: Inbox) -> Self {
        Self { inbox, assembler: Assembler::default() }
    }

    /// Takes the next whole message, with its id.
    #[inline]
    pub fn next(&mut self) -> io::Result<Option<(u32, Arrival)>> {
        self.split().map_err(io::Error::other)
    }

    #[inline]
    fn split(&mut self) -> Result<Option<(u32, Arrival)>, DecodeError> {
        while let Some(frame) = Frame::split(self.inbox.bytes())? {
            let arrival = match (frame.piece(), frame.signal()) {
                (Some(part), _) => self.assembler.push(frame.id, part)?.map(assembled).transpose()?,
                (None, Some(signal)) => Some((frame.id, Arrival::Signal(signal?))),
                (None, None) => Some((frame.id, Arrival::Response(frame.response()?))),
            };
            self.inbox.consume(frame.size());
            if arrival.is_some() {
                return Ok(arrival);
            }
        }
        Ok(None)
    }
}

fn assembled(bytes: Vec<u8>) -> Result<(u32, Arrival), DecodeError> {
    let id = Frame::whole(&bytes)?.id;
    Ok((
        id,
        if bytes.len() > DECODED_LATER {
            Arrival::Encoded(bytes)
        } else {
            Arrival::Response(decode(&bytes)?)
        },
    ))
}

pub(super) fn decode(frame: &[u8]) -> Result<Response, DecodeError> {
    Frame::whole(frame)?.response()
}
