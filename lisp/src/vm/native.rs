//! Passing between the interpreter and machine code.
//!
//! Machine code uses the same frames as the interpreter, so it can hand a call back at any instruction.
//! It then returns [`EXITED`], and leaves the reason in the `Vm`.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::code::{Code, Lambda};
use super::dynamic::jump;
use super::op::Op;
use super::profile::Countdown;
use super::run::run;
use crate::{Error, Result, Value, Vm};

/// Takes the frame and the number of arguments, and returns the bits of a value or [`EXITED`].
pub(super) type Entry = unsafe extern "C" fn(&Vm, *mut Value, usize) -> usize;

/// The bits of no value.
pub(super) const EXITED: usize = 2;

/// The entry of a function that has no machine code.
pub(super) extern "C" fn decline(_: &Vm, _: *mut Value, _: usize) -> usize {
    EXITED
}

#[derive(Default)]
#[cfg_attr(not(feature = "jit"), allow(dead_code))]
pub(super) enum Reason {
    /// It did nothing, since the call needs more than it checks for.
    #[default]
    Declined,
    /// It stored its registers, and the interpreter is to go on from this instruction.
    Resume(*const Op),
    Failed(Error),
}

#[derive(Default)]
#[repr(C)]
pub(super) struct NativeExit {
    /// The entries that the frame has on the dynamic stack.
    pub entries: Cell<usize>,
    pub reason: Cell<Reason>,
    /// In place of a reason, a `throw`'s target and value. Nothing collects before it lands or is taken.
    pub thrown: Cell<Option<(usize, Value)>>,
}

impl NativeExit {
    pub fn take(&self) -> (Reason, usize) {
        let thrown = self.thrown.take().map(|(target, value)| Reason::Failed(jump(target, value)));
        (thrown.unwrap_or_else(|| self.reason.take()), self.entries.take())
    }
}

impl Vm {
    /// Machine code for the function in `frame`, from its start or from the loop at `start`.
    ///
    /// # Safety
    /// `frame` must be complete, its parameters fitted, and its caller published.
    #[inline]
    pub(super) unsafe fn machine_code(
        &self,
        frame: *mut Value,
        countdown: &Countdown,
        entry: &AtomicUsize,
        start: *const Op,
    ) -> Option<Entry> {
        if entry.load(Ordering::Acquire) == 0 && countdown.claim() {
            // SAFETY: the caller's promise.
            let address = unsafe { self.compile_to_machine_code(frame, start) }?;
            entry.store(address, Ordering::Release);
            countdown.set_hot();
        }
        // SAFETY: the word is zero or the address of code that its `Code` keeps mapped.
        unsafe { std::mem::transmute::<usize, Option<Entry>>(entry.load(Ordering::Acquire)) }
    }

    #[cfg(not(feature = "jit"))]
    unsafe fn compile_to_machine_code(&self, _: *mut Value, _: *const Op) -> Option<usize> {
        None
    }

    /// Runs the call in `frame` as other machine code would call it. `None` means that it was declined.
    ///
    /// # Safety
    /// `frame` must have its header and `count` arguments, and return to Rust.
    #[inline(always)]
    pub(super) unsafe fn run_if_compiled(&self, frame: *mut Value, count: usize) -> Option<Result<Value>> {
        // SAFETY: the caller's promise. A lambda's entry is always that of live code.
        unsafe {
            let address = Lambda::of_closure(*frame.sub(1)).entry.load(Ordering::Acquire);
            match std::mem::transmute::<usize, Entry>(address)(self, frame, count) {
                EXITED => self.finish_exited(frame),
                bits => Some(Ok(Value::from_bits(bits))),
            }
        }
    }

    /// Runs the call in `frame` as machine code, if its function is hot. `None` leaves it to the interpreter.
    ///
    /// # Safety
    /// As for [`Vm::machine_code`], and the frame must return to Rust.
    #[inline]
    pub(super) unsafe fn run_if_hot(&self, frame: *mut Value, code: &Code) -> Option<Result<Value>> {
        if code.countdown.tick() {
            return None;
        }
        // SAFETY: the caller's promise.
        unsafe {
            let entry = self.machine_code(frame, &code.countdown, &code.entry, code.ops.as_ptr())?;
            Lambda::of_closure(*frame.sub(1)).offer_entry(entry as usize);
            match entry(self, frame, code.plain_count) {
                EXITED => self.finish_exited(frame),
                bits => Some(Ok(Value::from_bits(bits))),
            }
        }
    }

    /// Runs the rest of the innermost frame as machine code, from the loop that it has published.
    ///
    /// # Safety
    /// `countdown` and `entry` must be those of the instruction that `frame` is running.
    #[cold]
    pub(super) unsafe fn run_hot_loop(
        &self,
        frame: *mut Value,
        countdown: &Countdown,
        entry: &AtomicUsize,
    ) -> std::result::Result<Value, Reason> {
        // SAFETY: the caller's promise.
        unsafe {
            let run =
                self.machine_code(frame, countdown, entry, self.pc.get().sub(1)).ok_or(Reason::Declined)?;
            let reason = match run(self, frame, 0) {
                EXITED => self.native_exit.take().0,
                bits => return Ok(Value::from_bits(bits)),
            };
            if let Reason::Declined = reason {
                // It was made for other types than the variables have now.
                entry.store(0, Ordering::Release);
                countdown.restart();
            }
            Err(reason)
        }
    }

    /// Finishes the call in `frame`, whose machine code exited. `None` means that it had not begun.
    ///
    /// # Safety
    /// `frame` must be the one that just exited, and return to Rust.
    #[inline]
    pub(super) unsafe fn finish_exited(&self, frame: *mut Value) -> Option<Result<Value>> {
        let (reason, entries) = self.native_exit.take();
        let floor = self.dynamic_depth() - entries;
        let place = match reason {
            Reason::Declined => return None,
            Reason::Resume(pc) => Ok((frame, pc)),
            Reason::Failed(error) => self.land(error, floor),
        };
        // SAFETY: the machine code stored every register that is live at that place.
        Some(place.and_then(|(frame, pc)| unsafe { run(self, frame, pc, floor) }))
    }
}
