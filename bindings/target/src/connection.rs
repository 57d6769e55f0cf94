//! The Lisp object for a connection, and the one way to wait on it.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use lisp::scoped::io::{Device, Direction, Stream, StreamOptions};
use lisp::scoped::{Error, ErrorKind, FromLisp, Native, Result, Value, Vm, builtin, builtin_class};
use recording::{Journal, Outcome, Track};
use unixio::lock;
use vxws_protocol::{Client, Interrupt, Value as Wire};
use vxwserv::LocalTarget;

use crate::recorder;

builtin_class!(CONNECTION, "vxw-connection", "io-stream", "lisp::link");
const LINK: usize = 3;

/// What `connect-vxw` returns. Clones are the same connection.
#[derive(Clone)]
pub struct Connection(Arc<Shared>);

struct Shared {
    client: Client,
    stop_on_error: AtomicBool,
    /// The target that ends with this connection.
    local: Mutex<Option<LocalTarget>>,
    /// Its part of the latest recording.
    track: Mutex<Option<Arc<Track>>>,
}

/// Connections that have been armed or own a target. The collector must not close those.
static KEPT: Mutex<Vec<Connection>> = Mutex::new(Vec::new());

impl Native for Connection {
    const NAME: &'static str = "vxw-link";
}

impl FromLisp<'_> for Connection {
    #[inline]
    fn from_lisp(value: Value) -> Result<Connection> {
        value.slot(LINK).as_native().cloned().ok_or_else(|| {
            let remedy = if value.is_nil() {
                "no target is connected; call connect-vxw or start-local-target first"
            } else {
                "give what connect-vxw returned, such as *vxw-stream*"
            };
            Error::expected(ErrorKind::STREAM_EXPECTED, value).because(remedy)
        })
    }
}

impl Connection {
    /// The Lisp object for a client that has just connected.
    pub(super) fn make(vm: &Vm, client: Client) -> Result<Value<'_>> {
        let name = vm.string(client.to_string());
        let (local, track) = Default::default();
        let shared = Arc::new(Shared { client, stop_on_error: AtomicBool::new(true), local, track });
        recorder::enlist(shared.clone());
        let object = Stream::two_way(vm, CONNECTION.get(), shared.clone(), name, StreamOptions::default())?;
        object.set_slot(LINK, vm.native(Connection(shared)));
        Ok(object)
    }

    pub fn client(&self) -> &Client {
        &self.0.client
    }

    /// Runs a request of the client as [`wait`] does, and turns its failure into a Lisp error.
    #[inline]
    pub fn request<Output>(
        &self,
        vm: &Vm,
        request: impl FnOnce(&Client, Interrupt) -> std::result::Result<Output, vxws_protocol::Error> + Send,
    ) -> Result<Output> {
        wait(vm, |interrupt| request(self.client(), interrupt))?.map_err(failure)
    }

    /// As [`Connection::request`], for one that a recording shows as a call of `name` with `arguments`.
    #[inline]
    pub(crate) fn recorded_request<Output: Outcome>(
        &self,
        vm: &Vm,
        name: impl FnOnce() -> String + Send,
        arguments: &[Wire],
        request: impl FnOnce(&Client, Interrupt) -> std::result::Result<Output, vxws_protocol::Error> + Send,
    ) -> Result<Output> {
        self.request(vm, |client, interrupt| {
            let call = self.track().map(|track| track.begin_call(name(), arguments));
            let outcome = request(client, interrupt);
            if let Some(call) = call {
                call.end(outcome.as_ref());
            }
            outcome
        })
    }

    /// Its part of the recording, while there is one.
    #[inline]
    pub(crate) fn track(&self) -> Option<Arc<Track>> {
        self.0.track()
    }

    /// Ends the link, which stops a target that it controls. This does not block.
    pub(super) fn hang_up(&self, reason: &str) {
        self.0.hang_up(reason);
    }

    pub(super) fn stop_on_error(&self) -> &AtomicBool {
        &self.0.stop_on_error
    }

    /// Makes `target` end when this connection is closed, or the process ends.
    pub(super) fn own(&self, target: LocalTarget) {
        *lock(&self.0.local) = Some(target);
        self.keep();
    }

    /// Adds this to [`Connection::kept`], until it is closed.
    pub(super) fn keep(&self) {
        let mut kept = lock(&KEPT);
        if !kept.iter().any(|other| Arc::ptr_eq(&other.0, &self.0)) {
            kept.push(self.clone());
        }
    }

    pub(super) fn kept() -> Vec<Connection> {
        lock(&KEPT).clone()
    }

    /// Blocks until a local target has ended. In the child of a fork, the parent's link and target go on.
    pub(super) fn close(&self) {
        self.0.close(Direction::Output);
    }
}

