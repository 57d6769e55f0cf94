//! What the machine asks of the program that embeds it, and the limits that program sets.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::{Signature, TaskInfo, Value};

/// A C function, ready to call.
///
/// The arguments have the declared types. What it writes into a vector or a structure is copied back.
/// An error ends the calling task. It may block: another thread then runs the other tasks.
pub type ExternFunction = Arc<dyn Fn(&mut [Value], Clearance) -> Result<Value, String> + Send + Sync>;

/// A task's leave to make one C call. A stop withdraws it for good.
#[derive(Clone, Copy)]
pub struct Clearance<'a> {
    pub(crate) stops: &'a AtomicU64,
    /// The count when the task was last seen alive.
    pub(crate) granted_at: u64,
}

impl Clearance<'_> {
    /// Ask after any wait, and just before entering C.
    #[inline]
    pub fn holds(self) -> bool {
        self.granted_at.is_multiple_of(2) && self.stops.load(SeqCst) == self.granted_at
    }
}

/// The world outside M. No method is called with the machine locked, so each may use the [`crate::Runtime`],
/// except that `resolve` must not load.
pub trait Environment: Send + Sync + 'static {
    /// Finds the C function `symbol`, or says why it cannot be called as `declared`.
    fn resolve(&self, symbol: &str, declared: &Signature) -> Result<ExternFunction, String>;

    /// Publishes what a task gave to `emit`. It runs inside control loops, so it should not wait.
    fn emit(&self, topic: &str, value: &Value);

    /// Reports a fault in a task that no caller is waiting for.
    fn task_failed(&self, task: &TaskInfo);

    /// Runs first on each of the machine's threads: the place to ask for real-time priority.
    fn thread_started(&self) {}
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// Bytes of stack and live objects that one task may have made.
    pub task_bytes: usize,
    /// Bytes of stacks, variables and objects in the whole machine.
    pub total_bytes: usize,
    /// Tasks alive at once.
    pub tasks: usize,
    /// Nested calls in one task.
    pub call_depth: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { task_bytes: 64 << 20, total_bytes: 256 << 20, tasks: 50_000, call_depth: 100_000 }
    }
}
