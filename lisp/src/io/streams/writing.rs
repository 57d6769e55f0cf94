//! Output to any kind of stream.

use std::sync::Mutex;

use super::{BROADCAST_STREAM, BUFFER, COUNT, DESTINATIONS, Stream};
use crate::memory::lock;
use crate::{Class, Result, Vm};

impl Stream {
    /// Writes `bytes` in one piece, whatever other threads write.
    pub fn write(self, vm: &Vm, bytes: &[u8]) -> Result<()> {
        self.put(vm, bytes, false)
    }

    pub fn flush(self, vm: &Vm) -> Result<()> {
        self.put(vm, &[], true)
    }

    pub(in crate::io) fn put(self, vm: &Vm, bytes: &[u8], flush: bool) -> Result<()> {
        if let Some(port) = self.port() {
            return port.write(vm, bytes, flush);
        } else if !self.0.is_instance_of(BROADCAST_STREAM.get()) {
            return self.append(vm, bytes);
        }
        vm.check_stack()?;
        let destinations = self.0.slot(DESTINATIONS);
        let mut each = destinations.elements().take(destinations.list_length()?);
        each.try_for_each(|destination| Stream::output(vm, destination)?.put(vm, bytes, flush))
    }

    /// Adds to a string output stream.
    fn append(self, vm: &Vm, bytes: &[u8]) -> Result<()> {
        static APPENDING: Mutex<()> = Mutex::new(());
        let mut larger: Option<crate::Str> = None;
        loop {
            let guard = lock(&APPENDING);
            let mut buffer: crate::Str = self.0.slot(BUFFER).to()?;
            let count = self.index(COUNT).min(buffer.bytes().len());
            let end = count + bytes.len();
            if let Some(larger) = larger.filter(|it| buffer.bytes().len() < end && end <= it.bytes().len()) {
                larger.write(0, buffer.bytes())?;
                buffer = larger;
            }
            if end <= buffer.bytes().len() {
                buffer.write(count, bytes)?;
                self.set_window(buffer.value(), end, buffer.bytes().len());
                return Ok(());
            }
            // Allocating may collect, which must not happen under the lock.
            drop(guard);
            larger = Some(vm.make_vector(Class::STRING, end + count + 32)?.to()?);
        }
    }

    /// What a string output stream has been given.
    pub(in crate::io) fn written<'a>(self) -> &'a [u8] {
        let bytes = self.0.slot(BUFFER).as_string().map_or(&[][..], |buffer| buffer.bytes());
        &bytes[..self.index(COUNT).min(bytes.len())]
    }
}
