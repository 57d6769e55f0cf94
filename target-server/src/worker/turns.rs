//! Whose turn it is in one library: calls that run side by side or one at a time, and a replacement.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use vxws_protocol::v2::Failure;

use crate::lock;

/// How often a waiter asks whether it should go on waiting.
const PATIENCE: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct Turns {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    users: usize,
    /// One of the users is a call that must be alone.
    exclusive: bool,
    /// Serialized calls that wait, in order of arrival.
    line: std::collections::VecDeque<u64>,
    arrivals: u64,
    waiting: usize,
    replacing: bool,
    retired: bool,
}

/// Keeps the library from being replaced.
pub struct Turn<'a> {
    turns: &'a Turns,
    exclusive: bool,
}

/// Keeps everyone else out of the library.
pub struct Replacement<'a>(&'a Turns);

impl Turns {
    /// Waits for a turn while `may_wait` agrees. `None` means that the library has been replaced.
    pub fn take(
        &self,
        exclusive: bool,
        may_wait: impl Fn() -> Result<(), Failure>,
    ) -> Result<Option<Turn<'_>>, Failure> {
        let mut state = lock(&self.state);
        let place = exclusive.then(|| {
            state.arrivals += 1;
            let place = state.arrivals;
            state.line.push_back(place);
            place
        });
        let is_free = |state: &State| {
            state.retired
                || !state.replacing && place.is_none_or(|place| !state.exclusive && state.line[0] == place)
        };
        let (mut state, outcome) = self.wait_until(state, is_free, may_wait);
        if let Some(place) = place {
            state.line.retain(|other| *other != place);
        }
        outcome?;
        if state.retired {
            return Ok(None);
        }
        state.users += 1;
        state.exclusive |= exclusive;
        Ok(Some(Turn { turns: self, exclusive }))
    }

    /// Holds new calls back, and waits for the running ones while `may_wait` agrees.
    pub fn replace(&self, may_wait: impl Fn() -> Result<(), Failure>) -> Result<Replacement<'_>, Failure> {
        lock(&self.state).replacing = true;
        let replacement = Replacement(self);
        let (state, outcome) = self.wait_until(lock(&self.state), |state| state.users == 0, may_wait);
        drop(state);
        outcome.map(|()| replacement)
    }

    fn wait_until<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        ready: impl Fn(&State) -> bool,
        may_wait: impl Fn() -> Result<(), Failure>,
    ) -> (MutexGuard<'a, State>, Result<(), Failure>) {
        while !ready(&state) {
            state.waiting += 1;
            state = self.changed.wait_timeout(state, PATIENCE).unwrap_or_else(PoisonError::into_inner).0;
            state.waiting -= 1;
            // Asked even when the turn has come, so that a call which was given up never runs late.
            if let Err(failure) = may_wait() {
                return (state, Err(failure));
            }
        }
        (state, Ok(()))
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.state);
        change(&mut state);
        if state.waiting > 0 {
            self.changed.notify_all();
        }
    }
}

impl Replacement<'_> {
    /// Sends those who wait to look their symbols up again.
    pub fn complete(self) {
        self.0.change(|state| state.retired = true);
    }
}

impl Drop for Replacement<'_> {
    fn drop(&mut self) {
        self.0.change(|state| state.replacing = false);
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.turns.change(|state| {
            state.users -= 1;
            state.exclusive &= !self.exclusive;
        });
    }
}
