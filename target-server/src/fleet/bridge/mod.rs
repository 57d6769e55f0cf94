//! The bridge: joins the fleet, and announces the target once it serves.

mod calls;
mod exports;
mod process;
mod stops;
mod streams;

use std::convert::Infallible;
use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal};
pub use process::Bridge;
use tracing::{info, warn};
use vxws_fleet::messages::{self, Answer, Failure};
use vxws_fleet::zenoh::bytes::Encoding;
use vxws_fleet::zenoh::query::Query;
use vxws_fleet::zenoh::{Session, Wait};
use vxws_fleet::{Error, Network, keys};
use vxws_protocol::{Client, Interrupt, Key, Options, Protocol, never};

use crate::config::Config;

const RETRY_PAUSE: Duration = Duration::from_millis(200);
/// So that a large fleet does not swamp a router that is starting.
const LONGEST_JOIN_PAUSE: Duration = Duration::from_secs(2);
const LINK_CHECK: Duration = Duration::from_secs(1);

/// Refuses what cannot work, or would let strangers call. It opens no socket and starts no thread.
pub fn check(config: &Config) -> Result<(), String> {
    let Some(name) = &config.fleet.name else { return Ok(()) };
    keys::check_target(name).map_err(|why| format!("--fleet {name:?}: {why}"))?;
    for (index, (entry, _)) in config.fleet.publish.iter().enumerate() {
        keys::check_entry(entry).map_err(|why| format!("--publish: {why}"))?;
        if config.fleet.publish[..index].iter().any(|(earlier, _)| earlier == entry) {
            return Err(format!("--publish names {entry} twice; give it one rate"));
        }
    }
    if config.key.is_none() && !own_address(config).is_loopback() {
        return Err(format!(
            "--fleet needs to reach this target by vxws 2, which on {} takes --key FILE; or --listen on 0.0.0.0",
            config.listen
        ));
    }
    network(config).map(drop)
}

fn network(config: &Config) -> Result<Network, String> {
    let flags = &config.fleet;
    let mut network = Network::new(flags.zenoh_config.as_deref()).map_err(|error| error.to_string())?;
    if !flags.export.is_empty() && !flags.trust_fleet {
        network.demand_mutual_tls().map_err(|flaw| {
            format!(
                "refusing --export without mutual TLS: {flaw}. Start from deploy/fleet/member.json5, or use \
                 --trust-fleet to let whoever reaches the fleet call these functions"
            )
        })?;
    }
    Ok(network)
}

fn own_address(config: &Config) -> IpAddr {
    match config.listen.to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        address => address,
    }
}

/// What the bridge's threads share.
struct Target {
    config: Config,
    name: String,
    port: u16,
    /// Tells this run from the next, whose clock starts again.
    instance: String,
    started: Instant,
}

