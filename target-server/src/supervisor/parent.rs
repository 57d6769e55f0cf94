//! The program that started this target as its `LocalTarget`.

use std::io::{self, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::parent_id;
use std::time::Duration;

use nix::poll::PollFlags;
use vxws_protocol::stream::wait_for;

/// How often to look whether the parent is alive. A child that it forked may hold the tether open.
pub const CHECK: Duration = Duration::from_millis(200);

pub struct Parent {
    tether: UnixStream,
    id: u32,
}

impl Parent {
    pub fn on_standard_input() -> io::Result<Self> {
        Ok(Self { tether: io::stdin().as_fd().try_clone_to_owned()?.into(), id: parent_id() })
    }

    /// Sends the port, or why there is none. Only the first report gets through.
    pub fn report(&self, text: &str) -> io::Result<()> {
        (&self.tether).write_all(text.as_bytes())?;
        self.tether.shutdown(Shutdown::Write)
    }

    pub fn is_gone(&self) -> bool {
        parent_id() != self.id || wait_for(&self.tether, PollFlags::POLLIN, Some(Duration::ZERO))
    }
}

impl AsFd for Parent {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.tether.as_fd()
    }
}
