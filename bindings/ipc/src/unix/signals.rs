//! `unix:signal` and its kin.

use std::sync::Mutex;

use lisp::scoped::{Error, ErrorKind, NIL, Result, Root, T, Value, Vm, builtin};
use lisp::signals::{self, Action};

use crate::calls;
use crate::results::{or_errno, or_minus_one};

struct Entry {
    handler: Option<Root>,
    /// What the signal did before a program first set it.
    original: Option<Action>,
}

static ENTRIES: Mutex<[Entry; 65]> = Mutex::new([const { Entry { handler: None, original: None } }; 65]);

fn handler_of(vm: &Vm, signal: i32) -> Value<'_> {
    let entries = vm.lock(&ENTRIES);
    entries
        .get(signal as usize)
        .and_then(|entry| entry.handler.as_ref())
        .map_or(NIL, |handler| handler.get(vm))
}

/// Acts on a signal: SIGIO runs the `def-async` functions, and any signal the function that a program set.
pub const DELIVER: Action = Action::Native(|vm, signal| vm.scope(|vm| deliver(vm, signal)));

fn deliver(vm: &Vm, signal: i32) -> Result<()> {
    if signal == libc::SIGIO {
        crate::asynchronous::run_ready_handlers(vm)?;
    }
    let handler = handler_of(vm, signal);
    if handler.is_true() {
        crate::interruption::note_handler_run();
        vm.call(handler, &[Value::fixnum(signal.into()), Value::fixnum(0)])?;
    }
    Ok(())
}

/// Makes HANDLER the handler of SIGNAL, and returns the old one, or a negated error number. Without
/// HANDLER, only returns the old one.
///
/// A function is called with the signal's number and 0, in the main thread. It ends a sleep or a blocking
/// `unix:` call that it interrupts. A semaphore is posted. 0 is the system's default, 1 ignores the
/// signal, and `nil` removes the handler. OPTION has no effect.
///
///     (progn (unix:signal unix::sigusr2 'list) (unix:signal unix::sigusr2 nil)) => list
#[builtin("unix:signal")]
fn signal(vm: &Vm, signal: i32, handler: Option<Value>, _option: Option<Value>) -> Result<Value> {
    let old = handler_of(vm, signal);
    let Some(handler) = handler else { return Ok(old) };
    let is_function = handler.is_symbol() || handler.is_cons() || vm.function_of(handler).is_ok();
    let mut entries = vm.lock(&ENTRIES);
    let Some(entry) = entries.get_mut(signal as usize) else {
        return Ok(Value::fixnum(-i64::from(libc::EINVAL)));
    };
    let action = match handler.as_fixnum() {
        Some(0) => Action::Default,
        Some(1) => Action::Ignore,
        _ if handler.is_immediate() => {
            return Err(Error::expected(ErrorKind::ILLEGAL_FUNCTION, handler).because("or 0, 1 or nil"));
        }
        _ if !is_function => Action::Lisp(Root::new(handler).into()),
        _ => DELIVER,
    };
    let outcome = signals::set_action(signal, action).map(|before| {
        entry.handler = (is_function && handler.is_true()).then(|| Root::new(handler));
        let original = entry.original.get_or_insert(before);
        if handler.is_nil() && !matches!(original, Action::Default) {
            signals::set_action(signal, original.clone()).ok();
        }
        old
    });
    Ok(or_errno(outcome))
}

/// Sends SIGNAL to the process PID. Returns 0, or -1.
///
///     (unix:kill (unix:getpid) 0) => 0
#[builtin("unix:kill")]
fn kill(pid: i32, signal: i32) -> i64 {
    or_minus_one(unixio::signal::send(pid, signal).map(|()| 0))
}

/// Waits until a handler that `unix:signal` set has run, and returns -1.
///
///     (progn (unix:signal 14 'list) (unix:ualarm 1000 1000) (prog1 (unix:pause) (unix:ualarm 0))) => -1
#[builtin("unix:pause")]
fn pause(vm: &Vm) -> Result<i64> {
    calls::wait(vm, &mut [], None).map(|_| -1)
}

/// The word of a signal set that has bit `n - 1` for signal `n`.
fn word_of(set: Value<'_>) -> Result<&std::cell::Cell<u64>> {
    let word = set.as_bit_words().and_then(<[_]>::first).filter(|_| set.vector_length() >= Some(64));
    word.ok_or_else(|| Error::expected(ErrorKind::VECTOR_EXPECTED, set).because("a bit vector of 64 or more"))
}

fn bit_of(signal: u32) -> Result<u64> {
    1_u64.checked_shl(signal.wrapping_sub(1)).ok_or_else(|| Error::message("a signal is from 1 to 64"))
}

/// Adds SIGNAL to SET, a bit vector of at least 64 elements. Returns SET.
///
///     (aref (unix:sigaddset (make-array 64 :element-type :bit) 10) 9) => 1
#[builtin("unix:sigaddset")]
fn sigaddset(set: Value, signal: u32) -> Result<Value> {
    let word = word_of(set)?;
    word.set(word.get() | bit_of(signal)?);
    Ok(set)
}

/// Takes SIGNAL out of SET, a bit vector of at least 64 elements. Returns SET.
///
///     (aref (unix:sigdelset (unix:sigaddset (make-array 64 :element-type :bit) 10) 10) 9) => 0
#[builtin("unix:sigdelset")]
fn sigdelset(set: Value, signal: u32) -> Result<Value> {
    let word = word_of(set)?;
    word.set(word.get() & !bit_of(signal)?);
    Ok(set)
}

/// Blocks the signals in SET if HOW is 0, unblocks them if 1, or blocks just them if 2. Stores the old
/// mask in OLD. Returns `t`, or a negated error number.
///
///     (unix:sigprocmask 0 (make-array 64 :element-type :bit)) => t
#[builtin("unix:sigprocmask")]
fn sigprocmask(how: i32, set: Value, old: Option<Value>) -> Result<Value> {
    let old = old.filter(|old| old.is_true()).map(word_of).transpose()?;
    let outcome = unixio::signal::change_mask(how, word_of(set)?.get());
    Ok(or_errno(outcome.map(|mask| old.map(|word| word.set(mask))).map(|_| T)))
}

/// Calls FUNCTION with signal handlers held off.
#[builtin("lisp::call-without-interrupts")]
fn call_without_interrupts(vm: &Vm, function: Value) -> Result<Value> {
    let outcome = vm.without_interrupts(|| vm.call(function, &[]))?;
    vm.poll().map(|()| outcome)
}
