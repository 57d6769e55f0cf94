//! `reus sample`.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use unixio::descriptor::{interest, poll};
use vxws_protocol::data::service;
use vxws_protocol::{Client, Entry, ResultType, Sample, Subscription, never, printable};

use super::Failure;
use super::flags::Sampling;
use super::output::{Field, Json, Output, complain};
use super::words::is_callback;

/// How often the link and the clock are looked at while no sample comes.
const GLANCE: Duration = Duration::from_millis(100);
/// The target takes a function's first sample at once, so this much silence means a topic.
const FIRST_SAMPLE: Duration = Duration::from_secs(1);

pub fn run(client: &Client, sampling: &Sampling, output: Output) -> Result<(), Failure> {
    let Sampling { entry, invocation, part, count, duration, link, .. } = sampling;
    let samples = subscribe(client, sampling)?;
    let (began, mut heard) = (Instant::now(), Instant::now());
    let left = || duration.map_or(Duration::MAX, |duration| duration.saturating_sub(began.elapsed()));
    let (mut printed, mut has_checked_name) =
        (0, !invocation.arguments.is_empty() || part.place(entry).is_some());
    while count.is_none_or(|count| printed < count) && !left().is_zero() {
        if let Some(sample) = samples.try_next()? {
            print(&sample, output)?;
            (printed, heard) = (printed + 1, Instant::now());
            continue;
        }
        wait(&samples, left().min(GLANCE))?;
        // The client would reconnect for ever, and a script must get on.
        if client.protocol().is_some() {
            heard = Instant::now();
        } else if heard.elapsed() > link.timeout {
            let seconds = link.timeout.as_secs_f64();
            let message = format!("the link to {client} was lost, and did not come back within {seconds} s");
            return Err(Failure::no_answer(message));
        }
        if printed == 0 && began.elapsed() > FIRST_SAMPLE && !std::mem::replace(&mut has_checked_name, true) {
            warn_if_unknown(client, entry);
        }
    }
    Ok(())
}

fn subscribe(client: &Client, sampling: &Sampling) -> Result<Subscription, Failure> {
    let Sampling { entry, invocation, part, rate, .. } = sampling;
    let (result, arguments) = (invocation.result.unwrap_or(ResultType::Auto), &invocation.arguments);
    if let Some(place) = part.place(entry) {
        if !arguments.is_empty() {
            return Err(Failure::usage("a member or a variable takes no arguments"));
        }
        return Ok(client.subscribe(
            Entry::Name(service::READ),
            result,
            &place.arguments(),
            *rate,
            &mut never,
        )?);
    }
    if !arguments.iter().any(is_callback) {
        return Ok(client.subscribe(Entry::Name(entry), result, arguments, *rate, &mut never)?);
    }
    let (pointer, calls) = client.callback(&[], &mut never)?;
    let arguments: Vec<_> =
        arguments.iter().map(|it| if is_callback(it) { &pointer } else { it }).cloned().collect();
    client.call(Entry::Name(entry), result, &arguments, &mut never)?;
    Ok(calls)
}

fn print(Sample { sequence, seconds, value }: &Sample, output: Output) -> Result<(), Failure> {
    output.line(match output.is_json {
        true => format!(r#"{{"sequence":{sequence},"seconds":{seconds:.6},"value":{}}}"#, Json(value)),
        false => format!("{sequence}\t{seconds:.6}\t{}", Field(value)),
    })
}

/// Fails when the reader of the output has gone, which a write would show only with the next sample.
fn wait(samples: &Subscription, limit: Duration) -> Result<(), Failure> {
    let mut entries = [interest(samples.as_fd().as_raw_fd(), libc::POLLIN), interest(libc::STDOUT_FILENO, 0)];
    match poll(&mut entries, limit.as_millis() as i32 + 1) {
        Ok(_) if entries[1].revents != 0 => Err(Failure::of_writing(io::ErrorKind::BrokenPipe.into())),
        _ => Ok(()),
    }
}

/// With a G program loaded, the target takes any unknown name for a topic that may be computed.
fn warn_if_unknown(client: &Client, entry: &str) {
    if client.topics(&mut never).is_ok_and(|topics| !topics.iter().any(|topic| topic == entry)) {
        let entry = printable(entry);
        complain(&format!("reus: {entry} is no function, variable or known topic; waiting for G to emit it"));
    }
}
