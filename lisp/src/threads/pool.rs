//! The pool of threads, and the jobs that they run.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use super::word::Word;
use crate::memory::lock;
use crate::signals::{block_in_this_thread, fork_generation};
use crate::{
    Condition, Error, ErrorKind, Event, Function, NIL, Native, Result, Root, T, Value, Vm, builtin, sym,
};

crate::builtin_class!(
    THREAD,
    "thread",
    "propertied-object",
    "id requester request-sem done-sem func args result context idle wait"
);

const ID: usize = 1;
/// The [`Worker`].
const REQUEST: usize = 3;
/// The error that ended the job, if one did.
const FAILURE: usize = 4;
const FUNCTION: usize = 5;
const ARGUMENTS: usize = 6;
const RESULT: usize = 7;
/// The creator's special bindings: a vector of symbols and values in turn.
const CONTEXT: usize = 8;
/// Whether someone will call `wait-thread`.
const AWAITED: usize = 10;

/// What Rust gives when the main thread panics.
const PANIC_STATUS: i32 = 101;
const MOST_THREADS: usize = 2048;
/// Ends a list of thread-local variables that a program has made circular.
const MOST_LOCALS: usize = 1 << 16;

const IDLE: u32 = 0;
/// One thread has it, to give it a job or to take its result.
const CLAIMED: u32 = 1;
const RUNNING: u32 = 2;
const FINISHED: u32 = 3;

struct Worker {
    state: Word,
    fork_generation: u64,
}

impl Native for Worker {
    const NAME: &'static str = "worker";
}

static POOL: Mutex<Vec<Root>> = Mutex::new(Vec::new());
static LAST_ID: AtomicI64 = AtomicI64::new(0);

crate::listener!(|vm, event| {
    if event == Event::ForkedChild {
        lock(&POOL).clear();
        publish_pool(vm);
    }
});

crate::initializer!(|vm| {
    vm.define_symbol("sys:plist");
    Ok(())
});

fn publish_pool(vm: &Vm) {
    let pool = lock(&POOL);
    let threads = vm.list_from(pool.iter().map(Root::get));
    sym!("sys:*threads*").as_symbol().into_iter().for_each(|variable| variable.global().set(threads));
}

fn worker_of<'a>(thread: Value) -> Result<&'a Worker> {
    let worker = thread.slot(REQUEST).as_native();
    worker.ok_or_else(|| {
        Error::expected(ErrorKind::TYPE_MISMATCH, thread).because("it is not a thread of the pool")
    })
}

/// Adds a thread to the pool, in `state`.
fn start_worker(vm: &Vm, state: u32) -> Result<Value> {
    if lock(&POOL).len() >= MOST_THREADS {
        let remedy = "collect results with sys:wait-thread, or use sys:thread-no-wait";
        return Err(Error::message(format!("there can be at most {MOST_THREADS} threads; {remedy}")));
    }
    let thread = vm.instantiate(THREAD.get())?;
    let worker = Worker { state: Word::default(), fork_generation: fork_generation() };
    worker.state.try_change(|_| Some(state));
    thread.set_slot(ID, Value::fixnum(LAST_ID.fetch_add(1, Ordering::Relaxed) + 1));
    thread.set_slot(REQUEST, vm.native(worker));
    let (root, (report, started)) = (Root::new(thread), std::sync::mpsc::channel());
    let body = move || {
        block_in_this_thread();
        let work = |vm: &Vm| {
            report.send(Ok(())).ok();
            serve(vm, root.get()).ok();
        };
        // Whoever waits for a thread that panicked would wait for ever, and keep a robot's lease alive.
        let attached = catch_unwind(AssertUnwindSafe(|| Vm::attach(work)));
        report.send(attached.unwrap_or_else(|_| std::process::exit(PANIC_STATUS))).ok();
    };
    // Lisp runs on a stack of its own, so the thread's can be small.
    let spawned = std::thread::Builder::new().name("lisp".into()).stack_size(256 << 10).spawn(body);
    let outcome = spawned.and_then(|_| vm.blocking(|| started.recv()).unwrap_or(Ok(())));
    outcome.map_err(|error| {
        Error::message(format!("cannot start a thread: {error}; use fewer, or raise the limits"))
    })?;
    lock(&POOL).push(Root::new(thread));
    publish_pool(vm);
    Ok(thread)
}

