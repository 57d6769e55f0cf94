//! The supervisor: feeds signals, timers and the worker's reports to the stop machine, and acts for it.
//!
//! Invariant: it runs no driver code, reads nothing from the network, and never blocks on the worker.

mod child;
mod listen;
mod parent;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::process::Child;
use std::time::Duration;

use child::WorkerProcess;
use nix::poll::{PollFd, PollFlags};
use nix::sys::signal::Signal::{SIGCHLD, SIGHUP, SIGINT, SIGTERM, SIGTSTP, SIGTTOU};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use parent::Parent;
use tracing::{error, info, warn};
use vxws_protocol::stream::wait_for_any;
use vxws_protocol::v2::Crash;
use vxws_protocol::{Key, serial};

use crate::Relaunch;
use crate::config::Config;
use crate::control::{Mode, Order, Report, Verdict};
use crate::fleet::Bridge;
use crate::realtime::{self, Priorities};
use crate::safety::{Action, Alarm, Event, Machine, Watch};
use crate::sys::{self, monotonic};
use crate::vitals::{Process, Vitals};

/// How long a new worker has to load and start, on top of the stop timeout, while a stop waits for it.
const START_LIMIT: Duration = Duration::from_secs(10);
/// The pause before trying again after a worker that could not start.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// How long a crashed worker may take over its core dump or exit handlers while a stop waits.
const LAST_RITES: Duration = Duration::from_millis(20);
const CRASHES_REMEMBERED: usize = 8;

pub fn run(config: &Config, relaunch: &Relaunch) -> Result<(), String> {
    _ = nix::sys::prctl::set_name(c"vxwserv");
    let parent = config.attached.then(Parent::on_standard_input).transpose().map_err(|e| e.to_string())?;
    let outcome = Supervisor::new(config, relaunch, parent.as_ref()).and_then(Supervisor::run);
    match (outcome, parent) {
        (Err(why), Some(parent)) => parent.report(&why).map_err(|_| why),
        (outcome, _) => outcome,
    }
}

struct Supervisor<'a> {
    config: &'a Config,
    relaunch: &'a Relaunch,
    parent: Option<&'a Parent>,
    signals: SignalFd,
    /// Started under `nohup`: SIGHUP stops the robot, but does not end the daemon.
    outlives_hangup: bool,
    listener: TcpListener,
    /// Held here, so that the line stays up and ours while workers change.
    serial_line: Option<File>,
    vitals: Vitals,
    vitals_file: File,
    priorities: Priorities,

    machine: Machine,
    worker: Option<WorkerProcess>,
    lingering: Vec<Child>,
    uploads: Vec<(String, OwnedFd)>,
    crashes: VecDeque<Crash>,
    has_served: bool,
    outcome: Option<Result<(), String>>,

    watch: Watch,
    /// Times on the monotonic clock.
    timeout_at: Option<Duration>,
    start_at: Option<Duration>,
    bury_at: Option<Duration>,
}

impl<'a> Supervisor<'a> {
    fn new(config: &'a Config, relaunch: &'a Relaunch, parent: Option<&'a Parent>) -> Result<Self, String> {
        let describe = |error: io::Error| error.to_string();
        config.check().and_then(|()| crate::fleet::check(config))?;
        config.key.as_deref().map(Key::read).transpose().map_err(describe)?;
        // Blocked before the first thread starts, so that only the descriptor sees them.
        let watched = SigSet::from_iter([SIGTERM, SIGINT, SIGHUP, SIGCHLD, SIGTSTP, SIGTTOU]);
        let signals = watched
            .thread_block()
            .and_then(|()| SignalFd::with_flags(&watched, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK))
            .map_err(|errno| describe(errno.into()))?;
        sys::restore_default(SIGCHLD);
        crate::log::start(config.log_level);
        for network in &config.allow_classic {
            warn!(
                "classic hosts in {network} are admitted without a key, and can run any code on this machine"
            );
        }
        if config.realtime {
            realtime::lock_memory();
        }
        let open_line = |device| serial::open(device, config.baud);
        let (vitals, vitals_file) = Vitals::create().map_err(describe)?;
        Ok(Self {
            config,
            relaunch,
            parent,
            signals,
            outlives_hangup: sys::restore_default(SIGHUP),
            listener: listen::bind(config.listen, config.port)?,
            serial_line: config.serial.as_deref().map(open_line).transpose().map_err(describe)?,
            vitals,
            vitals_file,
            priorities: Priorities::claim(),
            machine: Machine::new(),
            worker: None,
            lingering: Vec::new(),
            uploads: Vec::new(),
            crashes: VecDeque::new(),
            has_served: false,
            outcome: None,
            watch: Watch::new(),
            timeout_at: None,
            start_at: Some(Duration::ZERO),
            bury_at: None,
        })
    }

