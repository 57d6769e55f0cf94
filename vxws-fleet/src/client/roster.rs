//! The targets that a host has seen, and what it knows of each.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::keys::Pattern;

/// How long a reading of a target's clock is used. Two clocks drift apart by about a millisecond in it.
const READING_LIFE: Duration = Duration::from_secs(10);
/// Beyond this many names, the dead are forgotten.
const MAX_NAMES: usize = 100_000;

/// Each name with its live instances: one as a rule, and none for a dead target.
#[derive(Default)]
pub struct Roster(Mutex<BTreeMap<String, BTreeMap<String, Instance>>>);

#[derive(Clone, Copy, Default)]
pub struct Instance {
    /// It has left a probe unanswered, and has said nothing since.
    pub is_silent: bool,
    /// What its clock showed, and when that arrived here.
    reading: Option<(f64, Instant)>,
}

impl Instance {
    /// A time that its clock has passed by `now`. Erring early can refuse a call, but never runs one late.
    pub fn clock_at(&self, now: Instant) -> Option<f64> {
        let (clock, arrived) = self.reading?;
        let age = now.saturating_duration_since(arrived);
        (age < READING_LIFE).then_some(clock + age.as_secs_f64())
    }

    /// Keeps the reading that was least delayed, and renews it while calls keep coming.
    fn note(&mut self, clock: f64, now: Instant) {
        let is_old = self.reading.is_some_and(|(_, arrived)| now - arrived > READING_LIFE / 2);
        if is_old || self.clock_at(now).is_none_or(|known| known < clock) {
            self.reading = Some((clock, now));
        }
        self.is_silent = false;
    }
}

impl Roster {
    pub fn arrive(&self, target: &str, instance: &str) {
        let mut targets = self.lock();
        if targets.len() >= MAX_NAMES {
            targets.retain(|_, instances| !instances.is_empty());
        }
        targets.entry(target.into()).or_default().insert(instance.into(), Instance::default());
    }

    pub fn leave(&self, target: &str, instance: &str) {
        self.lock().get_mut(target).map(|instances| instances.remove(instance));
    }

    pub fn hear(&self, target: &str, instance: &str, clock: f64) {
        self.with(target, instance, |it| it.note(clock, Instant::now()));
    }

    pub fn mark_silent(&self, target: &str, instance: &str) {
        self.with(target, instance, |it| it.is_silent = true);
    }

    /// `None` once it has left.
    pub fn get(&self, target: &str, instance: &str) -> Option<Instance> {
        self.with(target, instance, |it| *it)
    }

    /// The matching targets by name, each with its live instances.
    pub fn matching(&self, pattern: &Pattern) -> Vec<(String, Vec<String>)> {
        let targets = self.lock();
        let chosen = targets.iter().filter(|(name, _)| pattern.matches(name));
        chosen.map(|(name, instances)| (name.clone(), instances.keys().cloned().collect())).collect()
    }

    /// Forgets the dead targets that match, and names them.
    pub fn forget(&self, pattern: &Pattern) -> Vec<String> {
        let mut targets = self.lock();
        let dead = targets.extract_if(.., |name, instances| instances.is_empty() && pattern.matches(name));
        dead.map(|(name, _)| name).collect()
    }

    fn with<T>(&self, target: &str, instance: &str, body: impl FnOnce(&mut Instance) -> T) -> Option<T> {
        self.lock().get_mut(target)?.get_mut(instance).map(body)
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, BTreeMap<String, Instance>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
