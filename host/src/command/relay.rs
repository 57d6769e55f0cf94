//! Shows what handlers and other threads print above the line that is being edited.
//!
//! The editor's printer can block until the next line is read, so a thread stands between it and Lisp.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rustyline::ExternalPrinter;

/// Beyond this many writes that wait to be shown, output goes straight to the terminal.
const BACKLOG: usize = 4096;
/// How long a line that is written in pieces waits for its next piece.
const PIECE_WAIT: Duration = Duration::from_millis(40);
const LONGEST_BATCH: usize = 1 << 14;
/// How long the end of the process waits for output that is on its way.
const LAST_WAIT: Duration = Duration::from_millis(500);

enum Relay {
    Absent,
    Ready(Box<dyn ExternalPrinter + Send>),
    /// The channel to the thread, and one that closes when the thread ends.
    Running(SyncSender<Vec<u8>>, Receiver<()>),
}

static RELAY: Mutex<Relay> = Mutex::new(Relay::Absent);

fn relay() -> MutexGuard<'static, Relay> {
    RELAY.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn prepare(printer: impl ExternalPrinter + Send + 'static) {
    *relay() = Relay::Ready(Box::new(printer));
}

/// Takes bytes that were meant for the terminal, and says whether it could.
pub fn take(bytes: &[u8]) -> bool {
    let mut relay = relay();
    *relay = match std::mem::replace(&mut *relay, Relay::Absent) {
        Relay::Ready(printer) => start(printer),
        other => other,
    };
    matches!(&*relay, Relay::Running(sender, _) if sender.try_send(bytes.to_vec()).is_ok())
}

/// Lets the output that has been taken reach the terminal.
pub fn finish() {
    // After a fork, the lock may belong to a thread that does not exist.
    let Ok(mut relay) = RELAY.try_lock() else { return };
    if let Relay::Running(sender, ended) = std::mem::replace(&mut *relay, Relay::Absent) {
        drop(sender);
        ended.recv_timeout(LAST_WAIT).ok();
    }
}

/// Drops the relay in the child of a fork, where its thread does not exist.
pub fn forget() {
    if let Ok(mut relay) = RELAY.try_lock() {
        std::mem::forget(std::mem::replace(&mut *relay, Relay::Absent));
    }
}

fn start(mut printer: Box<dyn ExternalPrinter + Send>) -> Relay {
    let ((sender, pieces), (running, ended)) = (sync_channel::<Vec<u8>>(BACKLOG), sync_channel(0));
    let thread = std::thread::Builder::new().name("relay".into()).spawn(move || {
        lisp::signals::block_in_this_thread();
        while let Ok(mut batch) = pieces.recv() {
            let patience = |batch: &[u8]| if batch.ends_with(b"\n") { Duration::ZERO } else { PIECE_WAIT };
            let latest = std::time::Instant::now() + 4 * PIECE_WAIT;
            while batch.len() < LONGEST_BATCH
                && std::time::Instant::now() < latest
                && let Ok(more) = pieces.recv_timeout(patience(&batch))
            {
                batch.extend(more);
            }
            // It fails only when the terminal has gone, which the editor notices too.
            printer.print(String::from_utf8_lossy(&batch).into_owned()).ok();
        }
        drop(running);
    });
    thread.map_or(Relay::Absent, |_| Relay::Running(sender, ended))
}
