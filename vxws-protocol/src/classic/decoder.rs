//! Reads classic requests from bytes that arrive in pieces of any size.
//!
//! Invariant: memory grows only with bytes that have arrived and that fit the buffer. What does not
//! fit is skipped, so that the stream keeps its place.

use std::mem;

use byteorder::{BigEndian, ByteOrder};

use super::{Argument, Entry, Request, ResultType, Status, fits, padded, tag};
use crate::{MAX_ARGUMENTS, MAX_BUFFER_SIZE, MAX_NAME};

/// What one request came to.
#[derive(Clone, Debug, PartialEq)]
pub enum Decoded {
    Request(Request),
    /// It was read to its end but cannot be made. Answer with the status, and read on.
    Refused(Status),
    /// Its length is unknown. Answer with the status, and close the connection.
    Fatal(Status),
}

/// The server's half of a classic connection, after the opening.
#[derive(Debug)]
pub struct RequestDecoder {
    buffer_size: u32,
    /// The tag and the fixed part of the item being read.
    head: Vec<u8>,
    body: Option<Body>,
    entry: Option<Entry>,
    arguments: Vec<Argument>,
    arguments_ended: bool,
    vector_bytes: usize,
    refusal: Option<Status>,
}

/// The bytes of a name or vector that is being read.
#[derive(Debug)]
struct Body {
    tag: u8,
    missing: usize,
    /// `None` when they are being skipped.
    kept: Option<Vec<u8>>,
}

impl RequestDecoder {
    pub fn new(buffer_size: u32) -> Self {
        Self {
            buffer_size: buffer_size.min(MAX_BUFFER_SIZE),
            head: Vec::new(),
            body: None,
            entry: None,
            arguments: Vec::new(),
            arguments_ended: false,
            vector_bytes: 0,
            refusal: None,
        }
    }

    /// Takes bytes from the front of `input` up to the end of the next request. Yields `None` when it
    /// has taken them all and needs more.
    pub fn decode(&mut self, input: &mut &[u8]) -> Option<Decoded> {
        loop {
            self.read_body(input)?;
            self.head.push(*input.split_off_first()?);
            match self.head_size() {
                Err(status) => return Some(Decoded::Fatal(status)),
                Ok(size) if self.head.len() < size => continue,
                Ok(_) => {}
            }
            let decoded = self.accept_head();
            self.head.clear();
            if decoded.is_some() {
                return decoded;
            }
        }
    }

    /// Takes back the last request, so that the next one needs no allocation for its arguments.
    pub fn recycle(&mut self, mut request: Request) {
        if self.arguments.is_empty() {
            request.arguments.clear();
            self.arguments = request.arguments;
        }
    }

    /// Whether the input so far ends inside a request.
    pub fn is_inside_request(&self) -> bool {
        self.entry.is_some() || self.body.is_some() || !self.head.is_empty()
    }

    /// The size that the head will have, as far as its bytes so far can tell.
    fn head_size(&self) -> Result<usize, Status> {
        let counted = match self.head.get(1) {
            None | Some(..0x80) => 2,
            Some(0x80..0xc0) => 3,
            Some(_) => 5,
        };
        match (self.entry.is_some(), self.arguments_ended, self.head[0]) {
            (false, _, tag::LONG) => Ok(5),
            (false, _, tag::SYMBOL) => Ok(counted),
            (false, ..) => Err(Status::BadEntryTag),
            (_, true, tag::CHAR..=tag::DOUBLE) | (_, false, tag::END) => Ok(1),
            (_, true, tag::VECTOR) => Ok(counted),
            (_, false, _) if self.arguments.len() == MAX_ARGUMENTS => Err(Status::TooManyArguments),
            (_, false, tag::CHAR) => Ok(2),
            (_, false, tag::SHORT) => Ok(3),
            (_, false, tag::LONG | tag::FLOAT) => Ok(5),
            (_, false, tag::SYMBOL | tag::VECTOR) => Ok(counted),
            _ => Err(Status::BadArgumentTag),
        }
    }

    fn accept_head(&mut self) -> Option<Decoded> {
        let (kind, digits) = (self.head[0], &self.head[1..]);
        let number = if digits.is_empty() { 0 } else { BigEndian::read_uint(digits, digits.len()) as u32 };
        let length = match digits.len() {
            2 => number & 0x3fff,
            _ => number & 0x3fff_ffff,
        };
        if self.arguments_ended {
            return self.finish(match kind {
                tag::VECTOR => ResultType::Vector(length),
                tag::FLOAT | tag::DOUBLE => ResultType::Float,
                _ => ResultType::Integer,
            });
        }
        match kind {
            tag::LONG if self.entry.is_none() => self.entry = Some(Entry::Address(number)),
            tag::CHAR => self.arguments.push(Argument::Char(number as u8)),
            tag::SHORT => self.arguments.push(Argument::Short(number as u16)),
            tag::LONG => self.arguments.push(Argument::Long(number as i32)),
            tag::FLOAT => self.arguments.push(Argument::Float(f32::from_bits(number))),
            tag::END => self.arguments_ended = true,
            _ => self.begin_body(kind, length as usize),
        }
        None
    }

    fn begin_body(&mut self, kind: u8, length: usize) {
        let keep = if kind == tag::VECTOR {
            self.vector_bytes = self.vector_bytes.saturating_add(padded(length));
            if !fits(self.vector_bytes, self.buffer_size) {
                self.refusal = Some(Status::VectorsDoNotFit);
            }
            self.refusal.is_none()
        } else {
            // A skipped name is left empty, and no symbol has that name.
            length <= MAX_NAME
        };
        self.body = Some(Body { tag: kind, missing: length, kept: keep.then(Vec::new) });
    }

    /// Yields `None` while a body lacks bytes.
    fn read_body(&mut self, input: &mut &[u8]) -> Option<()> {
        let Some(body) = &mut self.body else { return Some(()) };
        let piece = input.split_off(..body.missing.min(input.len()))?;
        body.missing -= piece.len();
        if let Some(kept) = &mut body.kept {
            kept.extend_from_slice(piece);
        }
        let body = self.body.take_if(|body| body.missing == 0)?;
        let bytes = body.kept.unwrap_or_default();
        match body.tag {
            tag::VECTOR => self.arguments.push(Argument::Vector(bytes)),
            _ if self.entry.is_none() => self.entry = Some(Entry::Name(bytes)),
            _ => self.arguments.push(Argument::Symbol(bytes)),
        }
        Some(())
    }

    fn finish(&mut self, result: ResultType) -> Option<Decoded> {
        let request =
            Request { entry: self.entry.take()?, arguments: mem::take(&mut self.arguments), result };
        self.arguments_ended = false;
        self.vector_bytes = 0;
        Some(match (self.refusal.take(), result) {
            (Some(status), _) => Decoded::Refused(status),
            (_, ResultType::Vector(length)) if length > MAX_BUFFER_SIZE => Decoded::Refused(Status::NoMemory),
            _ => Decoded::Request(request),
        })
    }
}
