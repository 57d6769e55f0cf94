//! The state of M, and the life of a task from start to end. It has no thread of its own.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use crate::code::{ExternId, Instruction, TypeId};
use crate::collector::Collector;
use crate::error::{Trap, fault};
use crate::heap::{Heap, NIL};
use crate::interpreter::Exit;
use crate::monitor::Monitor;
use crate::program::{Program, Routine};
use crate::progress::OwnWork;
use crate::queues::{Queues, Rank};
use crate::statics::Statics;
use crate::task::{Reply, Task, TaskKey, Tasks, Time};
use crate::{Error, Limits, TaskInfo, TaskState, Value};

/// How many ended tasks are remembered, for each of failure and other ends.
const HISTORY: usize = 256;

pub(crate) struct Machine {
    /// What callers see, and what tasks move to.
    pub program: Arc<Program>,
    /// The same, or the program whose initializers are running. Its tables cover every live object.
    pub newest: Arc<Program>,
    pub heap: Heap,
    pub statics: Statics,
    pub collector: Collector,
    pub globals: Vec<Box<[u64]>>,
    pub tasks: Tasks,
    pub queues: Queues,
    pub monitors: HashMap<u64, Monitor>,
    /// Set from a stop until the machine is resumed: no task may be started by another.
    pub stopped: bool,
    /// The words that the latest call from outside returned. The collector does not see them.
    pub last_result: Vec<u64>,
    /// One entry for each C call under way, even if its task has been stopped.
    pub calls_in_progress: Vec<ExternId>,
    /// When a cycle last began so late that the processor seems to be contended.
    pub last_late_cycle: Option<Time>,
    pub own_work: OwnWork,
    origin: Instant,
    ended: VecDeque<TaskInfo>,
    failed: VecDeque<TaskInfo>,
}

/// What the thread that ran a slice must do next.
pub(crate) enum Outcome {
    Nothing,
    /// Carry out this `CallExtern` or `Emit` without the lock, then go on with the task or wake it.
    CallOut(Instruction),
    /// Report this fault of a background task.
    Failed(Box<TaskInfo>),
}

impl Machine {
    pub fn new(limits: Limits) -> Self {
        let program = Arc::new(Program::default());
        let mut machine = Self {
            newest: program.clone(),
            program,
            heap: Heap::new(limits),
            statics: Statics::default(),
            collector: Collector::default(),
            globals: Vec::new(),
            tasks: Tasks::default(),
            queues: Queues::default(),
            monitors: HashMap::new(),
            stopped: false,
            last_result: Vec::new(),
            calls_in_progress: Vec::with_capacity(64),
            last_late_cycle: None,
            own_work: OwnWork::default(),
            origin: Instant::now(),
            ended: VecDeque::new(),
            failed: VecDeque::new(),
        };
        machine.heap.learn_shapes(&machine.newest.types);
        machine.statics.refresh(&machine.newest);
        machine
    }

    /// Never zero, which marks a loop that has not begun.
    pub fn now(&self) -> Time {
        self.origin.elapsed().as_nanos() as Time + 1
    }

    /// Forgets the program and its data. The clock and the numbering of tasks go on.
    pub fn unload(&mut self) {
        self.stop_tasks(|_| true);
        let old = std::mem::replace(self, Self::new(self.heap.limits));
        (self.tasks, self.origin, self.stopped) = (old.tasks, old.origin, old.stopped);
        (self.calls_in_progress, self.own_work) = (old.calls_in_progress, old.own_work);
    }

    /// Starts a task in `routine`. `arguments` are its first registers.
    pub fn spawn(
        &mut self,
        program: Arc<Program>,
        routine: Arc<Routine>,
        arguments: &[u64],
    ) -> Result<&mut Task, Trap> {
        if self.tasks.count() >= self.heap.limits.tasks {
            fault!("too many tasks: at most {} may be alive", self.heap.limits.tasks);
        }
        let bytes = size_of::<Task>() + 8 * routine.body.registers.len();
        self.heap.charge(None, bytes)?;
        let mut task = self.tasks.create(program, routine);
        let key = task.key;
        self.heap.open_account(key, bytes);
        task.stack_bytes = bytes;
        task.stack[..arguments.len()].copy_from_slice(arguments);
        // Its arguments come from a stack that has been scanned, or are new.
        task.scanned_round = self.collector.round;
        self.queues.push(Rank::Background, key);
        Ok(self.tasks.slots[key.slot()].insert(task))
    }

    /// Starts a task whose result goes to `reply`, and gives its id.
    pub fn start(
        &mut self,
        program: Arc<Program>,
        routine: Arc<Routine>,
        arguments: &[u64],
        reply: Reply,
    ) -> Result<u64, Error> {
        let task =
            self.spawn(program, routine, arguments).map_err(|trap| Error::Exhausted(trap.into_message()))?;
        task.reply = Some(reply);
        Ok(task.info.id)
    }

    /// Makes a waiting task ready.
    pub fn wake(&mut self, key: TaskKey) {
        let now = self.now();
        if let Some(task) = self.tasks.get_mut(key) {
            task.info.state = TaskState::Running;
            self.queues.push(if task.is_urgent(now) { Rank::Soon } else { Rank::Background }, key);
        }
    }

