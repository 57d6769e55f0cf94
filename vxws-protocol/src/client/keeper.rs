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
use super::{Client, Error, ErrorKind};
use crate::stream::{wait_for, wait_for_any};
use crate::v2::Request;

/// How often replies are collected while nobody waits for them, so that they do not hold up the target.
pub(super) const COLLECT: Duration = Duration::from_millis(5);
const CLOCK_CHECK: Duration = Duration::from_millis(500);
/// This many clock checks without a word mean that the link is dead.
const SILENT_CHECKS: u32 = 8;
const REDIAL_TIMEOUT: Duration = Duration::from_secs(5);
const REDIAL_PAUSE: Duration = Duration::from_millis(100);
const IDLE: Duration = Duration::from_secs(3600);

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
            unixio::signal::spawn_deaf("vxws-keeper", move || drop(shared.keep())).map_err(failed)?;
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
            // A batch that is still being filled is left alone until its time.
            let is_renewing = session.link.as_ref().and_then(renewal_due).is_some_and(|due| due <= now);
            if asked_for.is_none() || streaming || is_renewing || is_flowing(&session) {
                session = self.pump_for_keeper(session, streaming)?;
            }
            let (in_call, is_flowing) = (session.callers > 0, is_flowing(&session));
            let mut events = PollFlags::empty();
            if let Some(link) = &mut session.link {
                if is_renewing {
                    renew(link, in_call);
                }
                due = due.min(renewal_due(link).unwrap_or(due));
                events.set(PollFlags::POLLIN, (streaming || is_flowing) && link.reader.is_some());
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
            Some(link) if link.reader.is_none() && streaming => {
                self.follow(session, Duration::from_millis(1))
            }
            Some(link) if streaming || link.unanswered > 0 || link.lease.is_some() => {
                self.pump(session, Duration::ZERO)
            }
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

/// Whether either end may be waiting for room in its window, with no caller to read for it.
fn is_flowing(session: &Session) -> bool {
    let is_waiting = |link: &Link| link.held_back() > 0 || link.is_paced && link.unanswered > 0;
    session.callers == 0 && session.link.as_ref().is_some_and(is_waiting)
}

fn renewal_due(link: &Link) -> Option<Instant> {
    link.lease.as_ref().map(|(lease, _)| link.born + lease.due())
}

fn renew(link: &mut Link, in_call: bool) {
    if let Some((lease, _)) = &mut link.lease {
        lease.renew(in_call, link.born.elapsed(), link.outbox.buffer());
        // A failure shows again at the next flush, which can hang up.
        _ = link.outbox.flush(&link.socket);
    }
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
