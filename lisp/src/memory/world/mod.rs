//! Stopping every thread that runs Lisp, and reading its stacks.

mod handshake;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard, TryLockError};
use std::time::{Duration, Instant};

use self::handshake::{Stoppable, World};
use super::collector::PHASES;
use super::lock;
use crate::Vm;

/// The part of a thread that other threads, and signal handlers, may touch.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Mutator {
    /// The end of the Lisp stack, or zero to make the next safepoint take its slow path.
    pub limit: AtomicUsize,
    safe: AtomicBool,
    /// The native stack, the Lisp stack, the dynamic stack, the special bindings and the kept values.
    ranges: [[AtomicUsize; 2]; 5],
}

impl Mutator {
    pub fn request_attention(&self) {
        self.limit.store(0, SeqCst);
    }
}

/// The address of a `Mutator`.
#[derive(PartialEq)]
struct Registered(usize);

impl Registered {
    fn mutator(&self) -> &Mutator {
        // SAFETY: it is used only in the list of threads, which a thread leaves before it ends.
        unsafe { &*(self.0 as *const Mutator) }
    }
}

impl Stoppable for Registered {
    fn safe(&self) -> &AtomicBool {
        &self.mutator().safe
    }

    fn request_attention(&self) {
        self.mutator().request_attention();
    }
}

static WORLD: World<Registered> = World { threads: Mutex::new(Vec::new()), stopping: AtomicBool::new(false) };
static THREAD_COUNT: AtomicUsize = AtomicUsize::new(0);
const SHORT_STOP: Duration = Duration::from_micros(500);

