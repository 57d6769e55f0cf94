//! The log on standard error. A thread does the writing, so a full pipe never delays a stop.

use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// Lines beyond this many unwritten ones are dropped.
const BACKLOG: usize = 1024;

static LINES: OnceLock<SyncSender<Vec<u8>>> = OnceLock::new();
static UNWRITTEN: AtomicUsize = AtomicUsize::new(0);

pub fn start(level: tracing::Level) {
    let (sender, receiver) = sync_channel::<Vec<u8>>(BACKLOG);
    let write = move || {
        for line in receiver {
            _ = io::stderr().write_all(&line);
            UNWRITTEN.fetch_sub(1, Ordering::SeqCst);
        }
    };
    if std::thread::Builder::new().name("log".into()).stack_size(64 << 10).spawn(write).is_ok() {
        _ = LINES.set(sender);
    }
    // Zenoh turns on colours for everyone, and warns at each attempt to connect.
    let format = tracing_subscriber::fmt().with_max_level(level).with_target(false).with_ansi(false);
    let of_zenoh = if level >= tracing::Level::DEBUG { LevelFilter::INFO } else { LevelFilter::OFF };
    let sources = Targets::new().with_default(level).with_target("zenoh", of_zenoh);
    _ = format.with_writer(|| Queue).finish().with(sources).try_init();
}

/// Gives the last lines a moment to be written, before the process ends.
pub fn flush() {
    let began = Instant::now();
    while UNWRITTEN.load(Ordering::SeqCst) > 0 && began.elapsed() < Duration::from_millis(500) {
        std::thread::sleep(Duration::from_millis(1));
    }
}

struct Queue;

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // Names and reasons come from peers, so each event is kept to one line of plain text here.
        let text = vxws_protocol::printable(String::from_utf8_lossy(line).trim_end()) + "\n";
        UNWRITTEN.fetch_add(1, Ordering::SeqCst);
        if LINES.get().is_none_or(|lines| lines.try_send(text.into()).is_err()) {
            UNWRITTEN.fetch_sub(1, Ordering::SeqCst);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
