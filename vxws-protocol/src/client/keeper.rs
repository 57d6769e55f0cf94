//! The client's one background thread, started by the first lease, subscription or asynchronous call.
//!
//! It renews the lease, reads samples, sends batched calls, keeps the clock offset fresh, and
//! reconnects for subscriptions. It never arms, and never repeats a call.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::engine::{Engine, Locked};
use super::link::{Link, Session};
use super::wait::Wait;
use super::{Client, Error, ErrorKind, Renewal};
use crate::stream::{wait_for, wait_for_any};
use crate::sys;
use crate::v2::Request;

/// How often replies are collected while nobody waits for them, so that they do not hold up the target.
pub(super) const COLLECT: Duration = Duration::from_millis(5);
const CLOCK_CHECK: Duration = Duration::from_millis(500);
/// This many clock checks without a word mean that the link is dead.
const SILENT_CHECKS: u32 = 8;
const REDIAL_TIMEOUT: Duration = Duration::from_secs(5);
const REDIAL_PAUSE: Duration = Duration::from_millis(100);
const IDLE: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy)]
pub(super) struct Lease {
    renewal: Renewal,
    interval: Duration,
    due: Instant,
}

impl Lease {
    pub fn new(length: Duration, renewal: Renewal) -> Self {
        // Several renewals in a row can be late before the lease runs out.
        let interval = (length / 5).min(Duration::from_secs(1));
        Self { renewal, interval, due: Instant::now() + interval }
    }
}

impl Client {
    pub(super) fn start_keeper(&self) -> Result<(), Error> {
        let engine = self.engine();
        if engine.doorbell.get().is_some() {
            return Ok(());
        }
        let _one_at_a_time = engine.lock()?;
        if engine.doorbell.get().is_none() {
            let failed =
                |error| Error::new(ErrorKind::Invalid, format_args!("cannot start a thread: {error}"));
            let flags = EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK;
            let doorbell = EventFd::from_flags(flags).map_err(|errno| failed(errno.into()))?;
            let shared = Arc::clone(engine);
            sys::spawn_deaf("vxws-keeper", move || drop(shared.keep())).map_err(failed)?;
            _ = engine.doorbell.set(doorbell);
        }
        Ok(())
    }
}

impl Engine {
    pub fn ring_keeper(&self) {
        if let Some(doorbell) = self.doorbell.get() {
            _ = doorbell.write(1);
        }
    }

    /// Has the keeper look no later than `due`.
    pub fn want_keeper(&self, session: &mut Session, due: Instant) {
        if session.keeper_due.is_none_or(|planned| planned > due) {
            session.keeper_due = Some(due);
            self.ring_keeper();
        }
    }

    /// Runs until the client is closed.
    fn keep(&self) -> Result<(), Error> {
        let doorbell = self.doorbell.wait();
        let mut clock_due = Instant::now();
        loop {
            let mut session = self.lock()?;
            let streaming = !session.feeds.is_empty();
            if session.link.is_none() && streaming {
                drop(session);
                self.redial(doorbell);
                continue;
            }
            let now = Instant::now();
            let asked_for = session.keeper_due.filter(|due| *due > now);
            let mut due = now + IDLE;
            if streaming {
                if now >= clock_due {
                    check_clock(&mut session, now);
                    clock_due = now + CLOCK_CHECK;
                }
                due = clock_due;
            }
            let in_call = session.callers > 0;
            if let Some(link) = &mut session.link {
                due = due.min(renew(link, in_call, now).unwrap_or(due));
            }
            // A batch that is still being filled is left alone until its time.
            if asked_for.is_none() || streaming {
                session = self.pump_for_keeper(session, streaming)?;
            }
            let mut events = PollFlags::empty();
            if let Some(link) = &session.link {
                events.set(PollFlags::POLLIN, streaming && link.inbox.is_some());
                events.set(PollFlags::POLLOUT, asked_for.is_none() && link.outbox.backlog() > 0);
                if link.unanswered > 0 {
                    due = due.min(now + COLLECT);
                }
            }
            if streaming && !events.contains(PollFlags::POLLIN) {
                due = now;
            }
            // Another thread may have asked for an earlier time while the lock was free.
            due = due.min(session.keeper_due.filter(|asked| *asked > now).unwrap_or(due));
            session.keeper_due = Some(due);
            let socket = session.link.as_ref().filter(|_| !events.is_empty()).map(|link| link.socket.clone());
            drop(session);

            let mut watched = vec![PollFd::new(doorbell.as_fd(), PollFlags::POLLIN)];
            watched.extend(socket.as_ref().map(|socket| PollFd::new(socket.as_fd(), events)));
            wait_for_any(&mut watched, Some(due.saturating_duration_since(Instant::now())));
            if watched[0].any() == Some(true) {
                _ = doorbell.read();
            }
        }
    }

    fn pump_for_keeper<'a>(&'a self, mut session: Locked<'a>, streaming: bool) -> Result<Locked<'a>, Error> {
        session.flush();
        match &session.link {
            // A caller is reading, and delivers samples as it goes.
            Some(link) if link.inbox.is_none() && streaming => self.follow(session, Duration::from_millis(1)),
            Some(link) if streaming || link.unanswered > 0 => self.pump(session, Duration::ZERO),
            _ => Ok(session),
        }
    }

    fn redial(&self, doorbell: &EventFd) {
        let mut closed = || self.lock().is_err();
        if self.linked(&mut Wait::new(Some(REDIAL_TIMEOUT), &mut closed)).is_err() {
            wait_for(doorbell, PollFlags::POLLIN, Some(REDIAL_PAUSE));
            _ = doorbell.read();
        }
    }
}

/// Sends a renewal if one is due, and says when the next one is.
fn renew(link: &mut Link, in_call: bool, now: Instant) -> Option<Instant> {
    let lease = link.lease.as_mut()?;
    if now < lease.due {
        return Some(lease.due);
    }
    lease.due = now + lease.interval;
    let Lease { renewal, due, .. } = *lease;
    // A program that waits for a long call has not hung.
    if renewal == Renewal::Background || in_call {
        link.tell(&Request::Renew);
        // A failure shows again at the next flush, which can hang up.
        _ = link.outbox.flush(&link.socket);
    }
    Some(due)
}

fn check_clock(session: &mut Session, now: Instant) {
    let Some(link) = &mut session.link else { return };
    // Checks are counted, not seconds, so that a host which was suspended does not blame the link.
    link.silent_checks += u32::from(link.outbox.backlog() == 0);
    if link.silent_checks > SILENT_CHECKS {
        session.hang_up("it fell silent");
    } else if link.clock_asked_at.is_none() {
        link.clock_asked_at = Some(now);
        link.tell(&Request::Clock);
    }
}
