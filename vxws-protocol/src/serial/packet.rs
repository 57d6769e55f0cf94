//! Packets on a serial line: COBS framing around a header, a payload and a CRC-32.

use byteorder::{ByteOrder, LittleEndian, WriteBytesExt};

const VERSION: u8 = 1;
const HEADER_SIZE: usize = 13;
pub(super) const MAX_PAYLOAD: usize = 256;
/// Header, checksum, stuffing and two delimiters.
pub(super) const OVERHEAD: usize = HEADER_SIZE + 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// The host asks for a session.
    Open,
    /// Bytes, or with none, an acknowledgement and a sign of life.
    Data,
    /// As `Data`, from a side that has seen later bytes than the ones it waits for.
    Gap,
    /// The session is over, or unknown.
    Reset,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Packet {
    pub kind: Kind,
    pub session: u32,
    /// Where the payload starts in the sender's stream.
    pub offset: u32,
    /// How much of the other stream the sender has.
    pub received: u32,
    pub payload: Vec<u8>,
}

impl Packet {
    pub fn reset(session: u32) -> Self {
        Self { kind: Kind::Reset, session, offset: 0, received: 0, payload: Vec::new() }
    }

    pub fn encode(&self, line: &mut Vec<u8>) {
        let mut bytes = vec![VERSION << 4 | self.kind as u8];
        bytes.resize(HEADER_SIZE, 0);
        LittleEndian::write_u32_into(&[self.session, self.offset, self.received], &mut bytes[1..]);
        bytes.extend_from_slice(&self.payload);
        let checksum = crc32fast::hash(&bytes);
        _ = bytes.write_u32::<LittleEndian>(checksum);
        // The first delimiter ends whatever noise came before.
        line.push(0);
        line.extend(cobs::encode_vec(&bytes));
        line.push(0);
    }

    fn decode(stuffed: &[u8]) -> Option<Self> {
        let bytes = cobs::decode_vec(stuffed).ok()?;
        let (checked, checksum) = bytes.split_last_chunk::<4>()?;
        let (header, payload) = checked.split_first_chunk::<HEADER_SIZE>()?;
        if crc32fast::hash(checked) != LittleEndian::read_u32(checksum) || header[0] >> 4 != VERSION {
            return None;
        }
        let kind = *[Kind::Open, Kind::Data, Kind::Gap, Kind::Reset].get(usize::from(header[0] & 15))?;
        let word = |index: usize| LittleEndian::read_u32(&header[1 + 4 * index..]);
        Some(Self { kind, session: word(0), offset: word(1), received: word(2), payload: payload.to_vec() })
    }
}

/// Finds the sound packets in what a line delivers.
#[derive(Default)]
pub(super) struct Deframer {
    stuffed: Vec<u8>,
}

impl Deframer {
    pub fn push(&mut self, byte: u8) -> Option<Packet> {
        if byte != 0 {
            if self.stuffed.len() <= MAX_PAYLOAD + OVERHEAD {
                self.stuffed.push(byte);
            }
            return None;
        }
        let packet = if self.stuffed.is_empty() { None } else { Packet::decode(&self.stuffed) };
        self.stuffed.clear();
        packet
    }
}
