//! Joins the pieces of a frame.

use crate::v2::{DecodeError, Frame};

/// It grows with the bytes that arrive, never with a declared length.
#[derive(Default)]
pub struct Assembler {
    bytes: Vec<u8>,
}

impl Assembler {
    /// Takes the part that goes at `offset`, and yields the encoded frame once it is whole. A part at 0 starts
    /// afresh. After an error the stream has lost its place.
    pub fn push(&mut self, offset: u32, part: &[u8]) -> Result<Option<Vec<u8>>, DecodeError> {
        if offset == 0 {
            self.bytes = Vec::new();
        } else if offset as usize != self.bytes.len() {
            return Err(DecodeError::Truncated);
        }
        self.bytes.extend_from_slice(part);
        match Frame::split(&self.bytes)? {
            None => Ok(None),
            Some(frame) if frame.size() == self.bytes.len() => Ok(Some(std::mem::take(&mut self.bytes))),
            Some(_) => Err(DecodeError::TooLarge),
        }
    }
}
