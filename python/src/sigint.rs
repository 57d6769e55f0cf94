//! Notices Ctrl-C ahead of Python's handler, which runs only when the main thread gets round to it.
//!
//! This is the crate's only `unsafe`.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::mem::{MaybeUninit, transmute};
use std::os::fd::{AsFd, AsRawFd};
use std::ptr::{null, null_mut, without_provenance};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, AtomicU64, AtomicUsize};

use nix::errno::Errno;
use nix::sys::eventfd::EventFd;
use nix::unistd::getpid;

type Handler = unsafe extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

static PRESSES: AtomicU64 = AtomicU64::new(0);
static DOORBELL: AtomicI32 = AtomicI32::new(-1);
/// The process that owns the doorbell. Ctrl-C in its forked child is not its business.
static OWNER: AtomicI32 = AtomicI32::new(0);
/// The address of the handler that ours stands in front of, or 0.
static NEXT: AtomicUsize = AtomicUsize::new(0);

/// How many times SIGINT has come.
pub fn presses() -> u64 {
    PRESSES.load(SeqCst)
}

/// Has each SIGINT from now on ring `doorbell`.
pub fn ring(doorbell: &'static EventFd) {
    DOORBELL.store(doorbell.as_fd().as_raw_fd(), SeqCst);
    OWNER.store(getpid().as_raw(), SeqCst);
}

/// Puts our handler in front of the present one. `signal.signal` removes it, so this is called again and again.
pub fn listen() {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: all zeros is a valid `sigaction`, and the call only fills it in.
    let mut action = unsafe {
        libc::sigaction(libc::SIGINT, null(), action.as_mut_ptr());
        action.assume_init()
    };
    let (present, ours) = (action.sa_sigaction, on_sigint as Handler as usize);
    // By default SIGINT ends the process, which is a stop too.
    if [libc::SIG_DFL, libc::SIG_IGN, ours].contains(&present) {
        return;
    }
    // Another library's handler that came after ours may call ours, and the two would call each other for ever.
    if NEXT.load(SeqCst) != 0 && !is_pythons(present) {
        return;
    }
    NEXT.store(present, SeqCst);
    action.sa_sigaction = ours;
    action.sa_flags |= libc::SA_SIGINFO;
    // SAFETY: Python never unloads a module, so the handler lives as long as the process.
    unsafe { libc::sigaction(libc::SIGINT, &action, null_mut()) };
}

fn is_pythons(handler: usize) -> bool {
    let file_of = |address: usize| {
        let mut found = MaybeUninit::<libc::Dl_info>::zeroed();
        // SAFETY: `dladdr` does not follow the address, and all zeros is a valid `Dl_info`.
        unsafe {
            libc::dladdr(without_provenance(address), found.as_mut_ptr());
            found.assume_init().dli_fbase
        }
    };
    file_of(handler) == file_of(pyo3::ffi::PyErr_CheckSignals as *const () as usize)
}

unsafe extern "C" fn on_sigint(signal: c_int, details: *mut libc::siginfo_t, context: *mut c_void) {
    if getpid().as_raw() == OWNER.load(SeqCst) {
        let errno = Errno::last_raw();
        PRESSES.fetch_add(1, SeqCst);
        // SAFETY: the doorbell is never closed, and `write` is async-signal-safe.
        unsafe { libc::write(DOORBELL.load(SeqCst), 1_u64.to_ne_bytes().as_ptr().cast(), 8) };
        Errno::set_raw(errno);
    }
    // SAFETY: `listen` stored a signal handler here before it installed this one. Linux passes all three
    // arguments to either kind of handler, and one that takes only the first ignores the others.
    unsafe { transmute::<usize, Handler>(NEXT.load(SeqCst))(signal, details, context) }
}
