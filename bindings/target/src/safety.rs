//! Taking control of a target, and stopping it: on request, on Ctrl-C and on an unhandled error.

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use lisp::scoped::io::Stream;
use lisp::scoped::{Error, ErrorKind, Event, NIL, Result, Value, Vm, builtin, sym};
use vxws_protocol::{Renewal, State, Value as Wire};

use super::Connection;
use super::connect::seconds;

const DEFAULT_LEASE: Duration = Duration::from_millis(100);
/// How long the prompt waits to hear that a stop of its own is done. The lease is no longer renewed in
/// any case, so a target that cannot be reached stops by itself.
const STOP_PATIENCE: Duration = Duration::from_secs(3);

lisp::scoped::listener!(on_event);

/// Makes STREAM the connection in control of its target, and clears a latched stop. Returns `t`.
///
/// The target stops if LEASE seconds (0.1 unless given) pass without a renewal. RENEW is `:background`, or `:calls`
/// to renew only by making calls. It also stops when STREAM closes, on Ctrl-C, and on an unhandled error unless
/// STOP-ON-ERROR is `nil`. With DEADLINE, it stops if a G loop finishes no cycle within its period and that many
/// seconds; the default is the target's `--deadline`. This is not a certified safety function, and does not replace an emergency stop.
///
///     (let ((s (start-local-target :sim t))) (vxw-arm s :lease 60) (prog1 (cadr (vxw-status s)) (close s))) => :armed
#[builtin("vxw-arm")]
fn vxw_arm(
    vm: &Vm,
    stream: Connection,
    #[key] lease: Option<Value>,
    #[key] deadline: Option<Value>,
    #[key] renew: Option<Value>,
    #[key(default = true)] stop_on_error: bool,
) -> Result<bool> {
    let lease = lease.map_or(Ok(DEFAULT_LEASE), |lease| seconds(lease, ":lease"))?;
    let deadline = deadline.filter(|it| it.is_true()).map(|it| seconds(it, ":deadline")).transpose()?;
    let renewal = match renew {
        Some(way) if way == sym!(":calls") => Renewal::Calls,
        Some(way) if way != sym!(":background") => {
            return Err(
                Error::expected(ErrorKind::TYPE_MISMATCH, way).because(":renew is :background or :calls")
            );
        }
        _ => Renewal::Background,
    };
    // Before the request, so that Ctrl-C finds this connection from the moment that it is in control.
    stream.keep();
    stream.stop_on_error().store(stop_on_error, SeqCst);
    let recorded = [Wire::Float(lease.as_secs_f64())];
    stream.recorded_request(
        vm,
        || "vxw-arm".into(),
        &recorded,
        |client, interrupt| client.arm_with_deadline(lease, renewal, deadline, interrupt),
    )?;
    stream.track().inspect(|track| track.see(State::Armed, ""));
    Ok(true)
}

/// Gives up control of the target on STREAM, without a stop. Returns `t`. It warns if G tasks are still running.
///
///     (let ((s (start-local-target :sim t))) (vxw-arm s :lease 60) (vxw-disarm s) (cadr (vxw-status s))) => :idle
#[builtin("vxw-disarm")]
fn vxw_disarm(vm: &Vm, stream: Connection) -> Result<bool> {
    stream.recorded_request(vm, || "vxw-disarm".into(), &[], |client, interrupt| client.disarm(interrupt))?;
    if let Some(warning) = stream.request(vm, |client, interrupt| Ok(client.warning_of_tasks(interrupt)))? {
        let warning = format!("vxw-disarm: warning: {warning}; end them with g-stop or vxw-stop\n");
        Stream::output(vm, vm.symbol_value(sym!("*error-output*"))?)?.write(vm, warning.as_bytes())?;
    }
    Ok(true)
}

/// Stops the target on STREAM, whoever is in control, and returns `t` once its stop function has returned.
///
/// STREAM is `*vxw-stream*` unless given. Calls then fail with REASON, until someone calls `vxw-arm`.
///
///     (let ((s (start-local-target :sim t))) (vxw-stop s) (cadr (vxw-status s))) => :stopped
#[builtin("vxw-stop")]
fn vxw_stop(vm: &Vm, stream: Option<Connection>, reason: Option<String>) -> Result<bool> {
    let reason = reason.as_deref().unwrap_or("vxw-stop was called");
    let stream = or_current(vm, stream)?;
    stream.request(vm, |client, interrupt| {
        recording_stop(&stream, reason, || client.stop(reason, interrupt))
    })?;
    stream.track().inspect(|track| track.see(State::Stopped, reason));
    Ok(true)
}

