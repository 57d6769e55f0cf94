//! Terminal settings, in strings laid out as C's structures. The SunOS `tioc` calls are mapped to termios.

use std::io;
use std::os::fd::RawFd;

use lisp::scoped::{Error, ErrorKind, Result, Str, Value, Vm, builtin};
use unixio::{descriptor, terminal};

use crate::arguments::input_descriptor;
use crate::calls;
use crate::results::or_errno;

/// The size of `struct termio`.
const TERMIO_SIZE: usize = 18;
/// The part of `struct termios` that the kernel knows.
const KERNEL_TERMIOS_SIZE: usize = 36;

fn leading<const SIZE: usize>(buffer: Str) -> Result<[u8; SIZE]> {
    buffer.bytes().first_chunk().copied().ok_or_else(|| {
        Error::new(ErrorKind::ARRAY_INDEX).because(format!("this call needs a string of {SIZE} bytes"))
    })
}

/// Stores `bytes` in `buffer`, or in a new string, and returns that.
fn deliver<'v>(
    vm: &'v Vm,
    bytes: io::Result<impl AsRef<[u8]>>,
    buffer: Option<Str<'v>>,
) -> Result<Value<'v>> {
    match (bytes, buffer) {
        (Ok(bytes), Some(buffer)) => {
            buffer.write(0, &bytes.as_ref()[..bytes.as_ref().len().min(buffer.bytes().len())])?;
            Ok(buffer.value())
        }
        (bytes, _) => Ok(or_errno(bytes.map(|bytes| vm.string(bytes)))),
    }
}

/// Makes a change that may wait for output to drain, and returns `result`.
fn change<'v>(
    vm: &'v Vm,
    stream: Value<'v>,
    result: Value<'v>,
    call: impl Fn(RawFd) -> io::Result<()> + Sync,
) -> Result<Value<'v>> {
    let terminal = input_descriptor(vm, stream)?;
    Ok(or_errno(calls::restarting(vm, || call(terminal))?.map(|()| result)))
}

/// Returns the settings of STREAM as a `struct termios`, in BUFFER or in a new string of 60 bytes. Like
/// every terminal call, it returns a negated error number on failure.
///
///     (unix:tcgetattr (unix:pipe)) => -25
#[builtin("unix:tcgetattr", "unix:tcgets")]
fn tcgetattr(vm: &Vm, stream: Value, buffer: Option<Str>) -> Result<Value> {
    deliver(vm, terminal::settings(input_descriptor(vm, stream)?), buffer)
}

/// Gives STREAM the SETTINGS that `unix:tcgetattr` returns: at once if WHEN is 0, after output has drained
/// if 1, and also dropping input if 2. WHEN may be left out. Returns SETTINGS.
///
///     (unix:tcsetattr (unix:pipe) 0 (make-string 60)) => -25
#[builtin("unix:tcsetattr")]
fn tcsetattr(vm: &Vm, stream: Value, when: Value, settings: Option<Str>) -> Result<Value> {
    let (when, settings) = match settings {
        Some(settings) => (when.to()?, settings),
        None => (libc::TCSANOW, when.to()?),
    };
    let mut bytes = [0; terminal::SETTINGS_SIZE];
    bytes[..KERNEL_TERMIOS_SIZE].copy_from_slice(&leading::<KERNEL_TERMIOS_SIZE>(settings)?);
    bytes.iter_mut().zip(&*settings.bytes()).for_each(|(byte, &given)| *byte = given);
    change(vm, stream, settings.value(), |it| terminal::set_settings(it, when, &bytes))
}

/// Returns the settings of STREAM as a `struct termio`, in BUFFER or in a new string of 18 bytes.
///
///     (unix:tcgeta (unix:pipe)) => -25
#[builtin("unix:tcgeta")]
fn tcgeta(vm: &Vm, stream: Value, buffer: Option<Str>) -> Result<Value> {
    let mut bytes = [0; TERMIO_SIZE];
    let outcome = descriptor::ioctl_with(input_descriptor(vm, stream)?, libc::TCGETA as u32, &mut bytes);
    deliver(vm, outcome.map(|_| bytes), buffer)
}

