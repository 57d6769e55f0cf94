//! The classic protocol of 1990, as a codec without I/O. `docs/protocol-classic.md` gives the bytes.

mod decoder;

use byteorder::{BigEndian, ByteOrder, WriteBytesExt};
pub use decoder::{Decoded, RequestDecoder};

/// The buffer size of a host that names none.
pub const DEFAULT_BUFFER_SIZE: u32 = 16384;
/// The priority of a host that names none.
pub const DEFAULT_PRIORITY: u8 = 128;
/// The task options of a host that names none.
pub const DEFAULT_OPTIONS: u8 = 0x1c;
/// The function that turns a name into an address.
pub const FIND_SYMBOL: &str = "_findsymbol";

mod tag {
    pub const CHAR: u8 = 0;
    pub const SHORT: u8 = 1;
    pub const LONG: u8 = 2;
    pub const FLOAT: u8 = 3;
    pub const DOUBLE: u8 = 4;
    pub const SYMBOL: u8 = 5;
    pub const VECTOR: u8 = 6;
    pub const END: u8 = 8;
}

/// The seven bytes with which a host starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opening {
    /// From 0, the highest, to 255.
    pub priority: u8,
    pub options: u8,
    pub buffer_size: u32,
}

impl Opening {
    pub const SIZE: usize = 7;

    pub fn encode(self, out: &mut Vec<u8>) {
        out.extend([0, self.priority, self.options]);
        _ = out.write_u32::<BigEndian>(self.buffer_size);
    }

    /// `None` when the bytes are not from a vxws host.
    pub fn decode(bytes: [u8; Self::SIZE]) -> Option<Self> {
        let [zero, priority, options, size @ ..] = bytes;
        (zero == 0).then_some(Self { priority, options, buffer_size: BigEndian::read_u32(&size) })
    }
}

/// One call.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub entry: Entry,
    pub arguments: Vec<Argument>,
    pub result: ResultType,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    Address(u32),
    Name(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Argument {
    Char(u8),
    Short(u16),
    Long(i32),
    Float(f32),
    /// A name, passed as its address.
    Symbol(Vec<u8>),
    /// Untyped bytes. Numbers in them are big-endian and four bytes wide.
    Vector(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultType {
    Integer,
    Float,
    /// This many bytes from the returned pointer.
    Vector(u32),
}

impl Request {
    /// A request for the address of `name`.
    pub fn find_symbol(name: &str) -> Self {
        let arguments = vec![Argument::Vector(name.into())];
        Self { entry: Entry::Name(FIND_SYMBOL.into()), arguments, result: ResultType::Integer }
    }

    /// Lengths must be below 2^30, the most that the format can say.
    pub fn encode(&self, out: &mut Vec<u8>) {
        match &self.entry {
            Entry::Address(address) => _ = tagged(out, tag::LONG).write_u32::<BigEndian>(*address),
            Entry::Name(name) => put_counted(out, tag::SYMBOL, name),
        }
        for argument in &self.arguments {
            match argument {
                Argument::Char(number) => out.extend([tag::CHAR, *number]),
                Argument::Short(number) => _ = tagged(out, tag::SHORT).write_u16::<BigEndian>(*number),
                Argument::Long(number) => _ = tagged(out, tag::LONG).write_i32::<BigEndian>(*number),
                Argument::Float(number) => _ = tagged(out, tag::FLOAT).write_f32::<BigEndian>(*number),
                Argument::Symbol(name) => put_counted(out, tag::SYMBOL, name),
                Argument::Vector(bytes) => put_counted(out, tag::VECTOR, bytes),
            }
        }
        out.push(tag::END);
        match self.result {
            ResultType::Integer => out.push(tag::LONG),
            ResultType::Float => out.push(tag::FLOAT),
            ResultType::Vector(length) => put_length(out, tag::VECTOR, length),
        }
    }
}

/// Appends `tag`, for what follows it. Writing to a vector cannot fail.
fn tagged(out: &mut Vec<u8>, tag: u8) -> &mut Vec<u8> {
    out.push(tag);
    out
}

fn put_length(out: &mut Vec<u8>, tag: u8, length: u32) {
    match length {
        ..0x80 => out.extend([tag, length as u8]),
        0x80..0x4000 => _ = tagged(out, tag).write_u16::<BigEndian>(0x8000 | length as u16),
        _ => _ = tagged(out, tag).write_u32::<BigEndian>(0xc000_0000 | length),
    }
}

fn put_counted(out: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    put_length(out, tag, bytes.len() as u32);
    out.extend_from_slice(bytes);
}

/// The room that a vector takes in the buffer, with its one to four terminating bytes.
pub(crate) fn padded(length: usize) -> usize {
    (length | 3) + 1
}

/// Whether vectors that take `total` bytes fit a buffer. The last hundred bytes are not theirs.
pub(crate) fn fits(total: usize, buffer_size: u32) -> bool {
    total == 0 || total < buffer_size.saturating_sub(100) as usize
}

/// Why a call failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Status {
    #[error("no such symbol on the target; check the name, and that vxwserv has its library (--load)")]
    NoSuchSymbol = 1,
    #[error("the target did not understand the entry")]
    BadEntryTag,
    #[error("the vectors do not fit the buffer; connect with a larger buffer size")]
    VectorsDoNotFit,
    #[error("the target did not understand an argument")]
    BadArgumentTag,
    #[error("more than 32 arguments")]
    TooManyArguments,
    #[error("the request ended inside its arguments")]
    InputEnded,
    #[error("the target has no memory for this; use a smaller buffer or result")]
    NoMemory,
    #[error(
        "the call does not fit the function's signature; check the number and types of the arguments and \
         the result type (the target's log has the details)"
    )]
    SignatureMismatch,
    #[error("the result is a null pointer, or does not fit the result type")]
    BadResult,
    #[error("not permitted, or the target is stopped (the target's log has the reason)")]
    NotPermitted,
}

