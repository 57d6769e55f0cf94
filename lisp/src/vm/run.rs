//! The dispatch loop.
//!
//! Invariant: before anything that may collect, signal or call Lisp, the loop stores its frame, its
//! place and the top of its registers in the `Vm`.

use std::sync::atomic::Ordering;

use super::code::Lambda;
use super::dynamic::{Entry, SuspendedExit};
use super::fast_paths as fast;
use super::native::Reason;
use super::op::{FRAME_HEADER, Op, RETURNS_TO_RUST, outcome};
use super::profile::{numbers_seen, vector_seen};
use crate::{Class, Cons, Error, ErrorKind, Kind, Result, Symbol, UNBOUND, Value, Vm};

/// Runs from `pc` until a frame returns to Rust. Entries below `floor` on the dynamic stack are not its own.
///
/// # Safety
/// `frame` must be complete, and belong to the code that `pc` is in.
pub(super) unsafe fn run(vm: &Vm, frame: *mut Value, pc: *const Op, floor: usize) -> Result<Value> {
    // SAFETY: the caller's promise. Running to the end gives a value.
    unsafe { dispatch::<false>(vm, frame, pc, floor).map(|bits| Value::from_bits(bits)) }
}

/// Runs one instruction that is neither a call nor a return, and gives the next.
///
/// # Safety
/// As for [`run`].
#[cfg(feature = "jit")]
#[inline(always)]
pub(super) unsafe fn run_one(vm: &Vm, frame: *mut Value, pc: *const Op) -> Result<*const Op> {
    // SAFETY: the caller's promise.
    unsafe { dispatch::<true>(vm, frame, pc, 0).map(|next| next as *const Op) }
}

