//! `reus call`, `symbols`, `status`, `stop`, `sample` and the verbs for data: a target from a shell script.
//!
//! These start no Lisp, never arm a target, and leave Ctrl-C its default action.

mod data;
mod failure;
mod flags;
mod output;
mod sampling;
mod words;

use std::process::ExitCode;

use clap::Subcommand;
use serde_json::json;
use vxws_protocol::{
    Client, Entry, Key, Options, Protocol, ResultType, Serial, State, SymbolKind, Value, never, printable,
};

use failure::Failure;
pub(crate) use flags::Verb;
use flags::{Invocation, Link};
use output::{Json, Output};

/// Runs one of these commands if the first argument names it. A file of that name wins only over the verbs for
/// data, whose names a script may well have.
pub(crate) fn run_if_asked() -> Option<ExitCode> {
    let first = std::env::args_os().nth(1)?.into_string().ok()?;
    if !Verb::has_subcommand(&first) || data::Verb::has_subcommand(&first) && is_script(&first) {
        return None;
    }
    let verb = flags::parse(std::env::args_os());
    let output = Output { is_json: verb.link().json };
    Some(run(&verb, output).map_or_else(|failure| failure.report(output), |()| ExitCode::SUCCESS))
}

fn is_script(name: &str) -> bool {
    [name, &format!("{name}.l")].iter().any(|name| std::path::Path::new(name).is_file())
}

fn run(verb: &Verb, output: Output) -> Result<(), Failure> {
    let client = connect(verb.link())?;
    match verb {
        Verb::Call { function, invocation, errno, .. } => call(&client, function, invocation, *errno, output),
        Verb::Symbols { system, .. } => symbols(&client, *system, output),
        Verb::Status { check, .. } => status(&client, *check, output),
        Verb::Stop { reason, .. } => {
            client.stop(reason, &mut never).map_err(|error| Failure::from(error).of_stop())?;
            output.either(json!({ "target": client.to_string(), "state": "stopped" }), "stopped")
        }
        Verb::Sample(sampling) => sampling::run(&client, sampling, output),
        Verb::Data(verb) => verb.run(&client, output),
    }
}

fn connect(link: &Link) -> Result<Client, Failure> {
    let options = Options {
        host: link.host.clone(),
        port: link.port,
        serial: link.serial.clone().map(|device| Serial { device, baud: link.baud }),
        protocol: link.classic.then_some(Protocol::Classic),
        key: link.key.as_deref().map(Key::read).transpose().map_err(Failure::usage)?,
        timeout: Some(link.timeout),
        ..Options::default()
    };
    Client::connect(options, &mut never).map_err(Failure::of_connecting)
}

fn is_classic(client: &Client) -> bool {
    client.protocol() == Some(Protocol::Classic)
}

fn call(
    client: &Client,
    function: &str,
    invocation: &Invocation,
    with_errno: bool,
    output: Output,
) -> Result<(), Failure> {
    let default = if is_classic(client) { ResultType::Integer } else { ResultType::Auto };
    let Invocation { arguments, result } = invocation;
    if arguments.iter().any(words::is_callback) {
        return Err(Failure::usage("nothing would read that callback; use reus sample"));
    }
    let reply = client.call(Entry::Name(function), result.unwrap_or(default), arguments, &mut never)?;
    let errno = with_errno.then(|| client.errno(&mut never)).transpose()?;
    let written = reply.written.iter().map(|(index, value)| (usize::from(*index), value));
    if output.is_json {
        let written = written.map(|(index, value)| format!("\"{}\":{}", index + 1, Json(value)));
        let written = written.collect::<Vec<_>>().join(",");
        let errno = errno.map(|errno| format!(r#","errno":{errno}"#)).unwrap_or_default();
        return output.line(format!(r#"{{"value":{},"written":{{{written}}}{errno}}}"#, Json(&reply.value)));
    }
    if reply.value != Value::Nil {
        output.line(output.plain(&reply.value))?;
    }
    written
        .filter(|(index, value)| arguments.get(*index).is_some_and(|sent| !words::is_unchanged(sent, value)))
        .try_for_each(|(index, value)| output.line(format!("argument {}: {}", index + 1, Json(value))))?;
    errno.map_or(Ok(()), |errno| output.line(format!("errno: {errno}")))
}

fn symbols(client: &Client, system: bool, output: Output) -> Result<(), Failure> {
    let mut symbols = client.symbols(&mut never)?;
    symbols.retain(|symbol| system || symbol.library.is_some());
    let kind = |kind| if kind == SymbolKind::Function { "function" } else { "variable" };
    if output.is_json {
        let entries = symbols.iter().map(|it| {
            json!({ "name": it.name, "kind": kind(it.kind), "declaration": it.declaration, "library": it.library })
        });
        return output.line(serde_json::Value::from_iter(entries).to_string());
    }
    symbols.iter().try_for_each(|it| {
        let [library, declaration] = [&it.library, &it.declaration].map(|it| it.as_deref().unwrap_or("-"));
        output.line([&it.name, kind(it.kind), library, declaration].map(printable).join("\t"))
    })
}

fn status(client: &Client, check: bool, output: Output) -> Result<(), Failure> {
    let target = client.to_string();
    if is_classic(client) && !check {
        let text = format!("target: {target}\nprotocol: classic\nstate: unknown");
        return output.either(json!({ "target": target, "protocol": "classic", "state": "unknown" }), &text);
    }
    let status = client.status(&mut never)?;
    let state = match status.state {
        State::Idle => "idle",
        State::Armed => "armed",
        State::Stopped => "stopped",
        State::StopFailed => "stop-failed",
    };
    if check && matches!(status.state, State::Stopped | State::StopFailed) {
        return Err(Failure::stopped(state, status.reason.as_deref()));
    }
    let facts = [
        ("target", json!(target)),
        ("protocol", json!("vxws 2")),
        ("state", json!(state)),
        ("reason", json!(status.reason)),
        ("round_trip_seconds", json!(status.round_trip.as_micros() as f64 / 1e6)),
        ("fifo_priority", json!(status.fifo_priority)),
        ("memory_locked", json!(status.memory_locked)),
    ];
    let lines = facts.iter().filter(|(_, fact)| !fact.is_null()).map(|(name, fact)| {
        format!("{name}: {}", fact.as_str().map_or_else(|| fact.to_string(), String::from))
    });
    let text = lines.collect::<Vec<_>>().join("\n");
    output.either(facts.into_iter().collect(), &text)
}