fn serve(vm: &Vm, thread: Value) -> Result<()> {
    let worker = worker_of(thread)?;
    vm.thread_object.set(thread);
    loop {
        // Only the heap limit can end this wait early, and that is for a thread with a job to report.
        while worker.state.wait_to_change(vm, |state| (state == RUNNING).then_some(RUNNING)).is_err() {}
        let outcome = run_job(vm, thread).map_err(|error| vm.signal(error).unhandled());
        if let Err(Some(failure)) = outcome {
            report(vm, thread, failure);
        }
        if worker.fork_generation != fork_generation() {
            // The job forked, and this is the child, which has nothing else to do.
            vm.exit(outcome.is_err().into());
        }
        vm.installed_handler.set(NIL);
        [FUNCTION, ARGUMENTS, CONTEXT].into_iter().for_each(|slot| thread.set_slot(slot, NIL));
        thread.set_slot(RESULT, outcome.unwrap_or(NIL));
        thread.set_slot(FAILURE, outcome.err().flatten().map_or(NIL, Condition::value));
        worker.state.announce(|_| Some(if thread.slot(AWAITED).is_true() { FINISHED } else { IDLE }));
    }
}

fn run_job(vm: &Vm, thread: Value) -> Result<Value> {
    let bindings = thread.slot(CONTEXT).as_vector().unwrap_or(&[]);
    vm.bind_all(&bindings.iter().map(|slot| slot.get()).collect::<Vec<_>>(), || {
        // The creator's handler would throw to a catch in the creator, or open a prompt.
        vm.bind(sym!("*error-handler*"), NIL, || vm.apply(thread.slot(FUNCTION), &[], thread.slot(ARGUMENTS)))
    })
}

fn report(vm: &Vm, thread: Value, failure: Condition) {
    vm.announce(Event::UnhandledError);
    let place = failure.position().map(|position| format!("{position}: ")).unwrap_or_default();
    let (id, message, form) = (thread.slot(ID), failure.message(vm), vm.abbreviate(failure.form()));
    let line = vm.string(format!("{place}error in thread {id:?}: {message}\n  in {form}\n"));
    // There is nowhere to report a failure to report.
    vm.trap(|| vm.call_library(sym!("warn"), &[vm.string("~a"), line])).ok();
}

fn claim_worker(vm: &Vm) -> Result<Value> {
    loop {
        let pool: Vec<Value> = lock(&POOL).iter().map(Root::get).collect();
        let claim = |thread: Value| {
            worker_of(thread).is_ok_and(|it| it.state.try_change(|now| (now == IDLE).then_some(CLAIMED)))
        };
        if let Some(&thread) = pool.iter().find(|&&thread| claim(thread)) {
            return Ok(thread);
        }
        if pool.len() < MOST_THREADS || pool.iter().all(|thread| thread.slot(AWAITED).is_true()) {
            return start_worker(vm, CLAIMED);
        }
        vm.wait_for(&mut [], Some(Instant::now() + Duration::from_millis(1)))?;
    }
}

fn start_job(vm: &Vm, function: Function, arguments: &[Value], awaited: Value) -> Result<Value> {
    let thread = claim_worker(vm)?;
    let mut seen = rustc_hash::FxHashSet::default();
    let locals = vm.symbol_value(sym!("lisp::*thread-locals*")).unwrap_or(NIL).elements().take(MOST_LOCALS);
    let locals = locals.filter_map(|name| Some((name, vm.symbol_value(name).ok()?)));
    let innermost =
        vm.special_bindings().into_iter().chain(locals).filter(|&(symbol, _)| seen.insert(symbol));
    thread.set_slot(
        CONTEXT,
        vm.vector(&innermost.flat_map(|(symbol, value)| [symbol, value]).collect::<Vec<_>>()),
    );
    thread.set_slot(FUNCTION, function.value());
    thread.set_slot(ARGUMENTS, vm.list(arguments));
    thread.set_slot(AWAITED, awaited);
    worker_of(thread)?.state.announce(|_| Some(RUNNING));
    Ok(thread)
}

