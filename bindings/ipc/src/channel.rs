//! The device under a pipe or socket stream, and descriptors that a program may close by number.

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{IntoRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use lisp::scoped::io::{Device, Direction};
use unixio::lock;
use unixio::spawn::Child;
use unixio::{descriptor, socket};

use crate::arguments::cells;

/// Which copies of this process keep a descriptor. A child sees the end of its input only when every
/// holder has closed it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub enum Sharing {
    Everyone,
    /// Not the copy that `(piped-fork)` makes.
    PlainForks,
    Nobody,
}

type Table = BTreeMap<RawFd, (Arc<AtomicI32>, Sharing)>;

fn table() -> MutexGuard<'static, Table> {
    static HELD: Mutex<Table> = Mutex::new(BTreeMap::new());
    lock(&HELD)
}

/// An owned descriptor whose number becomes -1 if the program closes it with `unix:close`. Otherwise the
/// collector would later close whatever had been given that number since.
pub struct Held(Arc<AtomicI32>);

impl Held {
    pub fn new(descriptor: OwnedFd, sharing: Sharing) -> Held {
        let number = descriptor.into_raw_fd();
        let held = Arc::new(AtomicI32::new(number));
        if let Some((stale, _)) = table().insert(number, (held.clone(), sharing)) {
            stale.store(-1, SeqCst);
        }
        Held(held)
    }

    pub fn number(&self) -> RawFd {
        self.0.load(SeqCst)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        if self.number() >= 0 {
            close(self.number()).ok();
        }
    }
}

/// Closes a descriptor, whoever holds it.
pub fn close(number: RawFd) -> io::Result<()> {
    if let Some((held, _)) = table().remove(&number) {
        held.store(-1, SeqCst);
    }
    descriptor::close(number)
}

/// Closes the descriptors whose sharing is `least` or stricter.
pub fn close_unshared(least: Sharing) {
    let numbers: Vec<_> =
        table().iter().filter(|(_, held)| held.1 >= least).map(|(&number, _)| number).collect();
    numbers.into_iter().for_each(|number| drop(close(number)));
}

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
