//! The virtual machine: one thread's state, and its safepoints.
//!
//! Lisp frames live on a stack of their own, and a call from Lisp to Lisp uses no native stack. A frame
//! pointer addresses the frame's first register, which holds the first argument. The three words below
//! it are the caller's frame pointer, the return address, and the function.
#![allow(unsafe_code)]

mod arguments;
pub(crate) mod call;
pub(crate) mod code;
pub(crate) mod condition;
mod dynamic;
mod eval;
mod fast_paths;
mod frames;
#[cfg(feature = "jit")]
mod jit;
mod native;
pub(crate) mod op;
pub(crate) mod profile;
mod run;
mod send;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering;

use crate::memory::allocator::Allocator;
use crate::memory::kept::Kept;
use crate::memory::mapped::MappedAccesses;
use crate::memory::region::{Region, address_space_share};
use crate::memory::world::Mutator;
use crate::{Error, ErrorKind, NIL, Result, Value};

const LISP_STACK: usize = 64 << 20;
/// Unoptimised code has much larger native frames.
const NATIVE_STACK: usize = if cfg!(debug_assertions) { 1 << 30 } else { 256 << 20 };
const KEPT_STACK: usize = 2 << 30;
const LEAST_STACK: usize = 8 << 20;
/// Room past each stack's limit: enough for the largest frame, and for code that does not check.
const MARGIN: usize = 2 << 20;
/// Room that only the handler of a stack overflow may use.
const HANDLER_RESERVE: usize = 2 << 20;

thread_local! {
    /// A thread that C made attaches for each callback, and keeps its stacks in between.
    static STACKS: Cell<Option<[Region; 3]>> = const { Cell::new(None) };
    static CURRENT: Cell<*const Vm> = const { Cell::new(std::ptr::null()) };
}

/// A thread that runs Lisp. It lives on that thread's native stack, where the collector sees its fields.
#[repr(C)]
pub struct Vm {
    pub(crate) mutator: Mutator,
    /// The innermost Lisp frame and its next instruction, as of the last time it called out.
    frame: Cell<*mut Value>,
    pc: Cell<*const op::Op>,
    /// The first free word of the Lisp stack.
    top: Cell<*mut Value>,
    pub(crate) allocator: Allocator,
    lisp_stack: Range<usize>,
    native_stack: Range<usize>,
    /// How much of each stack is held back: `HANDLER_RESERVE`, or 0 while a handler uses it.
    reserve: Cell<usize>,
    /// The address below which the native stack counts as full.
    native_limit: Cell<usize>,
    native_exit: native::NativeExit,
    dynamic: dynamic::DynamicState,
    methods: send::MethodCache,
    /// Functions made from lambda lists, with each list and its fingerprint. A collection empties it.
    list_functions: RefCell<rustc_hash::FxHashMap<Value, (u64, Value)>>,
    /// The handler from `install-error-handler`.
    pub(crate) installed_handler: Cell<Value>,
    /// The Lisp object that stands for this thread, once something has asked for it.
    pub(crate) thread_object: Cell<Value>,
    pub(crate) wants_collection: Cell<bool>,
    /// Whether it has taken a block since the last collection.
    pub(crate) has_allocated: Cell<bool>,
    pub(crate) phase_seen: Cell<usize>,
    pub(crate) interrupts_held: Cell<usize>,
    pub(crate) signals_in_progress: Cell<u64>,
    pub(crate) mapped: MappedAccesses,
    pub(crate) kept: Kept,
}

impl Vm {
    /// Runs `work` as a Lisp thread, on a large stack of its own. The world must have started. On a thread
    /// that already runs Lisp, `work` gets that thread's `Vm`, even inside [`Vm::blocking`].
    pub fn attach<Output>(work: impl FnOnce(&Vm) -> Output) -> std::io::Result<Output> {
        // SAFETY: `CURRENT` is set only while its `Vm` lives.
        if let Some(vm) = unsafe { CURRENT.get().as_ref() } {
            return Ok(vm.reenter(|| work(vm)));
        }
        if NIL.as_symbol().is_none() {
            return Err(std::io::Error::other("the Lisp world has not started; call Options::run first"));
        }
        let earlier = STACKS.try_with(Cell::take).ok().flatten();
        let [lisp_stack, native_stack, kept] = earlier.map_or_else(map_stacks, Ok)?;
        let on_new_stack = || {
            let vm = Vm::new(&lisp_stack, &native_stack, &kept);
            vm.register();
            CURRENT.set(&vm);
            let outcome = catch_unwind(AssertUnwindSafe(|| work(&vm)));
            CURRENT.set(std::ptr::null());
            crate::signals::resign(&vm);
            vm.unregister();
            outcome
        };
        // SAFETY: the region is page-aligned and outlives the call, and no panic unwinds out of it.
        let outcome =
            unsafe { psm::on_stack(native_stack.start as *mut u8, native_stack.size, on_new_stack) };
        // A thread that is ending has nowhere to keep them.
        STACKS.try_with(|stacks| stacks.set(Some([lisp_stack, native_stack, kept]))).ok();
        Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
    }