/// Returns a property list on the target of STREAM, which is `*vxw-stream*` unless given.
///
/// `:state` is `:idle`, `:armed`, `:stopped` or `:stop-failed`, and `:reason` says why it stopped. The others are
/// `:in-control`, `:round-trip-time` in seconds, `:dropped-samples`, `:scheduling` (`:fifo` or `:normal`),
/// `:fifo-priority` and `:memory-locked`.
///
///     (subseq (vxw-status (start-local-target)) 0 4) => (:state :idle :reason nil)
#[builtin("vxw-status")]
fn vxw_status(vm: &Vm, stream: Option<Connection>) -> Result<Value> {
    let status = or_current(vm, stream)?.request(vm, |client, interrupt| client.status(interrupt))?;
    let state = match status.state {
        State::Idle => sym!(":idle"),
        State::Armed => sym!(":armed"),
        State::Stopped => sym!(":stopped"),
        State::StopFailed => sym!(":stop-failed"),
    };
    let properties = [
        [sym!(":state"), state],
        [sym!(":reason"), status.reason.map_or(NIL, |reason| vm.string(reason))],
        [sym!(":in-control"), Value::boolean(status.in_control)],
        [sym!(":round-trip-time"), Value::float(status.round_trip.as_secs_f64())],
        [sym!(":dropped-samples"), vm.integer(status.dropped_samples)],
        [sym!(":scheduling"), if status.fifo_priority.is_some() { sym!(":fifo") } else { sym!(":normal") }],
        [sym!(":fifo-priority"), status.fifo_priority.map_or(NIL, |priority| vm.integer(priority))],
        [sym!(":memory-locked"), Value::boolean(status.memory_locked)],
    ];
    Ok(vm.list(properties.as_flattened()))
}

fn recording_stop(
    connection: &Connection,
    reason: &str,
    request: impl FnOnce() -> std::result::Result<(), vxws_protocol::Error>,
) -> std::result::Result<(), vxws_protocol::Error> {
    let note = |event, reason: &str| _ = connection.track().inspect(|track| track.note_stop(event, reason));
    note("requested", reason);
    request().inspect_err(|error| note("unconfirmed", &error.to_string()))
}

fn or_current(vm: &Vm, stream: Option<Connection>) -> Result<Connection> {
    stream.map_or_else(|| vm.symbol_value(sym!("*vxw-stream*"))?.to(), Ok)
}

fn on_event(vm: &Vm, event: Event) {
    match event {
        Event::Interrupt => stop_for_interrupt(vm),
        Event::UnhandledError => {
            stop_armed(vm, "an unhandled error at the host", |it| it.stop_on_error().load(SeqCst));
        }
        // Every robot first, since a recording or a local target takes a while to end.
        Event::Exit => hang_up_all(),
        Event::Close => close_all(vm),
        Event::ForkedChild => {
            hang_up_all();
            close_all(vm);
        }
        _ => {}
    }
}

fn hang_up_all() {
    Connection::kept().iter().for_each(|connection| connection.hang_up("the host ended"));
}

fn close_all(vm: &Vm) {
    let kept = Connection::kept();
    vm.blocking(|| kept.iter().for_each(Connection::close));
}

pub(super) fn stop_for_interrupt(vm: &Vm) {
    stop_armed(vm, "interrupted by Ctrl-C at the host", |_| true);
}

/// Stops the chosen targets that this process controls, all at once, so that none waits for a slow one.
fn stop_armed(vm: &Vm, reason: &str, chosen: impl Fn(&Connection) -> bool) {
    let mut armed = Connection::kept();
    armed.retain(|connection| chosen(connection) && connection.client().is_armed());
    let Some((first, others)) = armed.split_first() else { return };
    let deadline = Instant::now() + STOP_PATIENCE;
    let stop = |connection: &Connection| {
        let client = connection.client();
        let request = || client.stop_if_armed(reason, &mut || Instant::now() > deadline);
        if let Err(error) = recording_stop(connection, reason, request) {
            let cause = match error.kind() {
                vxws_protocol::ErrorKind::Interrupted => "no answer".into(),
                _ => error.to_string(),
            };
            let warning = format!(
                "reus: the stop of {client} is not confirmed ({cause}); its lease is no longer renewed, but \
                 check the robot\n"
            );
            _ = std::io::Write::write_all(&mut std::io::stderr(), warning.as_bytes());
        }
    };
    vm.blocking(|| {
        std::thread::scope(|scope| {
            let in_parallel = |connection| {
                std::thread::Builder::new().spawn_scoped(scope, move || {
                    lisp::signals::block_in_this_thread();
                    stop(connection);
                })
            };
            let threadless: Vec<_> = others.iter().filter(|other| in_parallel(other).is_err()).collect();
            [first].into_iter().chain(threadless).for_each(stop);
        });
    });
}
