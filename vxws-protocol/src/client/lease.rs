//! Taking control of a target, keeping it, and stopping the target.

use std::time::Duration;

use super::engine::SUSPECT_GRACE;
use super::link::{Link, Session};
use super::wait::Wait;
use super::{Client, Error, ErrorKind, Interrupt, Status};
use crate::pacing::Prover;
use crate::printable;
use crate::v2::{self, Failure, FailureCode, Request, Signal, State};

/// How long a stop waits behind a large call, before the connection is reset to be rid of that.
const OVERTAKING: Duration = Duration::from_millis(30);

/// What keeps a lease from running out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Renewal {
    /// A thread does, as long as the process runs.
    Background,
    /// Only making calls does, and waiting for them. So a program that hangs stops the robot.
    Calls,
}

/// How a link renews its lease. Times are on the link's clock.
pub(super) enum Lease {
    Proven(Prover),
    /// A target of revision 2 takes a renewal's arrival as proof.
    Plain {
        renewal: Renewal,
        interval: Duration,
        due: Duration,
    },
}

impl Lease {
    pub fn due(&self) -> Duration {
        match self {
            Self::Proven(prover) => prover.due(),
            Self::Plain { due, .. } => *due,
        }
    }

    /// Puts a renewal on the wire if one is due. A program that is `in_call` waits, and has not hung.
    pub fn renew(&mut self, in_call: bool, now: Duration, wire: &mut Vec<u8>) {
        match self {
            Self::Proven(prover) => prover.poll(in_call, now).iter().for_each(|pulse| pulse.encode(0, wire)),
            Self::Plain { due, .. } if now < *due => {}
            Self::Plain { renewal, interval, due } => {
                *due = now + *interval;
                if *renewal == Renewal::Background || in_call {
                    _ = Request::Renew.encode(0, wire);
                }
            }
        }
    }
}

/// What a host asks for as it arms.
#[derive(Clone, Copy)]
struct Arming {
    lease: Duration,
    renewal: Renewal,
    deadline: Option<Duration>,
}

impl Link {
    /// Paces both ends for `arming`, if the target can.
    fn propose(&mut self, arming: Arming) {
        let terms = self.path().terms(arming.lease, arming.deadline);
        if let Some(pacer) = &mut self.pacer {
            pacer.set_terms(terms);
            self.is_paced = true;
            Signal::Terms(terms).encode(0, self.outbox.buffer());
        }
    }

    /// `reading` has just been heard from the target's clock.
    fn begin_lease(&mut self, Arming { lease, renewal, .. }: Arming, reading: u64) {
        let now = self.born.elapsed();
        // Several renewals in a row can be late before the lease runs out.
        let interval = (lease / 5).min(Duration::from_secs(1));
        let mut kept = match self.pacer {
            Some(_) => Lease::Proven(Prover::new(self.path(), lease, renewal, reading, now)),
            None => Lease::Plain { renewal, interval, due: now + interval },
        };
        kept.renew(true, now, self.outbox.buffer());
        self.lease = Some((kept, lease));
    }
}

impl Client {
    /// Takes control, and clears a latched stop. The target stops if `lease` passes without a renewal.
    ///
    /// It waits for a stop that is under way, even through a restart of the worker.
    pub fn arm(&self, lease: Duration, renewal: Renewal, interrupt: Interrupt) -> Result<(), Error> {
        self.arm_with_deadline(lease, renewal, None, interrupt)
    }

    /// As [`arm`](Self::arm). The target also stops if a G loop finishes no cycle within its period and
    /// `deadline`. `None` takes the target's own `--deadline`.
    pub fn arm_with_deadline(
        &self,
        lease: Duration,
        renewal: Renewal,
        deadline: Option<Duration>,
        interrupt: Interrupt,
    ) -> Result<(), Error> {
        if !v2::LEASES.contains(&lease) {
            let message = format!("a lease of {lease:?} is out of range; give from 0.005 to 3600 seconds");
            return Err(Error::invalid(message));
        }
        if let Some(deadline) = deadline.filter(|deadline| !v2::DEADLINES.contains(deadline)) {
            let message =
                format!("a deadline of {deadline:?} is out of range; give from 0.001 to 3600 seconds");
            return Err(Error::invalid(message));
        }
        self.start_keeper()?;
        let arming = Arming { lease, renewal, deadline };
        let before = match self.prepare_to_arm(arming, interrupt) {
            Err(error) if error.is_loss() => self.prepare_to_arm(arming, interrupt),
            prepared => prepared,
        };
        let armed = before.and_then(|before| match self.request_control(arming, interrupt) {
            // The worker was replaced to finish the very stop that the caller means to clear.
            Err(error) if error.is_loss() && before.state == State::Stopped => {
                match self.prepare_to_arm(arming, interrupt)? {
                    after if (after.state, &after.reason) == (before.state, &before.reason) => {
                        self.request_control(arming, interrupt)
                    }
                    after => Err(unconfirmed(error, after.state)),
                }
            }
            outcome => outcome,
        });
        armed.inspect_err(|_| self.forget_lease())
    }

