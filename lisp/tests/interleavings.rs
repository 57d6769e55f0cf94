//! The stop-the-world handshake, in the interleavings and reorderings that `loom` knows.

#[path = "../src/memory/world/handshake.rs"]
mod handshake;

use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};

use handshake::{Stoppable, World};
use loom::cell::UnsafeCell;
use loom::sync::{Mutex, MutexGuard};
use loom::thread::yield_now;

/// `loom` takes a `SeqCst` access for no more than `AcqRel`. A fence after such a store puts back what the
/// processor promises, and leaves a weaker ordering as weak as it is.
#[derive(Default)]
struct AtomicBool(loom::sync::atomic::AtomicBool);

impl AtomicBool {
    fn load(&self, order: Ordering) -> bool {
        self.0.load(order)
    }

    fn store(&self, value: bool, order: Ordering) {
        self.0.store(value, order);
        if order == SeqCst {
            loom::sync::atomic::fence(SeqCst);
        }
    }
}

fn lock<Data>(mutex: &Mutex<Data>) -> MutexGuard<'_, Data> {
    mutex.lock().unwrap()
}

fn back_off(_tries: u32) {
    yield_now();
}

/// The real one may give up at any moment.
fn wait_out_short_stop(_stopping: &AtomicBool) {}

#[derive(Default)]
struct Thread {
    safe: AtomicBool,
    attention: AtomicBool,
    /// Stands for its stacks and objects. `loom` fails if two threads touch it with nothing between them.
    heap: UnsafeCell<()>,
}

// SAFETY: the cell holds nothing, and `loom` checks each access to it.
#[allow(unsafe_code)]
unsafe impl Sync for Thread {}

impl Stoppable for Arc<Thread> {
    fn safe(&self) -> &AtomicBool {
        &self.safe
    }

    fn request_attention(&self) {
        self.attention.store(true, SeqCst);
    }
}

/// What `Vm` does with the handshake.
struct Lisp {
    world: Arc<World<Arc<Thread>>>,
    own: Arc<Thread>,
}

impl Lisp {
    fn attach(world: &Arc<World<Arc<Thread>>>) -> Lisp {
        let own = Arc::<Thread>::default();
        lock(&world.threads).push(own.clone());
        Lisp { world: world.clone(), own }
    }

    fn detach(self) {
        self.blocking(|| lock(&self.world.threads).retain(|other| !Arc::ptr_eq(other, &self.own)));
    }

    fn compute(&self) {
        self.own.heap.with_mut(|_| ());
    }

    fn blocking(&self, work: impl FnOnce()) {
        self.world.become_safe(&self.own.safe);
        work();
        self.world.resume(&self.own.safe);
    }

    fn poll(&self) {
        if self.own.attention.load(Relaxed) {
            self.own.attention.store(false, SeqCst);
            if self.world.is_stopping() {
                self.blocking(|| ());
            }
        }
    }

    fn collect(&self) {
        self.blocking(|| self.world.stop(|all| all.iter().for_each(|thread| thread.heap.with_mut(|_| ()))));
    }
}

/// Runs the two on a thread each, from before the second has attached. Both are given one flag.
fn check(first: fn(&Lisp, &AtomicBool), second: fn(&Lisp, &AtomicBool)) {
    let mut model = loom::model::Builder::new();
    // It takes five for a thread to slip in between two stops.
    model.preemption_bound = model.preemption_bound.or(Some(5));
    model.check(move || {
        let world = Arc::new(World { threads: Mutex::new(Vec::new()), stopping: AtomicBool::default() });
        let run = move |work: fn(&Lisp, &AtomicBool), world, flag: Arc<AtomicBool>| {
            let lisp = Lisp::attach(&world);
            lisp.compute();
            work(&lisp, &flag);
            lisp.compute();
            lisp.detach();
        };
        let flag = Arc::<AtomicBool>::default();
        let other = loom::thread::spawn({
            let (world, flag) = (world.clone(), flag.clone());
            move || run(second, world, flag)
        });
        run(first, world, flag);
        other.join().unwrap();
    });
}

#[test]
fn a_thread_that_comes_back_from_blocking_waits_for_the_stop() {
    check(|lisp, _| lisp.collect(), |lisp, _| lisp.blocking(|| ()));
}

#[test]
fn a_second_stop_does_not_take_the_first_ones_answer() {
    check(|lisp, _| (0..2).for_each(|_| lisp.collect()), |lisp, _| lisp.blocking(|| ()));
}

#[test]
fn two_threads_can_collect_at_once() {
    check(|lisp, _| lisp.collect(), |lisp, _| lisp.collect());
}

#[test]
fn a_thread_that_only_polls_is_stopped() {
    check(
        |lisp, is_done| {
            lisp.collect();
            is_done.store(true, Relaxed);
        },
        |lisp, is_done| {
            while !is_done.load(Relaxed) {
                lisp.poll();
                lisp.compute();
                yield_now();
            }
        },
    );
}
