//! The streams of `--publish`. Each is a subscription to the worker, with a thread and a connection.

use std::time::{Duration, Instant};

use tracing::error;
use vxws_fleet::keys;
use vxws_fleet::messages::{self, Json, Sample};
use vxws_fleet::zenoh::bytes::Encoding;
use vxws_fleet::zenoh::pubsub::Publisher;
use vxws_fleet::zenoh::qos::CongestionControl;
use vxws_fleet::zenoh::{Session, Wait};
use vxws_protocol::{Client, Entry, Error, ErrorKind, ResultType, Subscription, never};

use super::{Complaint, Target, spawn};

/// Between attempts at an entry that is not there yet, or may not be called at present.
const RETRY_PAUSE: Duration = Duration::from_millis(500);

pub fn publish(
    target: &'static Target,
    session: &Session,
    entry: &'static str,
    rate: f64,
) -> Result<(), String> {
    let publisher = session.declare_publisher(keys::stream(&target.name, entry));
    // A slow reader loses samples, and holds up nothing.
    let publisher =
        publisher.encoding(Encoding::APPLICATION_JSON).congestion_control(CongestionControl::Drop);
    let publisher = publisher.wait().map_err(|error| vxws_fleet::Error::from(error).to_string())?;
    let stream = Stream { target, publisher, entry, rate, last: None, complaint: Complaint::default() };
    spawn("stream", move || stream.run())
}

struct Stream {
    target: &'static Target,
    publisher: Publisher<'static>,
    entry: &'static str,
    rate: f64,
    /// The last sample's number, and when it was published.
    last: Option<(u64, Instant)>,
    complaint: Complaint,
}

impl Stream {
    fn run(mut self) {
        let (entry, mut client) = (self.entry, self.target.connect_patiently());
        loop {
            let why = match self.subscribe(&client) {
                Ok(Some(subscription)) => self.forward(&subscription),
                Ok(None) => {
                    let kinds = "function, variable or topic";
                    self.complaint.make(format!("--publish {entry}: there is no such {kinds} yet"));
                    std::thread::sleep(RETRY_PAUSE);
                    continue;
                }
                Err(why) => why,
            };
            // Sampling it again would crash each new worker too.
            if why.kind() == ErrorKind::Crashed && why.to_string().contains(&format!(" in {entry}: ")) {
                return error!("--publish {entry} has ended until vxwserv is restarted: {why}");
            }
            self.complaint.make(format!("--publish {entry} waits: {why}"));
            std::thread::sleep(RETRY_PAUSE);
            if !matches!(why.kind(), ErrorKind::Target(_)) {
                client = self.target.connect_patiently();
            }
        }
    }

    /// Only a name that the target lists is sampled. A topic `error` that is yet to come is not libc's.
    fn subscribe(&self, client: &Client) -> Result<Option<Subscription>, Error> {
        let is_listed = client.topics(&mut never)?.iter().any(|topic| topic == self.entry)
            || client.symbols(&mut never)?.iter().any(|symbol| symbol.name == self.entry);
        let subscribe =
            || client.subscribe(Entry::Name(self.entry), ResultType::Auto, &[], self.rate, &mut never);
        is_listed.then(subscribe).transpose()
    }

    /// Publishes until the subscription ends, and says why it did.
    fn forward(&mut self, subscription: &Subscription) -> Error {
        // A new subscription counts from 0, and readers are to see a gap instead.
        let missed = |since: Instant| (since.elapsed().as_secs_f64() * self.rate) as u64;
        let first = self.last.map_or(0, |(sequence, at)| sequence + 1 + missed(at));
        loop {
            let taken = match subscription.next(None, &mut never) {
                Ok(sample) => sample,
                Err(why) => return why,
            };
            let (target, sequence) = (self.target.name.clone(), first.saturating_add(taken.sequence));
            self.last = Some((sequence, Instant::now()));
            match messages::encode(&Sample {
                target,
                sequence,
                time: taken.seconds,
                value: Json(taken.value),
            }) {
                Ok(payload) => _ = self.publisher.put(payload).wait(),
                Err(_) => self.complaint.make(format!("--publish {} skips samples above 4 MiB", self.entry)),
            }
        }
    }
}
