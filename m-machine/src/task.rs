//! A task's stack and statistics, and the table of tasks.

use std::num::NonZeroU32;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use crate::code::Register;
use crate::heap::NIL;
use crate::program::{Program, Routine};
use crate::progress::Progress;
use crate::{Error, Fault, Value};

/// Nanoseconds since the machine started.
pub(crate) type Time = u64;
pub(crate) type Reply = mpsc::Sender<Result<Value, Error>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TaskState {
    /// Computing, ready to, or between two cycles of `periodically`.
    Running,
    Sleeping,
    /// At a guarded method, or for a collection.
    Waiting,
    /// In a C function.
    Calling,
    Finished,
    Stopped,
    Failed,
}

impl TaskState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Sleeping => "sleeping",
            Self::Waiting => "waiting",
            Self::Calling => "calling",
            Self::Finished => "finished",
            Self::Stopped => "stopped",
            Self::Failed => "failed",
        }
    }

    pub fn has_ended(self) -> bool {
        matches!(self, Self::Finished | Self::Stopped | Self::Failed)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct TaskInfo {
    pub id: u64,
    /// The function or method that the task started in.
    pub name: Arc<str>,
    pub state: TaskState,
    /// Cycles of `periodically` begun.
    pub cycles: u64,
    /// Deadlines skipped because the cycle before had not ended.
    pub overruns: u64,
    /// The longest that a cycle has begun after its deadline.
    pub worst_lateness: Duration,
    pub error: Option<Box<Fault>>,
}

/// Names a task inside the machine. It goes stale when the task ends, though the slot is used again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TaskKey {
    serial: NonZeroU32,
    slot: u32,
}

impl TaskKey {
    pub fn slot(self) -> usize {
        self.slot as usize
    }
}

pub(crate) struct Frame {
    pub routine: Arc<Routine>,
    /// Where its registers start in the stack.
    pub base: usize,
    /// The next instruction.
    pub pc: usize,
    /// The caller's register for the result.
    pub result: Register,
}

/// The cycle that a task last began, and has not ended.
#[derive(Clone, Copy)]
pub(crate) struct Cycle {
    pub frame: usize,
    pub site: usize,
    pub urgent_until: Time,
}

pub(crate) struct Task {
    pub key: TaskKey,
    pub info: TaskInfo,
    /// The version of the program that its calls go to.
    pub program: Arc<Program>,
    pub stack: Vec<u64>,
    pub frames: Vec<Frame>,
    pub myself: u64,
    /// What `mytask` gives, made on first use.
    pub object: u64,
    /// Where the result goes. A background task has none.
    pub reply: Option<Reply>,
    /// The exclusive structures that it holds, each with the number of frames when it entered.
    pub turns: Vec<(usize, u64)>,
    pub cycle: Option<Cycle>,
    pub progress: Progress,
    pub scanned_round: u64,
    /// The bytes of stack charged to its account.
    pub stack_bytes: usize,
    /// Whether it has waited for a collection and not yet got the memory it wanted.
    pub starved: bool,
}

impl Task {
    pub fn frame(&self) -> &Frame {
        self.frames.last().expect("a live task has a frame")
    }

    pub fn frame_mut(&mut self) -> &mut Frame {
        self.frames.last_mut().expect("a live task has a frame")
    }

    pub fn get(&self, register: Register) -> u64 {
        self.stack[self.frame().base + usize::from(register)]
    }

    pub fn set(&mut self, register: Register, word: u64) {
        self.registers(register)[0] = word;
    }

    /// The top frame's registers from `first` on.
    pub fn registers(&mut self, first: Register) -> &mut [u64] {
        let start = self.frame().base + usize::from(first);
        &mut self.stack[start..]
    }

    /// The cycle under way, unless the task has since left that loop.
    pub fn current_cycle(&self) -> Option<Cycle> {
        self.cycle.filter(|cycle| {
            let Some(frame) = self.frames.get(cycle.frame) else { return false };
            frame.routine.body.loops.get(cycle.site).is_some_and(|site| site.contains(frame.pc))
        })
    }

    pub fn is_urgent(&self, now: Time) -> bool {
        self.current_cycle().is_some_and(|cycle| now < cycle.urgent_until)
    }

    /// A fault at the instruction that the task last began.
    pub fn fault(&self, message: String) -> Fault {
        let Frame { routine, pc, .. } = self.frame();
        let line = routine.body.lines[pc.saturating_sub(1)];
        Fault { message, function: routine.label.to_string(), file: routine.body.file.clone(), line }
    }
}

/// The live tasks. The one that is running is taken out for its slice.
#[derive(Default)]
pub(crate) struct Tasks {
    pub slots: Vec<Option<Box<Task>>>,
    free: Vec<u32>,
    last_id: u64,
}

impl Tasks {
    /// A task about to call `routine` with arguments of zero. It has a slot, but is not yet in it.
    pub fn create(&mut self, program: Arc<Program>, routine: Arc<Routine>) -> Box<Task> {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() as u32 - 1
        });
        self.last_id += 1;
        let serial = NonZeroU32::new(self.last_id as u32).unwrap_or(NonZeroU32::MIN);
        let info = TaskInfo {
            id: self.last_id,
            name: routine.label.clone(),
            state: TaskState::Running,
            cycles: 0,
            overruns: 0,
            worst_lateness: Duration::ZERO,
            error: None,
        };
        Box::new(Task {
            key: TaskKey { serial, slot },
            info,
            program,
            stack: vec![0; routine.body.registers.len()],
            frames: vec![Frame { routine, base: 0, pc: 0, result: 0 }],
            myself: NIL,
            object: NIL,
            reply: None,
            turns: Vec::new(),
            cycle: None,
            progress: Progress::default(),
            scanned_round: 0,
            stack_bytes: 0,
            starved: false,
        })
    }

    pub fn count(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Task> {
        self.slots.iter().flatten().map(Box::as_ref)
    }

    pub fn get_mut(&mut self, key: TaskKey) -> Option<&mut Task> {
        self.slots[key.slot()].as_deref_mut().filter(|task| task.key == key)
    }

    pub fn take(&mut self, key: TaskKey) -> Option<Box<Task>> {
        self.slots[key.slot()].take_if(|task| task.key == key)
    }

    pub fn put(&mut self, task: Box<Task>) {
        let slot = task.key.slot();
        self.slots[slot] = Some(task);
    }

    /// Frees the slot of a task that has been taken out for good.
    pub fn release(&mut self, key: TaskKey) {
        self.free.push(key.slot);
    }
}
