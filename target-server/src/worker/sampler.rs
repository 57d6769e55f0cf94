//! Subscriptions: a thread for each samples on absolute deadlines, so a slow sensor delays only itself.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use vxws_protocol::data::service;
use vxws_protocol::v2::{self, Call, Failure, FailureCode, SampleSource};

use super::Worker;
use super::connection::Connection;
use super::gate::Caller;
use super::invoke::{about, service_of, still_wanted};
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
) -> Result<SampleSource, Failure> {
    let (worker, mut outlet) = (connection.worker, Outlet::new(connection, id)?);
    if service_of(&call.entry) == Some(service::CALLBACK) {
        return worker.callbacks.subscribe(&call.arguments, None, outlet).map(|()| SampleSource::C);
    }
    if let Some(topic) = worker.topic_of(&call) {
        return worker.programs.topics.subscribe(topic, call.result, 0, outlet).map(|()| SampleSource::Topic);
    }
    let source = if is_in_g(worker, &call) { SampleSource::G } else { SampleSource::C };
    let mut sampler = Sampler::new(call, source, period, 0)?;
    outlet.push(0, monotonic(), worker.sample(&sampler.call, false, caller)?);
    sampler.advance();
    still_wanted(caller)?;
    outlet.start(|outlet, ended| sampler.run(outlet, ended)).map(|_| source)
}

/// Goes on with a subscription from an earlier connection, even if it has to pause at first.
pub fn resume(
    connection: &Arc<Connection>,
    id: u32,
    call: Call,
    period: u64,
    sequence: u64,
    source: SampleSource,
) -> Result<(), Failure> {
    let (worker, outlet) = (connection.worker, Outlet::new(connection, id)?);
    if service_of(&call.entry) == Some(service::CALLBACK) {
        return worker.callbacks.subscribe(&call.arguments, Some(sequence), outlet);
    }
    if source == SampleSource::Topic {
        let topic = worker.topic_of(&call).ok_or_else(|| gone_from_g(&call))?;
        return worker.programs.topics.subscribe(topic, call.result, sequence, outlet);
    }
    let sampler = Sampler::new(call, source, period, sequence)?;
    outlet.start(|outlet, ended| sampler.run(outlet, ended)).map(drop)
}

fn is_in_g(worker: &Worker, call: &Call) -> bool {
    matches!(&call.entry, v2::Entry::Name(name) if worker.is_g_name(name))
}

pub fn gone_from_g(call: &Call) -> Failure {
    let message = "no G program on the target has it now; load the program, and subscribe again";
    let failure = Failure::new(FailureCode::NoSuchSymbol, message);
    if let v2::Entry::Name(name) = &call.entry { about(name, failure) } else { failure }
}

struct Sampler {
    call: Call,
    source: SampleSource,
    period: Duration,
    sequence: u64,
    due: Duration,
}

impl Sampler {
    fn new(call: Call, source: SampleSource, period: u64, sequence: u64) -> Result<Self, Failure> {
        let period = Duration::from_nanos(period);
        if !v2::PERIODS.contains(&period) {
            return Err(limit(format!("a period must be within {:?}", v2::PERIODS)));
        }
        Ok(Self { call, source, period, sequence, due: monotonic() })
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
            match worker.sample(&self.call, self.source == SampleSource::G, caller) {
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