    fn new(lisp_stack: &Region, native_stack: &Region, kept: &Region) -> Vm {
        Vm {
            mutator: Mutator::default(),
            frame: Cell::new(std::ptr::null_mut()),
            pc: Cell::new(std::ptr::null()),
            top: Cell::new(lisp_stack.start as *mut Value),
            allocator: Allocator::default(),
            lisp_stack: lisp_stack.start..lisp_stack.end(),
            native_stack: native_stack.start..native_stack.end(),
            reserve: Cell::new(HANDLER_RESERVE),
            native_limit: Cell::new(native_stack.start + MARGIN + HANDLER_RESERVE),
            native_exit: native::NativeExit::default(),
            dynamic: dynamic::DynamicState::default(),
            methods: send::MethodCache::default(),
            list_functions: RefCell::default(),
            installed_handler: Cell::new(NIL),
            thread_object: Cell::new(NIL),
            wants_collection: Cell::new(false),
            has_allocated: Cell::new(false),
            phase_seen: Cell::new(0),
            interrupts_held: Cell::new(0),
            signals_in_progress: Cell::new(0),
            mapped: MappedAccesses::default(),
            kept: Kept::new(kept),
        }
    }

    /// Runs `work` with the calling thread's `Vm`, if it has one.
    #[inline]
    pub(crate) fn with_current<Output>(work: impl FnOnce(&Vm) -> Output) -> Option<Output> {
        // SAFETY: `CURRENT` is set only while its `Vm` lives.
        unsafe { CURRENT.get().as_ref() }.map(work)
    }

    /// A safepoint: other threads may collect, and signal actions may run. Call it in any loop that a
    /// program can make long.
    #[inline(always)]
    pub fn poll(&self) -> Result<()> {
        if self.needs_attention() { self.attend() } else { Ok(()) }
    }

    #[inline(always)]
    fn needs_attention(&self) -> bool {
        self.mutator.limit.load(Ordering::Relaxed) == 0
    }

    #[cold]
    #[inline(never)]
    fn attend(&self) -> Result<()> {
        self.mutator.limit.store(self.lisp_limit(), Ordering::SeqCst);
        self.park_if_stopping();
        let collect =
            || if self.wants_collection.replace(false) { self.collect_at_safepoint() } else { Ok(()) };
        let outcome = self.mapped.check().and_then(|()| collect()).and_then(|()| self.kept.check());
        outcome.inspect_err(|_| self.mutator.request_attention())?;
        self.run_signal_actions()
    }

    /// The size of this thread's Lisp stack.
    pub fn stack_bytes(&self) -> usize {
        self.lisp_stack.len()
    }

    fn lisp_limit(&self) -> usize {
        self.lisp_stack.end - MARGIN - self.reserve.get()
    }

    /// Fails when the native stack is nearly full. Call it in every Rust function that recurses on Lisp data.
    #[inline(always)]
    pub fn check_stack(&self) -> Result<()> {
        let marker = 0_u8;
        let is_deep = (&raw const marker as usize) < self.native_limit.get();
        if is_deep { Err(stack_overflow()) } else { Ok(()) }
    }

    /// The safepoint of a call whose frame would reach `end`. It fails when the Lisp stack is full.
    #[inline(always)]
    fn check_room(&self, end: *mut Value) -> Result<()> {
        if end as usize >= self.mutator.limit.load(Ordering::Relaxed) {
            self.prepare_stack(end as usize)
        } else {
            Ok(())
        }
    }

    #[cold]
    fn prepare_stack(&self, end: usize) -> Result<()> {
        self.attend()?;
        if end >= self.lisp_limit() { Err(stack_overflow()) } else { Ok(()) }
    }

    /// Runs `work` with the reserve of both stacks, unless that is already in use.
    fn with_stack_reserve<Output>(&self, work: impl FnOnce() -> Output) -> Option<Output> {
        let hold_back = |reserve| {
            self.reserve.set(reserve);
            self.native_limit.set(self.native_stack.start + MARGIN + reserve);
            self.mutator.request_attention();
        };
        (self.reserve.get() != 0).then(|| {
            hold_back(0);
            let output = work();
            hold_back(HANDLER_RESERVE);
            output
        })
    }

    /// The memory that holds this thread's roots.
    pub(crate) fn root_ranges(&self, stack_pointer: usize) -> [Range<usize>; 5] {
        let [entries, bindings] = self.dynamic.root_ranges();
        [
            stack_pointer..self.native_stack.end,
            self.lisp_stack.start..self.top.get() as usize,
            entries,
            bindings,
            self.kept.range(),
        ]
    }

    /// Drops what a collection has made invalid.
    pub(crate) fn forget_unrooted(&self) {
        self.allocator.reset();
        self.has_allocated.set(false);
        self.list_functions.borrow_mut().clear();
    }
}

fn map_stacks() -> std::io::Result<[Region; 3]> {
    let share = address_space_share(16).max(LEAST_STACK);
    let native_stack = Region::map(NATIVE_STACK.min(share), LEAST_STACK)?;
    native_stack.guard_start();
    let kept = Region::map(KEPT_STACK.min(share / 4), LEAST_STACK / 8)?;
    Ok([Region::map(LISP_STACK.min(share), LEAST_STACK)?, native_stack, kept])
}

#[cold]
fn stack_overflow() -> Error {
    Error::new(ErrorKind::STACK_OVERFLOW)
        .because("look for a recursion that does not end, or for circular data")
}

pub(crate) fn define_variables(vm: &Vm) {
    for name in ["*error-handler*", "*evalhook*"] {
        vm.define_symbol(name).define_variable(NIL);
    }
    let words = "lambda lambda-closure macro special self class otherwise type integer fixnum number \
                 &optional &rest &body &key &allow-other-keys &aux";
    for word in words.split_whitespace() {
        vm.define_symbol(word);
    }
}
