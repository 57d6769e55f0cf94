//! `connect-vxw`: from its keywords to a connection.

use std::net::Ipv4Addr;
use std::time::Duration;

use lisp::scoped::io::FileName;
use lisp::scoped::{Error, ErrorKind, Result, Value, Vm, builtin, sym};
use vxws_protocol::{Client, Key, Options, Protocol, Serial};

use super::connection::{Connection, failure, wait};

const DEFAULT_BAUD: u32 = 115_200;

/// Connects to a target, sets `*vxw-stream*` to the connection, and returns it. `close` ends it.
///
/// HOST is the local machine unless given, and PORT is 2200. With SCAN, ten ports are tried from PORT upward.
/// SERIAL names a device to use instead, at BAUD (115200). KEY is a file from `vxwserv keygen`. PROTOCOL is
/// `:classic`, 2, or `nil` for the best that the target offers. TIMEOUT, in seconds, bounds the connect and
/// every call: it is 10 unless given, and `nil` means none. BUFFER-SIZE limits the bytes of one call's vectors.
/// PRIORITY runs from 0, the highest, to 255. OPTION holds the task options of a VxWorks target.
///
///     (vxw (connect-vxw :port (send (start-local-target) :port) :timeout 60) "abs" :integer -3) => 3
#[builtin("connect-vxw")]
fn connect_vxw(
    vm: &Vm,
    #[key] host: Option<Value>,
    #[key] port: Option<u16>,
    #[key] buffer_size: Option<u32>,
    #[key] priority: Option<u8>,
    #[key] option: Option<u8>,
    #[key(default = false)] scan: bool,
    #[key] timeout: Option<Value>,
    #[key] protocol: Option<Value>,
    #[key] key: Option<FileName>,
    #[key] serial: Option<FileName>,
    #[key] baud: Option<u32>,
) -> Result<Value> {
    let [host, protocol] = [host, protocol].map(|it| it.filter(|it| it.is_true()));
    if serial.is_some() && (host.is_some() || port.is_some() || scan) {
        return Err(Error::message("a serial line has no :host, :port or :scan; give one kind of link"));
    }
    if serial.is_none() && baud.is_some() {
        return Err(Error::message(":baud is for a serial line; name the device with :serial"));
    }
    let line = |FileName(device)| Serial { device, baud: baud.unwrap_or(DEFAULT_BAUD) };
    let defaults = Options::default();
    let options = Options {
        host: host.map(host_name).transpose()?.unwrap_or(defaults.host),
        port: port.unwrap_or(defaults.port),
        scan,
        serial: serial.map(line),
        protocol: protocol.map(protocol_named).transpose()?,
        key: key.map(|file| vm.blocking(|| Key::read(&file.0))).transpose().map_err(failure)?,
        buffer_size,
        priority,
        task_options: option.unwrap_or(defaults.task_options),
        timeout: match timeout {
            None => defaults.timeout,
            Some(none) if none.is_nil() => None,
            Some(given) => Some(seconds(given, ":timeout")?),
        },
    };
    let client = wait(vm, |interrupt| Client::connect(options, interrupt))?.map_err(failure)?;
    let connection = Connection::make(vm, client)?;
    vm.set_symbol_value(sym!("*vxw-stream*"), connection)?;
    Ok(connection)
}

/// A name, or an IPv4 address as one number.
fn host_name(host: Value) -> Result<String> {
    if host.is_fixnum() {
        let address = host.to::<u32>().map_err(|error| error.because("as the address for :host"))?;
        return Ok(Ipv4Addr::from(address).to_string());
    }
    host.to().map_err(|error| error.because("give :host a name or an address, such as \"192.168.1.20\""))
}

fn protocol_named(name: Value) -> Result<Protocol> {
    let named = [Protocol::Classic, Protocol::V2].into_iter().find(|it| protocol_name(*it) == name);
    named.ok_or_else(|| {
        Error::expected(ErrorKind::TYPE_MISMATCH, name).because(":protocol is :classic, 2 or nil")
    })
}

pub(super) fn protocol_name(protocol: Protocol) -> Value<'static> {
    match protocol {
        Protocol::Classic => sym!(":classic"),
        Protocol::V2 => Value::fixnum(2),
    }
}

/// A positive number of seconds, as the value of `keyword`.
pub(crate) fn seconds(value: Value, keyword: &str) -> Result<Duration> {
    let duration = value.to_f64().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or_else(|| {
        Error::expected(ErrorKind::NUMBER_EXPECTED, value)
            .because(format!("{keyword} is a positive number of seconds"))
    })
}
