//! The words that supervisor and worker both map, so that a renewal or a sign of life costs no message.

use std::fs::File;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use nix::sys::memfd::{MFdFlags, memfd_create};

use crate::sys;

#[derive(Clone, Copy)]
pub enum Process {
    Supervisor,
    Worker,
}

#[derive(Clone, Copy)]
pub struct Vitals {
    renewed_at: &'static AtomicU64,
    has_tasks: &'static AtomicU64,
    is_stopping: &'static AtomicU64,
    /// By [`Process`].
    pulses: &'static [AtomicU64; 2],
}

impl Vitals {
    pub fn create() -> io::Result<(Self, File)> {
        let file = File::from(memfd_create(c"vitals", MFdFlags::MFD_CLOEXEC)?);
        Ok((Self::map(&file)?, file))
    }

    pub fn map(file: &File) -> io::Result<Self> {
        let [renewed_at, has_tasks, is_stopping, pulses @ ..] = sys::shared_words::<5>(file)?;
        Ok(Self { renewed_at, has_tasks, is_stopping, pulses })
    }

    /// Has the lease run from `time` on the monotonic clock.
    pub fn renew(self, time: Duration) {
        self.renewed_at.store(time.as_nanos() as u64, Release);
    }

    pub fn renewed_at(self) -> Duration {
        Duration::from_nanos(self.renewed_at.load(Acquire))
    }

    pub fn set_has_tasks(self, has_tasks: bool) {
        self.has_tasks.store(has_tasks.into(), Release);
    }

    /// Whether G tasks run by themselves, and so may be moving the robot without a lease.
    pub fn has_tasks(self) -> bool {
        self.has_tasks.load(Acquire) != 0
    }

    pub fn set_stopping(self, is_stopping: bool) {
        self.is_stopping.store(is_stopping.into(), Release);
    }

    /// Whether the worker began a stop that has not settled. The stop function may crash before that is reported.
    pub fn is_stopping(self) -> bool {
        self.is_stopping.load(Acquire) != 0
    }

    pub fn beat(self, process: Process) {
        self.pulses[process as usize].fetch_add(1, Release);
    }

    /// A count that changes while `process` watches over the robot.
    pub fn pulse(self, process: Process) -> u64 {
        self.pulses[process as usize].load(Acquire)
    }
}
