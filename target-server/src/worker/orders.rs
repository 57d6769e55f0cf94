//! The thread that follows the supervisor's orders, and stands in for it when it is frozen or gone.

use std::net::{Shutdown, TcpListener};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use nix::poll::PollFlags;
use socket2::SockRef;
use tracing::{error, warn};
use vxws_protocol::stream::wait_for;

use super::gate::Gate;
use crate::config::Config;
use crate::control::{Channel, Order, Verdict};
use crate::safety::{Alarm, LEASE_RAN_OUT, Watch};
use crate::sys::monotonic;
use crate::vitals::Process;

/// Seconds that drivers' exit handlers get.
const EXIT_TIME: u32 = 2;

pub struct Orders {
    pub config: &'static Config,
    pub gate: &'static Gate,
    pub serve: Sender<()>,
    pub verdicts: Sender<Verdict>,
    pub listener: TcpListener,
}

impl Orders {
    pub fn follow(self, supervisor: &Channel) -> ! {
        let mut watch = Watch::new();
        loop {
            let patience = self.keep_watch(&mut watch).map(|due| due.saturating_sub(monotonic()));
            if !wait_for(supervisor, PollFlags::POLLIN, patience) {
                continue;
            }
            let Ok((order, _)) = supervisor.receive() else { self.end() };
            match order {
                Order::Mode(mode) => self.gate.follow(mode),
                Order::Lease { length, from } => watch.grant(length, from),
                Order::RunStop { reason } => self.gate.order_stop(reason),
                Order::Serve => _ = self.serve.send(()),
                Order::Verdict(verdict) => _ = self.verdicts.send(verdict),
                _ => {}
            }
        }
    }

    /// Says when to come back, if there is anything to watch.
    fn keep_watch(&self, watch: &mut Watch) -> Option<Duration> {
        let (vitals, is_armed) = (self.gate.vitals, self.gate.is_armed());
        if !is_armed && !self.gate.is_stopping() {
            watch.rest();
            return None;
        }
        vitals.beat(Process::Worker);
        let renewed_at = is_armed.then(|| vitals.renewed_at());
        match watch.check(renewed_at, vitals.pulse(Process::Supervisor), monotonic()) {
            Some(Alarm::LeaseExpired) => _ = self.gate.request_stop(LEASE_RAN_OUT.into(), || {}),
            Some(Alarm::OtherFrozen) if is_armed => {
                _ = self.gate.request_stop("the supervisor froze".into(), || {});
                warn!("stopped: the supervisor froze, and the target cannot be armed until it runs again");
            }
            _ => {}
        }
        Some(watch.due(self.gate.is_armed()))
    }

    /// The supervisor has ended, in good order or not. Nobody else is left to stop the robot.
    fn end(&self) -> ! {
        let must_stop = self.gate.close("the supervisor ended");
        // Frees the port at once for a new vxwserv.
        _ = SockRef::from(&self.listener).shutdown(Shutdown::Both);
        let began = Instant::now();
        while self.gate.is_stopping() && began.elapsed() < self.config.stop_timeout {
            std::thread::sleep(Duration::from_millis(1));
        }
        if self.gate.is_stopping() {
            error!("the supervisor died, and THE STOP DID NOT FINISH in time");
        } else if must_stop {
            warn!("stopped: the supervisor died");
        }
        crate::log::flush();
        nix::unistd::alarm::set(EXIT_TIME);
        std::process::exit(0)
    }
}
