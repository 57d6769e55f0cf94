//! Stops from the fleet. They have a thread and a connection of their own, so no call is in their way.

use std::sync::mpsc::{Receiver, sync_channel};

use vxws_fleet::keys::{self, Purpose};
use vxws_fleet::messages::{self, Answer, Failure, Stop};
use vxws_fleet::zenoh::query::Query;
use vxws_fleet::zenoh::{Session, Wait};
use vxws_protocol::{Client, ErrorKind, State, never};

use super::{RETRY_PAUSE, Target, payload_of, spawn};

/// One that finds this many waiting goes unanswered. They stop the robot for it.
const MAX_WAITING: usize = 64;

pub fn serve(target: &'static Target, session: &Session, client: Client) -> Result<(), String> {
    let (sender, requests) = sync_channel(MAX_WAITING);
    spawn("stops", move || follow(target, &requests, client))?;
    let receive = move |query: Query| {
        if matches!(keys::parse(query.key_expr()), Some((_, Purpose::Stop))) {
            _ = sender.try_send(query);
        }
    };
    let declared = session.declare_queryable(keys::stop(&target.name)).callback(receive).background().wait();
    declared.map_err(|error| vxws_fleet::Error::from(error).to_string())
}

fn follow(target: &Target, requests: &Receiver<Query>, mut client: Client) {
    while let Ok(first) = requests.recv() {
        // A payload that makes no sense is no reason to keep moving.
        let given = messages::decode::<Stop>(&payload_of(&first)).unwrap_or_default().reason;
        let reason = format!("the fleet: {}", given.as_deref().unwrap_or("no reason was given"));
        let waiting: Vec<_> = [first].into_iter().chain(requests.try_iter().take(MAX_WAITING)).collect();
        let outcome = stop(target, &mut client, &reason).map(|()| Answer::default());
        waiting.iter().for_each(|query| target.reply(query, &keys::stop(&target.name), outcome.clone()));
    }
}

/// A stop is never too late, so this outlasts the asker's timeout and any number of workers.
fn stop(target: &Target, client: &mut Client, reason: &str) -> Result<(), Failure> {
    loop {
        let stopped = client.stop(reason, &mut never);
        if client.status(&mut never).is_ok_and(|status| status.state == State::StopFailed) {
            return Err(Failure::new("stop-failed", "the stop FAILED, so use the emergency stop"));
        }
        match stopped {
            Ok(()) => return Ok(()),
            Err(error) if matches!(error.kind(), ErrorKind::Target(_)) => return Err(error.into()),
            Err(_) => std::thread::sleep(RETRY_PAUSE),
        }
        *client = target.connect_patiently();
    }
}
