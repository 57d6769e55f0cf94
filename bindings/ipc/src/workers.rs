//! The link between a Lisp and its worker, on the pipes of a child process.
//!
//! A frame is the line `reus-worker VERSION NUMBER LENGTH` and then that many bytes. Other lines, such as a
//! login script's, are passed over. A reply has its request's number, so a call that is interrupted,
//! abandoned or made on another thread never takes the wrong one. Frame 0 says that the worker is ready.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::ffi::OsStringExt;
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use lisp::scoped::io::{Direction, Parsed, ReadOptions, Stream};
use lisp::scoped::{Bytes, Error, ErrorKind, Native, Result, Value, Vm, builtin, builtin_class, sym};
use unixio::descriptor;
use unixio::lock;
use unixio::ownership::Sharing;

use crate::arguments::{Seconds, cells, command_line};
use crate::pipes::{self, Ends};
use crate::results::failure;

builtin_class!(WORKER, "worker-stream", "io-stream", "lisp::link");

const LINK: usize = 3;
const MARK: &str = "reus-worker";
const VERSION: &str = "1";
/// How soon a thread notices a reply that another thread has read for it.
const LONGEST_WAIT: Duration = Duration::from_millis(20);
/// How long a worker whose parent is gone has to end by itself.
const GRACE: Duration = Duration::from_millis(200);

#[derive(Default)]
struct Traffic {
    incoming: Vec<u8>,
    outgoing: VecDeque<u8>,
    /// The frames that someone waits for, and those of them that have come.
    awaited: BTreeMap<u64, Option<Vec<u8>>>,
    last_request: u64,
    has_ended: bool,
}

/// The lock is never held across a safepoint.
struct Link(Mutex<Traffic>);

impl Native for Link {
    const NAME: &'static str = "link";
}

impl Traffic {
    fn post(&mut self, number: u64, text: &[u8]) {
        self.outgoing.extend(format!("\n{MARK} {VERSION} {number} {}\n", text.len()).bytes());
        self.outgoing.extend(text);
    }

    /// Moves what can be moved without waiting. Both ways go on at once, so two full pipes cannot deadlock.
    fn pump(&mut self, input: RawFd, output: RawFd) {
        let is_fatal = |error: &io::Error| {
            !matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted)
        };
        if !self.outgoing.is_empty() {
            match descriptor::write(output, self.outgoing.as_slices().0) {
                Ok(count) => drop(self.outgoing.drain(..count)),
                Err(error) if is_fatal(&error) => self.outgoing.clear(),
                Err(_) => {}
            }
        }
        let mut piece = [0; 1 << 14];
        match descriptor::read(input, cells(&mut piece)) {
            Ok(0) => self.has_ended = true,
            Ok(count) => self.incoming.extend(&piece[..count]),
            Err(error) => self.has_ended |= is_fatal(&error),
        }
    }

    fn next_frame(&mut self) -> Result<Option<(u64, Vec<u8>)>> {
        while let Some(newline) = self.incoming.iter().position(|&byte| byte == b'\n') {
            let line = String::from_utf8_lossy(&self.incoming[..newline]);
            let header = match line.split(' ').collect::<Vec<_>>()[..] {
                [MARK, VERSION, number, length] => number.parse().ok().zip(length.parse::<usize>().ok()),
                [MARK, ..] => {
                    return Err(Error::message("the worker is another version of reus; install the same"));
                }
                _ => None,
            };
            let end = header.map_or(0, |(_, length)| length).saturating_add(newline + 1);
            if self.incoming.len() < end {
                break;
            }
            let text = self.incoming.drain(..end).skip(newline + 1).collect();
            if let Some((number, _)) = header {
                return Ok(Some((number, text)));
            }
        }
        Ok(None)
    }
}

fn traffic(stream: Value<'_>) -> Result<MutexGuard<'_, Traffic>> {
    link_of(stream).map(|link| lock(&link.0))
}

fn link_of(stream: Value<'_>) -> Result<&Link> {
    let link =
        Some(stream).filter(|it| it.is_instance_of(WORKER.get())).and_then(|it| it.slot(LINK).as_native());
    link.ok_or_else(|| {
        Error::expected(ErrorKind::TYPE_MISMATCH, stream).because("a worker from start-worker")
    })
}

fn linked(vm: &Vm, ends: Ends) -> Result<Value<'_>> {
    for end in [&ends.input, &ends.output] {
        descriptor::set_flag(end.as_raw_fd(), libc::O_NONBLOCK, true)
            .map_err(|it| failure("set up a pipe", &it))?;
    }
    let stream = ends.into_stream(vm, WORKER.get(), Sharing::Nobody)?;
    stream.set_slot(LINK, vm.native(Link(Mutex::default())));
    Ok(stream)
}

