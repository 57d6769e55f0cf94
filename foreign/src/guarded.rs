//! Loads and stores at addresses that may be bad.
//!
//! Each access is the first instruction of a function of its own. If it faults, the signal handler makes that
//! function return a failure. So a number takes one access, as C's threads and a device's registers need, and
//! memory that is unmapped meanwhile is no crash, which a check beforehand could not promise.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Mutex, Once, PoisonError};

use crate::MAX_VALUE_BYTES;
use crate::convert::Misfit;

/// The smallest page.
const PAGE: usize = 4096;
const SIGNALS: [c_int; 2] = [libc::SIGSEGV, libc::SIGBUS];

/// The action that each of the signals had before. None is ever freed, since a handler may be reading it.
static DISPLACED: [AtomicPtr<libc::sigaction>; 2] = [const { AtomicPtr::new(null_mut()) }; 2];

/// Both C conventions return this in two registers.
#[repr(C)]
struct Outcome {
    word: u64,
    succeeded: u64,
}

type Access = unsafe extern "C" fn(address: usize, word: u64) -> Outcome;

macro_rules! access {
    ($x86:literal, $arm:literal) => {{
        #[unsafe(naked)]
        unsafe extern "C" fn access(_: usize, _: u64) -> Outcome {
            #[cfg(target_arch = "x86_64")]
            std::arch::naked_asm!($x86, "mov edx, 1", "ret");
            #[cfg(target_arch = "aarch64")]
            std::arch::naked_asm!($arm, "mov x1, #1", "ret");
        }
        access
    }};
}

/// For 1, 2, 4 and 8 bytes.
static LOADS: [Access; 4] = [
    access!("movzx eax, byte ptr [rdi]", "ldrb w0, [x0]"),
    access!("movzx eax, word ptr [rdi]", "ldrh w0, [x0]"),
    access!("mov eax, [rdi]", "ldr w0, [x0]"),
    access!("mov rax, [rdi]", "ldr x0, [x0]"),
];
static STORES: [Access; 4] = [
    access!("mov [rdi], sil", "stlrb w1, [x0]"),
    access!("mov [rdi], si", "stlrh w1, [x0]"),
    access!("mov [rdi], esi", "stlr w1, [x0]"),
    access!("mov [rdi], rsi", "stlr x1, [x0]"),
];

/// Where an access that has faulted goes on.
extern "C" fn failed() -> Outcome {
    Outcome { word: 0, succeeded: 0 }
}

/// Puts the handler in place, or back in place if a library has set its own since. It takes system calls.
pub(crate) fn watch_faults() {
    static INSTALLING: Mutex<()> = Mutex::new(());
    let handler = on_fault as *const () as usize;
    for (signal, displaced) in SIGNALS.into_iter().zip(&DISPLACED) {
        // SAFETY: zeros are a valid action, each pointer is to a live one, and the handler is async-signal-safe.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, null_mut(), &raw mut action);
            if action.sa_sigaction == handler {
                continue;
            }
            let _alone = INSTALLING.lock().unwrap_or_else(PoisonError::into_inner);
            displaced.store(Box::into_raw(Box::new(action)), Ordering::SeqCst);
            (action.sa_sigaction, action.sa_flags) = (handler, libc::SA_SIGINFO | libc::SA_ONSTACK);
            libc::sigaction(signal, &raw const action, null_mut());
        }
    }
}

#[inline]
fn watch_faults_once() {
    static FIRST_USE: Once = Once::new();
    FIRST_USE.call_once(watch_faults);
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    thread_local!(static IS_PASSING_ON: Cell<bool> = const { Cell::new(false) });
    // SAFETY: the kernel passes the thread's registers and the signal's details. The displaced action was stored
    // before this handler was set, and its flags say which arguments its function takes.
    unsafe {
        let registers = &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext;
        #[cfg(target_arch = "x86_64")]
        let counter = &mut registers.gregs[libc::REG_RIP as usize];
        #[cfg(target_arch = "aarch64")]
        let counter = &mut registers.pc;
        let is_fault = (*info).si_code > 0;
        if is_fault && LOADS.iter().chain(&STORES).any(|access| *access as usize == *counter as usize) {
            *counter = failed as *const () as usize as _;
            return;
        }
        let displaced = &*DISPLACED[usize::from(signal == libc::SIGBUS)].load(Ordering::SeqCst);
        let (handler, flags) = (displaced.sa_sigaction, displaced.sa_flags);
        if IS_PASSING_ON.get() {
            // The displaced handler had displaced this one, and passes the signal back.
            libc::signal(signal, libc::SIG_DFL);
        } else if handler <= libc::SIG_IGN || flags & libc::SA_RESETHAND != 0 {
            libc::sigaction(signal, displaced, null_mut());
        } else {
            IS_PASSING_ON.set(true);
            if flags & libc::SA_SIGINFO == 0 {
                std::mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal);
            } else {
                type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
                std::mem::transmute::<usize, Handler>(handler)(signal, info, context);
            }
            return IS_PASSING_ON.set(false);
        }
        // A fault happens again by itself.
        if !is_fault {
            libc::raise(signal);
        }
    }
}

