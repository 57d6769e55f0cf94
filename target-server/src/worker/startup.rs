//! Brings a worker up.

use std::convert::Infallible;
use std::fs::File;
use std::io;
use std::net::TcpListener;
use std::os::fd::AsFd;
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex, RwLock};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use tracing::warn;
use vxws_protocol::Key;
use vxws_protocol::v2::Crash;

use super::catalog::{Catalog, run_hook};
use super::gate::Gate;
use super::monitor::Monitor;
use super::orders::Orders;
use super::reserve::Reserve;
use super::{Worker, door, spawn};
use crate::config::Config;
use crate::control::{Channel, Mode, Order, Report};
use crate::realtime::{self, Priorities};
use crate::sys;
use crate::vitals::Vitals;

/// Enough for every connection and every peer that waits, with room left for drivers.
const DESCRIPTORS: u64 = 4096;

/// Returns only if the worker cannot start, after telling the supervisor why.
pub fn run(config: Config) -> Result<Infallible, String> {
    crate::sys::keep_freed_memory();
    let supervisor = &*Box::leak(Box::new(take_channel().map_err(|error| error.to_string())?));
    let Err(why) = start(Box::leak(Box::new(config)), supervisor);
    supervisor.send(&Report::CannotStart { why: why.to_string() }, None);
    crate::log::flush();
    std::process::exit(1)
}

/// Moves the channel off standard input, where a driver might read it.
fn take_channel() -> io::Result<Channel> {
    let socket = io::stdin().as_fd().try_clone_to_owned()?;
    nix::unistd::dup2_stdin(File::open("/dev/null")?)?;
    Ok(Channel::to_supervisor(socket))
}

/// What the supervisor hands to a new worker.
struct Briefing {
    id: u64,
    is_first: bool,
    priorities: Priorities,
    mode: Mode,
    listener: TcpListener,
    vitals: Vitals,
    serial_line: Option<File>,
    uploads: Vec<(String, File)>,
    crashes: Vec<Crash>,
}

impl Briefing {
    fn receive(supervisor: &Channel) -> io::Result<Self> {
        let (mut listener, mut vitals, mut serial_line) = (None, None, None);
        let (mut mode, mut uploads, mut crashes) = (Mode::Idle, Vec::new(), Vec::new());
        loop {
            match supervisor.receive()? {
                (Order::Listener, Some(socket)) => listener = Some(socket.into()),
                (Order::Vitals, Some(file)) => vitals = Some(Vitals::map(&file.into())?),
                (Order::SerialLine, Some(device)) => serial_line = Some(device.into()),
                (Order::Upload { name }, Some(file)) => uploads.push((name, file.into())),
                (Order::PastCrash(crash), _) => crashes.push(crash),
                (Order::Mode(given), _) => mode = given,
                (Order::Begin { worker: id, priorities, first: is_first }, _) => {
                    let (listener, vitals) = listener.zip(vitals).ok_or(io::ErrorKind::InvalidData)?;
                    return Ok(Self {
                        id,
                        is_first,
                        priorities,
                        mode,
                        listener,
                        vitals,
                        serial_line,
                        uploads,
                        crashes,
                    });
                }
                _ => return Err(io::ErrorKind::InvalidData.into()),
            }
        }
    }
}

fn prepare_process(config: &Config, supervisor: &'static Channel) -> nix::Result<()> {
    nix::sys::prctl::set_name(c"vxwserv-worker")?;
    // Its process group is in the background, and must not be suspended for writing to the terminal.
    SigSet::from(Signal::SIGTTOU).thread_set_mask()?;
    sys::restore_default(Signal::SIGALRM);
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(DESCRIPTORS).min(hard), hard)?;
    crate::log::start(config.log_level);
    // A thread that panics may owe a stop. Ending the process hands that to the supervisor.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort()
    }));
    sys::report_crashes_to(supervisor.as_fd())
}

fn start(config: &'static Config, supervisor: &'static Channel) -> io::Result<Infallible> {
    prepare_process(config, supervisor)?;
    let briefing = Briefing::receive(supervisor)?;
    let priorities = briefing.priorities;
    let (stops, ordered_stops) = channel();
    let (gate, verdicts) = Gate::new(supervisor, briefing.vitals, briefing.mode, stops);
    let gate = &*Box::leak(Box::new(gate));

    // Started before any driver code runs, so that a stop never depends on a new thread.
    spawn("stop", move || {
        priorities.enter_stop();
        ordered_stops.iter().for_each(|()| gate.stop());
    })?;
    let (serve, may_serve) = channel();
    let orders = Orders { config, gate, serve, verdicts, listener: briefing.listener.try_clone()? };
    spawn("orders", move || {
        priorities.enter_stop();
        orders.follow(supervisor);
    })?;

    let reserve = Reserve::new(priorities)?;

    let key = config.key.as_deref().map(Key::read).transpose()?;
    let catalog = Catalog::load(config, &briefing.uploads).map_err(io::Error::other)?;
    drop(briefing.uploads);
    gate.set_stop_functions(catalog.stop_functions().map_err(io::Error::other)?);
    let memory_locked = config.realtime && realtime::lock_memory();
    if config.realtime && !memory_locked && briefing.is_first {
        warn!(
            "the system refuses to lock memory, so --realtime goes on without; raise `ulimit -l` (LimitMEMLOCK)"
        );
    }
    for (function, _) in catalog.start_functions().map_err(io::Error::other)? {
        run_hook(&function);
    }
    let worker = &*Box::leak(Box::new(Worker {
        id: briefing.id,
        config,
        key,
        priorities,
        memory_locked,
        crashes: briefing.crashes,
        gate,
        catalog: RwLock::new(Arc::new(catalog)),
        handles: Default::default(),
        callbacks: Default::default(),
        programs: Default::default(),
        deadlines: Default::default(),
        lobby: Default::default(),
        reserve,
        monitor: Monitor::new()?,
        loading: Mutex::default(),
        arming: Mutex::default(),
    }));
    spawn("monitor", move || {
        priorities.enter_monitor();
        worker.monitor.run()
    })?;
    supervisor.send(&Report::Ready, None);
    may_serve.recv().map_err(io::Error::other)?;
    if let Some(line) = briefing.serial_line {
        spawn("serial", move || door::serve_serial(worker, line))?;
    }
    door::accept_forever(worker, &briefing.listener)
}