/// Adds COUNT threads to the pool, and returns them. The pool also grows by itself when it is empty.
/// Stack sizes are accepted and not used: every thread has as much room as the main one.
///
///     (length (sys:make-thread 2)) => 2
#[builtin("sys:make-thread")]
fn make_thread(vm: &Vm, count: usize, _lisp_stack: Option<Value>, _c_stack: Option<Value>) -> Result<Value> {
    if count > MOST_THREADS {
        return Err(Error::message(format!("there can be at most {MOST_THREADS} threads")));
    }
    let threads = (0..count).map(|_| start_worker(vm, IDLE)).collect::<Result<Vec<_>>>()?;
    Ok(vm.list(&threads))
}

/// Calls FUNCTION with ARGUMENTS on a thread of the pool, and returns that thread at once. The job starts
/// with this thread's special bindings. The thread stays taken until `sys:wait-thread`.
///
///     (sys:wait-thread (sys:thread #'+ 1 2)) => 3
#[builtin("thread", "sys:thread")]
fn thread(vm: &Vm, function: Function, arguments: &[Value]) -> Result<Value> {
    start_job(vm, function, arguments, T)
}

/// As `sys:thread`, but the result is dropped and the thread goes back to the pool by itself.
///
///     (let ((done (sys:make-semaphore))) (sys:thread-no-wait #'sys:sema-post done) (sys:sema-wait done)) => t
#[builtin("sys:thread-no-wait")]
fn thread_no_wait(vm: &Vm, function: Function, arguments: &[Value]) -> Result<Value> {
    start_job(vm, function, arguments, NIL)
}

/// Waits for the job of THREAD, and returns its result. If an error ended the job, signals that error.
///
///     (sys:wait-thread (sys:thread #'list 'a)) => (a)
#[builtin("sys:wait-thread")]
fn wait_thread(vm: &Vm, thread: Value) -> Result<Value> {
    let worker = worker_of(thread)?;
    if worker.fork_generation != fork_generation() || thread == vm.thread_object.get() {
        return Err(Error::message(
            "a thread cannot wait for itself, or for one that a fork left in the parent",
        ));
    }
    let mut has_result = false;
    worker.state.wait_to_change(vm, |state| {
        has_result = state == FINISHED;
        (state != RUNNING).then_some(if has_result { CLAIMED } else { state })
    })?;
    if !has_result {
        return Err(Error::message(
            "the thread has no result to give; each sys:thread needs one sys:wait-thread",
        ));
    }
    let (result, failure) = (thread.slot(RESULT), Condition::from_value(thread.slot(FAILURE)));
    [RESULT, FAILURE].into_iter().for_each(|slot| thread.set_slot(slot, NIL));
    worker.state.announce(|_| Some(IDLE));
    failure.map_or(Ok(result), |failure| Err(vm.raise(failure)))
}

/// Returns the threads of the pool that have no job.
///
///     (let ((new (car (sys:make-thread 1)))) (and (memq new (sys::free-threads)) t)) => t
#[builtin("sys:free-threads")]
fn free_threads(vm: &Vm) -> Value {
    let is_idle = |thread: &Value| worker_of(*thread).is_ok_and(|worker| worker.state.get() == IDLE);
    vm.list_from(lock(&POOL).iter().map(Root::get).filter(is_idle))
}

/// Returns the calling thread, or `nil` if it is not one of the pool's.
///
///     (let ((job (sys:thread #'sys:thread-self))) (eq job (sys:wait-thread job))) => t
#[builtin("sys:thread-self")]
fn thread_self(vm: &Vm) -> Value {
    vm.thread_object.get()
}

/// Returns how many threads the machine can run at once.
#[builtin("lisp::processor-count")]
fn processor_count() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
