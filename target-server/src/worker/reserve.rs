//! Threads and descriptors that are kept back, so that a stop gets in when the target has run out of them.
//!
//! Invariant: no visitor keeps an usher from the next one for long, unless its stop is under way.

use std::fs::File;
use std::io;
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit};
use socket2::Socket;

use crate::lock;
use crate::realtime::Priorities;

const USHERS: usize = 3;
/// One for each usher's visitor, one for the next, and one to ask who that is.
const SPARE_DESCRIPTORS: usize = USHERS + 2;
/// Connections leave this many descriptors to the drivers, whose stop function may have to open something.
const HEADROOM: u64 = 12;
const STACK_SIZE: usize = 512 << 10;
/// A host speaks as soon as it has connected.
const FIRST_WORD: Duration = Duration::from_millis(10);

type Visit = Box<dyn FnOnce(&Seat) + Send>;

pub struct Reserve {
    ushers: Vec<(Sender<Visit>, Arc<Seat>)>,
    spares: Mutex<Vec<File>>,
}

/// An usher's visitor, and the time until which it need not make room for another.
#[derive(Default)]
pub struct Seat(Mutex<Option<(Arc<Socket>, Instant)>>);

impl Seat {
    pub fn keep_for(&self, time: Duration) {
        lock(&self.0).iter_mut().for_each(|(_, until)| *until = Instant::now() + time);
    }
}

impl Reserve {
    pub fn new(priorities: Priorities) -> io::Result<Self> {
        let start_usher = |_| {
            let ((sender, visits), seat) = (channel::<Visit>(), Arc::<Seat>::default());
            let shared = seat.clone();
            std::thread::Builder::new().name("usher".into()).stack_size(STACK_SIZE).spawn(move || {
                priorities.enter_monitor();
                for visit in visits {
                    visit(&shared);
                    *lock(&shared.0) = None;
                }
            })?;
            Ok((sender, seat))
        };
        let reserve = Self {
            ushers: (0..USHERS).map(start_usher).collect::<io::Result<_>>()?,
            spares: Mutex::default(),
        };
        reserve.refill();
        Ok(reserve)
    }

    /// Takes back the spare descriptors that were given up, as far as there are any.
    pub fn refill(&self) {
        let mut spares = lock(&self.spares);
        let missing = SPARE_DESCRIPTORS - spares.len();
        spares.extend((0..missing).map_while(|_| File::open("/dev/null").ok()));
    }

    /// Runs `open`, and again in the place of a spare descriptor if there was no other. Also says which it was.
    pub fn open<T>(&self, open: impl Fn() -> io::Result<T>) -> (io::Result<T>, bool) {
        match open() {
            Err(error) if is_out_of_descriptors(&error) && self.release() => (open(), true),
            opened => (opened, false),
        }
    }

    pub fn release(&self) -> bool {
        lock(&self.spares).pop().is_some()
    }

    /// Has an usher run `visit`. If all are busy, it waits until a visitor can be sent away.
    pub fn seat(&self, socket: Arc<Socket>, visit: impl FnOnce(&Seat) + Send + 'static) {
        loop {
            if let Some((usher, seat)) = self.ushers.iter().find(|(_, seat)| lock(&seat.0).is_none()) {
                *lock(&seat.0) = Some((socket, Instant::now() + FIRST_WORD));
                _ = usher.send(Box::new(visit));
                return;
            }
            let seated = self.ushers.iter().filter_map(|(_, seat)| lock(&seat.0).clone());
            if let Some((idlest, _)) =
                seated.filter(|(_, until)| *until < Instant::now()).min_by_key(|it| it.1)
            {
                _ = idlest.shutdown(Shutdown::Both);
            }
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

pub fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE))
}

pub fn descriptor_limit() -> u64 {
    getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft)
}

/// The lowest free number is always taken, so a high one means that few are left.
pub fn is_among_the_last(descriptor: impl AsFd) -> bool {
    descriptor.as_fd().as_raw_fd() as u64 + HEADROOM >= descriptor_limit()
}
