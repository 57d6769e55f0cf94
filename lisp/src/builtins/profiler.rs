//! `profile`: samples the main thread's stack a thousand times a second.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};

use crate::data::symbol::note_new_definition;
use crate::memory::lock;
use crate::signals::{self, Action};
use crate::{Error, Function, Result, Root, Value, Vm, builtin, sym};

const INTERVAL: Duration = Duration::from_millis(1);
/// A function that is only deeper in the stack than this misses a sample from its total.
const FRAMES_SAMPLED: usize = 200;

/// While it is set, functions are compiled with a safepoint before they return, so that a sample that
/// falls in a function without calls or loops is not charged to its caller.
pub(crate) static PROFILING: AtomicBool = AtomicBool::new(false);

struct Line {
    name: Root,
    own: Duration,
    total: Duration,
}

static SAMPLES: Mutex<Option<(Instant, FxHashMap<Value, Line>)>> = Mutex::new(None);

fn take_sample(vm: &Vm, _signal: i32) -> Result<()> {
    let mut samples = lock(&SAMPLES);
    let Some((last, lines)) = &mut *samples else { return Ok(()) };
    let elapsed = std::mem::replace(last, Instant::now()).elapsed();
    let frames = vm.backtrace(FRAMES_SAMPLED);
    let mut seen = FxHashSet::default();
    for name in
        frames.iter().filter(|frame| !frame.library && frame.function.is_true()).map(|frame| frame.function)
    {
        if seen.insert(name) {
            let new = || Line { name: Root::new(name), own: Duration::ZERO, total: Duration::ZERO };
            let line = lines.entry(name).or_insert_with(new);
            line.total += elapsed;
            line.own += if seen.len() == 1 { elapsed } else { Duration::ZERO };
        }
    }
    Ok(())
}

/// Calls BODY, prints where its time went, and returns its value.
#[builtin("lisp::call-with-profile")]
fn call_with_profile(vm: &Vm, body: Function) -> Result<Value> {
    if !vm.is_main() || PROFILING.swap(true, Ordering::SeqCst) {
        return Err(Error::message("profile works on the main thread, and not inside another profile"));
    }
    note_new_definition();
    let start = Instant::now();
    *lock(&SAMPLES) = Some((start, FxHashMap::default()));
    let outcome = while_sampling(vm, || vm.call(body.value(), &[]));
    PROFILING.store(false, Ordering::SeqCst);
    note_new_definition();
    let (elapsed, samples) = (start.elapsed(), lock(&SAMPLES).take());
    let value = outcome?;
    let lines = samples.into_iter().flat_map(|(_, lines)| lines.into_values()).collect();
    vm.call_library(sym!("princ"), &[vm.string(report(vm, lines, elapsed))])?;
    Ok(value)
}

fn while_sampling(vm: &Vm, work: impl FnOnce() -> Result<Value>) -> Result<Value> {
    let cannot = |error| Error::message(format!("cannot start the profiler: {error}"));
    let previous = signals::set_action(libc::SIGPROF, Action::Native(take_sample)).map_err(cannot)?;
    let (stop, stopped) = std::sync::mpsc::channel::<()>();
    let clock = std::thread::Builder::new().name("profiler".into()).spawn(move || {
        signals::block_in_this_thread();
        while stopped.recv_timeout(INTERVAL) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            signals::post(libc::SIGPROF);
        }
    });
    let outcome = clock.map_err(cannot).and_then(|_| work()).map_err(|error| vm.signal(error));
    drop(stop);
    let drained = vm.poll();
    signals::set_action(libc::SIGPROF, previous).map_err(cannot)?;
    outcome.and_then(|value| drained.map(|()| value))
}

fn report(vm: &Vm, mut lines: Vec<Line>, elapsed: Duration) -> String {
    lines.sort_by_key(|line| std::cmp::Reverse((line.own, line.total)));
    let mut text = format!("; {:.3} s in all\n;  share    own s  total s  function\n", elapsed.as_secs_f64());
    for Line { name, own, total } in &lines {
        let (share, name) = (100.0 * own.div_duration_f64(elapsed), vm.abbreviate(name.get()));
        text += &format!("; {share:5.1}% {:8.3} {:8.3}  {name}\n", own.as_secs_f64(), total.as_secs_f64());
    }
    text
}
