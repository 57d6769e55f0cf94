//! Keys, and the Noise session that they open. All cryptography is `snow`'s.

use std::fmt;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use snow::{Builder, HandshakeState, StatelessTransportState};

const PATTERN: &str = "Noise_NNpsk0_25519_AESGCM_SHA256";
const FILE_LABEL: &str = "vxws-key-1";
/// The size of each of the two handshake messages.
pub const HANDSHAKE_SIZE: usize = 48;
pub(crate) const TAG_SIZE: usize = 16;

/// A secret that a target shares with its hosts.
#[derive(Clone, PartialEq, Eq)]
pub struct Key([u8; 32]);

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Key(..)")
    }
}

impl Key {
    /// Writes a new random key that only its owner can read. Never replaces a file.
    pub fn create(path: &Path) -> io::Result<Self> {
        let mut key = Self([0; 32]);
        getrandom::fill(&mut key.0).map_err(|error| io::Error::other(error.to_string()))?;
        let digits: String = key.0.iter().map(|byte| format!("{byte:02x}")).collect();
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
        let written = writeln!(file, "{FILE_LABEL} {digits}").and_then(|()| file.sync_all());
        written.inspect_err(|_| drop(std::fs::remove_file(path)))?;
        Ok(key)
    }

    /// Reads a key file. The error names the file and the remedy.
    pub fn read(path: &Path) -> io::Result<Self> {
        let explain =
            |kind, cause: &str| io::Error::new(kind, format!("cannot use the key {path:?}: {cause}"));
        let mut text = Vec::new();
        let metadata = File::open(path)
            .and_then(|file| (&file).take(1024).read_to_end(&mut text).and_then(|_| file.metadata()))
            .map_err(|error| explain(error.kind(), &format!("{error}; `vxwserv keygen FILE` makes one")))?;
        let key = Self::parse(&text).ok_or_else(|| {
            explain(io::ErrorKind::InvalidData, "it is not a vxws key; `vxwserv keygen FILE` makes one")
        })?;
        if metadata.mode() & 0o006 != 0 {
            let cause = "every user can read or change it; run `chmod 600` on it";
            return Err(explain(io::ErrorKind::PermissionDenied, cause));
        }
        Ok(key)
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?.trim_start_matches('\u{feff}').trim();
        let digits = text.strip_prefix(FILE_LABEL)?.trim_start().chars().map(|digit| digit.to_digit(16));
        let digits: [u32; 64] = digits.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        Some(Self(std::array::from_fn(|index| (digits[2 * index] << 4 | digits[2 * index + 1]) as u8)))
    }
}

/// The peer has another key, or the bytes were changed or replayed on the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("authentication failed")]
pub struct AuthenticationFailed;

impl From<snow::Error> for AuthenticationFailed {
    fn from(_: snow::Error) -> Self {
        Self
    }
}

impl From<AuthenticationFailed> for io::Error {
    fn from(failure: AuthenticationFailed) -> Self {
        Self::new(io::ErrorKind::InvalidData, failure)
    }
}

/// One side of the handshake. The host writes and then reads; the target reads and then writes.
pub struct Handshake(HandshakeState);

impl Handshake {
    pub fn host(key: &Key) -> Result<Self, AuthenticationFailed> {
        Ok(Self(Self::builder(key)?.build_initiator()?))
    }

    pub fn target(key: &Key) -> Result<Self, AuthenticationFailed> {
        Ok(Self(Self::builder(key)?.build_responder()?))
    }

    fn builder(key: &Key) -> Result<Builder<'_>, snow::Error> {
        Builder::new(PATTERN.parse()?).prologue(crate::v2::KEYED_PROBE.as_bytes())?.psk(0, &key.0)
    }

    pub fn write(&mut self) -> Result<[u8; HANDSHAKE_SIZE], AuthenticationFailed> {
        let mut message = [0; HANDSHAKE_SIZE];
        self.0.write_message(&[], &mut message)?;
        Ok(message)
    }

    pub fn read(&mut self, message: &[u8; HANDSHAKE_SIZE]) -> Result<(), AuthenticationFailed> {
        self.0.read_message(message, &mut [])?;
        Ok(())
    }

    /// Yields a cipher for sending and one for receiving.
    pub(crate) fn finish(self) -> Result<(Cipher, Cipher), AuthenticationFailed> {
        let session = Arc::new(self.0.into_stateless_transport_mode()?);
        Ok((Cipher { session: session.clone(), nonce: 0 }, Cipher { session, nonce: 0 }))
    }
}

/// One direction of a session. Records are counted, so none can be replayed, dropped or reordered.
pub(crate) struct Cipher {
    session: Arc<StatelessTransportState>,
    nonce: u64,
}

impl Cipher {
    /// Appends a record: its length in two bytes, the ciphertext and the tag.
    pub fn seal(&mut self, plain: &[u8], out: &mut Vec<u8>) -> Result<(), AuthenticationFailed> {
        let length = plain.len() + TAG_SIZE;
        out.extend((length as u16).to_le_bytes());
        let start = out.len();
        out.resize(start + length, 0);
        self.session.write_message(self.nonce, plain, &mut out[start..])?;
        self.nonce += 1;
        Ok(())
    }

    pub fn open(&mut self, sealed: &[u8], plain: &mut [u8]) -> Result<usize, AuthenticationFailed> {
        let length = self.session.read_message(self.nonce, sealed, plain)?;
        self.nonce += 1;
        Ok(length)
    }
}