/// Gives STREAM the SETTINGS of a `struct termio`. WHEN is as for `unix:tcsetattr`.
#[builtin("unix::set-termio")]
fn set_termio(vm: &Vm, stream: Value, when: u8, settings: Str) -> Result<Value> {
    let request = [libc::TCSETA, libc::TCSETAW, libc::TCSETAF][usize::from(when.min(2))] as u32;
    let bytes = leading::<TERMIO_SIZE>(settings)?;
    change(vm, stream, settings.value(), |it| descriptor::ioctl_with(it, request, &mut { bytes }).map(drop))
}

/// Returns the settings of STREAM as a `struct sgttyb`, in BUFFER or in a new string of 6 bytes: two
/// speeds, the erase and kill characters, and a short with TANDEM, CBREAK, ECHO, CRMOD, RAW, ODDP and EVENP.
///
///     (unix:tiocgetp (unix:pipe)) => -25
#[builtin("unix:tiocgetp")]
fn tiocgetp(vm: &Vm, stream: Value, buffer: Option<Str>) -> Result<Value> {
    deliver(vm, terminal::sgtty(input_descriptor(vm, stream)?), buffer)
}

/// Gives STREAM the SETTINGS that `unix:tiocgetp` returns, after output has drained, and drops its input.
///
///     (unix:tiocsetp (unix:pipe) (make-string 6)) => -25
#[builtin("unix:tiocsetp")]
fn tiocsetp(vm: &Vm, stream: Value, settings: Str) -> Result<Value> {
    let sgtty = leading(settings)?;
    change(vm, stream, settings.value(), |it| terminal::set_sgtty(it, libc::TCSAFLUSH, sgtty))
}

/// As `unix:tiocsetp`, at once and keeping the input.
///
///     (unix:tiocsetn (unix:pipe) (make-string 6)) => -25
#[builtin("unix:tiocsetn")]
fn tiocsetn(vm: &Vm, stream: Value, settings: Str) -> Result<Value> {
    let sgtty = leading(settings)?;
    change(vm, stream, settings.value(), |it| terminal::set_sgtty(it, libc::TCSANOW, sgtty))
}

/// Sets STREAM's interrupt, quit, start, stop, end-of-file and break CHARACTERS, from a string of 6.
///
///     (unix:tiocsetc (unix:pipe) (make-string 6)) => -25
#[builtin("unix:tiocsetc")]
fn tiocsetc(vm: &Vm, stream: Value, characters: Str) -> Result<Value> {
    let bytes = leading(characters)?;
    change(vm, stream, characters.value(), |it| terminal::set_characters(it, bytes))
}

/// Drops what STREAM has received and not read, and what it has not yet sent. Returns 0.
///
///     (unix:tiocflush (unix:pipe)) => -25
#[builtin("unix:tiocflush")]
fn tiocflush(vm: &Vm, stream: Value) -> Result<Value> {
    let flush = |it| descriptor::ioctl(it, libc::TCFLSH as u32, libc::TCIOFLUSH.into()).map(drop);
    change(vm, stream, Value::fixnum(0), flush)
}

/// Returns an int that `read` finds, and stores it in `buffer` too if that is a string.
fn ask<'v>(
    vm: &'v Vm,
    stream: Value<'v>,
    buffer: Option<Value<'v>>,
    read: impl Fn(RawFd) -> io::Result<i32>,
) -> Result<Value<'v>> {
    let number = read(input_descriptor(vm, stream)?);
    if let (Ok(number), Some(buffer)) = (&number, buffer.and_then(Value::as_string)) {
        buffer.write(0, &number.to_ne_bytes())?;
    }
    Ok(or_errno(number.map(|number| Value::fixnum(number.into()))))
}

fn request_int(request: libc::Ioctl) -> impl Fn(RawFd) -> io::Result<i32> {
    move |terminal| {
        let mut bytes = [0; 4];
        descriptor::ioctl_with(terminal, request as u32, &mut bytes).map(|_| i32::from_ne_bytes(bytes))
    }
}

/// An int, given as an integer or in a string.
fn int_of(value: Value) -> Result<i32> {
    value.as_string().map_or_else(|| value.to(), |buffer| leading(buffer).map(i32::from_ne_bytes))
}