    fn run(mut self) -> Result<(), String> {
        let (relaunch, role) = (self.relaunch.clone(), format!("--bridge={}", self.port()));
        let start_bridge = || Bridge::start(move || relaunch.command(&role));
        let _bridge = self.config.fleet.name.is_some().then(start_bridge).transpose()?;
        loop {
            self.read_reports();
            self.read_signals();
            self.check_timers();
            if let Some(outcome) = self.outcome.take() {
                self.worker.into_iter().for_each(WorkerProcess::dismiss);
                return outcome;
            }
            let look_at = self.is_watching().then(|| self.watch.due(self.is_armed()));
            let timers = [look_at, self.timeout_at, self.start_at, self.bury_at];
            let timeouts = timers.into_iter().flatten().map(|due| due.saturating_sub(monotonic()));
            let channel = self.worker.as_ref().and_then(|worker| worker.channel.as_ref());
            let sources =
                [Some(self.signals.as_fd()), channel.map(AsFd::as_fd), self.parent.map(AsFd::as_fd)];
            let mut watched: Vec<_> =
                sources.iter().flatten().map(|fd| PollFd::new(*fd, PollFlags::POLLIN)).collect();
            wait_for_any(&mut watched, timeouts.chain(self.parent.map(|_| parent::CHECK)).min());
        }
    }

    fn is_armed(&self) -> bool {
        matches!(self.machine.mode(), Mode::Armed(_))
    }

    /// Whether the robot depends on a worker that should be answering.
    fn is_watching(&self) -> bool {
        let is_ready = self.worker.as_ref().is_some_and(|worker| worker.ready);
        self.is_armed() || self.machine.is_stopping() && is_ready && self.bury_at.is_none()
    }

    fn keep_watch(&mut self) {
        if !self.is_watching() {
            return self.watch.rest();
        }
        self.vitals.beat(Process::Supervisor);
        let renewed_at = self.is_armed().then(|| self.vitals.renewed_at());
        match self.watch.check(renewed_at, self.vitals.pulse(Process::Worker), monotonic()) {
            Some(Alarm::LeaseExpired) => self.handle(Event::LeaseExpired),
            Some(Alarm::OtherFrozen) => self.kill_worker("it froze"),
            None => {}
        }
    }

    /// Tasks that run without a lease may have left the robot moving.
    fn stop_if_tasks_run(&mut self, cause: &str) {
        if self.vitals.has_tasks() && self.config.has_stop_function() && *self.machine.mode() == Mode::Idle {
            self.handle(Event::StopRequested(format!("{cause} while G tasks ran")));
        }
    }

    fn terminate(&mut self, cause: String) {
        self.stop_if_tasks_run(&cause);
        self.handle(Event::Terminate(cause));
    }

    fn check_timers(&mut self) {
        self.keep_watch();
        let now = monotonic();
        if self.bury_at.take_if(|due| now >= *due).is_some() {
            self.bury_worker();
        }
        if self.timeout_at.take_if(|due| now >= *due).is_some() {
            self.handle(Event::TimedOut);
        }
        if self.outcome.is_none() && self.start_at.take_if(|due| monotonic() >= *due).is_some() {
            self.start_worker();
        }
    }