impl Target {
    fn clock(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// A new connection to the worker. Only `interrupt` ends its waits.
    fn connect(&self, interrupt: Interrupt) -> Result<Client, Failure> {
        // A new worker reads the key again, so this does too.
        let key = self.config.key.as_deref().map(Key::read).transpose();
        let options = Options {
            host: own_address(&self.config).to_string(),
            port: self.port,
            protocol: Some(Protocol::V2),
            key: key.map_err(|error| Failure::new("failed", error))?,
            timeout: None,
            ..Options::default()
        };
        Ok(Client::connect(options, interrupt)?)
    }

    fn connect_patiently(&self) -> Client {
        let mut complaint = Complaint::default();
        loop {
            match self.connect(&mut never) {
                Ok(client) => return client,
                Err(failure) => {
                    complaint.make(format!("the fleet cannot reach the target: {}", failure.message))
                }
            }
            std::thread::sleep(RETRY_PAUSE);
        }
    }

    /// Answers on `key`. A failure is an ordinary reply too, since Zenoh's errors do not say whose they are.
    fn reply(&self, query: &Query, key: &str, outcome: Result<Answer, Failure>) {
        let encode = |outcome: Result<Answer, Failure>| {
            let answer =
                outcome.unwrap_or_else(|failure| Answer { error: Some(failure), ..Answer::default() });
            let (target, instance) = (self.name.clone(), self.instance.clone());
            messages::encode(&Answer { target, instance, clock: self.clock(), ..answer })
        };
        let too_large = |why| encode(Err(Failure::new("bad-result", format!("the call ran, but {why}"))));
        if let Ok(payload) = encode(outcome).or_else(too_large) {
            // It fails only if the asker has gone.
            _ = query.reply(key, payload).encoding(Encoding::APPLICATION_JSON).wait();
        }
    }
}

/// Logs a lasting trouble once, and not at each retry.
#[derive(Default)]
struct Complaint(String);

impl Complaint {
    fn make(&mut self, text: String) {
        if text != self.0 {
            warn!("{text}");
            self.0 = text;
        }
    }
}

/// Runs until the supervisor ends, or after telling it why the bridge cannot work.
pub fn run(config: Config, port: u16) -> Result<Infallible, String> {
    let tether = UnixStream::from(io::stdin().as_fd().try_clone_to_owned().map_err(|e| e.to_string())?);
    let Err(why) = start(config, port, &tether);
    crate::log::flush();
    writeln!(&tether, "{why}").map_err(|_| why)?;
    std::process::exit(1)
}

fn start(config: Config, port: u16, mut tether: &UnixStream) -> Result<Infallible, String> {
    _ = nix::sys::prctl::set_name(c"vxwserv-bridge");
    // Its process group is in the background, and must not be suspended for writing to the terminal.
    _ = SigSet::from(Signal::SIGTTOU).thread_set_mask();
    crate::log::start(config.log_level);
    // Half a bridge could answer probes and miss stops. The supervisor starts a whole one.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort()
    }));
    spawn("tether", || {
        _ = io::stdin().read(&mut [0]);
        std::process::exit(0)
    })?;

    let network = network(&config)?;
    if config.fleet.zenoh_config.is_some() && network.clone().demand_mutual_tls().is_err() {
        let calls = if config.fleet.export.is_empty() { "" } else { ", call what it exports" };
        warn!(
            "the fleet has no mutual TLS: whoever reaches it, as every user does on loopback, can stop this \
             target{calls} and read its streams"
        );
    }
    let failed = |why| format!("cannot join the fleet: {why}");
    let session = if network.may_wait_for_a_router() { None } else { Some(network.join().map_err(failed)?) };
    _ = writeln!(tether);
    // A host that is its own router waits only half a second for its targets.
    let longest_pause = if config.fleet.zenoh_config.is_some() { LONGEST_JOIN_PAUSE } else { RETRY_PAUSE };
    let session = session.unwrap_or_else(|| join_patiently(&network, longest_pause));
    let watched = session.clone();
    spawn("links", move || log_links(&watched))?;

    let name = config.fleet.name.clone().unwrap_or_default();
    let instance = format!("{:016x}", getrandom::u64().map_err(|error| error.to_string())?);
    serve(Box::leak(Box::new(Target { config, name, port, instance, started: Instant::now() })), &session)
}

fn join_patiently(network: &Network, longest_pause: Duration) -> Session {
    let (mut complaint, mut pause) = (Complaint::default(), RETRY_PAUSE);
    loop {
        match network.join() {
            Ok(session) => return session,
            Err(why) => complaint.make(format!("waiting for the fleet: {why}")),
        }
        std::thread::sleep(pause);
        pause = (2 * pause).min(longest_pause);
    }
}

/// Logs when the last link goes, and when there is one again.
fn log_links(session: &Session) {
    let mut was_linked = true;
    loop {
        std::thread::sleep(LINK_CHECK);
        let others = session.info().routers_zid().wait().chain(session.info().peers_zid().wait());
        let is_linked = others.count() > 0;
        match (std::mem::replace(&mut was_linked, is_linked), is_linked) {
            (true, false) => warn!("there is no link to the fleet; --log-level debug shows Zenoh's reasons"),
            (false, true) => info!("there is a link to the fleet again"),
            _ => {}
        }
    }
}

fn serve(target: &'static Target, session: &Session) -> Result<Infallible, String> {
    let failed = |why| format!("cannot announce the target: {}", Error::from(why));
    stops::serve(target, session, target.connect_patiently())?;
    calls::serve(target, session)?;
    for (entry, rate) in &target.config.fleet.publish {
        streams::publish(target, session, entry, *rate)?;
    }
    let key = keys::info(&target.name);
    let questions = session.declare_queryable(key.clone()).wait().map_err(failed)?;
    // Last, so that whoever sees the token finds the rest.
    let token = keys::alive(&target.name, &target.instance);
    let _token = session.liveliness().declare_token(token).wait().map_err(failed)?;
    info!("on the fleet as {}", target.name);

    let flags = &target.config.fleet;
    let exports = Some(flags.export.iter().map(ToString::to_string).collect());
    let description = Answer { exports, streams: Some(flags.publish.clone()), ..Answer::default() };
    questions.iter().for_each(|query| target.reply(&query, &key, Ok(description.clone())));
    Err("Zenoh has closed the session".into())
}

fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> Result<(), String> {
    let spawned = std::thread::Builder::new().name(name.into()).spawn(body);
    spawned.map(drop).map_err(|error| format!("cannot start a thread: {error}"))
}

fn payload_of(query: &Query) -> std::borrow::Cow<'_, [u8]> {
    query.payload().map(|payload| payload.to_bytes()).unwrap_or_default()
}
