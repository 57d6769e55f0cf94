//! The Rust functions that machine code calls. Each returns [`EXITED`] when it fails.

use std::sync::atomic::Ordering;

use super::flow::{Operand, numeric_operands};
use crate::error::Exit;
use crate::vm::code::Lambda;
use crate::vm::dynamic::Entry;
use crate::vm::native::{EXITED, Reason};
use crate::vm::op::{Op, RETURNS_TO_RUST};
use crate::vm::profile::{numbers_seen, seen, vector_seen};
use crate::vm::run::{run_one, send_unknown};
use crate::{Builtin, Error, Result, Value, Vm};

/// In place of `seen` bits, for a bail-out that only lets the interpreter signal an error.
pub(super) const NO_GUESS: usize = usize::MAX;

#[inline(always)]
fn bits_or_exit(vm: &Vm, outcome: Result<Value>) -> usize {
    outcome.map_or_else(|error| fail(vm, error), Value::bits)
}

#[cold]
fn fail(vm: &Vm, error: Error) -> usize {
    vm.native_exit.reason.set(Reason::Failed(vm.signal(error)));
    EXITED
}

/// Runs one instruction, whose operands are in the frame, and gives the address of the next.
pub(super) unsafe extern "C" fn step(vm: &Vm, frame: *mut Value, op: *const Op) -> usize {
    // SAFETY: machine code passes its own frame and one of its own instructions, which is not a call.
    unsafe { run_one(vm, frame, op) }.map_or_else(|error| fail(vm, error), |next| next as usize)
}

pub(super) extern "C" fn bind(vm: &Vm, symbol: Value, value: Value) -> usize {
    symbol.as_symbol().into_iter().for_each(|symbol| vm.push_binding(symbol, value));
    0
}

pub(super) extern "C" fn push_landing(vm: &Vm, frame: *mut Value, op: &'static Op, tag: Value) -> usize {
    let landing = Some((frame, op));
    match op {
        Op::PushCatch { .. } => vm.dynamic.push(|| Entry::Catch { tag, landing }),
        _ => vm.dynamic.push(|| Entry::Block { token: tag, landing }),
    }
    0
}

/// Starts a `throw` without making an error of it. It gives zero if there is no catcher.
pub(super) extern "C" fn throw(vm: &Vm, tag: Value, value: Value) -> usize {
    let Some(target) = vm.catcher_of(tag) else { return 0 };
    vm.native_exit.thrown.set(Some((target, value)));
    EXITED
}

/// If the failure under way is a jump to the entry that `op` pushed, ends it and gives its value.
pub(super) extern "C" fn land_at(vm: &Vm, frame: *mut Value, op: &Op) -> usize {
    let exit = &vm.native_exit;
    if let Some((target, value)) = exit.thrown.get() {
        if !vm.unwind_if_pushed_by(target, frame, op) {
            return EXITED;
        }
        exit.thrown.set(None);
        return value.bits();
    }
    let reason = exit.reason.take();
    if let Reason::Failed(error) = &reason
        && let Exit::Jump { target, value } = &*error.0
        && vm.unwind_if_pushed_by(*target, frame, op)
    {
        return value.get().bits();
    }
    exit.reason.set(reason);
    EXITED
}

pub(super) extern "C" fn unwind(vm: &Vm, count: usize) -> usize {
    vm.unwind_to(vm.dynamic_depth() - count);
    0
}

/// Publishes the frame that is calling `callee`, and gives its call instruction.
#[inline(always)]
unsafe fn publish_caller<'a>(vm: &Vm, callee: *mut Value) -> &'a Op {
    // SAFETY: machine code has filled in the caller's frame and the return address.
    unsafe {
        vm.frame.set(*callee.sub(3).cast());
        vm.pc.set((*callee.sub(2).cast::<usize>() & !RETURNS_TO_RUST) as *const Op);
        &*vm.pc.get().sub(1)
    }
}

pub(super) unsafe extern "C" fn call_builtin(
    vm: &Vm,
    callee: *mut Value,
    count: usize,
    builtin: &Builtin,
) -> usize {
    // SAFETY: machine code has stored the header and `count` arguments at `callee`.
    let arguments = unsafe {
        publish_caller(vm, callee);
        vm.top.set(callee.add(count));
        std::slice::from_raw_parts(callee, count)
    };
    bits_or_exit(vm, builtin.invoke(vm, arguments).and_then(|value| vm.poll().map(|()| value)))
}