    fn read_signals(&mut self) {
        while let Ok(Some(delivered)) = self.signals.read_signal() {
            match Signal::try_from(delivered.ssi_signo as i32) {
                Ok(SIGCHLD) | Err(_) => self.lingering.retain_mut(|old| matches!(old.try_wait(), Ok(None))),
                Ok(SIGTSTP | SIGTTOU) => warn!("not suspending: nothing would watch the worker meanwhile"),
                Ok(SIGHUP) if self.outlives_hangup => {
                    if self.is_armed() {
                        self.handle(Event::StopRequested("vxwserv got SIGHUP".into()));
                    }
                }
                Ok(signal) => {
                    self.terminate(format!("vxwserv got {signal}"));
                    info!("ending on {signal}");
                }
            }
        }
        if self.parent.take_if(|parent| parent.is_gone()).is_some() {
            self.terminate("the program that started the target ended".into());
        }
        if self.worker.as_mut().is_some_and(WorkerProcess::has_ended) {
            self.read_reports();
            self.bury_worker();
        }
    }

    fn read_reports(&mut self) {
        while let Some(worker) = &mut self.worker
            && let Some(channel) = &worker.channel
        {
            let (report, descriptor) = match channel.receive() {
                Ok(received) => received,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                Err(_) => {
                    // It is dying, or a driver closed the channel. Either way it cannot be told to stop.
                    worker.channel = None;
                    self.bury_at = Some(monotonic() + LAST_RITES);
                    return;
                }
            };
            match report {
                Report::Ready => {
                    (worker.ready, self.timeout_at) = (true, None);
                    self.handle(Event::WorkerReady);
                }
                Report::CannotStart { why } => worker.verdict = Some(why),
                Report::Dying { signal, function } => {
                    worker.last_words.get_or_insert((signal, function));
                    let is_moving = self.is_armed() || self.vitals.has_tasks();
                    let patience = if is_moving { LAST_RITES } else { START_LIMIT };
                    self.bury_at.get_or_insert(monotonic() + patience);
                }
                Report::Arm { connection, lease, from } => {
                    let actions = self.machine.handle(Event::Arm(connection));
                    if actions.contains(&Action::Answer(Verdict::Granted)) {
                        self.vitals.renew(from);
                        self.watch.grant(lease, from);
                        self.order(&Order::Lease { length: lease, from });
                    }
                    self.act(&actions);
                }
                Report::Disarm { connection } => {
                    self.handle(Event::Disarm(connection));
                    self.order(&Order::Verdict(Verdict::Granted));
                }
                Report::Closed { connection } => self.handle(Event::Closed(connection)),
                Report::Stop { reason } => self.handle(Event::StopRequested(reason)),
                Report::Settled => {
                    self.timeout_at = None;
                    self.handle(Event::Settled);
                }
                Report::Uploaded { name } => {
                    match (self.uploads.iter_mut().find(|(old, _)| *old == name), descriptor) {
                        (Some((_, old)), Some(file)) => *old = file,
                        (None, Some(file)) => self.uploads.push((name, file)),
                        (_, None) => {}
                    }
                }
            }
        }
    }

    fn handle(&mut self, event: Event) {
        let actions = self.machine.handle(event);
        self.act(&actions);
    }

    fn act(&mut self, actions: &[Action]) {
        for action in actions {
            self.machine.order_for(action).inspect(|order| self.order(order));
            match action {
                Action::Publish(_) | Action::Answer(_) => {}
                Action::RunStop => self.timeout_at = Some(monotonic() + self.config.stop_timeout),
                Action::Serve => self.announce(),
                Action::KillWorker if self.worker.as_ref().is_some_and(|worker| worker.ready) => {
                    self.kill_worker("the stop did not finish in time (--stop-timeout)");
                }
                Action::KillWorker => self.kill_worker("it did not start in time (--stop-timeout)"),
                Action::StartWorker => _ = self.start_at.get_or_insert(Duration::ZERO),
                Action::Exit { safely: true } => self.outcome = Some(Ok(())),
                Action::Exit { safely: false } => {
                    self.outcome = Some(Err("the stop failed, so the robot may not be safe".into()));
                }
            }
        }
        // Logged last, since the stop is the urgent part.
        match actions.first() {
            Some(Action::Publish(Mode::Idle)) => info!("disarmed"),
            Some(Action::Publish(Mode::Armed(connection))) => info!("armed by connection {connection}"),
            Some(Action::Publish(Mode::Stopped(reason))) => warn!("stopped: {reason}"),
            Some(Action::Publish(Mode::StopFailed(reason))) => error!("THE STOP FAILED: {reason}"),
            _ => {}
        }
    }

