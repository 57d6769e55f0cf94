//! The two things that can end a wait early: its deadline and its caller.

use std::time::{Duration, Instant};

use super::{Error, ErrorKind};

/// The longest that a wait goes without asking its hook.
pub(super) const SLICE: Duration = Duration::from_millis(20);

/// Asked during every wait whether to give up: after a signal, and at least every 20 ms.
///
/// It runs on the waiting thread with no lock held, so it may use the same client. A call made from
/// it runs after the one that is being waited for.
pub type Interrupt<'a> = &'a mut dyn FnMut() -> bool;

/// The [`Interrupt`] of a caller that never gives up: pass `&mut never`.
pub fn never() -> bool {
    false
}

pub(super) struct Wait<'a> {
    pub began: Instant,
    pub timeout: Option<Duration>,
    pub interrupt: Interrupt<'a>,
    /// Whether the request waits its turn on the target, as calls do. Only such a wait keeps a lease by
    /// calls, and only such a request has others queued behind it.
    pub in_order: bool,
}

impl<'a> Wait<'a> {
    pub fn new(timeout: Option<Duration>, interrupt: Interrupt<'a>) -> Self {
        Self { began: Instant::now(), timeout, interrupt, in_order: true }
    }

    /// A wait that starts now, and lasts no longer than `limit` or than what is left of this one.
    pub fn at_most(&mut self, limit: Duration) -> Wait<'_> {
        Wait::new(Some(self.left().min(limit)), self.interrupt)
    }

    /// This wait, for a request that the target answers at once.
    pub fn out_of_order(&mut self) -> Wait<'_> {
        Wait { began: self.began, timeout: self.timeout, interrupt: self.interrupt, in_order: false }
    }

    pub fn left(&self) -> Duration {
        self.timeout.map_or(Duration::MAX, |timeout| timeout.saturating_sub(self.began.elapsed()))
    }

    /// How long to block before the next [`check`](Self::check).
    pub fn slice(&self) -> Duration {
        self.left().min(SLICE)
    }

    pub fn check(&mut self) -> Result<(), Error> {
        // Judged before the hook, so that an answer which arrives during a slow hook is still taken.
        let expired = self.left().is_zero();
        if (self.interrupt)() {
            return Err(Error::new(ErrorKind::Interrupted, "interrupted while waiting for the target"));
        }
        match self.timeout {
            Some(timeout) if expired => {
                let seconds = timeout.as_secs_f32();
                let message =
                    format!("timed out: no answer from the target within the timeout of {seconds} s");
                Err(Error::new(ErrorKind::TimedOut, message))
            }
            _ => Ok(()),
        }
    }
}
