//! Input from any kind of stream.

use std::sync::atomic::Ordering::Relaxed;

use super::device::{NextObject, is_ready};
use super::input::Input;
use super::port::{Port, STANDARD_OUTPUT};
use super::{BUFFER, COUNT, Stream, flush_standard_output};
use crate::io::reader::Reader;
use crate::{Class, Result, Value, Vm};

/// What a program asks of a stream.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Reading {
    Form,
    Line,
    Bytes,
}

impl Stream {
    /// The input that has arrived and has not been read. Do not keep it across another use of the stream.
    pub fn buffered<'a>(self) -> &'a [u8] {
        let (bytes, position) = self.window();
        &bytes[position..]
    }

    /// Drops the first `count` bytes of [`Stream::buffered`].
    pub fn consume(self, count: usize) {
        let (bytes, position) = self.window();
        self.0.set_slot(COUNT, Value::fixnum(position.saturating_add(count).min(bytes.len()) as i64));
    }

    /// Whether reading a byte would return at once, with one or with the end of the input.
    pub fn is_ready(self) -> bool {
        let Some(device) = self.device().filter(|_| self.buffered().is_empty()) else { return true };
        device
            .is_ready()
            .unwrap_or_else(|| device.descriptor().is_none_or(|fd| is_ready(fd, libc::POLLIN, 0)))
    }

    /// Waits for more input, and adds it to [`Stream::buffered`]. Returns false at the end of the input.
    pub fn fill(self, vm: &Vm) -> Result<bool> {
        let Some(port) = self.port() else { return Ok(false) };
        let _turn = port.turn.take(vm)?;
        loop {
            if let Some(more) = self.fill_once(vm, port)? {
                return Ok(more);
            }
        }
    }

    /// As [`Stream::fill`], but returns `None` if a signal handler may have changed what is buffered.
    pub(super) fn fill_once(self, vm: &Vm, port: &Port) -> Result<Option<bool>> {
        // Whoever is to answer may be waiting for a prompt.
        if STANDARD_OUTPUT.get().is_some_and(|output| output.has_pending()) && !self.is_ready() {
            return flush_standard_output(vm).map(|()| None);
        }
        let Some(bytes) = port.receive(vm, self)? else { return Ok(None) };
        if self.buffered().is_empty() {
            self.set_window(self.0.slot(BUFFER), 0, 0);
        }
        let (window, position) = self.window();
        match self.0.slot(BUFFER).as_string().filter(|it| it.bytes().len() >= window.len() + bytes.len()) {
            Some(buffer) => {
                buffer.write(window.len(), &bytes)?;
                self.set_window(buffer.value(), position, window.len() + bytes.len());
            }
            None => self.enlarge(vm, &window[position..], &bytes)?,
        }
        Ok(Some(!bytes.is_empty()))
    }

    /// Makes the input be `first` and then `second`, in a new buffer with room to spare.
    fn enlarge(self, vm: &Vm, first: &[u8], second: &[u8]) -> Result<()> {
        let length = first.len() + second.len();
        let buffer: crate::Str = vm.make_vector(Class::STRING, length + first.len())?.to()?;
        buffer.write(0, first)?;
        buffer.write(first.len(), second)?;
        self.set_window(buffer.value(), 0, length);
        Ok(())
    }

    /// Puts `bytes` back, to be read next.
    pub fn unread(self, vm: &Vm, bytes: &[u8]) -> Result<()> {
        let (window, position) = self.window();
        if window[..position].ends_with(bytes) {
            self.0.set_slot(COUNT, Value::fixnum((position - bytes.len()) as i64));
            return Ok(());
        }
        self.enlarge(vm, bytes, &window[position..])
    }

    pub fn read_byte(self, vm: &Vm) -> Result<Option<u8>> {
        self.begin(vm, Reading::Bytes)?.next()
    }

    /// The next line without its newline, or `None` at the end of the input.
    pub fn read_line(self, vm: &Vm) -> Result<Option<Vec<u8>>> {
        self.begin(vm, Reading::Line)?.line()
    }

    /// The next form, or `None` at the end of the input.
    pub fn read(self, vm: &Vm) -> Result<Option<Value>> {
        while let Some(port) = self.port() {
            port.last_reading.store(Reading::Form as u8, Relaxed);
            let Some(device) = port.device().filter(|_| self.buffered().is_empty()) else { break };
            match device.next_object(vm)? {
                NextObject::OnlyBytes => break,
                NextObject::End => return Ok(None),
                NextObject::Object(object) => {
                    port.received.fetch_add(1, Relaxed);
                    return Ok(Some(object));
                }
                NextObject::NotYet => drop(device),
            }
            flush_standard_output(vm)?;
            port.await_input(vm, self)?;
            vm.poll()?;
        }
        Reader::nested(vm, self)?.read_top_level()
    }

    /// The kind of the latest read that began on the device, or `Form` if none has.
    pub fn last_reading(self) -> Reading {
        let latest = self.port().map_or(0, |port| port.last_reading.load(Relaxed));
        [Reading::Line, Reading::Bytes]
            .into_iter()
            .find(|&kind| kind as u8 == latest)
            .unwrap_or(Reading::Form)
    }

    pub(super) fn begin(self, vm: &Vm, kind: Reading) -> Result<Input<'_>> {
        self.port().inspect(|port| port.last_reading.store(kind as u8, Relaxed));
        Input::new(vm, self)
    }

    /// How many bytes and objects the program has taken from the device.
    pub fn position(self) -> u64 {
        self.port().map_or(0, |port| port.received.load(Relaxed)).saturating_sub(self.buffered().len() as u64)
    }
}