#[inline(always)]
unsafe fn dispatch<const ONCE: bool>(
    vm: &Vm,
    mut frame: *mut Value,
    mut pc: *const Op,
    floor: usize,
) -> Result<usize> {
    // SAFETY: the compiler makes only registers within the frame, jumps within the code, captures within
    // the closure, and symbols and boxes where an instruction expects them. A register is written before
    // it is read, and the stack's margin has room for any frame.
    unsafe {
        loop {
            let error: Error = 'dispatch: loop {
                macro_rules! register {
                    ($index:expr) => {
                        *frame.add($index as usize)
                    };
                }
                macro_rules! attempt {
                    ($outcome:expr) => {
                        match $outcome {
                            Ok(output) => output,
                            Err(error) => break 'dispatch error,
                        }
                    };
                }
                macro_rules! jump_if {
                    ($condition:expr, $to:expr) => {
                        if $condition {
                            pc = pc.offset($to as isize);
                            // A branch is predicted, where a conditional move would stall the next fetch.
                            std::arch::asm!("", options(nomem, nostack, preserves_flags));
                        }
                    };
                }
                macro_rules! or_slowly {
                    ($fast:expr, $slow:expr, $($argument:expr),*) => {
                        match $fast {
                            Some(output) => output,
                            None => attempt!(call_slowly(vm, frame, pc, $slow, &[$($argument),*])),
                        }
                    };
                }
                macro_rules! binary {
                    ($fast:expr, $seen:expr, $dst:expr, $a:expr, $b:expr, $slow:expr) => {{
                        let (a, b) = (register!($a), $b);
                        if !(a.is_fixnum() && b.is_fixnum()) {
                            $seen.note(numbers_seen(a, b));
                        }
                        register!($dst) = or_slowly!($fast(a, b), $slow, a, b);
                    }};
                }
                macro_rules! compare {
                    ($seen:expr, $a:expr, $b:expr, $to:expr) => {{
                        let (a, b) = ($a, $b);
                        if !(a.is_fixnum() && b.is_fixnum()) {
                            $seen.note(numbers_seen(a, b));
                        }
                        match fast::compare(a, b) {
                            Some(found) => jump_if!(found & $seen.bits() != 0, $to),
                            None => {
                                publish(vm, frame, pc);
                                jump_if!(
                                    attempt!(fast::compare_slowly(vm, $seen.bits() & outcome::ANY, a, b)),
                                    $to
                                );
                            }
                        }
                    }};
                }
                macro_rules! leave_frame {
                    ($value:expr) => {{
                        let (value, header): (Value, _) = ($value, frame.sub(FRAME_HEADER));
                        (frame, pc) = (*header.cast(), *header.add(1).cast());
                        if pc as usize & RETURNS_TO_RUST != 0 {
                            return Ok(value.bits());
                        }
                        *header = value;
                    }};
                }
                macro_rules! call {
                    ($function:expr, $base:expr, $count:expr) => {{
                        let (function, count): (Value, usize) = ($function, $count as usize);
                        let callee = frame.add($base as usize + FRAME_HEADER);
                        let ready = match function.as_object_of(Kind::Closure) {
                            Some(_) => Lambda::of_closure(function).ready_code(),
                            None => None,
                        };
                        *callee.sub(1) = function;
                        let has_room = (callee as usize) < vm.mutator.limit.load(Ordering::Relaxed);
                        let entry = match ready {
                            Some(code) if code.plain_count == count && has_room && code.countdown.tick() => {
                                Some(code.ops.as_ptr())
                            }
                            _ => {
                                vm.frame.set(frame);
                                vm.pc.set(pc);
                                vm.top.set(callee.add(count));
                                match function.as_builtin() {
                                    Some(builtin) => {
                                        let arguments = std::slice::from_raw_parts(callee, count);
                                        register!($base) = attempt!(builtin.invoke(vm, arguments));
                                        attempt!(vm.poll());
                                        None
                                    }
                                    None => attempt!(call_indirectly(vm, callee, count)),
                                }
                            }
                        };
                        if let Some(entry) = entry {
                            *callee.sub(3).cast() = frame;
                            *callee.sub(2).cast() = pc;
                            (frame, pc) = (callee, entry);
                        }
                    }};
                }
                macro_rules! send {
                    ($class:expr, $selector:expr, $base:expr, $count:expr) => {{
                        let class: Option<Class> = $class;
                        match class.and_then(|class| vm.cached_method(class, $selector)) {
                            Some(method) => call!(method, $base, $count),
                            None => {
                                publish(vm, frame, pc);
                                let first = frame.add($base as usize + FRAME_HEADER);
                                let all = std::slice::from_raw_parts(first, $count as usize);
                                register!($base) = attempt!(send_unknown(vm, class, $selector, all));
                            }
                        }
                    }};
                }

                let op = &*pc;
                pc = pc.add(1);
                match *op {
                    Op::Move { dst, src } => register!(dst) = register!(src),
                    Op::Load { dst, value } => register!(dst) = value,
                    Op::Global { dst, symbol } => {
                        let value = vm.value_of(symbol.as_symbol().unwrap_unchecked());
                        register!(dst) = match value == UNBOUND {
                            true => attempt!(loading(vm, frame, pc, || vm.symbol_value(symbol))),
                            false => value,
                        };
                    }
                    Op::SetGlobal { src, symbol } => {
                        let value = register!(src);
                        if !vm.set_variable(symbol.as_symbol().unwrap_unchecked(), value) {
                            attempt!(loading(vm, frame, pc, || vm.set_symbol_value(symbol, value)));
                        }
                    }
                    Op::GlobalFunction { dst, symbol } => {
                        register!(dst) = match symbol.as_symbol().and_then(Symbol::function) {
                            Some(function) if matches!(function.kind(), Kind::Closure | Kind::Builtin) => {
                                function
                            }
                            _ => attempt!(loading(vm, frame, pc, || vm.function_of(symbol))),
                        }
                    }
                    Op::Captured { dst, index } => register!(dst) = captured(frame, index).get(),
                    Op::SetCaptured { src, index } => captured(frame, index).set(register!(src)),
                    Op::NewBox { register } => {
                        register!(register) = vm.cons(register!(register), Value::fixnum(0))
                    }
                    Op::Unbox { dst, src } => {
                        register!(dst) = register!(src).as_cons().unwrap_unchecked().car()
                    }
                    Op::SetBox { cell, src } => {
                        register!(cell).as_cons().unwrap_unchecked().set_car(register!(src))
                    }
                    Op::Closure { dst, first, count, lambda } => {
                        let captured = std::slice::from_raw_parts(frame.add(first.into()), count.into());
                        register!(dst) = vm.closure_object(lambda, captured);
                    }
                    Op::Slot { dst, object, index } => match register!(object).slots().get(index as usize) {
                        Some(slot) => register!(dst) = slot.get(),
                        None => match register!(object).vector_length().filter(|_| index == 0) {
                            Some(length) => register!(dst) = Value::fixnum(length as i64),
                            None => break no_slot(index),
                        },
                    },
                    Op::SetSlot { object, src, index } => match register!(object).slots().get(index as usize)
                    {
                        Some(slot) => slot.set(register!(src)),
                        None => break no_slot(index),
                    },
                    Op::CheckClass { object, class } => {
                        if register!(object).class() != Some(class) {
                            attempt!(crate::builtins::objects::check_class(register!(object), class));
                        }
                    }

                    Op::Car { dst, a, slow } => {
                        let list = register!(a);
                        register!(dst) = or_slowly!(part(list, Cons::car), slow, list);
                    }
                    Op::Cdr { dst, a, slow } => {
                        let list = register!(a);
                        register!(dst) = or_slowly!(part(list, Cons::cdr), slow, list);
                    }
                    Op::Cons { dst, a, b } => register!(dst) = vm.cons(register!(a), register!(b)),
                    Op::SetCar { a, b, slow } => {
                        let (a, b) = (register!(a), register!(b));
                        or_slowly!(a.as_cons().map(|cons| cons.set_car(b)).map(|()| b), slow, a, b);
                    }
                    Op::SetCdr { a, b, slow } => {
                        let (a, b) = (register!(a), register!(b));
                        or_slowly!(a.as_cons().map(|cons| cons.set_cdr(b)).map(|()| b), slow, a, b);
                    }
                    Op::Element { ref seen, dst, a, b, slow } => {
                        let (a, b) = (register!(a), register!(b));
                        seen.note(vector_seen(a));
                        register!(dst) = or_slowly!(
                            seen.takes(a.kind()).then(|| fast::element(a, b)).flatten(),
                            slow,
                            a,
                            b
                        );
                    }
                    Op::SetElement { ref seen, a, b, src, slow } => {
                        let (a, b, value) = (register!(a), register!(b), register!(src));
                        seen.note(vector_seen(a));
                        let stored = seen.takes(a.kind()).then(|| fast::set_element(a, b, value)).flatten();
                        or_slowly!(stored.map(|()| value), slow, a, b, value);
                    }
                    Op::Add { ref seen, dst, a, b, slow } => {
                        binary!(fast::add, seen, dst, a, register!(b), slow)
                    }
                    Op::AddSmall { ref seen, dst, a, small, slow } => {
                        binary!(fast::add, seen, dst, a, Value::fixnum(small.into()), slow);
                    }
                    Op::Subtract { ref seen, dst, a, b, slow } => {
                        binary!(fast::subtract, seen, dst, a, register!(b), slow)
                    }
                    Op::Multiply { ref seen, dst, a, b, slow } => {
                        binary!(fast::multiply, seen, dst, a, register!(b), slow)
                    }
                    Op::Divide { ref seen, dst, a, b, slow } => {
                        binary!(fast::divide, seen, dst, a, register!(b), slow)
                    }
                    Op::Modulo { ref seen, dst, a, b, slow } => {
                        binary!(fast::modulo, seen, dst, a, register!(b), slow)
                    }
                    Op::LogAnd { ref seen, dst, a, b, slow } => {
                        binary!(fast::logand, seen, dst, a, register!(b), slow)
                    }
                    Op::Shift { ref seen, dst, a, b, slow } => {
                        binary!(fast::shift, seen, dst, a, register!(b), slow)
                    }
                    Op::Minimum { ref seen, dst, a, b, slow } => {
                        binary!(|a, b| fast::select(outcome::LESS, a, b), seen, dst, a, register!(b), slow);
                    }
                    Op::Maximum { ref seen, dst, a, b, slow } => {
                        binary!(
                            |a, b| fast::select(outcome::GREATER, a, b),
                            seen,
                            dst,
                            a,
                            register!(b),
                            slow
                        );
                    }
                    Op::Absolute { ref seen, dst, a, slow } => {
                        let a = register!(a);
                        seen.note(numbers_seen(a, a));
                        register!(dst) = or_slowly!(fast::absolute(a), slow, a);
                    }

                    Op::Jump { to } => pc = pc.offset(to as isize),
                    Op::JumpEq { sense, a, b, to } => jump_if!((register!(a) == register!(b)) == sense, to),
                    Op::JumpEqConstant { sense, a, to, value } => {
                        jump_if!((register!(a) == value) == sense, to)
                    }
                    Op::JumpCons { sense, a, to } => jump_if!(register!(a).is_cons() == sense, to),
                    Op::JumpSymbol { sense, a, to } => jump_if!(register!(a).is_symbol() == sense, to),
                    Op::JumpCompare { ref seen, a, b, to } => {
                        compare!(seen, register!(a), register!(b), to)
                    }
                    Op::JumpCompareConstant { ref seen, a, to, value } => {
                        compare!(seen, register!(a), value, to)
                    }
                    Op::Poll { ref countdown, ref entry } => {
                        if vm.needs_attention() {
                            publish(vm, frame, pc);
                            attempt!(vm.attend());
                        }
                        if !ONCE && !countdown.tick() {
                            publish(vm, frame, pc);
                            match vm.run_hot_loop(frame, countdown, entry) {
                                Ok(value) => leave_frame!(value),
                                Err(Reason::Failed(error)) => break error,
                                Err(Reason::Resume(op)) => pc = op,
                                Err(Reason::Declined) => {}
                            }
                        }
                    }

                    Op::Call { base, count } => call!(register!(base + 2), base, count),
                    Op::CallGlobal { base, count, symbol } => {
                        // The slow path gets the symbol itself, so that its error can name it.
                        let definition =
                            symbol.symbol_slots().unwrap_unchecked()[crate::data::symbol::FUNCTION].get();
                        let callable = matches!(definition.kind(), Kind::Closure | Kind::Builtin);
                        call!(if callable { definition } else { symbol }, base, count);
                    }
                    Op::CallKnown { base, count, function } => call!(function, base, count),
                    Op::Send { base, count, selector } => {
                        send!(register!(base as usize + FRAME_HEADER).class(), selector, base, count);
                    }
                    Op::SendSuper { count, base, class, selector } => {
                        send!(class.parent(), selector, base, count)
                    }
                    Op::Return { src } => leave_frame!(register!(src)),

                    Op::Bind { src, symbol } => {
                        vm.push_binding(symbol.as_symbol().unwrap_unchecked(), register!(src))
                    }
                    Op::PushCatch { tag, .. } => {
                        vm.dynamic.push(|| Entry::Catch { tag: register!(tag), landing: Some((frame, op)) });
                    }
                    Op::PushBlock { tag, .. } => {
                        vm.dynamic
                            .push(|| Entry::Block { token: register!(tag), landing: Some((frame, op)) });
                    }
                    Op::PushProtect { .. } => {
                        vm.dynamic.push(|| Entry::Protect { landing: Some((frame, op)) })
                    }
                    Op::Unwind { count } => vm.unwind_to(vm.dynamic_depth() - usize::from(count)),
                    Op::Resume { src } => {
                        if let Some(exit) = SuspendedExit::take(register!(src)) {
                            break exit;
                        }
                    }
                    Op::ExitBlock { token, src } => break vm.exit_block(register!(token), register!(src)),
                }
                if ONCE {
                    return Ok(pc as usize);
                }
            };
            publish(vm, frame, pc);
            if ONCE {
                return Err(error);
            }
            (frame, pc) = vm.land(error, floor)?;
        }
    }
}

