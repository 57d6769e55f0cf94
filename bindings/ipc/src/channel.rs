//! The device under a pipe or socket stream.

use std::io;
use std::os::fd::{OwnedFd, RawFd};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use lisp::scoped::io::{Device, Direction};
use unixio::ownership::{Held, Sharing, close, close_unshared};
use unixio::spawn::Child;
use unixio::{descriptor, lock, socket};

use crate::arguments::cells;

lisp::scoped::listener!(|_, event| {
    if event == lisp::scoped::Event::ForkedChild {
        close_unshared(Sharing::Nobody);
    }
});

/// How long `close` waits for a child that has lost both its pipes. One that takes longer is reaped later.
const REAPING_PATIENCE: Duration = Duration::from_millis(500);

/// One end of a pipe, or a connected socket.
pub struct Channel {
    descriptor: Held,
    is_socket: bool,
    /// The process at the other end, which the two pipes to it share.
    child: Mutex<Option<Arc<Child>>>,
}

impl Channel {
    pub fn pipe(descriptor: OwnedFd, sharing: Sharing, child: Option<Arc<Child>>) -> Arc<Channel> {
        Arc::new(Channel {
            descriptor: Held::new(descriptor, sharing),
            is_socket: false,
            child: child.into(),
        })
    }

    pub fn socket(descriptor: OwnedFd) -> Arc<Channel> {
        Arc::new(Channel {
            descriptor: Held::new(descriptor, Sharing::Everyone),
            is_socket: true,
            child: None.into(),
        })
    }
}

impl Device for Channel {
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match descriptor::read(self.descriptor.number(), cells(buffer)) {
            // A peer that dies with input unread resets the connection, and that is the end too.
            Err(error) if error.kind() == io::ErrorKind::ConnectionReset => Ok(0),
            outcome => outcome,
        }
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        match self.is_socket {
            // The stream does the waiting, and serves other clients meanwhile.
            true => socket::send_to(self.descriptor.number(), &[], bytes, libc::MSG_DONTWAIT),
            false => descriptor::write(self.descriptor.number(), bytes),
        }
    }

    fn close(&self, _: Direction) {
        if !self.is_socket {
            close(self.descriptor.number()).ok();
        }
        let child = lock(&self.child).take();
        if let Some(mut child) = child.and_then(Arc::into_inner) {
            child.reap_within(REAPING_PATIENCE);
        }
    }

    fn descriptor(&self) -> Option<RawFd> {
        Some(self.descriptor.number()).filter(|&number| number >= 0)
    }
}