/// Copies the registers that calls preserve, since one may hold the only pointer to an object.
#[inline(always)]
fn save_registers(saved: &mut [usize; 20]) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: stores six words into `saved`, which has twenty.
    unsafe {
        std::arch::asm!(
            "mov [rdi], rbx", "mov [rdi + 8], rbp", "mov [rdi + 16], r12",
            "mov [rdi + 24], r13", "mov [rdi + 32], r14", "mov [rdi + 40], r15",
            in("rdi") saved.as_mut_ptr(), options(nostack, preserves_flags),
        );
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: stores twenty words into `saved`, which has twenty.
    unsafe {
        std::arch::asm!(
            "stp x19, x20, [x0]", "stp x21, x22, [x0, 16]", "stp x23, x24, [x0, 32]",
            "stp x25, x26, [x0, 48]", "stp x27, x28, [x0, 64]", "stp x29, x30, [x0, 80]",
            "stp d8, d9, [x0, 96]", "stp d10, d11, [x0, 112]", "stp d12, d13, [x0, 128]",
            "stp d14, d15, [x0, 144]",
            in("x0") saved.as_mut_ptr(), options(nostack, preserves_flags),
        );
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    compile_error!("the collector knows the registers of x86-64 and AArch64 only");
}

impl Vm {
    /// Joins the threads that a collection waits for, until [`Vm::unregister`].
    pub(crate) fn register(&self) {
        THREAD_COUNT.fetch_add(1, SeqCst);
        lock(&WORLD.threads).push(self.registered());
    }

    fn registered(&self) -> Registered {
        Registered(&raw const self.mutator as usize)
    }

    pub(crate) fn unregister(&self) {
        self.blocking(|| lock(&WORLD.threads).retain(|thread| *thread != self.registered()));
        THREAD_COUNT.fetch_sub(1, SeqCst);
    }

    /// Runs `work`, which may block, without holding up a collection.
    ///
    /// `work` must not allocate Lisp objects, read or write slots, or call Lisp, except through
    /// [`Vm::reenter`]. It may use the bytes of strings and numeric vectors that its caller holds.
    #[inline(never)]
    pub fn blocking<Output>(&self, work: impl FnOnce() -> Output) -> Output {
        let mut registers = [0; 20];
        save_registers(&mut registers);
        // What `work` captured must be in the published part of the stack, not in a register.
        let mut work = Some(work);
        std::hint::black_box(&mut work);
        self.become_safe(psm::stack_pointer() as usize);
        let output = work.take().map(run_in_own_frame);
        self.resume();
        std::hint::black_box(&registers);
        output.expect("the work was just stored")
    }

    /// Runs Lisp again from inside [`Vm::blocking`], as a callback from C does.
    pub fn reenter<Output>(&self, work: impl FnOnce() -> Output) -> Output {
        if !self.mutator.safe.load(Relaxed) {
            return work();
        }
        let stack_pointer = self.mutator.ranges[0][0].load(Relaxed);
        self.resume();
        let output = work();
        self.become_safe(stack_pointer);
        output
    }

    /// Locks a mutex whose holder may block or reach a safepoint. Waiting does not hold up a collection.
    pub fn lock<'a, Data>(&self, mutex: &'a Mutex<Data>) -> MutexGuard<'a, Data> {
        loop {
            match mutex.try_lock() {
                Ok(guard) => return guard,
                Err(TryLockError::Poisoned(poisoned)) => return poisoned.into_inner(),
                // Keeping the lock while parked would leave it locked in the child of a fork.
                Err(TryLockError::WouldBlock) => self.blocking(|| drop(lock(mutex))),
            }
        }
    }

    fn become_safe(&self, stack_pointer: usize) {
        for (published, range) in self.mutator.ranges.iter().zip(self.root_ranges(stack_pointer)) {
            published[0].store(range.start, Relaxed);
            published[1].store(range.end, Relaxed);
        }
        WORLD.become_safe(&self.mutator.safe);
    }

    fn resume(&self) {
        WORLD.resume(&self.mutator.safe);
        let phase = PHASES.load(SeqCst);
        if self.phase_seen.replace(phase) != phase {
            self.forget_unrooted();
        }
    }

    /// Waits here while another thread has the world stopped.
    pub(crate) fn park_if_stopping(&self) {
        if WORLD.is_stopping() {
            self.blocking(|| ());
        }
    }

    /// Runs `work` while every thread is safe, this one included, and passes it all their stacks.
    pub(super) fn stop_the_world<Output>(&self, work: impl FnOnce(&[Range<usize>]) -> Output) -> Output {
        self.with_threads_stopped(|threads| {
            let published = threads.iter().flat_map(|thread| &thread.mutator().ranges);
            work(&published.map(|[start, end]| start.load(Relaxed)..end.load(Relaxed)).collect::<Vec<_>>())
        })
    }

    fn with_threads_stopped<Output>(&self, work: impl FnOnce(&mut Vec<Registered>) -> Output) -> Output {
        self.blocking(|| WORLD.stop(work))
    }

    /// Forks while no thread is inside the runtime. In the child, which gets 0, this is the only thread.
    pub(crate) fn fork_stopped(&self) -> std::io::Result<i32> {
        self.with_threads_stopped(|threads| {
            let _roots = lock(&super::root::ROOTS);
            // SAFETY: the other Lisp threads are stopped outside the runtime's locks, and the C library
            // keeps its allocator usable in the child.
            match unsafe { libc::fork() } {
                -1 => Err(std::io::Error::last_os_error()),
                0 => {
                    threads.retain(|thread| *thread == self.registered());
                    THREAD_COUNT.store(1, SeqCst);
                    Ok(0)
                }
                child => Ok(child),
            }
        })
    }
}

#[inline]
pub(super) fn has_several_threads() -> bool {
    THREAD_COUNT.load(Relaxed) > 1
}

fn back_off(tries: u32) {
    if tries < 1000 {
        std::thread::yield_now();
    } else {
        std::thread::sleep(Duration::from_micros(50));
    }
}

/// Most stops are over sooner than a sleeping thread can be woken.
fn wait_out_short_stop(stopping: &AtomicBool) {
    let start = Instant::now();
    while stopping.load(SeqCst) && start.elapsed() < SHORT_STOP {
        std::thread::yield_now();
    }
}

#[inline(never)]
fn run_in_own_frame<Output>(work: impl FnOnce() -> Output) -> Output {
    work()
}