/// Makes a call that machine code could not, or sees one through whose callee has exited.
pub(super) unsafe extern "C" fn finish_call(vm: &Vm, callee: *mut Value) -> usize {
    if vm.native_exit.thrown.get().is_some() && vm.native_exit.entries.get() == 0 {
        return EXITED;
    }
    // SAFETY: machine code has stored the header and the arguments at `callee`.
    unsafe { finish_slowly(vm, callee) }
}

#[inline(never)]
unsafe fn finish_slowly(vm: &Vm, callee: *mut Value) -> usize {
    // SAFETY: as in `finish_call`.
    let outcome = unsafe { vm.finish_exited(callee).unwrap_or_else(|| call_afresh(vm, callee)) };
    bits_or_exit(vm, outcome)
}

unsafe fn call_afresh(vm: &Vm, callee: *mut Value) -> Result<Value> {
    // SAFETY: as in `finish_call`.
    unsafe {
        let op = publish_caller(vm, callee);
        let arguments = std::slice::from_raw_parts(callee, op.argument_count());
        vm.top.set(callee.add(arguments.len()));
        vm.check_stack()?;
        vm.check_room(callee)?;
        let method = |class: Option<crate::Class>, selector| {
            class.and_then(|class| vm.cached_method(class, selector)).ok_or((class, selector))
        };
        let function = match *op {
            Op::CallGlobal { symbol: function, .. } | Op::CallKnown { function, .. } => Ok(function),
            Op::Send { selector, .. } => method(arguments[0].class(), selector),
            Op::SendSuper { class, selector, .. } => method(class.parent(), selector),
            _ => Ok(*callee.sub(1)),
        };
        let function = match function {
            Ok(function) => vm.function_of(function)?,
            Err((class, selector)) => return send_unknown(vm, class, selector, arguments),
        };
        *callee.sub(1) = function;
        match function.as_builtin() {
            Some(builtin) => builtin.invoke(vm, arguments),
            None => vm.run_frame(callee, arguments.len()),
        }
    }
}

/// Notes that the function which `op` was compiled to call has been replaced.
pub(super) unsafe extern "C" fn callee_changed(frame: *mut Value, op: &Op) -> usize {
    // SAFETY: the frame is running `op`.
    unsafe { discard_machine_code(frame, op) };
    EXITED
}

/// Has the interpreter go on from `op`. `guess` is what the instruction had seen when it was compiled.
pub(super) unsafe extern "C" fn bail_out(vm: &Vm, frame: *mut Value, op: &Op, guess: usize) -> usize {
    vm.native_exit.reason.set(Reason::Resume(op));
    if guess == NO_GUESS {
        return EXITED;
    }
    let read = |operand| match operand {
        // SAFETY: machine code has stored the live registers, which include the operands.
        Operand::Register(register) => unsafe { *frame.add(register.into()) },
        Operand::Constant(value) => value,
    };
    let now = match (numeric_operands(op), op) {
        (Some([a, b]), _) => numbers_seen(read(a), read(b)),
        (_, &(Op::Element { a, .. } | Op::SetElement { a, .. })) => vector_seen(read(Operand::Register(a))),
        _ => 0,
    };
    // If it meets nothing new, the same guess would be made again.
    op.seen()
        .into_iter()
        .for_each(|seen| seen.note(if now & !(guess as u8) == 0 { seen::OTHER } else { now }));
    // SAFETY: the frame is running `op`.
    unsafe { discard_machine_code(frame, op) };
    EXITED
}

unsafe fn discard_machine_code(frame: *mut Value, op: &Op) {
    // SAFETY: the word below a frame is its closure.
    let lambda = unsafe { Lambda::of_closure(*frame.sub(1)) };
    lambda.withdraw_entry();
    let Some((code, _)) = lambda.locate(std::ptr::from_ref(op).wrapping_add(1)) else { return };
    let loops = code.ops.iter().filter_map(|op| {
        if let Op::Poll { countdown, entry } = op { Some((countdown, entry)) } else { None }
    });
    for (countdown, entry) in loops.chain([(&code.countdown, &code.entry)]) {
        if entry.swap(0, Ordering::AcqRel) != 0 {
            countdown.restart();
        }
    }
}