#[cold]
fn bad_address(verb: &str) -> Misfit {
    format!(
        "it leads to memory that cannot be {verb}; check the index, the count, and that the pointer is still good"
    )
}

/// The widest access, as a power of two, that is aligned at `address` and takes no more than `left` bytes.
fn width_at(address: usize, left: usize) -> usize {
    (address | 8).trailing_zeros().min(left.ilog2()) as usize
}

#[inline]
fn load_word(address: usize, width: usize) -> Result<u64, Misfit> {
    // SAFETY: a load changes nothing, and the handler, which each caller has set, survives a fault in it.
    let outcome = unsafe { LOADS[width](address, 0) };
    if outcome.succeeded == 0 { Err(bad_address("read")) } else { Ok(outcome.word) }
}

/// Fills `out` from `address`. No aligned number is torn.
pub(crate) fn load(mut address: usize, mut out: &mut [u8]) -> Result<(), Misfit> {
    watch_faults_once();
    while !out.is_empty() {
        let width = width_at(address, out.len());
        let (now, later) = out.split_at_mut(1 << width);
        now.copy_from_slice(&load_word(address, width)?.to_le_bytes()[..1 << width]);
        (address, out) = (address.wrapping_add(1 << width), later);
    }
    Ok(())
}

pub(crate) fn load_vec(address: usize, len: usize) -> Result<Vec<u8>, Misfit> {
    let mut bytes = vec![0; len];
    load(address, &mut bytes).map(|()| bytes)
}

/// Checks that each page of a range can be read just now.
pub(crate) fn probe(address: usize, len: usize) -> Result<(), Misfit> {
    watch_faults_once();
    let end = address.checked_add(len).ok_or_else(|| bad_address("read"))?;
    let mut pages = (address & !(PAGE - 1)..end).step_by(PAGE).filter(|_| len > 0);
    pages.try_for_each(|page| load_word(page.max(address), 0).map(drop))
}

/// The C string at `address`.
pub(crate) fn load_text(mut address: usize) -> Result<Vec<u8>, Misfit> {
    watch_faults_once();
    let mut text = Vec::with_capacity(32);
    while text.len() < MAX_VALUE_BYTES {
        // An aligned word never reaches into the next page.
        let skipped = address & 7;
        let word = load_word(address - skipped, 3)? >> (8 * skipped);
        // The lowest byte that is zero gets its top bit set. The shift has put zeros after the word's own bytes.
        let zeros = word.wrapping_sub(0x0101_0101_0101_0101) & !word & 0x8080_8080_8080_8080;
        let len = zeros.trailing_zeros() as usize / 8;
        text.extend_from_slice(&word.to_le_bytes());
        text.truncate(text.len() - 8 + len);
        if len < 8 - skipped {
            return Ok(text);
        }
        address = address.wrapping_add(len);
    }
    Err(format!("it leads to a string of more than {MAX_VALUE_BYTES} bytes"))
}

/// Stores `new` at `address`, but not the words in which it equals `old`. No aligned number is torn.
///
/// # Safety
///
/// If the memory can be written at all, nothing in Rust relies on it.
pub(crate) unsafe fn store(address: usize, new: &[u8], old: Option<&[u8]>) -> Result<(), Misfit> {
    watch_faults_once();
    let mut done = 0;
    while done < new.len() {
        let place = address.wrapping_add(done);
        let width = width_at(place, new.len() - done);
        let part = done..done + (1 << width);
        done = part.end;
        if old.is_some_and(|old| old[part.clone()] == new[part.clone()]) {
            continue;
        }
        let word = new[part].iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        // SAFETY: the caller's promise. The place is aligned, and the handler survives a fault.
        if unsafe { STORES[width](place, word) }.succeeded == 0 {
            return Err(bad_address("written"));
        }
    }
    std::sync::atomic::fence(Ordering::SeqCst);
    Ok(())
}
