//! Moments in the life of the process that several parts care about, without knowing of each other.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::{Vm, builtin};

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[non_exhaustive]
pub enum Event {
    /// The process is about to end. [`Event::Finish`] and [`Event::Close`] follow, in that order.
    Exit,
    BeforeFork,
    /// This is the child of a fork, and the calling thread is its only one.
    ForkedChild,
    /// The user pressed Ctrl-C.
    Interrupt,
    /// An error has reached the top level, or ended a thread or a handler.
    UnhandledError,
    /// The program is leaving with this status, and everything still works. [`Event::Exit`] follows.
    Leaving(i32),
    /// Whatever must stop at once has been told to, so slow work such as completing a file can be done.
    Finish,
    /// The last event of the process: nothing needs a connection or a child any more.
    Close,
}

pub struct Listener(pub fn(&Vm, Event));

inventory::collect!(Listener);

/// Calls a `fn(&Vm, Event)` for every [`Event`].
#[macro_export]
macro_rules! listener {
    ($function:expr) => {
        $crate::__private::submit!($crate::__private::Listener($function));
    };
}

impl Vm {
    /// Tells every listener, with signal actions held off.
    pub fn announce(&self, event: Event) {
        self.without_interrupts(|| {
            inventory::iter::<Listener>().for_each(|listener| listener.0(self, event))
        });
    }

    /// Ends the process from any thread, once the listeners have flushed and closed what they hold.
    pub fn exit(&self, status: i32) -> ! {
        static EXITING: AtomicBool = AtomicBool::new(false);
        if !EXITING.swap(true, Ordering::SeqCst) {
            for event in [Event::Leaving(status), Event::Exit, Event::Finish, Event::Close] {
                self.announce(event);
            }
        }
        std::process::exit(if status == 0 { HAS_LOST_DATA.load(Ordering::SeqCst).into() } else { status })
    }
}

static HAS_LOST_DATA: AtomicBool = AtomicBool::new(false);

/// Says on standard error that data is lost, where no program can be given an error. [`Vm::exit`] then
/// ends with status 1 in place of 0.
pub fn report_loss(message: &str) {
    HAS_LOST_DATA.store(true, Ordering::SeqCst);
    // Not through `stderr()`, whose lock a stopped thread may hold.
    unixio::descriptor::write(libc::STDERR_FILENO, format!("reus: {message}\n").as_bytes()).ok();
}

crate::listener!(|_, event| {
    if event == Event::ForkedChild {
        HAS_LOST_DATA.store(false, Ordering::SeqCst);
    }
});

/// Writes pending output and ends the process with STATUS. No `unwind-protect` cleanup runs.
#[builtin("exit", "quit", "bye")]
fn exit(vm: &Vm, #[optional(default = 0)] status: i32) {
    vm.exit(status)
}