/// Moves bytes until `found` gives something. Gives `None` if the other end is gone.
fn converse<Output>(
    vm: &Vm,
    stream: Value,
    deadline: Option<Instant>,
    mut found: impl FnMut(&mut Traffic) -> Result<Option<Output>>,
) -> Result<Option<Output>> {
    let link = link_of(stream)?;
    let sides = [Direction::Input, Direction::Output].map(|direction| Stream::side(stream, direction));
    loop {
        let [Some(input), Some(output)] = sides.map(|side| side.and_then(Stream::descriptor)) else {
            return Err(Error::message("the worker is closed, or belongs to the parent of this fork"));
        };
        let mut traffic = lock(&link.0);
        traffic.pump(input, output);
        match found(&mut traffic)? {
            None if !traffic.has_ended => {}
            outcome => return Ok(outcome),
        }
        let output = if traffic.outgoing.is_empty() { -1 } else { output };
        let renewal = (!traffic.awaited.is_empty()).then(|| Instant::now() + LONGEST_WAIT);
        drop(traffic);
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return Err(Error::message("the worker did not answer in time; it may still be at work"));
        }
        vm.wait_once(
            &mut [descriptor::interest(input, libc::POLLIN), descriptor::interest(output, libc::POLLOUT)],
            renewal,
        )?;
    }
}

fn await_frame(vm: &Vm, worker: Value, number: u64, timeout: Option<Seconds>) -> Result<Option<Vec<u8>>> {
    traffic(worker)?.awaited.insert(number, None);
    let outcome = converse(vm, worker, timeout.map(Seconds::deadline), |traffic| {
        while let Some((number, text)) = traffic.next_frame()? {
            traffic.awaited.entry(number).and_modify(|place| *place = Some(text));
        }
        Ok(traffic.awaited.get_mut(&number).and_then(Option::take))
    });
    traffic(worker)?.awaited.remove(&number);
    outcome
}

/// Starts PROGRAM, which must lead to a `reus` that reads its standard input, and makes that a worker.
/// Returns `nil` if it ends instead.
#[builtin("lisp::launch-worker")]
fn launch_worker(vm: &Vm, program: std::ffi::OsString, arguments: &[Value]) -> Result<Option<Value>> {
    let worker = linked(vm, pipes::start_program(vm, &command_line(vm, program, arguments)?)?)?;
    traffic(worker)?.outgoing.extend(b"(if (fboundp 'lisp::serve-parent) (lisp::serve-parent) (exit 1))\n");
    let greeting = await_frame(vm, worker, 0, None);
    if !matches!(greeting, Ok(Some(_))) {
        vm.call_library(sym!("close"), &[worker])?;
    }
    Ok(greeting?.map(|_| worker))
}

/// Sends the string REQUEST to WORKER, and returns the form in its reply, or `nil` if it has ended.
#[builtin("lisp::ask-worker")]
fn ask_worker(vm: &Vm, worker: Value, request: Bytes, timeout: Option<Seconds>) -> Result<Option<Value>> {
    let mut link = traffic(worker)?;
    link.last_request += 1;
    let number = link.last_request;
    link.post(number, &request);
    drop(link);
    let Some(reply) = await_frame(vm, worker, number, timeout)? else { return Ok(None) };
    match lisp::scoped::io::read_form(vm, &reply, ReadOptions::default())? {
        Parsed::Form { form, .. } => Ok(Some(form)),
        _ => Err(Error::message("the worker's value does not print as a form that can be read")),
    }
}

/// Takes the standard input and output for the link to the parent, and returns it. What this process
/// prints goes to its standard error from now on, and it ends when the parent does.
#[builtin("lisp::link-to-parent")]
fn link_to_parent(vm: &Vm) -> Result<Value> {
    let take_over = || {
        let (input, output, watched) = (descriptor::copy(0)?, descriptor::copy(1)?, descriptor::copy(0)?);
        descriptor::copy_onto(std::fs::File::open("/dev/null")?.as_raw_fd(), 0)?;
        descriptor::copy_onto(2, 1)?;
        unixio::signal::spawn_deaf("parent watch", move || {
            while descriptor::poll(&mut [descriptor::interest(watched.as_raw_fd(), libc::POLLRDHUP)], -1)
                .is_err()
            {}
            std::thread::sleep(GRACE);
            unixio::process::exit_at_once(1)
        })?;
        Ok(Ends { input, output, child: None })
    };
    lisp::scoped::io::flush_standard_output(vm)?;
    linked(vm, take_over().map_err(|error| failure("become a worker", &error))?)
}

/// Sends PARENT the string REPLY to request NUMBER. Then waits for the next request, and returns its
/// number and its text, or `nil` if the parent is gone.
#[builtin("lisp::answer-parent")]
fn answer_parent(vm: &Vm, parent: Value, number: u64, reply: Bytes) -> Result<Option<Value>> {
    traffic(parent)?.post(number, &reply);
    let next =
        |traffic: &mut Traffic| if traffic.outgoing.is_empty() { traffic.next_frame() } else { Ok(None) };
    Ok(converse(vm, parent, None, next)?
        .map(|(number, text)| vm.list(&[vm.integer(number), vm.string(text)])))
}

/// Returns the path of the running program.
#[builtin("lisp::own-program")]
fn own_program() -> Vec<u8> {
    std::env::current_exe()
        .ok()
        .filter(|path| path.exists())
        .unwrap_or("reus".into())
        .into_os_string()
        .into_vec()
}
