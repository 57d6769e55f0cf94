//! One thread's turn at reading a stream, with the buffer and position at hand.

use super::turn::{Turn, TurnGuard};
use super::{COUNT, STREAM, Stream};
use crate::{Result, Value, Vm};

/// String streams have nowhere to keep a lock, so each uses the one that its address picks.
static STRING_TURNS: [Turn; 251] = [const { Turn::new() }; 251];

pub(in crate::io) struct Input<'vm> {
    vm: &'vm Vm,
    pub stream: Stream,
    bytes: &'vm [u8],
    position: usize,
    /// Whether anything has looked for a byte and found the end instead.
    pub met_end: bool,
    _turn: Option<TurnGuard<'vm>>,
}

impl<'vm> Input<'vm> {
    pub fn new(vm: &'vm Vm, stream: Stream) -> Result<Input<'vm>> {
        let is_plain = stream.0.class() == Some(STREAM.get());
        let turn = if is_plain {
            STRING_TURNS.get(stream.0.bits() % STRING_TURNS.len())
        } else {
            stream.port().map(|port| &port.turn)
        };
        let _turn = turn.map(|turn| turn.take(vm)).transpose()?;
        let (bytes, position) = stream.window();
        Ok(Input { vm, stream, bytes, position, met_end: false, _turn })
    }

    /// Runs `work`, which may run Lisp code that uses the stream.
    pub fn lend<Output>(&mut self, work: impl FnOnce() -> Output) -> Output {
        self.store_position();
        let output = work();
        (self.bytes, self.position) = self.stream.window();
        output
    }

    fn store_position(&self) {
        self.stream.0.set_slot(COUNT, Value::fixnum(self.position as i64));
    }

    /// The index in the buffer, which for a string stream is the index in the string.
    pub fn position(&self) -> usize {
        self.position
    }

    pub fn whole_buffer(&self) -> &'vm [u8] {
        self.bytes
    }

    /// The bytes that can be read without waiting.
    #[inline]
    pub fn available(&self) -> &'vm [u8] {
        self.bytes.get(self.position..).unwrap_or_default()
    }

    /// Passes over bytes that [`Input::peek`] or [`Input::available`] has shown.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.position += count;
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>> {
        match self.bytes.get(self.position) {
            Some(&byte) => Ok(Some(byte)),
            None => self.refill(),
        }
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<u8>> {
        Ok(self.peek()?.inspect(|_| self.position += 1))
    }

    #[cold]
    fn refill(&mut self) -> Result<Option<u8>> {
        let (vm, stream) = (self.vm, self.stream);
        // A terminal reports its end once, and would block if asked again.
        while let Some(port) = stream.port().filter(|_| !self.met_end) {
            let outcome = self.lend(|| {
                vm.poll().and_then(|()| match stream.buffered() {
                    [] => stream.fill_once(vm, port),
                    _ => Ok(None),
                })
            })?;
            match self.available().first() {
                Some(&byte) => return Ok(Some(byte)),
                None if outcome == Some(false) => break,
                None => {}
            }
        }
        self.met_end = true;
        Ok(None)
    }

    /// Adds bytes to `text` until `is_end` accepts one, and returns that one without reading it.
    #[inline]
    pub fn take_until(&mut self, text: &mut Vec<u8>, is_end: impl Fn(u8) -> bool) -> Result<Option<u8>> {
        loop {
            let available = self.available();
            let end = available.iter().position(|&byte| is_end(byte));
            let taken = &available[..end.unwrap_or(available.len())];
            text.extend_from_slice(taken);
            self.position += taken.len();
            if let Some(end) = end {
                return Ok(Some(available[end]));
            } else if self.peek()?.is_none() {
                return Ok(None);
            }
            // Endless input must meet the heap limit.
            self.vm.reserve(2 * text.len())?;
        }
    }

    /// Passes over the rest of the line, and its newline.
    pub fn skip_line(&mut self) -> Result<()> {
        while self.peek()?.is_some() {
            let newline = self.available().iter().position(|&byte| byte == b'\n');
            self.position += newline.map_or(self.available().len(), |index| index + 1);
            if newline.is_some() {
                break;
            }
        }
        Ok(())
    }

    pub fn line(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        let newline = self.take_until(&mut line, |byte| byte == b'\n')?;
        self.position += usize::from(newline.is_some());
        let is_line = newline.is_some() || !line.is_empty();
        // EusLisp takes CRLF for a line end too.
        line.pop_if(|last| *last == b'\r');
        Ok(is_line.then_some(line))
    }
}

impl Drop for Input<'_> {
    fn drop(&mut self) {
        self.store_position();
    }
}
