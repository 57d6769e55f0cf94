//! The worker's side of a stop. It begins one at once, and tells the supervisor afterwards.
//!
//! Invariant: the supervisor answers each report of a stop with one order to run it, unless it has just sent one.
//! So each stop that began here takes the place of the next such order.

use crate::control::Mode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Settled,
    /// A new worker has yet to run the last one's stop.
    Owed,
    Running,
}

pub struct Latch {
    mode: Mode,
    phase: Phase,
    /// Stops that began here, and whose orders have yet to come.
    ahead: u32,
}

impl Latch {
    pub fn new(mode: Mode) -> Self {
        let phase = if matches!(mode, Mode::Stopped(_)) { Phase::Owed } else { Phase::Settled };
        Self { mode, phase, ahead: 0 }
    }

    pub fn mode(&self) -> &Mode {
        &self.mode
    }

    pub fn is_stopping(&self) -> bool {
        self.phase != Phase::Settled
    }

    /// Takes the supervisor's word, unless it is from before a stop that began here.
    pub fn follow(&mut self, mode: Mode) {
        if self.ahead == 0 {
            self.mode = mode;
        }
    }

    /// Says whether to run the stop function now, and then to report that.
    pub fn request(&mut self, reason: &str) -> bool {
        if !matches!(self.mode, Mode::Stopped(_)) {
            self.mode = Mode::Stopped(reason.into());
        }
        let begins = std::mem::replace(&mut self.phase, Phase::Running) != Phase::Running;
        self.ahead += u32::from(begins);
        begins
    }

    /// Takes the supervisor's order to stop, and says whether to run the stop function now.
    pub fn order(&mut self, reason: String) -> bool {
        self.mode = Mode::Stopped(reason);
        if self.ahead > 0 {
            self.ahead -= 1;
            return false;
        }
        self.phase = Phase::Running;
        true
    }

    pub fn settle(&mut self) {
        self.phase = Phase::Settled;
    }
}
