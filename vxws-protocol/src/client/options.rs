//! Where a target is, and how to talk to it.

use std::path::PathBuf;
use std::time::Duration;

use super::Error;
use crate::{DEFAULT_PORT, Key, MAX_BUFFER_SIZE, classic};

#[derive(Clone, Debug)]
pub struct Options {
    /// A name or an address. The default is the local machine.
    pub host: String,
    pub port: u16,
    /// Tries ten ports, from `port` upward. A reconnect goes only to the port that answered.
    pub scan: bool,
    /// A serial line to use instead of TCP.
    pub serial: Option<Serial>,
    /// `None` takes vxws 2 where the target offers it.
    pub protocol: Option<Protocol>,
    /// With a key the connection is encrypted vxws 2, or it fails.
    pub key: Option<Key>,
    /// Room for one call's vectors, at four bytes a number. `None` is 16384 on a classic connection,
    /// and [`MAX_BUFFER_SIZE`] on vxws 2.
    pub buffer_size: Option<u32>,
    /// From 0, the highest, to 255. `None` leaves scheduling to the target.
    pub priority: Option<u8>,
    /// VxWorks task options. Only original targets use them.
    pub task_options: u8,
    /// Bounds the connect and each request. `None` waits for ever.
    pub timeout: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Serial {
    pub device: PathBuf,
    pub baud: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Classic,
    V2,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            host: "localhost".into(),
            port: DEFAULT_PORT,
            scan: false,
            serial: None,
            protocol: None,
            key: None,
            buffer_size: None,
            priority: None,
            task_options: classic::DEFAULT_OPTIONS,
            timeout: Some(Duration::from_secs(10)),
        }
    }
}

impl Options {
    pub(super) fn check(&self) -> Result<(), Error> {
        if self.key.is_some() && self.protocol == Some(Protocol::Classic) {
            return Err(Error::invalid("the classic protocol cannot use a key; leave out one of the two"));
        }
        if self.timeout == Some(Duration::ZERO) {
            return Err(Error::invalid("the timeout must be more than zero"));
        }
        match self.buffer_size {
            Some(size) if !(128..=MAX_BUFFER_SIZE).contains(&size) => Err(Error::invalid(format_args!(
                "a buffer size of {size} is out of range; give one from 128 to {MAX_BUFFER_SIZE} (64 MiB)"
            ))),
            _ => Ok(()),
        }
    }

    pub(super) fn buffer_size_on(&self, protocol: Protocol) -> u32 {
        self.buffer_size.unwrap_or(match protocol {
            Protocol::Classic => classic::DEFAULT_BUFFER_SIZE,
            Protocol::V2 => MAX_BUFFER_SIZE,
        })
    }
}
