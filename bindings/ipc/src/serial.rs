//! Serial ports as two-way streams.

use std::io;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lisp::scoped::io::{Device, FileName, IO_STREAM, Stream, StreamOptions};
use lisp::scoped::{Error, Result, Value, Vm, builtin};
use unixio::descriptor;
use unixio::lock;
use unixio::ownership::{Held, Sharing};
use unixio::serial::{self, Flow, Parity, Settings};

use crate::arguments::{Seconds, cells};
use crate::calls;
use crate::results::failure;

/// How often the path of an unplugged port is tried, and the longest that one wait lasts.
const RETRY: Duration = Duration::from_millis(50);

struct Port {
    path: PathBuf,
    settings: Settings,
    timeout: Option<Duration>,
    reopens: bool,
    /// The open device, or when it was last looked for.
    state: Mutex<std::result::Result<Arc<Held>, Instant>>,
    /// For input and for output: when the present wait began, and when it was last renewed.
    waits: [Mutex<Option<(Instant, Instant)>>; 2],
}

fn events(device: &Held, events: i16, wait: Duration) -> io::Result<i16> {
    let mut entry = [descriptor::interest(device.number(), events)];
    descriptor::poll(&mut entry, wait.as_micros().div_ceil(1000) as i32).map(|_| entry[0].revents)
}

impl Port {
    /// The device, if it is there. With `reopens`, one that has hung up is let go, since a USB adapter
    /// gets its old name back only if nobody holds it.
    fn device(&self, at_once: bool) -> Option<Arc<Held>> {
        let mut state = lock(&self.state);
        if self.reopens {
            let is_gone = |device| events(device, 0, Duration::ZERO).is_ok_and(|events| events != 0);
            if state
                .as_ref()
                .map_or_else(|tried| at_once || tried.elapsed() >= RETRY, |device| is_gone(device))
            {
                *state = Err(Instant::now());
                if let Ok(device) = serial::open(&self.path, self.settings) {
                    *state = Ok(Arc::new(Held::new(device, Sharing::Everyone)));
                }
            }
        }
        state.as_ref().ok().cloned()
    }

    fn unplugged(&self) -> io::Error {
        let remedy = if self.reopens { "plug it in again" } else { "open it again, or use :reopen t" };
        io::Error::other(format!("the device is unplugged; {remedy}"))
    }

    /// Waits a while for `wanted`. The stream calls again after each `Interrupted`, until the timeout.
    fn transfer(&self, wanted: i16, call: impl FnOnce(RawFd) -> io::Result<usize>) -> io::Result<usize> {
        let (is_output, now) = (wanted == libc::POLLOUT, Instant::now());
        let wait = &self.waits[usize::from(is_output)];
        // A wait that was not renewed was left by a throw, and this is a new one.
        let since = lock(wait).take().filter(|wait| now - wait.1 < 10 * RETRY).map_or(now, |wait| wait.0);
        let left = self.timeout.map_or(RETRY, |timeout| timeout.saturating_sub(now - since).min(RETRY));
        let device = self.device(true);
        let outcome = match &device {
            Some(device) => events(device, wanted, left).and_then(|_| call(device.number())),
            None => Ok(0),
        };
        let is_gone = match outcome {
            Ok(count @ 1..) => return Ok(count),
            Err(error) => !matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted),
            Ok(_) => true,
        };
        // A command must not wait for a device and reach it late.
        if is_gone && (is_output || !self.reopens || left.is_zero()) {
            return Err(self.unplugged());
        } else if left.is_zero() {
            return Err(io::Error::new(
                io::ErrorKind::TimedOut,
                "timed out; check the device, or raise :timeout",
            ));
        } else if is_gone {
            drop(device);
            std::thread::sleep(left);
        }
        *lock(wait) = Some((since, Instant::now()));
        Err(io::ErrorKind::Interrupted.into())
    }
}

