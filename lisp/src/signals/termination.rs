//! Last words before SIGTERM or SIGHUP ends the process.
//!
//! They are said on a thread of their own, since the main one may be deep in C, and nothing may delay the end.

use std::io;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use super::waiting::{sleep_while, wake_waiters};

const SIGNALS: [i32; 2] = [libc::SIGTERM, libc::SIGHUP];

/// The process that has the thread, which a fork's child does not.
static PROCESS: AtomicU32 = AtomicU32::new(0);
/// The signal that has come, or 0.
static RECEIVED: AtomicU32 = AtomicU32::new(0);

/// Has `work` run when SIGTERM or SIGHUP is about to end the process, which then ends by that signal. A signal
/// that is ignored or handled stays so. `work` runs outside Lisp, and must take a bounded time. Only the
/// first call in a process counts.
pub fn before_termination(work: fn()) -> io::Result<()> {
    let _actions = unixio::lock(&super::ACTIONS);
    if PROCESS.load(SeqCst) == std::process::id() {
        return Ok(());
    }
    unixio::signal::spawn_deaf("last words", move || {
        while RECEIVED.load(SeqCst) == 0 {
            sleep_while(&RECEIVED, 0, None);
        }
        work();
        end_by(RECEIVED.load(SeqCst) as i32)
    })?;
    PROCESS.store(std::process::id(), SeqCst);
    for signal in SIGNALS {
        if super::swap_handler(signal, None)? == libc::SIG_DFL {
            super::swap_handler(signal, Some((default_handler(signal), 0)))?;
        }
    }
    Ok(())
}

/// What stands for the system's default action.
pub(super) fn default_handler(signal: i32) -> libc::sighandler_t {
    let has_last_words = SIGNALS.contains(&signal) && PROCESS.load(SeqCst) != 0;
    if has_last_words { on_signal as *const () as usize } else { libc::SIG_DFL }
}

pub(super) fn has_begun() -> bool {
    RECEIVED.load(SeqCst) != 0
}

extern "C" fn on_signal(signal: i32) {
    if PROCESS.load(SeqCst) != std::process::id() {
        end_by(signal);
    }
    RECEIVED.compare_exchange(0, signal as u32, SeqCst, SeqCst).ok();
    wake_waiters(&RECEIVED);
    super::alert_main();
}

fn end_by(signal: i32) -> ! {
    super::swap_handler(signal, Some((libc::SIG_DFL, 0))).ok();
    unixio::signal::change_mask(libc::SIG_UNBLOCK, 1 << (signal - 1)).ok();
    // SAFETY: it takes no pointer.
    unsafe { libc::raise(signal) };
    // The first process of a container is immune.
    unixio::process::exit_at_once(128 + signal)
}