impl Status {
    const ALL: [Self; 10] = [
        Self::NoSuchSymbol,
        Self::BadEntryTag,
        Self::VectorsDoNotFit,
        Self::BadArgumentTag,
        Self::TooManyArguments,
        Self::InputEnded,
        Self::NoMemory,
        Self::SignatureMismatch,
        Self::BadResult,
        Self::NotPermitted,
    ];
}

/// The answer to one request.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Integer(i32),
    Float(f32),
    Vector(Vec<u8>),
    Failed(Status),
}

/// A reply began with a byte that is no status.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:#04x} is not a vxws status")]
pub struct UnknownStatus(pub u8);

impl Reply {
    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Integer(number) => _ = tagged(out, 0).write_i32::<BigEndian>(*number),
            Self::Float(number) => _ = tagged(out, 0).write_f32::<BigEndian>(*number),
            Self::Vector(bytes) => tagged(out, 0).extend_from_slice(bytes),
            Self::Failed(status) => out.push(*status as u8),
        }
    }

    /// Yields the reply at the start of `bytes` and its size, or `Ok(None)` until all of it is there.
    /// A reply does not carry its type, so `expected` is that of the request.
    pub fn decode(bytes: &[u8], expected: ResultType) -> Result<Option<(Self, usize)>, UnknownStatus> {
        let Some((&status, rest)) = bytes.split_first() else { return Ok(None) };
        if status != 0 {
            let known = Status::ALL.get(usize::from(status) - 1).ok_or(UnknownStatus(status))?;
            return Ok(Some((Self::Failed(*known), 1)));
        }
        Ok(match expected {
            ResultType::Integer => rest.get(..4).map(|word| (Self::Integer(BigEndian::read_i32(word)), 5)),
            ResultType::Float => rest.get(..4).map(|word| (Self::Float(BigEndian::read_f32(word)), 5)),
            ResultType::Vector(length) => {
                rest.get(..length as usize).map(|body| (Self::Vector(body.to_vec()), 1 + body.len()))
            }
        })
    }
}
