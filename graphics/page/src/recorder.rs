//! Sorts a connection's samples into plots and arms.
//!
//! Plots get copies of what the link delivers, so a Lisp reader misses nothing and the target samples
//! nothing twice.

use std::collections::{HashMap, HashSet};
use std::sync::mpsc::Receiver;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use unixio::lock;
use vxws_protocol::data;
use vxws_protocol::{Sample, Subscription, Value, v2};

use super::arm::Arm;
use super::follower::Follower;
use super::plot::{MAX_PLOTS, Plot, numbers_of, text_of};

const PERIOD: Duration = Duration::from_millis(15);
/// How often to look for subscriptions that have come or gone.
const SURVEY_PERIOD: Duration = Duration::from_millis(200);
/// An arm without a sample for this long is marked as out of date.
const SILENCE: Duration = Duration::from_secs(1);

pub(super) enum Order {
    Plot(u32),
    /// Leaves a subscription out, even where everything is plotted.
    PassOver(u32),
    Drive(Weak<Arm>, Subscription),
    Topic(String, Subscription),
}

struct Driven {
    arm: Weak<Arm>,
    angles: Subscription,
    heard: Instant,
}

pub(super) struct Recorder<'a> {
    follower: &'a Follower,
    epoch: f64,
    /// Each live subscription, and its plot if it has one.
    routes: HashMap<u32, Option<Arc<Plot>>>,
    chosen: HashSet<u32>,
    passed_over: HashSet<u32>,
    arms: Vec<Driven>,
    topics: HashMap<String, Subscription>,
}

impl<'a> Recorder<'a> {
    pub fn new(follower: &'a Follower, epoch: f64) -> Recorder<'a> {
        let (routes, chosen, passed_over, arms, topics) = Default::default();
        Recorder { follower, epoch, routes, chosen, passed_over, arms, topics }
    }

    pub fn run(mut self, samples: &Receiver<(u32, Sample)>) {
        let (mut surveyed, mut is_closed) = (Instant::now(), false);
        while !is_closed {
            std::thread::sleep(PERIOD);
            is_closed = self.follower.client.is_closed();
            let batch: Vec<_> = samples.try_iter().collect();
            let has_orders = self.obey();
            let has_news = batch.iter().any(|(id, _)| !self.routes.contains_key(id));
            let is_due = has_orders || has_news || is_closed || surveyed.elapsed() > SURVEY_PERIOD;
            let live = is_due.then(|| self.open_plots());
            for (id, sample) in &batch {
                if let Some(Some(plot)) = self.routes.get(id) {
                    plot.record(sample.sequence, sample.seconds - self.epoch, &sample.value);
                }
            }
            if let Some(live) = live {
                self.end_plots(&live);
                surveyed = Instant::now();
            }
            self.arms.retain_mut(Driven::advance);
            // The plot has its copy. Left unread, these would count as dropped samples.
            self.topics.retain(|_, values| latest(values).is_ok());
        }
    }

    fn obey(&mut self) -> bool {
        let orders = self.follower.take_orders();
        let has_orders = !orders.is_empty();
        for order in orders {
            match order {
                Order::Plot(id) => _ = self.chosen.insert(id),
                Order::PassOver(id) => self.pass_over(id),
                Order::Drive(arm, angles) => {
                    self.pass_over(angles.id());
                    self.arms.push(Driven { arm, angles, heard: Instant::now() });
                }
                Order::Topic(name, values) => _ = self.topics.insert(name, values),
            }
        }
        has_orders
    }

    fn pass_over(&mut self, id: u32) {
        self.passed_over.insert(id);
        // Its first sample may have come before the order.
        if let Some(plot) = self.routes.remove(&id).flatten() {
            lock(&self.follower.plots).retain(|other| !Arc::ptr_eq(other, &plot));
        }
    }

    /// Gives a plot to each subscription that should have one, and yields those that are live.
    fn open_plots(&mut self) -> HashSet<u32> {
        let mut live = self.follower.client.subscriptions();
        live.sort_by_key(|(id, _)| *id);
        for (id, call) in &live {
            if let Some(Some(_)) = self.routes.get(id) {
                continue;
            }
            let label = label_of(call);
            let is_repeat = self.topics.get(&label).is_some_and(|own| own.id() != *id);
            let is_wanted = self.chosen.contains(id) || self.follower.plots_everything();
            let is_plotted = is_wanted && !is_repeat && !self.passed_over.contains(id);
            self.routes.insert(*id, is_plotted.then(|| self.plot_called(label)).flatten());
        }
        live.into_iter().map(|(id, _)| id).collect()
    }

    /// An ended plot of that name goes on. A new one may take the place of any that has ended.
    fn plot_called(&self, label: String) -> Option<Arc<Plot>> {
        let mut plots = lock(&self.follower.plots);
        if let Some(plot) = plots.iter().find(|plot| plot.label == label && plot.has_ended()) {
            plot.resume();
            return Some(plot.clone());
        }
        if plots.len() >= MAX_PLOTS {
            let ended = plots.iter().position(|plot| plot.has_ended())?;
            plots.remove(ended);
        }
        plots.push(Arc::new(Plot::new(label)));
        plots.last().cloned()
    }

    fn end_plots(&mut self, live: &HashSet<u32>) {
        for (_, plot) in self.routes.extract_if(|id, _| !live.contains(id)) {
            plot.inspect(|plot| plot.end());
        }
        self.chosen.retain(|id| live.contains(id));
        self.passed_over.retain(|id| live.contains(id));
    }
}

impl Driven {
    /// Says whether there is more to come.
    fn advance(&mut self) -> bool {
        let Some(arm) = self.arm.upgrade() else { return false };
        match latest(&self.angles) {
            Ok(Some(sample)) => {
                self.heard = Instant::now();
                arm.measure(&numbers_of(&sample.value, usize::MAX));
            }
            Ok(None) if self.heard.elapsed() > SILENCE => arm.lose_track("no measurements arrive".into()),
            Ok(None) => {}
            Err(end) => {
                arm.lose_track(end.to_string());
                return false;
            }
        }
        true
    }
}

fn latest(subscription: &Subscription) -> Result<Option<Sample>, vxws_protocol::Error> {
    let mut latest = None;
    while let Some(sample) = subscription.try_next()? {
        latest = Some(sample);
    }
    Ok(latest)
}

/// Such as `read_angle(2)`. Vectors are left out, as they are mostly room for the result.
pub(super) fn label_of(call: &v2::Call) -> String {
    let name = match &call.entry {
        v2::Entry::Name(name) if name.starts_with(data::service::PREFIX) => {
            return data::subject(name, &call.arguments);
        }
        v2::Entry::Name(name) => name.clone(),
        v2::Entry::Address(address) => format!("{address:#x}"),
    };
    let show = |value: &Value| match value {
        Value::Integer(number) => Some(number.to_string()),
        Value::Float(number) => Some(format!("{number:?}")),
        other => text_of(other).map(|text| format!("{text:?}")),
    };
    let arguments: Vec<String> = call.arguments.iter().filter_map(show).collect();
    if arguments.is_empty() { name } else { format!("{name}({})", arguments.join(", ")) }
}
