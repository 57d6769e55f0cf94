//! Calls from the fleet.
//!
//! Invariant: a call starts before its caller gives up, or never. So no call waits for another: each has a
//! thread and a connection, and one that finds none free is refused.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use vxws_fleet::keys::{self, Purpose};
use vxws_fleet::messages::{self, Answer, Call, Failure, Json};
use vxws_fleet::zenoh::query::Query;
use vxws_fleet::zenoh::{Session, Wait};
use vxws_protocol::{Client, Entry, ErrorKind};

use super::exports::Exports;
use super::{Target, payload_of, spawn};
use crate::lock;

const MAX_RUNNING: usize = 32;
/// Of calls that have arrived and have not been read. Any more go unanswered.
const MAX_UNREAD: usize = 256;
const IDS_REMEMBERED: usize = 1024;
/// Seconds before the caller's timeout at which the bridge gives up, so that the worker has heard by then.
const MARGIN: f64 = 0.05;

struct Job {
    query: Query,
    entry: String,
    call: Call,
    /// On the target's clock.
    give_up_at: f64,
}

struct Shared {
    target: &'static Target,
    exports: Exports,
    /// The way to each thread that has no call. The last to finish is first, so a lone caller keeps one.
    idle: Mutex<Vec<SyncSender<Job>>>,
}

pub fn serve(target: &'static Target, session: &Session) -> Result<(), String> {
    let exports = Exports::new(&target.config.fleet.export);
    let shared = &*Box::leak(Box::new(Shared { target, exports, idle: Mutex::default() }));
    let (sender, arrivals) = sync_channel(MAX_UNREAD);
    spawn("calls", move || {
        let mut desk = Desk { shared, threads: 0, recent_ids: VecDeque::new() };
        arrivals.iter().for_each(|(query, arrived)| desk.receive(query, arrived));
    })?;
    // Zenoh's thread also brings the stops, so it waits for nothing here.
    let receive = move |query| _ = sender.try_send((query, target.clock()));
    let declared =
        session.declare_queryable(keys::call(&target.name, "*")).callback(receive).background().wait();
    declared.map_err(|error| vxws_fleet::Error::from(error).to_string())
}

/// Reads each call, and hands it to a thread.
struct Desk {
    shared: &'static Shared,
    threads: usize,
    recent_ids: VecDeque<u64>,
}

impl Desk {
    fn receive(&mut self, query: Query, arrived: f64) {
        let Some((_, Purpose::Call { entry })) = keys::parse(query.key_expr()) else { return };
        if let Err(failure) = self.start(&query, entry, arrived) {
            let target = self.shared.target;
            target.reply(&query, &keys::call(&target.name, entry), Err(failure));
        }
    }

    fn start(&mut self, query: &Query, entry: &str, arrived: f64) -> Result<(), Failure> {
        let target = self.shared.target;
        let call: Call =
            messages::decode(&payload_of(query)).map_err(|why| Failure::new("bad-request", why))?;
        if call.instance.as_ref().is_some_and(|meant| *meant != target.instance) || self.is_repeat(&call) {
            return Ok(());
        }
        if !self.shared.exports.may_have(entry) {
            return Err(not_exported(entry));
        }
        if call.timeout <= 0.0 || call.sent.is_some() && call.instance.is_none() {
            return Err(Failure::new("bad-request", "timeout must be positive, and sent needs instance"));
        }
        let sent = call.sent.unwrap_or(arrived).min(arrived);
        let delay = target.clock() - sent;
        if delay > call.max_delay {
            return Err(Failure::new(
                "late",
                format!("{entry}: not run, since it took {delay:.2} s to arrive"),
            ));
        }
        let give_up_at = sent + call.timeout - MARGIN.min(call.timeout / 2.0);
        let job = Job { query: query.clone(), entry: entry.into(), call, give_up_at };
        let idle = lock(&self.shared.idle).pop();
        _ = idle.map_or_else(|| self.add_thread(entry), Ok)?.send(job);
        Ok(())
    }

    fn is_repeat(&mut self, call: &Call) -> bool {
        let Some(id) = call.id else { return false };
        if self.recent_ids.contains(&id) {
            return true;
        }
        self.recent_ids.truncate(IDS_REMEMBERED - 1);
        self.recent_ids.push_front(id);
        false
    }

    fn add_thread(&mut self, entry: &str) -> Result<SyncSender<Job>, Failure> {
        let busy = |why: String| Failure::new("limit", format!("{entry}: not run: {why}; call again later"));
        if self.threads == MAX_RUNNING {
            return Err(busy(format!("{MAX_RUNNING} calls from the fleet are running")));
        }
        let (sender, jobs) = sync_channel(1);
        let (shared, own) = (self.shared, sender.clone());
        spawn("call", move || shared.work(&jobs, &own)).map_err(busy)?;
        self.threads += 1;
        Ok(sender)
    }
}

impl Shared {
    fn work(&self, jobs: &Receiver<Job>, own: &SyncSender<Job>) {
        let mut client = None;
        for Job { query, entry, call, give_up_at } in jobs {
            let outcome = self.run(&mut client, &entry, call, give_up_at);
            // Before the reply, so that the caller's next call finds this thread free.
            lock(&self.idle).push(own.clone());
            self.target.reply(&query, &keys::call(&self.target.name, &entry), outcome);
        }
    }

    fn run(
        &self,
        kept: &mut Option<Client>,
        entry: &str,
        call: Call,
        give_up_at: f64,
    ) -> Result<Answer, Failure> {
        let mut is_late = || self.target.clock() >= give_up_at;
        let prepared = self.prepare(kept.take(), entry, &mut is_late);
        if is_late() {
            return Err(Failure::new("late", format!("{entry}: not run, since the timeout passed first")));
        }
        let (client, is_exported) = prepared?;
        let client = kept.insert(client);
        if !is_exported {
            return Err(not_exported(entry));
        }
        let arguments: Vec<_> = call.args.into_iter().map(|Json(value)| value).collect();
        match client.call(Entry::Name(entry), call.result.into(), &arguments, &mut is_late) {
            Ok(reply) => Ok(Answer {
                value: Some(Json(reply.value)),
                written: reply.written.into_iter().map(|(index, value)| (index, Json(value))).collect(),
                ..Answer::default()
            }),
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(Failure::new(
                "timeout",
                format!("{entry}: timed out; the call may still be running there, and is not sent again"),
            )),
            Err(error) => Err(error.into()),
        }
    }

    /// A connection whose worker has just answered, so that the call will not lie in a socket meanwhile.
    fn prepare(
        &self,
        old: Option<Client>,
        entry: &str,
        is_late: &mut dyn FnMut() -> bool,
    ) -> Result<(Client, bool), Failure> {
        let client = match old {
            Some(client) if client.status(is_late).is_ok() => client,
            _ => self.target.connect(is_late)?,
        };
        let is_exported = self.exports.has(entry, &client, is_late)?;
        Ok((client, is_exported))
    }
}

fn not_exported(entry: &str) -> Failure {
    let remedy = "check the name, and the target's --export patterns";
    Failure::new("not-exported", format!("{entry}: not exported to the fleet; {remedy}"))
}
