//! The JIT: hot bytecode to machine code, through Cranelift.
//!
//! It guesses operand types from what the interpreter has seen, and keeps floats unboxed. A wrong guess,
//! and any error in an inlined builtin, hands the frame back to the interpreter at that instruction. What
//! it does not inline, it has the interpreter do as a single step. So each instruction has one meaning.

mod arithmetic;
mod builder;
mod calls;
mod flow;
mod intrinsics;
mod objects;
mod runtime;
mod translate;

use std::sync::OnceLock;

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, control::ControlPlane};

use super::code::{Lambda, Module};
use super::op::Op;
use super::profile::{Jit, set_jit};
use crate::memory::lock;
use crate::memory::region::Region;
use crate::{Value, Vm};

/// After this many compilations of one function, it stops guessing.
const MOST_GUESSES: usize = 12;
/// And after this many it stays interpreted.
const MOST_COMPILATIONS: usize = 40;
/// Longer functions take too long to compile.
const MOST_OPS: usize = 3000;

fn host() -> Option<&'static OwnedTargetIsa> {
    static HOST: OnceLock<Option<OwnedTargetIsa>> = OnceLock::new();
    let describe = || {
        let mut flags = settings::builder();
        flags.set("opt_level", "speed").ok()?;
        flags.set("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }).ok()?;
        flags.set("unwind_info", "false").ok()?;
        cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()
    };
    HOST.get_or_init(describe).as_ref()
}

impl Vm {
    /// The address of new machine code for the function in `frame`, entered at `start`.
    ///
    /// # Safety
    /// `frame` must be complete, hold the registers that are live at `start`, and have a published caller.
    #[cold]
    pub(super) unsafe fn compile_to_machine_code(
        &self,
        frame: *mut Value,
        start: *const Op,
    ) -> Option<usize> {
        // SAFETY: the word below a frame is its closure.
        let lambda = unsafe { Lambda::of_closure(*frame.sub(1)) };
        let (code, start) = lambda.locate(start.wrapping_add(1))?;
        let compilations = lock(&code.modules).len();
        if compilations >= MOST_COMPILATIONS
            || code.ops.len() > MOST_OPS
            || code.frame_size > flow::MOST_REGISTERS
        {
            return None;
        }
        let top = self.top.replace(self.top.get().max(frame.wrapping_add(code.frame_size)));
        // Only a loop is entered with a frame whose types say something about later entries.
        let is_loop = std::ptr::eq(self.frame.get(), frame);
        // SAFETY: the stack's margin covers the frame, and only the tags of these words are looked at.
        let words = unsafe { std::slice::from_raw_parts(frame.cast::<usize>(), code.frame_size) };
        let guessing = compilations < MOST_GUESSES;
        let flow = flow::Flow::of(
            &code,
            start,
            Some(words).filter(|_| is_loop && guessing),
            guessing,
            lambda.outer.library,
        );
        let isa = host()?;
        let (function, constants) = translate::translate(isa.as_ref(), &code, &flow, is_loop);
        let mut module = Module { memory: None, constants };
        // The functions that it calls must stay alive while Cranelift works.
        let kept = self.vector(&module.constants);
        module.memory = self.blocking(|| {
            let mut context = Context::for_function(function);
            let compiled = context.compile(isa.as_ref(), &mut ControlPlane::default());
            debug_assert!(compiled.is_ok(), "{:?}", compiled.as_ref().err());
            let compiled = compiled.ok().filter(|compiled| compiled.buffer.relocs().is_empty())?;
            // Where executable memory is refused, the interpreter does everything from now on.
            Region::executable(compiled.code_buffer()).inspect_err(|_| set_jit(Jit::Never)).ok()
        });
        std::hint::black_box(kept);
        self.top.set(top);
        let address = module.memory.as_ref()?.start;
        module.constants.iter().copied().for_each(crate::memory::barrier::remember);
        lock(&code.modules).push(module);
        Some(address)
    }
}