#[inline(always)]
fn part(list: Value, of: impl Fn(Cons) -> Value) -> Option<Value> {
    list.as_cons().map(of).or(list.is_nil().then_some(list))
}

/// # Safety
/// The closure of `frame` must have captured more than `index` variables.
#[inline(always)]
unsafe fn captured<'a>(frame: *mut Value, index: u16) -> &'a crate::Slot {
    // SAFETY: the variables follow the closure's header and lambda.
    unsafe { &*(((*frame.sub(1)).bits() - 2) as *const crate::Slot).add(2 + usize::from(index)) }
}

/// # Safety
/// `frame` must be the innermost frame.
#[cold]
unsafe fn publish(vm: &Vm, frame: *mut Value, pc: *const Op) {
    vm.frame.set(frame);
    vm.pc.set(pc);
    // SAFETY: the word below a frame is its closure.
    vm.top.set(frame.wrapping_add(unsafe { Lambda::of_closure(*frame.sub(1)) }.frame_size()));
}

/// # Safety
/// As for [`publish`].
#[cold]
#[inline(never)]
unsafe fn call_slowly(
    vm: &Vm,
    frame: *mut Value,
    pc: *const Op,
    builtin: Value,
    with: &[Value],
) -> Result<Value> {
    // SAFETY: the caller's promise.
    unsafe { publish(vm, frame, pc) };
    let value = vm.call(builtin, with)?;
    vm.poll().map(|()| value)
}