    /// Starts pacing. The status comes back behind all that was in flight, so the link is then clear for proofs.
    fn prepare_to_arm(&self, arming: Arming, interrupt: Interrupt) -> Result<Status, Error> {
        if let Some(link) = &mut self.engine().linked_v2(&mut self.wait(interrupt))?.link {
            if link.pacer.is_none() && arming.deadline.is_some() {
                let message = "this vxwserv is too old to watch a deadline; update it, or arm without one";
                return Err(Failure::new(FailureCode::Unsupported, message).into());
            }
            link.propose(arming);
        }
        self.status(interrupt)
    }

    fn request_control(&self, arming: Arming, interrupt: Interrupt) -> Result<(), Error> {
        let (engine, reading) = (self.engine(), self.time_link(arming.lease, interrupt)?);
        let request = Request::Arm { lease: arming.lease.as_nanos() as u64 };
        let mut is_for_now = false;
        // Renewals start with the request, which may have to wait its turn.
        engine.request_with(engine.new_id(), &request, &mut self.wait(interrupt), |session| {
            if let Some(link) = &mut session.link {
                // Until its turn, the target holds this host to the lease that it has.
                let lease = link.lease.as_ref().map_or(arming.lease, |(_, held)| arming.lease.min(*held));
                is_for_now = lease < arming.lease;
                link.propose(arming);
                link.begin_lease(Arming { lease, ..arming }, reading);
            }
            engine.ring_keeper();
        })?;
        if is_for_now && let Some(link) = engine.lock()?.link.as_mut().filter(|link| link.lease.is_some()) {
            link.begin_lease(arming, reading);
        }
        Ok(())
    }

    /// Yields a fresh reading of the target's clock, unless the link is too slow for `lease`.
    fn time_link(&self, lease: Duration, interrupt: Interrupt) -> Result<u64, Error> {
        let mut needed = Duration::ZERO;
        // One slow answer may only mean a busy machine.
        for _ in 0..3 {
            let reading = self.engine().check_clock(&mut self.wait(interrupt))?;
            let session = self.engine().lock()?;
            let proving = session.link.as_ref().filter(|link| link.pacer.is_some());
            needed = proving.map_or(Duration::ZERO, |link| link.path().shortest_lease());
            if lease >= needed {
                return Ok(reading);
            }
        }
        let (needed, advised) = (needed.as_secs_f32(), 2.0 * needed.as_secs_f32());
        Err(Error::invalid(format_args!(
            "a lease of {lease:?} is too short for this link, whose round trip needs {needed:.3} seconds; give \
             {advised:.3} or more"
        )))
    }

    /// Gives up control without a stop.
    pub fn disarm(&self, interrupt: Interrupt) -> Result<(), Error> {
        self.request(&Request::Disarm, interrupt)?;
        if let Some(link) = &mut self.engine().lock()?.link {
            (link.lease, link.is_paced) = (None, false);
        }
        Ok(())
    }

    /// A warning for someone who has just disarmed, if G tasks go on without a lease.
    pub fn warning_of_tasks(&self, interrupt: Interrupt) -> Option<String> {
        const NAMED: usize = 5;
        let mut tasks = self.tasks(interrupt).ok()?;
        tasks.retain(|task| task.error.is_none() && !matches!(&*task.state, "finished" | "stopped"));
        let named =
            tasks.iter().take(NAMED).map(|task| format!("{} (task {})", printable(&task.name), task.id));
        let more = (tasks.len() > NAMED).then(|| format!("and {} more", tasks.len() - NAMED));
        let list = named.chain(more).collect::<Vec<_>>().join(", ");
        (!tasks.is_empty())
            .then(|| format!("G tasks are still running on {self}, now without a lease: {list}"))
    }