impl Device for Port {
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.transfer(libc::POLLIN, |device| descriptor::read(device, cells(buffer)))
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        self.transfer(libc::POLLOUT, |device| descriptor::write(device, bytes))
    }

    fn descriptor(&self) -> Option<RawFd> {
        self.device(false).map(|device| device.number())
    }

    fn is_always_ready(&self) -> bool {
        true
    }

    fn is_ready(&self) -> Option<bool> {
        let has_input =
            |device: Arc<Held>| events(&device, libc::POLLIN, Duration::ZERO).ok() == Some(libc::POLLIN);
        self.reopens.then(|| self.device(false).is_some_and(has_input))
    }
}

/// The meaning of a keyword among `choices`. The first is also what `nil` means.
fn choose<Choice: Copy>(option: &str, given: Option<Value>, choices: &[(&str, Choice)]) -> Result<Choice> {
    let Some(given) = given.filter(|given| given.is_true()) else { return Ok(choices[0].1) };
    let name = &*given.as_symbol().map(|symbol| symbol.name()).unwrap_or_default();
    let found = choices.iter().find(|choice| choice.0.as_bytes().eq_ignore_ascii_case(name));
    found.map(|choice| choice.1).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|choice| format!(":{}", choice.0)).collect();
        Error::message(format!("{option} is one of {}", names.join(" ")))
    })
}

/// Opens the serial port PATH, and returns a two-way stream that passes every byte unchanged. PARITY is
/// `:none`, `:even` or `:odd`. FLOW is `:none`, `:hardware` (RTS and CTS) or `:software` (XON and XOFF).
/// Waiting TIMEOUT seconds for a byte is an error, and so is an unplugged device. With REOPEN, the stream
/// works again when PATH returns, and a read waits for that.
///
///     (io-stream-p (open-serial "/dev/ptmx" :baud 115200)) => t
#[builtin("open-serial")]
#[allow(clippy::too_many_arguments)]
fn open_serial(
    vm: &Vm,
    path: FileName,
    #[key(default = 9600)] baud: u32,
    #[key] parity: Option<Value>,
    #[key(default = 8)] data_bits: u8,
    #[key(default = 1)] stop_bits: u8,
    #[key] flow: Option<Value>,
    #[key] timeout: Option<Seconds>,
    #[key(default = false)] reopen: bool,
) -> Result<Value> {
    if baud == 0 || !(5..=8).contains(&data_bits) || !(1..=2).contains(&stop_bits) {
        return Err(Error::message(
            ":baud is more than 0, :data-bits is from 5 to 8, and :stop-bits is 1 or 2",
        ));
    }
    let parity =
        choose(":parity", parity, &[("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)])?;
    let flows = [("none", Flow::None), ("hardware", Flow::Hardware), ("software", Flow::Software)];
    let flow = choose(":flow", flow, &flows)?;
    let (path, settings) =
        (path.0, Settings { baud, parity, data_bits, two_stop_bits: stop_bits == 2, flow });
    let device = calls::reclaiming(vm, || vm.blocking(|| serial::open(&path, settings)))
        .map_err(|error| failure(format!("open the serial port {path:?}"), &error))?;
    let (name, timeout) = (vm.string(path.as_os_str().as_bytes()), timeout.map(|it| it.0));
    let state = Mutex::new(Ok(Arc::new(Held::new(device, Sharing::Everyone))));
    let port = Port { path, settings, timeout, reopens: reopen, state, waits: Default::default() };
    Stream::two_way(vm, IO_STREAM.get(), Arc::new(port), name, StreamOptions::default())
}

/// Returns the paths of the serial ports that have hardware behind them.
///
///     (every #'stringp (list-serial-ports)) => t
#[builtin("list-serial-ports")]
fn list_serial_ports(vm: &Vm) -> Value {
    vm.list_from(serial::list().iter().map(|path| vm.string(path.as_os_str().as_bytes())))
}