/// Any call but a plain one to a ready closure or to a builtin. Gives the callee's first instruction, or
/// `None` if the call is over and its result stored.
///
/// # Safety
/// The function and `count` arguments must be in place at `callee`, and the caller published.
#[inline(never)]
unsafe fn call_indirectly(vm: &Vm, callee: *mut Value, count: usize) -> Result<Option<*const Op>> {
    vm.check_room(callee)?;
    // SAFETY: the caller's promise.
    unsafe {
        *callee.sub(1) = vm.function_of(*callee.sub(1))?;
        let outcome = match (*callee.sub(1)).as_builtin() {
            Some(builtin) => builtin.invoke(vm, std::slice::from_raw_parts(callee, count)),
            None => {
                let (code, caller, pc) = (vm.enter(callee, count)?, vm.frame.get(), vm.pc.get());
                *callee.sub(3).cast() = caller;
                *callee.sub(2).cast() = pc as usize | RETURNS_TO_RUST;
                vm.check_stack()?;
                let Some(outcome) = vm.run_if_hot(callee, code) else { return Ok(Some(code.ops.as_ptr())) };
                outcome
            }
        };
        *callee.sub(FRAME_HEADER) = outcome?;
    }
    Ok(None)
}

#[cold]
pub(super) fn send_unknown(vm: &Vm, class: Option<Class>, selector: Value, all: &[Value]) -> Result<Value> {
    if all[0].is_immediate() {
        return Err(Error::expected(ErrorKind::OBJECT_EXPECTED, all[0]));
    }
    vm.send_from(class, all[0], selector, &all[1..])
}

#[cold]
fn no_slot(index: u16) -> Error {
    Error::about(ErrorKind::NO_SLOT, Value::fixnum(index.into()))
        .because("the object was made before its class was redefined, or is not of that class")
}

/// Runs a look-up that may load a library file, and so call Lisp.
///
/// # Safety
/// As for [`publish`].
#[cold]
#[inline(never)]
unsafe fn loading<Output>(
    vm: &Vm,
    frame: *mut Value,
    pc: *const Op,
    look_up: impl FnOnce() -> Output,
) -> Output {
    // SAFETY: the caller's promise.
    unsafe { publish(vm, frame, pc) };
    look_up()
}
