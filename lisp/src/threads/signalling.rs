//! Condition variables and semaphores.

use super::expect;
use super::locks::MutexLock;
use super::word::Word;
use crate::{Error, Native, Result, Value, Vm, builtin};

/// Wake-ups not yet taken in the low half, and above them the threads that wait.
#[derive(Default)]
struct ConditionVariable {
    state: Word,
    /// Counts signals, so that a thread cannot take a wake-up that was given before it came.
    signals: Word,
}

const ONE_WAITER: u32 = 1 << 16;

impl Native for ConditionVariable {
    const NAME: &'static str = "condition variable";
}

impl ConditionVariable {
    fn signal(&self, how_many: u32) {
        let give = |state: u32| {
            let (waiters, given) = (state / ONE_WAITER, state % ONE_WAITER);
            (given < waiters).then(|| state + how_many.min(waiters - given))
        };
        if self.state.try_change(give) {
            self.signals.announce(|count| Some(count.wrapping_add(1)));
        }
    }

    fn wait(&self, vm: &Vm, lock: &MutexLock) -> Result<()> {
        let mut seen = self.signals.get();
        self.state.try_change(|state| Some(state + ONE_WAITER));
        lock.release();
        let take = |state: u32| (!state.is_multiple_of(ONE_WAITER)).then(|| state - ONE_WAITER - 1);
        loop {
            let last = seen;
            let woken = self
                .signals
                .wait_to_change(vm, |count| (count != last).then_some(count).inspect(|_| seen = count));
            if let Err(exit) = woken {
                // Leave, and take a wake-up along if none of the others could use it.
                self.state.try_change(|state| {
                    Some(state - ONE_WAITER - u32::from(state % ONE_WAITER == state / ONE_WAITER))
                });
                return Err(exit);
            }
            if self.state.try_change(take) {
                return lock.acquire(vm);
            }
        }
    }
}

/// Returns a new condition variable.
///
///     (sys:cond-signal (sys:make-cond)) => t
#[builtin("sys:make-cond")]
fn make_cond(vm: &Vm) -> Value {
    vm.native(ConditionVariable::default())
}

/// Releases the mutex LOCK, waits for a signal on CONDITION, and takes LOCK again.
///
///     (let ((lock (sys:make-mutex-lock)) (changed (sys:make-cond)))
///       (sys:mutex lock
///         (sys:thread-no-wait #'(lambda () (sys:mutex lock (sys:cond-signal changed))))
///         (sys:cond-wait changed lock))) => t
#[builtin("sys:cond-wait")]
fn cond_wait(vm: &Vm, condition: Value, lock: Value) -> Result<bool> {
    let (condition, lock) = (expect::<ConditionVariable>(condition)?, expect::<MutexLock>(lock)?);
    if !lock.is_held_by(vm) {
        return Err(Error::message("cond-wait needs its mutex to be held; call it inside sys:mutex"));
    }
    condition.wait(vm, lock).map(|()| true)
}

/// Wakes one thread that waits on CONDITION.
///
///     (sys:cond-signal (sys:make-cond)) => t
#[builtin("sys:cond-signal")]
fn cond_signal(condition: Value) -> Result<bool> {
    expect::<ConditionVariable>(condition)?.signal(1);
    Ok(true)
}

/// Wakes every thread that waits on CONDITION.
///
///     (sys:cond-broadcast (sys:make-cond)) => t
#[builtin("sys:cond-broadcast")]
fn cond_broadcast(condition: Value) -> Result<bool> {
    expect::<ConditionVariable>(condition)?.signal(u32::MAX);
    Ok(true)
}

#[derive(Default)]
struct Semaphore(Word);

impl Native for Semaphore {
    const NAME: &'static str = "semaphore";
}

/// Returns a new semaphore whose count is COUNT. `unix:signal` takes one in place of a function.
///
///     (sys:sema-trywait (sys:make-semaphore)) => nil
#[builtin("sys:make-semaphore")]
fn make_semaphore(vm: &Vm, #[optional(default = 0)] count: u32) -> Value {
    let semaphore = Semaphore::default();
    semaphore.0.try_change(|_| Some(count));
    vm.native(semaphore)
}

/// Adds one to the count of SEMAPHORE.
///
///     (sys:sema-post (sys:make-semaphore)) => t
#[builtin("sys:sema-post")]
fn sema_post(semaphore: Value) -> Result<bool> {
    Ok(expect::<Semaphore>(semaphore)?.0.announce(|count| count.checked_add(1)))
}

/// Waits until the count of SEMAPHORE is above zero, and takes one from it.
///
///     (sys:sema-wait (sys:make-semaphore 1)) => t
#[builtin("sys:sema-wait")]
fn sema_wait(vm: &Vm, semaphore: Value) -> Result<bool> {
    expect::<Semaphore>(semaphore)?.0.wait_to_change(vm, |count| count.checked_sub(1)).map(|()| true)
}

/// Takes one from the count of SEMAPHORE if it is above zero, and says whether it did.
///
///     (sys:sema-trywait (sys:make-semaphore 1)) => t
#[builtin("sys:sema-trywait")]
fn sema_trywait(semaphore: Value) -> Result<bool> {
    Ok(expect::<Semaphore>(semaphore)?.0.try_change(|count| count.checked_sub(1)))
}
