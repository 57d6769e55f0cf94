//! The host's end of a fleet.

mod roster;
mod round;
mod subscription;

use std::sync::Arc;
use std::time::Duration;

use roster::Roster;
use round::{Ending, Errand, Question};
pub use subscription::Subscription;
use vxws_protocol::{Interrupt, Reply, ResultType, Value, printable};
use zenoh::sample::SampleKind;
use zenoh::{Session, Wait};

use crate::keys::{self, Pattern, Purpose};
use crate::messages::{self, Call, Json, Stop};
use crate::{Error, Network};

/// A host's session. Any number of threads may use it. It must not be used in the child of a fork.
pub struct Fleet {
    session: Session,
    roster: Arc<Roster>,
    patience: Patience,
}

#[derive(Clone, Copy, Debug)]
pub struct Patience {
    /// The longest that a call or a stop is waited for.
    pub timeout: Duration,
    /// A target that leaves a probe unanswered for this long is dead. A call may take this long to arrive.
    pub silence: Duration,
}

/// What came of a call or a stop on one target. The texts are for people.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Done(Reply),
    Failed(String),
    Dead(String),
}

impl Fleet {
    /// Joins the fleet, and waits to learn who is on it. Zenoh's threads inherit the caller's signal mask.
    pub fn open(network: &Network, patience: Patience) -> Result<Self, Error> {
        let session = network.join_as_host().map_err(|why| {
            Error::new(format!(
                "cannot join the fleet: {why}; check the router, its address and the certificates"
            ))
        })?;
        let (roster, tokens) = (Arc::new(Roster::default()), keys::alive("*", "*"));
        let listener = roster.clone();
        let on_token = move |token: zenoh::sample::Sample| {
            if let Some((target, Purpose::Alive { instance })) = keys::parse(token.key_expr())
                && keys::check_target(target).is_ok()
            {
                match token.kind() {
                    SampleKind::Put => listener.arrive(target, instance),
                    SampleKind::Delete => listener.leave(target, instance),
                }
            }
        };
        let liveliness = session.liveliness();
        liveliness.declare_subscriber(&tokens).history(true).callback(on_token).background().wait()?;
        // The subscriber's history has no end mark. This query is answered behind it, and has one.
        let timeout = patience.silence.min(patience.timeout / 2);
        liveliness.get(&tokens).timeout(timeout).wait()?.iter().for_each(drop);
        Ok(Self { session, roster, patience })
    }

    /// Leaves the fleet, and ends its subscriptions.
    pub fn close(&self) {
        _ = self.session.close().wait();
    }

    /// The names of the live targets that match, in order.
    pub fn targets(&self, pattern: &Pattern) -> Vec<String> {
        let live = self.roster.matching(pattern).into_iter().filter(|(_, instances)| !instances.is_empty());
        live.map(|(name, _)| name).collect()
    }

    /// Forgets the dead targets that match, and names them.
    pub fn forget(&self, pattern: &Pattern) -> Vec<String> {
        self.roster.forget(pattern)
    }

    /// Calls `entry` on every matching target at once. On each, it runs once or not at all.
    pub fn call(
        &self,
        pattern: &Pattern,
        entry: &str,
        result: ResultType,
        arguments: Vec<Value>,
        interrupt: Interrupt,
    ) -> Result<Vec<(String, Outcome)>, Error> {
        keys::check_entry(entry)?;
        let id = getrandom::u64().map_err(|error| Error::new(error.to_string()))?;
        let call = Call {
            args: arguments.into_iter().map(Json).collect(),
            result: result.into(),
            max_delay: self.patience.silence.as_secs_f64(),
            id: Some(id),
            ..Call::default()
        };
        messages::encode(&call)?;
        let (mut errands, mut outcomes) = (Vec::new(), Vec::new());
        for (target, mut instances) in self.chosen(pattern)? {
            if instances.len() > 1 {
                let advice = "the call was not sent; give each its own --fleet NAME";
                let message = format!("{} targets have this name, so {advice}", instances.len());
                outcomes.push((target, Outcome::Failed(message)));
            } else {
                errands.push(Errand::new(target, instances.pop().unwrap_or_default()));
            }
        }
        round::run(self, Question::Call { entry, call: &call }, &mut errands, interrupt)?;
        outcomes.extend(errands.into_iter().map(|errand| {
            let fate =
                if errand.was_sent { "the call may or may not have run" } else { "the call was not sent" };
            self.outcome(errand, fate)
        }));
        outcomes.sort_by(|(one, _), (other, _)| one.cmp(other));
        Ok(outcomes)
    }