/// Returns how many bytes wait to be read from STREAM. If BUFFER is a string, stores that int there too.
///
///     (let ((p (unix:pipe))) (unix:write p "abc") (unix:fionread p)) => 3
#[builtin("unix:fionread")]
fn fionread(vm: &Vm, stream: Value, buffer: Option<Value>) -> Result<Value> {
    ask(vm, stream, buffer, request_int(libc::FIONREAD))
}

/// Returns how many bytes STREAM has not yet sent. BUFFER is as for `unix:fionread`.
///
///     (unix:tiocoutq (unix:pipe)) => -25
#[builtin("unix:tiocoutq")]
fn tiocoutq(vm: &Vm, stream: Value, buffer: Option<Value>) -> Result<Value> {
    ask(vm, stream, buffer, request_int(libc::TIOCOUTQ))
}

/// Returns the number of STREAM's line discipline. BUFFER is as for `unix:fionread`.
///
///     (unix:tiocgetd (unix:pipe)) => -25
#[builtin("unix:tiocgetd")]
fn tiocgetd(vm: &Vm, stream: Value, buffer: Option<Value>) -> Result<Value> {
    ask(vm, stream, buffer, request_int(libc::TIOCGETD))
}

/// Returns the terminal STREAM's foreground process group. BUFFER is as for `unix:fionread`.
///
///     (unix:tiocgpgrp (unix:pipe)) => -25
#[builtin("unix:tiocgpgrp")]
fn tiocgpgrp(vm: &Vm, stream: Value, buffer: Option<Value>) -> Result<Value> {
    ask(vm, stream, buffer, request_int(libc::TIOCGPGRP))
}

/// Makes GROUP the terminal STREAM's foreground process group. Returns 0.
///
///     (unix:tiocspgrp (unix:pipe) 1) => -25
#[builtin("unix:tiocspgrp")]
fn tiocspgrp(vm: &Vm, stream: Value, group: Value) -> Result<Value> {
    let bytes = int_of(group)?.to_ne_bytes();
    let set = |it| descriptor::ioctl_with(it, libc::TIOCSPGRP as u32, &mut { bytes }).map(drop);
    change(vm, stream, Value::fixnum(0), set)
}

/// Returns STREAM's local mode word, with LPRTERA, LCRTERA, LTOSTOP, LFLUSHO, LCRTKIL, LCTLECH, LPENDIN
/// and LNOFLSH. BUFFER is as for `unix:fionread`.
///
///     (unix:tioclget (unix:pipe)) => -25
#[builtin("unix:tioclget")]
fn tioclget(vm: &Vm, stream: Value, buffer: Option<Value>) -> Result<Value> {
    ask(vm, stream, buffer, |it| terminal::local_modes(it).map(u32::cast_signed))
}

fn change_local_modes<'v>(
    vm: &'v Vm,
    stream: Value<'v>,
    modes: Value<'v>,
    merge: fn(u32, u32) -> u32,
) -> Result<Value<'v>> {
    let modes = int_of(modes)?.cast_unsigned();
    change(vm, stream, Value::fixnum(0), |it| {
        terminal::set_local_modes(it, merge(terminal::local_modes(it)?, modes))
    })
}

/// Sets STREAM's local mode word to MODES, an integer or a string that holds an int. Returns 0.
///
///     (unix:tioclset (unix:pipe) 0) => -25
#[builtin("unix:tioclset")]
fn tioclset(vm: &Vm, stream: Value, modes: Value) -> Result<Value> {
    change_local_modes(vm, stream, modes, |_, new| new)
}

/// Sets the bits MODES in STREAM's local mode word. Returns 0.
///
///     (unix:tioclbis (unix:pipe) 4) => -25
#[builtin("unix:tioclbis")]
fn tioclbis(vm: &Vm, stream: Value, modes: Value) -> Result<Value> {
    change_local_modes(vm, stream, modes, |old, new| old | new)
}

/// Clears the bits MODES in STREAM's local mode word. Returns 0.
///
///     (unix:tioclbic (unix:pipe) 4) => -25
#[builtin("unix:tioclbic")]
fn tioclbic(vm: &Vm, stream: Value, modes: Value) -> Result<Value> {
    change_local_modes(vm, stream, modes, |old, new| old & !new)
}