    fn order(&self, order: &Order) {
        if let Some(channel) = self.worker.as_ref().and_then(|worker| worker.channel.as_ref()) {
            channel.send(order, None);
        }
    }

    fn port(&self) -> u16 {
        self.listener.local_addr().map_or(0, |address| address.port())
    }

    fn announce(&mut self) {
        if !std::mem::replace(&mut self.has_served, true) {
            let port = self.port();
            _ = match self.parent {
                Some(parent) => parent.report(&port.to_string()),
                None => writeln!(io::stdout(), "port {port} is bound."),
            };
        }
    }

    fn start_worker(&mut self) {
        let worker = match WorkerProcess::start(self.relaunch.command("--worker")) {
            Ok(worker) => worker,
            Err(error) => return self.worker_ended(format!("cannot start a worker: {error}"), false),
        };
        if let Some(channel) = &worker.channel {
            channel.send(&Order::Listener, Some(self.listener.as_fd()));
            channel.send(&Order::Vitals, Some(self.vitals_file.as_fd()));
            if let Some(line) = &self.serial_line {
                channel.send(&Order::SerialLine, Some(line.as_fd()));
            }
            for (name, file) in &self.uploads {
                channel.send(&Order::Upload { name: name.clone() }, Some(file.as_fd()));
            }
            for crash in &self.crashes {
                channel.send(&Order::PastCrash(crash.clone()), None);
            }
            channel.send(&Order::Mode(self.machine.mode().clone()), None);
            let first = !self.has_served;
            channel.send(&Order::Begin { worker: worker.id, priorities: self.priorities, first }, None);
        }
        self.worker = Some(worker);
        self.timeout_at = Some(monotonic() + START_LIMIT + self.config.stop_timeout);
    }

    fn kill_worker(&mut self, why: &str) {
        if let Some(worker) = self.worker.as_mut().filter(|worker| worker.last_words.is_none()) {
            worker.verdict = Some(format!("killed, because {why}"));
        }
        self.bury_worker();
    }

    fn bury_worker(&mut self) {
        let Some(worker) = self.worker.take() else { return };
        (self.timeout_at, self.bury_at) = (None, None);
        let (was_ready, explained) = (worker.ready, worker.verdict.is_some());
        let (crash, lingering) = worker.end();
        self.lingering.extend(lingering);
        let story = match &crash.function {
            _ if explained && !was_ready => crash.cause.clone(),
            Some(function) => format!("the worker died in {function}: {}", crash.cause),
            None => format!("the worker died: {}", crash.cause),
        };
        if was_ready {
            self.crashes.truncate(CRASHES_REMEMBERED - 1);
            self.crashes.push_front(crash);
        }
        self.worker_ended(story, was_ready);
    }

    fn worker_ended(&mut self, story: String, was_ready: bool) {
        if !self.has_served {
            self.outcome.get_or_insert(Err(story));
            return;
        }
        error!("{story}");
        self.stop_if_tasks_run(&story);
        if self.vitals.is_stopping() && !matches!(self.machine.mode(), Mode::Stopped(_)) {
            self.handle(Event::StopRequested(format!("a stop began, and {story}")));
        }
        self.vitals.set_has_tasks(false);
        self.vitals.set_stopping(false);
        self.watch.rest();
        if !was_ready {
            self.start_at = Some(monotonic() + RETRY_PAUSE);
        }
        self.handle(Event::WorkerDied(story));
    }
}
