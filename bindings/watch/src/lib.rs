//! The builtins behind `watch`. They only add things to the page, which has threads of its own.

use std::cell::Cell;
use std::sync::{Arc, Mutex};

use lisp::scoped::{Error, ErrorKind, Event, Native, Result, Value, Vm, builtin, sym};
use lisp::signals::fork_generation;
use page::{Arm, Follower, Joint, JointKind, Server};
use reus_target::{Connection, Replayed, Sampling};
use unixio::lock;
use vxws_protocol::{Client, Entry, Protocol, v2};

lisp::library!("watch.l");
lisp::scoped::listener!(on_event);

/// Only Lisp threads take this lock, and never across a safepoint.
static SERVER: Mutex<Option<Arc<Server>>> = Mutex::new(None);

fn server() -> Result<Arc<Server>> {
    let mut slot = lock(&SERVER);
    let server = slot.take().map_or_else(Server::start, Ok).map_err(|error| {
        Error::message(format!("cannot serve the page on 127.0.0.1: {error}; close some files or threads"))
    })?;
    Ok(slot.insert(server).clone())
}

fn on_event(_: &Vm, event: Event) {
    if event == Event::ForkedChild
        && let Some(server) = lock(&SERVER).take()
    {
        server.leave_to_parent();
    }
}

fn follow(client: &Client) -> Result<Arc<Follower>> {
    if client.is_closed() {
        return Err(Error::message(format!("the connection to {client} is closed; connect again")));
    }
    if client.protocol() == Some(Protocol::Classic) {
        return Err(Error::message(format!(
            "the page needs vxws 2, but the connection to {client} is classic, which has no state or streams"
        )));
    }
    let followed = server()?.board.follow(client);
    followed.map_err(|error| Error::message(format!("cannot start a thread to watch {client}: {error}")))
}

/// Returns the page's link, and starts to serve the page if need be.
#[builtin("lisp::watch-link")]
fn watch_link() -> Result<String> {
    Ok(server()?.link())
}

/// Shows the target of STREAM, and with PLOTS a plot of each subscription and topic that it has or gets.
#[builtin("lisp::watch-connection")]
fn watch_connection(stream: Connection, #[optional(default = true)] plots: bool) -> Result<()> {
    let follower = follow(stream.client())?;
    if plots {
        follower.plot_everything();
    }
    Ok(())
}

/// Plots the subscription STREAM and shows its target. Returns `nil` if it has ended.
#[builtin("lisp::watch-subscription")]
fn watch_subscription(stream: Value) -> Result<bool> {
    if let Some(Replayed(playlist)) = stream.slots().find_map(Value::as_native) {
        let shown = server()?.board.show_replay(playlist);
        return shown
            .map(|()| true)
            .map_err(|error| Error::message(format!("cannot start a thread: {error}")));
    }
    let stream: Sampling = stream.to()?;
    let is_open = call_of(&stream).is_some();
    if is_open {
        follow(&stream.client)?.plot(stream.id);
    }
    Ok(is_open)
}

fn call_of(stream: &Sampling) -> Option<v2::Call> {
    stream.client.subscriptions().into_iter().find(|(id, _)| *id == stream.id).map(|(_, call)| call)
}

/// Lisp's hold on an arm of the page.
struct Shown {
    arm: Arc<Arm>,
    /// In the child of a fork, the arm is the parent's.
    generation: u64,
}

impl Native for Shown {
    const NAME: &'static str = "watched-arm";
}

fn arm_of(handle: Value<'_>) -> Option<&Arc<Arm>> {
    let shown: &Shown = handle.as_native()?;
    (shown.generation == fork_generation()).then_some(&shown.arm)
}

/// Shows an arm called NAME in place of the arm OLD, if any, and returns a handle for `watch-pose`.
///
/// With a CONNECTION, it follows what the subscription SOURCE samples, which the caller may then close.
#[builtin("lisp::watch-arm")]
fn watch_arm(
    vm: &Vm,
    old: Value,
    name: String,
    chain: Value,
    config: Value,
    connection: Option<Connection>,
    source: Option<Sampling>,
) -> Result<Value> {
    let arm = Arc::new(Arm::new(name, joints(chain)?, floats(config)?, connection.is_some()));
    if let Some((connection, source)) = connection.zip(source) {
        let call = call_of(&source).ok_or_else(|| Error::message("the arm's angles cannot be sampled"))?;
        let entry = match &call.entry {
            v2::Entry::Name(name) => Entry::Name(name),
            v2::Entry::Address(address) => Entry::Address(*address),
        };
        let follower = follow(connection.client())?;
        follower.pass_over(source.id);
        let angles = connection.request(vm, |client, interrupt| {
            client.subscribe(entry, call.result, &call.arguments, page::ARM_RATE, interrupt)
        })?;
        follower.drive(&arm, angles);
    }
    server()?.board.show_arm(arm.clone(), arm_of(old));
    Ok(vm.native(Shown { arm, generation: fork_generation() }))
}

/// Gives the arm HANDLE a new CHAIN, and the joint values CONFIG unless it follows measured ones.
#[builtin("lisp::watch-pose")]
fn watch_pose(handle: Value, chain: Value, config: Value) -> Result<()> {
    if let Some(arm) = arm_of(handle) {
        arm.follow_model(joints(chain)?, floats(config)?);
    }
    Ok(())
}

/// Reads a list of `(name type position rotation axis mimic)`.
fn joints(chain: Value) -> Result<Vec<Joint>> {
    chain.elements().take(chain.list_length()?).map(joint).collect()
}

fn joint(fields: Value) -> Result<Joint> {
    let field = |index| fields.elements().nth(index).unwrap_or(lisp::scoped::NIL);
    let kind = match field(1) {
        kind if kind == sym!(":revolute") => JointKind::Revolute,
        kind if kind == sym!(":prismatic") => JointKind::Prismatic,
        kind if kind == sym!(":fixed") => JointKind::Fixed,
        other => {
            let error = Error::expected(ErrorKind::TYPE_MISMATCH, other);
            return Err(error.because("a joint's :type is :revolute, :prismatic or :fixed"));
        }
    };
    let (position, rotation, axis) = (sized(field(2))?, sized(field(3))?, sized(field(4))?);
    let mimic = field(5).is_true().then(|| sized(field(5))).transpose()?;
    Ok(Joint { name: field(0).to()?, kind, position, rotation, axis, mimic })
}

fn floats(vector: Value) -> Result<Vec<f64>> {
    let cells = vector.as_floats().ok_or_else(|| Error::expected(ErrorKind::VECTOR_EXPECTED, vector))?;
    Ok(cells.iter().map(Cell::get).collect())
}

fn sized<const LENGTH: usize>(vector: Value) -> Result<[f64; LENGTH]> {
    floats(vector)?.try_into().map_err(|_| {
        Error::expected(ErrorKind::DIMENSION_MISMATCH, vector)
            .because("a joint's :pos and :axis have three elements, and its :rot is 3 by 3")
    })
}
