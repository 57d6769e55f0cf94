//! Mutexes and reader-writer locks.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::expect;
use super::forks::{self, Generation};
use super::word::Word;
use crate::{Error, Function, Native, Result, Value, Vm, builtin};

pub(super) fn identity(vm: &Vm) -> usize {
    std::ptr::from_ref(vm) as usize
}

#[derive(Default)]
pub(super) struct MutexLock {
    /// 1 while it is held.
    held: Word,
    holder: AtomicUsize,
    generation: Generation,
}

impl Native for MutexLock {
    const NAME: &'static str = "mutex";
}

impl MutexLock {
    pub fn is_held_by(&self, vm: &Vm) -> bool {
        self.holder.load(Relaxed) == identity(vm)
    }

    pub fn acquire(&self, vm: &Vm) -> Result<()> {
        if self.is_held_by(vm) {
            return Err(Error::message(
                "this thread already holds the mutex, and would wait for itself for ever",
            ));
        }
        self.free_if_holder_is_gone();
        self.held.wait_to_change(vm, |held| (held == 0).then_some(1))?;
        self.holder.store(identity(vm), Relaxed);
        Ok(())
    }

    /// A fork leaves behind the other threads, which will never release what they held.
    fn free_if_holder_is_gone(&self) {
        self.generation.once_after_fork(|| {
            if !forks::is_survivor(self.holder.load(Relaxed)) {
                self.release();
            }
        });
    }

    pub fn release(&self) {
        self.holder.store(0, Relaxed);
        self.held.announce(|_| Some(0));
    }
}

/// Returns a new mutex.
///
///     (sys:mutex (sys:make-mutex-lock) 'inside) => inside
#[builtin("sys:make-mutex-lock")]
fn make_mutex_lock(vm: &Vm) -> Value {
    vm.native(MutexLock::default())
}

/// Waits until no other thread holds LOCK, and takes it.
///
///     (sys:mutex-lock (sys:make-mutex-lock)) => t
#[builtin("sys:mutex-lock")]
fn mutex_lock(vm: &Vm, lock: Value) -> Result<bool> {
    expect::<MutexLock>(lock)?.acquire(vm).map(|()| true)
}

/// Takes LOCK if no thread holds it, and says whether it did.
///
///     (let ((lock (sys:make-mutex-lock))) (list (sys:mutex-trylock lock) (sys:mutex-trylock lock))) => (t nil)
#[builtin("sys:mutex-trylock")]
fn mutex_trylock(vm: &Vm, lock: Value) -> Result<bool> {
    let lock = expect::<MutexLock>(lock)?;
    lock.free_if_holder_is_gone();
    let taken = lock.held.try_change(|held| (held == 0).then_some(1));
    if taken {
        lock.holder.store(identity(vm), Relaxed);
    }
    Ok(taken)
}

/// Releases LOCK.
///
///     (let ((lock (sys:make-mutex-lock))) (sys:mutex-lock lock) (sys:mutex-unlock lock)) => t
#[builtin("sys:mutex-unlock")]
fn mutex_unlock(lock: Value) -> Result<bool> {
    expect::<MutexLock>(lock)?.release();
    Ok(true)
}

/// Calls BODY while holding LOCK. No safepoint lies between taking the lock and protecting its release.
#[builtin("lisp::call-with-mutex")]
fn call_with_mutex(vm: &Vm, lock: Value, body: Function) -> Result<Value> {
    let lock = expect::<MutexLock>(lock)?;
    lock.acquire(vm)?;
    let outcome = vm.call(body.value(), &[]);
    // The body may have let go of it, in an interrupted `cond-wait` for instance.
    if lock.is_held_by(vm) {
        lock.release();
    }
    outcome
}

const WRITING: u32 = 1 << 31;
const WAITING_WRITER: u32 = 1 << 16;
const READERS: u32 = WAITING_WRITER - 1;

/// The readers, above them the writers that wait, and at the top the one that writes.
#[derive(Default)]
struct RwLock(Word, Generation);

impl Native for RwLock {
    const NAME: &'static str = "reader-writer lock";
}

impl RwLock {
    fn address(&self) -> usize {
        std::ptr::from_ref(self) as usize
    }

    /// Drops the holds and the waits of threads that a fork left behind.
    fn forget_lost_threads(&self) {
        self.1.once_after_fork(|| {
            let kept = forks::holds_of_survivor(self.address());
            self.0.announce(|state| {
                Some(if kept == 0 { 0 } else { state & WRITING | kept.min(state & READERS) })
            });
        });
    }

    fn acquire(&self, vm: &Vm, for_writing: bool) -> Result<()> {
        self.forget_lost_threads();
        self.wait_and_take(vm, for_writing).map(|()| forks::count_hold(self.address(), 1))
    }

    fn wait_and_take(&self, vm: &Vm, for_writing: bool) -> Result<()> {
        if !for_writing {
            return self.0.wait_to_change(vm, |state| (state < READERS).then(|| state + 1));
        }
        self.0.try_change(|state| Some(state + WAITING_WRITER));
        let take = |state| (state & (WRITING | READERS) == 0).then(|| (state - WAITING_WRITER) | WRITING);
        self.0.wait_to_change(vm, take).inspect_err(|_| {
            self.0.announce(|state| Some(state - WAITING_WRITER));
        })
    }

    fn release(&self) -> bool {
        self.forget_lost_threads();
        forks::count_hold(self.address(), -1);
        self.0.announce(|state| match state {
            _ if state & WRITING != 0 => Some(state & !WRITING),
            _ => (state & READERS != 0).then(|| state - 1),
        })
    }
}

/// Returns a new lock for many readers or one writer. A writer that waits goes before new readers.
///
///     (sys:with-read-lock (sys:make-rwlock) 'inside) => inside
#[builtin("sys:make-rwlock")]
fn make_rwlock(vm: &Vm) -> Value {
    vm.native(RwLock::default())
}

/// Waits until no thread writes or waits to, and takes LOCK for reading.
///
///     (let ((lock (sys:make-rwlock))) (sys:read-lock lock) (sys:read-lock lock)) => t
#[builtin("sys:read-lock")]
fn read_lock(vm: &Vm, lock: Value) -> Result<bool> {
    expect::<RwLock>(lock)?.acquire(vm, false).map(|()| true)
}

/// Waits until no thread holds LOCK, and takes it for writing.
///
///     (sys:write-lock (sys:make-rwlock)) => t
#[builtin("sys:write-lock")]
fn write_lock(vm: &Vm, lock: Value) -> Result<bool> {
    expect::<RwLock>(lock)?.acquire(vm, true).map(|()| true)
}

/// Releases one hold on LOCK, and says whether there was one.
///
///     (let ((lock (sys:make-rwlock))) (sys:write-lock lock) (sys:rwlock-unlock lock)) => t
#[builtin("sys:rwlock-unlock")]
fn rwlock_unlock(lock: Value) -> Result<bool> {
    expect(lock).map(RwLock::release)
}

/// Calls BODY while holding LOCK.
#[builtin("lisp::call-with-rwlock")]
fn call_with_rwlock(vm: &Vm, lock: Value, for_writing: bool, body: Function) -> Result<Value> {
    let lock = expect::<RwLock>(lock)?;
    lock.acquire(vm, for_writing)?;
    let outcome = vm.call(body.value(), &[]);
    lock.release();
    outcome
}
