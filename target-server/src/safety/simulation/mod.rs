//! Runs the pacing, lease and stop logic of a host, a worker and a supervisor against each other, on a virtual
//! clock, through seeded schedules of delay, backlog, one-way loss, freezes and crashes.
//!
//! `SCHEDULES=1000000 cargo test --release -p vxwserv --lib simulation` is the long run.

mod host;
mod link;
mod schedule;
mod target;

use std::time::Duration;

use host::Host;
use link::Link;
use schedule::{Fault, Schedule};
use target::Target;

const NEVER: Duration = Duration::MAX;
/// What the promise allows beyond the lease.
const GRACE: Duration = Duration::from_millis(20);

/// How much longer than the link itself pacing may take over the work, on the worst of links.
const SLOWDOWN: u32 = 20;

struct World {
    host: Host,
    up: Link,
    down: Link,
    target: Target,
    now: Duration,
}

impl World {
    fn new(plan: &Schedule) -> Self {
        let (up, down) = (Link::new(plan, plan.rates[0]), Link::new(plan, plan.rates[1]));
        Self { host: Host::new(plan), up, down, target: Target::new(plan), now: Duration::ZERO }
    }

    /// Runs until `end`, or until `is_done`.
    fn run(&mut self, end: Duration, is_done: impl Fn(&Self) -> bool) {
        while !is_done(self) {
            let next = self.host.due(&self.down).min(self.target.due(&self.up)).max(self.now);
            self.now = next.min(end);
            if next > end {
                return;
            }
            self.host.step(&mut self.down, &mut self.up, self.now);
            self.target.step(&mut self.up, &mut self.down, self.now);
        }
    }

    fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::HostKilled => {
                self.host.halt();
                self.up.close(self.now);
            }
            Fault::HostFrozen => self.host.halt(),
            Fault::Deaf => self.down.cut(),
            Fault::Mute => self.up.cut(),
            Fault::CtrlC => self.host.stop(&mut self.up, self.now),
            Fault::SupervisorFrozen => self.target.freeze_supervisor(),
            Fault::WorkerFrozen => self.target.freeze_worker(),
            Fault::WorkerKilled => self.target.kill_worker(self.now),
        }
    }
}

/// How soon after `fault` the stop function must start.
fn bound(plan: &Schedule, fault: Fault) -> Duration {
    let patience = plan.lease.clamp(Duration::from_millis(100), Duration::from_secs(1)) + 3 * GRACE;
    match fault {
        Fault::HostKilled | Fault::HostFrozen | Fault::Deaf | Fault::Mute => plan.lease + GRACE,
        // It waits for the link's own delay and for one window, and never for the backlog.
        Fault::CtrlC => plan.delay + plan.jitter + Duration::from_millis(60) + plan.time_of(300, 0),
        Fault::SupervisorFrozen => patience,
        Fault::WorkerFrozen => patience + plan.restart,
        Fault::WorkerKilled => plan.restart + GRACE,
    }
}

fn check(plan: &Schedule) -> Result<(), String> {
    let require = |holds: bool, what: &str| if holds { Ok(()) } else { Err(what.to_owned()) };
    let mut world = World::new(plan);
    world.run(20 * plan.lease, |world| world.host.is_armed());
    require(world.host.is_armed(), "a healthy host could not arm")?;
    let failed_at = world.now + plan.fails_after;
    if plan.faults.is_empty() {
        world.run(SLOWDOWN * plan.least_time(), |world| {
            world.host.is_done() || !world.target.stops().is_empty()
        });
    }
    world.run(failed_at.max(world.now), |_| false);
    require(world.target.stops().is_empty(), "a healthy host was stopped")?;
    if plan.faults.is_empty() {
        return require(world.host.is_done(), "pacing starved the link");
    }
    plan.faults.iter().for_each(|fault| world.inflict(*fault));
    let bound = plan.faults.iter().map(|fault| bound(plan, *fault)).min().unwrap_or_default();
    world.run(failed_at + bound, |_| false);
    require(!world.target.stops().is_empty(), "the stop came too late")?;
    world.run(world.now + plan.lease / 2, |_| false);
    world.target.thaw_supervisor();
    world.run(world.now + plan.stop_time + 2 * GRACE, |_| false);
    let stops = world.target.stops();
    require(world.target.last_command() <= stops[0], "a command ran after the stop")?;
    require(world.target.is_latched(), "the stop is not latched and settled in both processes")?;
    // Ctrl-C may arrive after a stop by the lease, and then runs the stop function again.
    require(stops.len() == 1 || plan.faults.contains(&Fault::CtrlC), "the stop function ran twice")
}

#[test]
fn every_failure_stops_the_robot_in_time_and_nothing_else_does() {
    let count = std::env::var("SCHEDULES").map_or(1500, |count| count.parse().unwrap());
    let plans = (0..count).map(Schedule::from_seed);
    let failures: Vec<_> = plans.filter_map(|plan| check(&plan).err().map(|why| (why, plan))).collect();
    assert!(
        failures.is_empty(),
        "{} of {count} failed, such as {:#?}",
        failures.len(),
        &failures[..failures.len().min(3)]
    );
}

/// The checks above can fail: without pacing, the same schedules stop healthy hosts.
#[test]
fn a_host_that_does_not_pace_is_found_out() {
    let plans = (0..100).map(|seed| Schedule { is_paced: false, ..Schedule::from_seed(seed) });
    assert!(plans.filter_map(|plan| check(&plan).err()).any(|why| why.contains("healthy host was stopped")));
}