    /// Stops every matching target at once. Targets that share a name have an outcome each.
    pub fn stop(
        &self,
        pattern: &Pattern,
        reason: &str,
        interrupt: Interrupt,
    ) -> Result<Vec<(String, Outcome)>, Error> {
        let payload = messages::encode(&Stop { reason: Some(reason.chars().take(200).collect()) })?;
        let mut errands = Vec::new();
        for (target, mut instances) in self.chosen(pattern)? {
            instances.resize(instances.len().max(1), String::new());
            errands.extend(instances.into_iter().map(|instance| Errand::new(target.clone(), instance)));
        }
        round::run(self, Question::Stop { payload: &payload }, &mut errands, interrupt)?;
        let fate = "the stop is NOT confirmed, so check the robot";
        Ok(errands.into_iter().map(|errand| self.outcome(errand, fate)).collect())
    }

    /// Subscribes to `entry` on every matching target. It fails if some answer, and none of them has it.
    pub fn subscribe(
        &self,
        pattern: &Pattern,
        entry: &str,
        interrupt: Interrupt,
    ) -> Result<Subscription, Error> {
        keys::check_entry(entry)?;
        let live = self.roster.matching(pattern).into_iter();
        let mut errands: Vec<_> =
            live.filter_map(|(target, mut instances)| Some(Errand::new(target, instances.pop()?))).collect();
        round::run(self, Question::Info, &mut errands, interrupt)?;
        let offers = errands.into_iter().filter_map(|errand| match errand.ending? {
            Ending::Answered(answer) => answer.streams,
            _ => None,
        });
        let offers: Vec<_> = offers.collect();
        if !offers.is_empty() && !offers.iter().flatten().any(|(offered, _)| offered == entry) {
            return Err(Error::new(format!(
                "no target that matches {pattern} publishes {entry}; start vxwserv with --publish {entry}@RATE"
            )));
        }
        Subscription::open(&self.session, pattern.clone(), entry)
    }

    /// The targets that a call or a stop is for. A name that was never seen is a dead target.
    fn chosen(&self, pattern: &Pattern) -> Result<Vec<(String, Vec<String>)>, Error> {
        match (self.roster.matching(pattern), pattern.exact()) {
            (known, _) if !known.is_empty() => Ok(known),
            (_, Some(name)) => Ok(vec![(name.into(), Vec::new())]),
            _ => Err(Error::new(format!(
                "no target matches {pattern}; check the pattern, the targets' --fleet names and access control"
            ))),
        }
    }

    /// `fate` says what it means that the target has not answered.
    fn outcome(&self, errand: Errand, fate: &str) -> (String, Outcome) {
        let seconds = |duration: Duration| duration.as_secs_f32();
        let outcome = match errand.ending.unwrap_or(Ending::TimedOut) {
            Ending::Answered(answer) => match answer.error {
                Some(failure) => Outcome::Failed(printable(&failure.message)),
                None => Outcome::Done(Reply {
                    value: answer.value.unwrap_or_default().0,
                    written: answer.written.into_iter().map(|(index, Json(value))| (index, value)).collect(),
                }),
            },
            Ending::Garbled(error) => Outcome::Failed(format!("{error}; {fate}")),
            Ending::Denied => Outcome::Failed(format!(
                "it is alive but gave no answer, as when Zenoh's access control refuses this host; {fate}"
            )),
            Ending::TimedOut => Outcome::Failed(format!(
                "timed out: no answer within the timeout of {} s; {fate}",
                seconds(self.patience.timeout)
            )),
            Ending::Gone => Outcome::Dead(format!("it is not on the fleet, or cannot be reached; {fate}")),
            Ending::Silent => Outcome::Dead(format!(
                "it has been silent for more than {} s; {fate}",
                seconds(self.patience.silence)
            )),
        };
        (errand.target, outcome)
    }
}
