//! Saying which C function crashed, before the signal takes its course.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::sync::OnceLock;

/// SIGBUS is left to the handler for mapped files.
const FAULTS: [i32; 3] = [libc::SIGSEGV, libc::SIGFPE, libc::SIGILL];

/// What each of `FAULTS` did before.
static EARLIER: OnceLock<[libc::sigaction; 3]> = OnceLock::new();

thread_local! {
    /// The name of the C function that this thread is in.
    static RUNNING: Cell<Option<*const str>> = const { Cell::new(None) };
}

/// Runs `work` with a crash blamed on the C function `name`, or on none.
#[inline]
pub(super) fn blaming<Output>(name: Option<&str>, work: impl FnOnce() -> Output) -> Output {
    EARLIER.get_or_init(|| FAULTS.map(install));
    let outer = RUNNING.replace(name.map(std::ptr::from_ref));
    let output = work();
    RUNNING.set(outer);
    output
}

fn install(signal: i32) -> libc::sigaction {
    // SAFETY: all zeros is a valid `sigaction`, and the handler is async-signal-safe.
    unsafe {
        let (mut request, mut earlier): (libc::sigaction, _) = std::mem::zeroed();
        request.sa_sigaction = on_fault as *const () as usize;
        request.sa_flags = libc::SA_ONSTACK | libc::SA_SIGINFO | libc::SA_RESETHAND;
        libc::sigaction(signal, &request, &mut earlier);
        earlier
    }
}

extern "C" fn on_fault(signal: i32, info: &libc::siginfo_t, _: *mut libc::c_void) {
    let earlier = FAULTS.iter().position(|&it| it == signal).and_then(|index| EARLIER.get()?.get(index));
    // SAFETY: `RUNNING` is set only while its name lives, and `write`, `sigaction` and `raise` are
    // async-signal-safe.
    unsafe {
        if let Some(name) = RUNNING.get() {
            let advice = " crashed; check its arguments and their declared types\n";
            for part in ["reus: the C function ", &*name, advice] {
                libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len());
            }
        }
        if let Some(earlier) = earlier {
            libc::sigaction(signal, earlier, std::ptr::null_mut());
        }
        // A true fault happens again on return, and one that a process sent does not.
        if info.si_code <= 0 {
            libc::raise(signal);
        }
    }
}
