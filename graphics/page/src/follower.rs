//! Keeps what the page knows of one target fresh: its state, its G tasks, and its samples.
//!
//! Each has a thread, so that a question that goes unanswered holds up neither of the others. They end
//! when the connection is closed.

use std::cmp::Reverse;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};
use unixio::lock;
use unixio::signal::spawn_deaf;
use vxws_protocol::{Client, State, Status, Subscription, Task, never};

use super::arm::Arm;
use super::plot::{MAX_PLOTS, Plot};
use super::recorder::{Order, Recorder, label_of};

const STATUS_PERIOD: Duration = Duration::from_millis(100);
const TASKS_PERIOD: Duration = Duration::from_millis(250);
/// After this long without an answer, the last state is no longer shown as the present one.
const SILENCE: Duration = Duration::from_secs(2);
const MAX_TASKS: usize = 100;
/// Samples that may wait for the recorder. The link drops the page's copy of any more.
const BACKLOG: usize = 16384;

pub struct Follower {
    pub(crate) client: Client,
    status: Mutex<(Instant, Result<Status, String>)>,
    tasks: Mutex<Arc<(usize, Vec<Task>)>>,
    plots_everything: AtomicBool,
    orders: Mutex<Vec<Order>>,
    pub(crate) plots: Mutex<Vec<Arc<Plot>>>,
}

impl Follower {
    pub(crate) fn start(client: Client, epoch: f64) -> io::Result<Arc<Follower>> {
        let follower = Arc::new(Follower {
            client,
            status: Mutex::new((Instant::now(), Err("no answer yet".into()))),
            tasks: Mutex::default(),
            plots_everything: AtomicBool::new(false),
            orders: Mutex::default(),
            plots: Mutex::default(),
        });
        let (sender, samples) = sync_channel(BACKLOG);
        follower.client.copy_samples_to(sender);
        let [status, tasks, recorded] = [(); 3].map(|()| follower.clone());
        spawn_deaf("watch-status", move || status.repeat(STATUS_PERIOD, Follower::ask_status))?;
        spawn_deaf("watch-tasks", move || tasks.repeat(TASKS_PERIOD, Follower::ask_programs))?;
        spawn_deaf("watch-samples", move || Recorder::new(&recorded, epoch).run(&samples))?;
        Ok(follower)
    }

    pub fn plot_everything(&self) {
        self.plots_everything.store(true, Relaxed);
    }

    pub(crate) fn plots_everything(&self) -> bool {
        self.plots_everything.load(Relaxed)
    }

    pub fn plot(&self, subscription: u32) {
        lock(&self.orders).push(Order::Plot(subscription));
    }

    pub fn pass_over(&self, subscription: u32) {
        lock(&self.orders).push(Order::PassOver(subscription));
    }

    /// Moves `arm` by `angles`, for as long as the arm is shown.
    pub fn drive(&self, arm: &Arc<Arm>, angles: Subscription) {
        lock(&self.orders).push(Order::Drive(Arc::downgrade(arm), angles));
    }

    pub(crate) fn take_orders(&self) -> Vec<Order> {
        std::mem::take(&mut lock(&self.orders))
    }

    pub(crate) fn stop(&self) -> Result<(), String> {
        let stopped = self.client.stop("Stop was pressed on the page", &mut never);
        stopped.map_err(|error| format!("{}: {error}", self.client))
    }

    fn repeat(&self, period: Duration, ask: fn(&Follower)) {
        while !self.client.is_closed() {
            let began = Instant::now();
            ask(self);
            // A slow link is left mostly to Lisp.
            std::thread::sleep((began.elapsed() * 5).clamp(period, period * 10));
        }
    }

    fn ask_status(&self) {
        let status = self.client.status(&mut never).map_err(|error| error.to_string());
        *lock(&self.status) = (Instant::now(), status);
    }

    /// A failure here is the link's, which the status shows.
    fn ask_programs(&self) {
        let mut tasks = self.client.tasks(&mut never).unwrap_or_default();
        let count = tasks.len();
        tasks.sort_by_key(|task| (task.error.is_none(), Reverse(task.overruns), task.cycles == 0));
        tasks.truncate(MAX_TASKS);
        tasks.sort_by_key(|task| task.id);
        *lock(&self.tasks) = Arc::new((count, tasks));
        if self.plots_everything() {
            self.subscribe_to_new_topics();
        }
    }

    fn subscribe_to_new_topics(&self) {
        let mut topics = self.client.topics(&mut never).unwrap_or_default();
        let taken: Vec<String> = self.client.subscriptions().iter().map(|(_, call)| label_of(call)).collect();
        topics.retain(|topic| !taken.contains(topic));
        // Beyond this there would be no plot for them, and the target's subscriptions are limited.
        topics.truncate(MAX_PLOTS.saturating_sub(taken.len()));
        for topic in topics {
            if let Ok(values) = self.client.subscribe_to_topic(&topic, &mut never) {
                lock(&self.orders).push(Order::Topic(topic, values));
            }
        }
    }

    pub(crate) fn report(&self) -> Json {
        let (heard, status) = lock(&self.status).clone();
        let mut report = match status {
            _ if self.client.is_closed() => json!({ "state": "closed" }),
            Err(why) => json!({ "state": "unknown", "reason": why }),
            Ok(_) if heard.elapsed() > SILENCE => {
                json!({ "state": "unknown", "reason": "the target does not answer" })
            }
            Ok(status) => {
                let state = match status.state {
                    State::Idle => "idle",
                    State::Armed => "armed",
                    State::Stopped => "stopped",
                    State::StopFailed => "stop-failed",
                };
                let tasks = lock(&self.tasks).clone();
                json!({
                    "state": state,
                    "reason": status.reason,
                    "inControl": status.in_control,
                    "roundTrip": status.round_trip.as_secs_f64(),
                    "taskCount": tasks.0,
                    "tasks": tasks.1.iter().map(describe).collect::<Vec<_>>(),
                })
            }
        };
        report["name"] = self.client.to_string().into();
        report
    }
}

fn describe(task: &Task) -> Json {
    json!({
        "id": task.id,
        "name": task.name,
        "state": task.state,
        "cycles": task.cycles,
        "overruns": task.overruns,
        "lateness": Duration::from_nanos(task.worst_lateness).as_secs_f64(),
        "error": task.error,
    })
}
