//! vxws 2, as a codec without I/O. `docs/protocol.md` gives the bytes and the rules.

mod message;
mod signal;
mod wire;

use std::time::Duration;

use byteorder::{ByteOrder, LittleEndian};
pub use message::{
    Call, Crash, Entry, Failure, FailureCode, Reply, Request, Response, SampleSource, State, Symbol,
    SymbolKind, TargetStatus, Task, Welcome,
};
pub(crate) use signal::put_piece;
pub use signal::{Signal, Terms};
use wire::{Reader, Wire};

use crate::{MAX_BUFFER_SIZE, ResultType, Value};

/// The oldest revision, which every peer speaks.
pub const VERSION: u16 = 2;
/// The newest revision. Two peers speak the lower of theirs, and from 3 on it has [`Signal`]s and pieces.
pub const NEWEST_VERSION: u16 = 3;
/// The name that a host without a key gives to `findsymbol`. No C name has a space.
pub const PLAIN_PROBE: &str = "vxws 2";
/// The name that a host with a key gives to `findsymbol`.
pub const KEYED_PROBE: &str = "vxws 2 keyed";
/// The largest frame. Numbers take twice the room that the classic buffer counts for them.
pub const MAX_FRAME: usize = 2 * MAX_BUFFER_SIZE as usize + (1 << 20);
/// How deep structs and lists may nest in one value.
pub const MAX_DEPTH: usize = 32;
/// The most list items and struct members in one frame. Numbers in vectors do not count.
pub const MAX_ITEMS: usize = 1 << 20;
/// The most requests that a host may have unanswered.
pub const MAX_UNANSWERED: usize = 4096;
/// The leases that a target grants.
pub const LEASES: std::ops::RangeInclusive<Duration> = Duration::from_millis(5)..=Duration::from_secs(3600);
/// What a target lets a G loop take beyond its period.
pub const DEADLINES: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(3600);
/// The periods at which a target samples.
pub const PERIODS: std::ops::RangeInclusive<Duration> =
    Duration::from_micros(50)..=Duration::from_secs(86400);

/// What `findsymbol` answers to a probe. Any other answer, such as -1, means classic only.
pub mod answer {
    /// The connection now speaks vxws 2.
    pub const SWITCH: i32 = 0x7678_7732;
    pub const KEY_NEEDED: i32 = -2;
    pub const NO_KEY_HERE: i32 = -3;
    pub const NOT_ADMITTED: i32 = -4;
    pub const TOO_MANY_CONNECTIONS: i32 = -5;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("a frame ends too early")]
    Truncated,
    #[error("a frame is too large or too deeply nested")]
    TooLarge,
    #[error("{tag} is no known {of}")]
    UnknownTag { of: &'static str, tag: u8 },
    #[error("a name is not UTF-8")]
    NotText,
    #[error("a matrix has a ragged last row")]
    Ragged,
}

/// One message, not yet decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// Chosen by the host for a request, and repeated in what answers it.
    pub id: u32,
    body: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Yields the frame at the start of `bytes`, or `Ok(None)` until all of it is there. After an
    /// error the stream has lost its place.
    pub fn split(bytes: &'a [u8]) -> Result<Option<Self>, DecodeError> {
        let Some((length, rest)) = bytes.split_at_checked(4) else { return Ok(None) };
        let length = LittleEndian::read_u32(length) as usize;
        if length > MAX_FRAME {
            return Err(DecodeError::TooLarge);
        }
        let Some(frame) = rest.get(..length) else { return Ok(None) };
        let (id, body) = frame.split_at_checked(4).ok_or(DecodeError::Truncated)?;
        Ok(Some(Self { id: LittleEndian::read_u32(id), body }))
    }

    /// As [`split`](Self::split), where all of the frame must be there.
    pub fn whole(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        Self::split(bytes)?.ok_or(DecodeError::Truncated)
    }

    /// The bytes that the frame takes in the stream.
    pub fn size(&self) -> usize {
        8 + self.body.len()
    }

    /// Bytes after the last known field are ignored, so that later versions can add fields.
    pub fn request(&self) -> Result<Request, DecodeError> {
        let request = Request::take(&mut Reader::new(self.body))?;
        match &request {
            Request::Call(call) | Request::Subscribe { call, .. } => well_formed(&call.arguments)?,
            Request::WriteVariable { value, .. } => well_formed([value])?,
            _ => {}
        }
        Ok(request)
    }

    /// As [`request`](Self::request), but a call by name takes `spare`, and uses its storage.
    pub fn request_reusing(&self, spare: &mut Option<Call>) -> Result<Request, DecodeError> {
        let Some(rest) = self.body.strip_prefix(&message::CALL_BY_NAME) else { return self.request() };
        let Some(spare) = spare.take() else { return self.request() };
        let call = message::refill_call(spare, &mut Reader::new(rest))?;
        well_formed(&call.arguments)?;
        Ok(Request::Call(call))
    }

    pub fn response(&self) -> Result<Response, DecodeError> {
        let response = Response::take(&mut Reader::new(self.body))?;
        match &response {
            Response::Returned(reply) => {
                well_formed(reply.written.iter().map(|(_, value)| value).chain([&reply.value]))?;
            }
            Response::Sample { value, .. } => well_formed([value])?,
            _ => {}
        }
        Ok(response)
    }
}

fn well_formed<'a>(values: impl IntoIterator<Item = &'a Value>) -> Result<(), DecodeError> {
    if values.into_iter().any(|value| value.is_malformed(MAX_DEPTH)) {
        Err(DecodeError::Ragged)
    } else {
        Ok(())
    }
}

/// A message would pass [`MAX_FRAME`]. Nothing of it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the message is larger than the limit of {} MiB; send it in parts", MAX_FRAME >> 20)]
pub struct TooLarge;

fn put_frame(id: u32, out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) -> Result<(), TooLarge> {
    let start = out.len();
    (0u32, id).put(out);
    body(out);
    let length = out.len() - start - 4;
    if length > MAX_FRAME {
        out.truncate(start);
        return Err(TooLarge);
    }
    LittleEndian::write_u32(&mut out[start..], length as u32);
    Ok(())
}

impl Request {
    /// Appends this as a frame.
    pub fn encode(&self, id: u32, out: &mut Vec<u8>) -> Result<(), TooLarge> {
        put_frame(id, out, |out| self.put(out))
    }
}

impl Response {
    /// Appends this as a frame.
    pub fn encode(&self, id: u32, out: &mut Vec<u8>) -> Result<(), TooLarge> {
        put_frame(id, out, |out| self.put(out))
    }
}

pub(crate) fn encode_call(
    id: u32,
    entry: crate::Entry,
    result: ResultType,
    arguments: &[Value],
    out: &mut Vec<u8>,
) -> Result<(), TooLarge> {
    put_frame(id, out, |out| message::put_call(entry, result, arguments, out))
}