impl Shared {
    #[inline]
    fn track(&self) -> Option<Arc<Track>> {
        if recorder::is_on() { lock(&self.track).clone().filter(|track| track.is_open()) } else { None }
    }

    fn hang_up(&self, reason: &str) {
        if let Some(track) = self.client.is_armed().then(|| self.track()).flatten() {
            track.note_stop("requested", reason);
        }
        self.client.close();
    }
}

impl recorder::Source for Shared {
    fn record_to(self: Arc<Self>, journal: &Arc<Journal>) {
        if !self.client.is_closed() {
            let weak = Arc::downgrade(&self);
            let client = move || weak.upgrade().map(|shared| shared.client.clone());
            *lock(&self.track) = Some(Track::start(journal, self.client.to_string(), client));
        }
    }
}

/// A connection is a stream, as in EusLisp, so that `close` and `with-open-stream` work on it.
impl Device for Shared {
    fn read(&self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("a connection carries only calls; use vxw, or vxw-subscribe for samples"))
    }

    fn write(&self, _: &[u8]) -> io::Result<usize> {
        self.read(&mut [])
    }

    fn close(&self, _: Direction) {
        self.hang_up("the connection in control was closed");
        lock(&KEPT).retain(|other| !std::ptr::eq(&*other.0, self));
        let local = lock(&self.local).take();
        drop(local);
    }
}

/// Runs `work`, which may block, while other threads collect.
///
/// Each time `work` asks its hook, signal handlers run on this thread. If one leaves by an error or a
/// throw, the hook ends the wait, and that exit goes on from here. Ctrl-C ends the wait before its handler
/// runs, since that may open a prompt, whose calls must not queue behind the one that hangs.
#[inline]
pub(crate) fn wait<Output>(vm: &Vm, work: impl FnOnce(Interrupt) -> Output + Send) -> Result<Output> {
    let (mut exit, mut given_up) = (None, false);
    let output = vm.blocking(|| {
        work(&mut || {
            if !given_up {
                match Vm::attach(should_give_up).unwrap_or(Ok(true)) {
                    Ok(answer) => given_up = answer,
                    Err(error) => (exit, given_up) = (Some(error), true),
                }
            }
            given_up
        })
    });
    match exit {
        Some(exit) => Err(exit),
        None if given_up => vm.poll().map(|()| output),
        None => Ok(output),
    }
}

fn should_give_up(vm: &Vm) -> Result<bool> {
    if vm.signal_is_pending(libc::SIGINT) {
        // Before the request is given up, which for `vxw-arm` would forget that this host may be in control.
        super::safety::stop_for_interrupt(vm);
        return Ok(true);
    }
    vm.poll().map(|()| false)
}

#[cold]
pub(crate) fn failure(cause: impl ToString) -> Error {
    Error::message(cause.to_string())
}

/// Returns where the target of STREAM is, its port, the protocol, and whether STREAM is open.
#[builtin("lisp::vxw-describe")]
fn describe(vm: &Vm, stream: Connection) -> Value {
    let client = stream.client();
    let port = client.port().map_or(lisp::scoped::NIL, |port| vm.integer(port));
    let protocol = client.protocol().map_or(lisp::scoped::NIL, super::connect::protocol_name);
    vm.list(&[vm.string(client.to_string()), port, protocol, Value::boolean(!client.is_closed())])
}