    /// Runs a task until it waits, ends, calls out, or has used up `fuel`, which counts instructions.
    pub fn run_slice(&mut self, key: TaskKey, fuel: &mut isize) -> Outcome {
        let Some(mut task) = self.tasks.take(key) else { return Outcome::Nothing };
        self.collector.scan(&mut self.heap, &mut task);
        if task.program.version < self.program.version && task.current_cycle().is_none() {
            task.program = self.program.clone();
        }
        let exit = match self.interpret(&mut task, fuel) {
            Err(Trap::OutOfMemory) if !task.starved => {
                task.starved = true;
                task.frame_mut().pc -= 1;
                self.collector.starved.push(key);
                Ok(Exit::Waiting)
            }
            exit => exit,
        };
        let mut outcome = Outcome::Nothing;
        task.info.state = match exit {
            Err(trap) => return self.fail(task, trap),
            Ok(Exit::Finished(value)) => {
                self.end(task, Ok(value));
                return outcome;
            }
            Ok(Exit::Preempted) => {
                self.tasks.put(task);
                self.wake(key);
                return outcome;
            }
            Ok(Exit::Waiting) => TaskState::Waiting,
            Ok(Exit::Sleeping { until }) => {
                self.queues.push_at(until, Rank::Soon, key);
                TaskState::Sleeping
            }
            Ok(Exit::BetweenCycles { until }) => {
                self.queues.push_at(until, Rank::Due, key);
                TaskState::Running
            }
            Ok(Exit::CallOut(instruction)) => {
                outcome = Outcome::CallOut(instruction);
                if task.cycle.is_some() { TaskState::Running } else { TaskState::Calling }
            }
        };
        self.tasks.put(task);
        outcome
    }

    /// Ends a task that has been taken out, with a fault at its present instruction.
    pub fn fail(&mut self, task: Box<Task>, trap: Trap) -> Outcome {
        let (fault, background) = (task.fault(trap.into_message()), task.reply.is_none());
        self.end(task, Err(Error::Fault(fault)));
        match self.failed.back() {
            Some(info) if background => Outcome::Failed(Box::new(info.clone())),
            _ => Outcome::Nothing,
        }
    }

    /// Ends a task that has been taken out.
    pub fn end(&mut self, mut task: Box<Task>, result: Result<Value, Error>) {
        self.leave_monitors(&mut task, 0);
        self.heap.credit(Some(task.key), task.stack_bytes);
        self.tasks.release(task.key);
        self.own_work.remove(&task);
        if let Some(reply) = task.reply {
            // The caller may have given up waiting.
            reply.send(result).ok();
            return;
        }
        let (history, state, error) = match result {
            Ok(_) => (&mut self.ended, TaskState::Finished, None),
            Err(Error::Fault(fault)) => (&mut self.failed, TaskState::Failed, Some(Box::new(fault))),
            Err(_) => (&mut self.ended, TaskState::Stopped, None),
        };
        if history.len() == HISTORY {
            history.pop_front();
        }
        history.push_back(TaskInfo { state, error, ..task.info });
    }

    /// Ends the live tasks that `chosen` picks, wherever they are, and counts them.
    pub fn stop_tasks(&mut self, chosen: impl Fn(&Task) -> bool) -> usize {
        let before = self.tasks.count();
        for slot in 0..self.tasks.slots.len() {
            if let Some(task) = self.tasks.slots[slot].take_if(|task| chosen(task)) {
                self.end(task, Err(Error::Stopped));
            }
        }
        self.queues.prune(self.tasks.count(), |key| self.tasks.get_mut(key).is_some());
        before - self.tasks.count()
    }

    pub fn task_list(&self) -> Vec<TaskInfo> {
        self.tasks.iter().map(|task| &task.info).chain(&self.ended).chain(&self.failed).cloned().collect()
    }

    /// Gives an object that stands for the task with this id.
    pub fn task_object(&mut self, id: u64, owner: TaskKey) -> Result<u64, Trap> {
        let reference = self.heap.allocate(TypeId::TASK, 1, Some(owner))?;
        let object = self.heap.entry_mut(reference);
        (object.words[0], object.read_only) = (id, true);
        Ok(reference)
    }

    /// Makes room for the variables and types of a program whose initializers are about to run.
    pub fn stage(&mut self, program: &Arc<Program>) -> Result<(), String> {
        let sizes = program.globals[self.globals.len()..].iter().map(|it| program.types.words(it.ty).len());
        let bytes = 8 * sizes.clone().sum::<usize>();
        self.heap.charge(None, bytes).map_err(Trap::into_message)?;
        self.globals.extend(sizes.map(|size| vec![NIL; size].into_boxed_slice()));
        self.heap.learn_shapes(&program.types);
        self.statics.refresh(program);
        self.newest = program.clone();
        self.refresh_type_objects();
        Ok(())
    }

    /// Makes the staged program the one that callers see.
    pub fn publish(&mut self) {
        self.program = self.newest.clone();
        self.statics.settle(true);
        self.refresh_type_objects();
    }

    /// Drops the staged program for `fallback`, with the tasks that its initializers started.
    pub fn abandon(&mut self, fallback: Arc<Program>) {
        let staged = self.newest.version;
        self.stop_tasks(|task| task.program.version == staged);
        self.statics.settle(false);
        self.statics.refresh(&fallback);
        self.newest = fallback;
        self.publish();
    }

    fn refresh_type_objects(&mut self) {
        // Without memory the work stays queued, and is the fault of the next task that wants a type object.
        self.statics.finish(&mut self.heap, &self.newest).ok();
    }
}
