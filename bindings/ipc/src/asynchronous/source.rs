//! Anything that can have input, and how to tell that it has.

use std::os::fd::RawFd;
use std::sync::Arc;
use std::time::Duration;

use lisp::scoped::io::{Device, Direction, Parsed, ReadOptions, Reading, Stream};
use lisp::scoped::{NIL, Result, Value, Vm, sym};
use unixio::descriptor;

use crate::arguments::input_descriptor;
use crate::sockets::SOCKET_PORT;

/// How often a device with no descriptor is asked.
pub const PROBE_INTERVAL: Duration = Duration::from_millis(1);
/// The most reads in one attempt to complete a request, so that one sender cannot hold up the rest.
const MOST_FILLS: usize = 256;

/// A view of an input, good until Lisp code next runs.
pub struct Source<'v> {
    pub stream: Option<Stream<'v>>,
    pub descriptor: Option<RawFd>,
    /// A device that must be asked, since its descriptor is missing or may change.
    pub probe: Option<Arc<dyn Device>>,
}

/// How much of the next form or line has come.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Arrival {
    /// Reading it will not wait.
    Whole,
    Partial,
    /// The sender has more for it already.
    Flowing,
}

impl<'v> Source<'v> {
    /// Gives `None` if the input is closed.
    pub fn of(vm: &Vm, input: Value<'v>) -> Result<Option<Self>> {
        let Some(stream) = Stream::side(input, Direction::Input) else {
            let input = if input.is_instance_of(SOCKET_PORT.get()) { input.slot(0) } else { input };
            let descriptor = Some(input_descriptor(vm, input)?).filter(|&number| number >= 0);
            return Ok(descriptor.map(|_| Source { stream: None, descriptor, probe: None }));
        };
        let device = stream.device();
        let descriptor = device.as_ref().and_then(|device| device.descriptor());
        let has_device = device.is_some();
        let probe = device.filter(|device| device.is_ready().is_some());
        // A descriptor that was closed by number leaves a device with nothing to ask.
        let is_open = stream.direction() == Some(Direction::Input)
            && (!has_device || descriptor.is_some() || probe.is_some());
        Ok(is_open.then_some(Source { stream: Some(stream), descriptor, probe }))
    }

    pub fn interest(&self) -> libc::pollfd {
        descriptor::interest(self.descriptor.unwrap_or(-1), libc::POLLIN | libc::POLLRDHUP)
    }

    /// The space that follows a form is not input: reading on would wait.
    fn has_buffered(&self) -> bool {
        self.stream.is_some_and(|stream| match stream.last_reading() {
            Reading::Form => stream.with_buffered(|bytes| !is_blank(bytes)),
            _ => stream.buffered_len() > 0,
        })
    }

    fn device_is_ready(&self, events: i16) -> bool {
        match &self.probe {
            Some(device) => device.is_ready() == Some(true),
            None => events != 0 || self.descriptor.is_none(),
        }
    }

    /// `events` are what `poll` said of [`Source::interest`].
    pub fn is_ready(&self, events: i16) -> bool {
        self.has_buffered() || self.device_is_ready(events)
    }

    pub fn events_now(&self) -> i16 {
        let mut entry = [self.interest()];
        while descriptor::poll(&mut entry, 0)
            .is_err_and(|error| error.kind() == std::io::ErrorKind::Interrupted)
        {}
        entry[0].revents
    }

    /// How long `poll` alone may be trusted to notice input.
    pub fn longest_wait(&self) -> Option<Duration> {
        match self.probe {
            _ if self.is_ready(0) => Some(Duration::ZERO),
            Some(_) if self.descriptor.is_none() => Some(PROBE_INTERVAL),
            _ => None,
        }
    }

    /// Whether the sender is gone, and everything that it sent has been read.
    pub fn is_at_end(&self, events: i16) -> bool {
        let has_more =
            || self.descriptor.is_some_and(|it| descriptor::bytes_waiting(it).is_ok_and(|count| count > 0));
        has_hung_up(events) && !self.has_buffered() && !has_more()
    }

    /// Buffers what has come of the next unit of `reading`, without waiting. `events` are the latest.
    pub fn gather(&self, vm: &Vm, reading: Reading, mut events: i16) -> Result<Arrival> {
        let Some(stream) = self.stream.filter(|_| reading != Reading::Bytes) else {
            return Ok(Arrival::Whole);
        };
        for round in 0..=MOST_FILLS {
            let is_dry = !self.device_is_ready(events);
            // A long form is looked through less and less often.
            if (is_dry || round < 2 || round.is_power_of_two()) && is_whole(vm, stream, reading)? {
                return Ok(Arrival::Whole);
            } else if is_dry {
                return Ok(Arrival::Partial);
            } else if !vm.trap(|| stream.fill(vm))?.unwrap_or(false) {
                if reading == Reading::Form && !self.has_buffered() {
                    // Passing over the last space must not look like reading something.
                    stream.consume(usize::MAX);
                }
                // The reader will meet the same end, or the same error.
                return Ok(Arrival::Whole);
            } else if round == 0 && is_whole(vm, stream, reading)? {
                return Ok(Arrival::Whole);
            }
            events = self.events_now();
        }
        Ok(Arrival::Flowing)
    }
}

pub fn has_hung_up(events: i16) -> bool {
    events & (libc::POLLHUP | libc::POLLRDHUP | libc::POLLERR | libc::POLLNVAL) != 0
}

fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().all(u8::is_ascii_whitespace)
}

fn is_whole(vm: &Vm, stream: Stream, reading: Reading) -> Result<bool> {
    let at_a_glance = stream.with_buffered(|bytes| match reading {
        Reading::Line => Some(bytes.contains(&b'\n')),
        _ => scan_plain(bytes),
    });
    if let Some(answer) = at_a_glance {
        return Ok(answer);
    }
    let bytes = &stream.with_buffered(<[u8]>::to_vec);
    // A trial must run no `#.`, and a form that is wrong is whole: the handler gets its error.
    let options = ReadOptions { trusted: false, more_may_follow: true };
    let trial = vm.trap(|| {
        vm.bind(sym!("*read-eval-remote*"), NIL, || lisp::scoped::io::read_form(vm, bytes, options))
    })?;
    Ok(!matches!(trial, Ok(Parsed::Incomplete | Parsed::Nothing)))
}

/// Whether a form is whole, if it is made of nothing but lists, names and numbers. Most requests are, and
/// this is many times quicker than the reader.
fn scan_plain(bytes: &[u8]) -> Option<bool> {
    let mut depth = 0_usize;
    for &byte in bytes.trim_ascii_start() {
        match byte {
            b'(' => depth += 1,
            b')' if depth == 1 => return Some(true),
            b')' => depth = depth.checked_sub(1)?,
            _ if byte.is_ascii_whitespace() && depth == 0 => return Some(true),
            _ if byte.is_ascii_whitespace()
                || byte.is_ascii_alphanumeric()
                || b"+-*/.:<=>_".contains(&byte) => {}
            _ => return None,
        }
    }
    Some(false)
}
