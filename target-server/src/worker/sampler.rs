//! Subscriptions: a thread for each samples on absolute deadlines, so a slow sensor delays only itself.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use vxws_protocol::v2::{self, Call, Failure, FailureCode};

use super::connection::Connection;
use super::gate::Caller;
use super::invoke::{about, still_wanted};
use super::outlet::{Outlet, RETRY, limit};
use crate::sys::monotonic;

/// A sampler that was held up makes up the samples that it missed, up to this far back.
const CATCH_UP: Duration = Duration::from_millis(250);

/// Takes the first sample here, so that a subscription that cannot work fails at once.
pub fn subscribe(
    connection: &Arc<Connection>,
    id: u32,
    call: Call,
    period: u64,
    caller: Caller,
) -> Result<(), Failure> {
    let (worker, mut outlet) = (connection.worker, Outlet::new(connection, id)?);
    if let Some(topic) = worker.topic_of(&call) {
        return worker.programs.topics.subscribe(topic, call.result, 0, outlet);
    }
    let mut sampler = Sampler::new(call, period, 0)?;
    outlet.push(0, monotonic(), worker.sample(&sampler.call, caller)?);
    sampler.advance();
    still_wanted(caller)?;
    outlet.start(|outlet, ended| sampler.run(outlet, ended)).map(drop)
}

/// Goes on with a subscription from an earlier connection, even if it has to pause at first.
pub fn resume(
    connection: &Arc<Connection>,
    id: u32,
    call: Call,
    period: u64,
    sequence: u64,
) -> Result<(), Failure> {
    let (worker, outlet) = (connection.worker, Outlet::new(connection, id)?);
    if let Some(topic) = worker.topic_of(&call) {
        return worker.programs.topics.subscribe(topic, call.result, sequence, outlet);
    }
    // A topic called "error", whose program went with the last worker, must not become a call of libc's.
    if let v2::Entry::Name(name) = &call.entry
        && call.arguments.is_empty()
        && worker.is_stray_name(name)
    {
        return Err(about(name, super::catalog::no_such_symbol()));
    }
    let sampler = Sampler::new(call, period, sequence)?;
    outlet.start(|outlet, ended| sampler.run(outlet, ended)).map(drop)
}

struct Sampler {
    call: Call,
    period: Duration,
    sequence: u64,
    due: Duration,
}

impl Sampler {
    fn new(call: Call, period: u64, sequence: u64) -> Result<Self, Failure> {
        let period = Duration::from_nanos(period);
        if !v2::PERIODS.contains(&period) {
            return Err(limit(format!("a period must be within {:?}", v2::PERIODS)));
        }
        Ok(Self { call, period, sequence, due: monotonic() })
    }

    fn run(mut self, outlet: &mut Outlet, ended: &AtomicBool) -> Result<(), Failure> {
        let (worker, connection) = (outlet.connection.worker, outlet.connection.id);
        let is_gone = || ended.load(SeqCst);
        while !is_gone() {
            let all_sent = outlet.offer();
            let now = monotonic();
            if let Some(left) = self.due.checked_sub(now) {
                std::thread::park_timeout(if all_sent { left } else { left.min(RETRY) });
                continue;
            }
            if now - self.due > CATCH_UP {
                let missed =
                    ((now - self.due).as_nanos() / self.period.as_nanos()).min(u32::MAX.into()) as u32;
                self.sequence = self.sequence.wrapping_add(missed.into());
                self.due += self.period * missed;
            }
            let caller = Caller { connection, stops: worker.gate.stops(), is_gone: &is_gone };
            match worker.sample(&self.call, caller) {
                Ok(value) => outlet.push(self.sequence, now, value),
                // These pass. Meanwhile the numbers go on, and show the gap.
                Err(Failure {
                    code: FailureCode::Stopped | FailureCode::NotPermitted | FailureCode::BadResult,
                    ..
                }) => {}
                Err(failure) => return Err(failure),
            }
            self.advance();
        }
        Ok(())
    }

    fn advance(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        self.due += self.period;
    }
}