    /// Whether this client has armed the target on its present link. It does not ask, so the target may
    /// have stopped since.
    pub fn is_armed(&self) -> bool {
        self.engine()
            .lock()
            .is_ok_and(|session| session.link.as_ref().is_some_and(|link| link.lease.is_some()))
    }

    /// Stops the target, whoever is in control, and waits until its stop function has returned.
    ///
    /// It overtakes this client's requests that have not run, and they fail.
    pub fn stop(&self, reason: &str, interrupt: Interrupt) -> Result<(), Error> {
        self.request_stop(reason, false, interrupt)
    }

    /// Stops the target if this client is in control: for Ctrl-C and unhandled errors. Otherwise it
    /// sends nothing.
    pub fn stop_if_armed(&self, reason: &str, interrupt: Interrupt) -> Result<(), Error> {
        if self.is_armed() { self.request_stop(reason, true, interrupt) } else { Ok(()) }
    }

    fn request_stop(
        &self,
        reason: &str,
        only_if_in_control: bool,
        interrupt: Interrupt,
    ) -> Result<(), Error> {
        // First, so that the robot stops by its lease even if the request never gets there.
        self.forget_lease();
        let (mut wait, reason) = (self.wait(interrupt), reason.chars().take(200).collect::<String>());
        // A stop is the one request that is safe to repeat, and a stop that hangs does end the worker.
        match self.send_stop(&reason, only_if_in_control, &mut wait.out_of_order()) {
            Err(error) if error.is_loss() => match self.status(wait.interrupt)?.state {
                State::Stopped => Ok(()),
                State::StopFailed => Err(unconfirmed(error, State::StopFailed)),
                State::Idle | State::Armed => {
                    self.send_stop(&reason, only_if_in_control, &mut wait.out_of_order())
                }
            },
            outcome => outcome,
        }
    }

    /// Sends it at once, however many other requests are unanswered, and waits for its answer.
    fn send_stop(&self, reason: &str, only_if_in_control: bool, wait: &mut Wait) -> Result<(), Error> {
        let (engine, id) = (self.engine(), self.engine().new_id());
        let mut session = engine.lock()?;
        // A link in doubt gets the stop first, and is judged afterwards.
        if !session.link.as_ref().is_some_and(|link| link.suspect) {
            drop(session);
            session = engine.linked_v2(wait)?;
        }
        let overtaken = format!("the target is stopped ({reason}), so this was not sent; arm it to go on");
        let withdrawn = session.withdraw(None);
        let link = session.link.as_mut().ok_or_else(Error::closed)?;
        Request::Stop { reason: reason.into(), only_if_in_control }.encode(id, link.outbox.buffer())?;
        link.unanswered += 1;
        session.requests.insert(id, None);
        session.flush();
        session.fail(withdrawn, &Failure::new(FailureCode::Stopped, overtaken));

        let is_blocked = session.link.as_ref().is_some_and(Link::is_blocked);
        let is_through = |session: &mut Session| {
            !matches!(session.requests.get(&id), Some(None))
                || session.link.as_ref().is_none_or(|link| !link.suspect && !link.is_blocked())
        };
        let patience = if is_blocked { OVERTAKING } else { SUSPECT_GRACE.min(wait.left() / 2) };
        let waited = engine.wait_until(session, &mut wait.at_most(patience).out_of_order(), is_through);
        let session = match waited {
            Ok(session) => session,
            Err(error) => {
                let mut session = engine.lock()?;
                if error.kind() == ErrorKind::TimedOut {
                    session.hang_up("it was reset, to let a stop through");
                }
                session
            }
        };
        engine.answer(session, id, wait).map(drop)
    }

    fn forget_lease(&self) {
        if let Ok(mut session) = self.engine().lock()
            && let Some(link) = &mut session.link
        {
            link.lease = None;
        }
    }
}

fn unconfirmed(error: Error, state: State) -> Error {
    error.adding(if state == State::StopFailed { "; the stop FAILED, so use the emergency stop" } else { "" })
}
