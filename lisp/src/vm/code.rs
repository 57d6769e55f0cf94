//! A function's source, and the code compiled from it.
//!
//! A [`Lambda`] is compiled at its first call, and again whenever something that its code assumed has
//! changed. Old code stays with its lambda, since a frame may still be running it.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::native::decline;
use super::op::{Op, Register};
use super::profile::Countdown;
use crate::builtins::profiler::PROFILING;
use crate::data::symbol::{DEFINITIONS, Variability};
use crate::library::yielding::STAND_IN_COUNT;
use crate::memory::lock;
use crate::memory::region::Region;
use crate::{Class, Kind, NIL, Native, Result, UNBOUND, Value, Vm};

/// What a lambda's source is.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Role {
    /// `(lambda-list . body)`. If the lambda has a name, the body is a block of that name.
    Function,
    /// The same, and it takes `self` first.
    Method,
    /// One form, with no parameters.
    Form,
    /// One form whose subforms each go through `eval`, so that `*evalhook*` sees them.
    HookedForm,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Namespace {
    Variable,
    Function,
    Block,
    Tag,
    /// The object whose slots a method sees.
    Receiver,
}

/// A name that a closure's source can use from around it.
#[derive(Clone, Copy)]
pub(crate) struct OuterName {
    pub space: Namespace,
    pub name: Value,
    /// The captured variable, or for a block or tag its token. `None` is a variable declared special.
    pub capture: Option<usize>,
    /// Which of its `tagbody`'s tags this is.
    pub tag_index: usize,
}

/// The surroundings of a lambda: enough to compile it at any time.
#[derive(Clone, Default)]
pub(crate) struct Outer {
    pub names: Vec<OuterName>,
    /// For each captured variable, whether it is in a box.
    pub boxed: Vec<bool>,
    /// The class of the method that it is, or is in.
    pub class: Option<Class>,
    /// Whether it is library code, which calls the library's functions whatever their names now mean.
    pub library: bool,
    /// How many compilations lie between the one that made it and a definition.
    pub generation: usize,
}

/// A lambda list that is more than required parameters. The frame gets them in this order.
#[derive(Default)]
pub(crate) struct Parameters {
    pub required: usize,
    pub optional: usize,
    pub rest: bool,
    pub keywords: Option<Vec<Value>>,
    pub allow_other_keys: bool,
}

/// Something that the compiler relied on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Assumption {
    /// The symbol has this definition: a macro, an inlined builtin, or none.
    Definition(Value, Value),
    /// The symbol is not a macro.
    Callable(Value),
    /// Binding the symbol makes a lexical variable.
    Lexical(Value),
    /// The class has this slot at this index, or has no such slot.
    SlotIndex(Class, Value, Option<usize>),
    /// Whether `profile` is running.
    Profiling(bool),
    /// Programs have taken this many of the library's variables.
    StandIns(usize),
}

impl Assumption {
    fn holds(&self) -> bool {
        let definition = |name: Value| name.as_symbol().and_then(|it| it.function()).unwrap_or(UNBOUND);
        match *self {
            Assumption::Definition(name, expected) => definition(name) == expected,
            Assumption::Callable(name) => definition(name).kind() != Kind::Macro,
            Assumption::Lexical(name) => {
                name.as_symbol().is_some_and(|it| it.variability() == Variability::Lexical)
            }
            Assumption::SlotIndex(class, name, index) => class.slot_index(name) == index,
            Assumption::Profiling(on) => PROFILING.load(Ordering::Relaxed) == on,
            Assumption::StandIns(count) => STAND_IN_COUNT.load(Ordering::Acquire) == count,
        }
    }

    fn values(&self) -> [Value; 2] {
        match *self {
            Assumption::Definition(name, definition) => [name, definition],
            Assumption::Profiling(_) | Assumption::StandIns(_) => [NIL; 2],
            Assumption::Callable(name) | Assumption::Lexical(name) | Assumption::SlotIndex(_, name, _) => {
                [name, NIL]
            }
        }
    }
}

/// The form that an instruction came from, and the innermost form around it that was read from a file.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Site {
    pub form: Value,
    pub located: Value,
}

/// Where a lexical variable is while some instructions run.
pub(crate) struct Local {
    pub name: Value,
    pub register: Register,
    pub boxed: bool,
    pub live: Range<usize>,
}

/// Machine code, and the values that it holds.
#[cfg_attr(not(feature = "jit"), allow(dead_code))]
pub(crate) struct Module {
    pub memory: Option<Region>,
    pub constants: Vec<Value>,
}

pub(crate) struct Code {
    /// The count of definitions at which the assumptions last held.
    pub checked_at: AtomicU64,
    /// The number of arguments if all are required, and otherwise `usize::MAX`.
    pub plain_count: usize,
    pub countdown: Countdown,
    /// The address of its machine code, or zero.
    pub entry: AtomicUsize,
    /// All machine code that was ever made from it, since a frame may still be running some.
    pub modules: Mutex<Vec<Module>>,
    pub ops: Box<[Op]>,
    pub parameters: Parameters,
    pub frame_size: usize,
    /// Every value that an instruction holds.
    pub constants: Vec<Value>,
    /// The index of the first instruction of each run that has one site.
    pub sites: Vec<(usize, Site)>,
    pub locals: Vec<Local>,
    pub assumptions: Arc<[Assumption]>,
}

impl Code {
    fn trace(&self, visit: &mut dyn FnMut(Value)) {
        lock(&self.modules).iter().flat_map(|module| &module.constants).for_each(|&value| visit(value));
        let sites = self.sites.iter().flat_map(|(_, site)| [site.form, site.located]);
        let keywords = self.parameters.keywords.iter().flatten();
        let names = self.locals.iter().map(|local| local.name);
        let assumed = self.assumptions.iter().flat_map(Assumption::values);
        self.constants
            .iter()
            .chain(keywords)
            .copied()
            .chain(sites)
            .chain(names)
            .chain(assumed)
            .for_each(visit);
    }
}

pub(crate) struct Lambda {
    current: AtomicPtr<Code>,
    /// What other machine code calls. It checks for itself that it is up to date.
    pub entry: AtomicUsize,
    /// The largest frame of any version.
    frame_size: AtomicUsize,
    /// Whether the program asked for it to be compiled, which changes only how it is shown.
    shows_compiled: AtomicBool,
    pub name: Value,
    pub role: Role,
    pub source: Value,
    pub outer: Arc<Outer>,
    versions: Mutex<Vec<Arc<Code>>>,
}

impl Native for Lambda {
    const NAME: &'static str = "lambda";

    fn trace(&self, visit: &mut dyn FnMut(Value)) {
        visit(self.name);
        visit(self.source);
        self.outer.names.iter().for_each(|outer| visit(outer.name));
        lock(&self.versions).iter().for_each(|code| code.trace(visit));
    }
}

impl Lambda {
    pub fn new(name: Value, role: Role, source: Value, outer: Arc<Outer>) -> Lambda {
        let (current, frame_size, shows_compiled, versions) = Default::default();
        Lambda {
            current,
            entry: AtomicUsize::new(decline as *const () as usize),
            frame_size,
            shows_compiled,
            name,
            role,
            source,
            outer,
            versions,
        }
    }

    /// The lambda of a closure.
    pub fn of<'a>(function: Value) -> Option<&'a Lambda> {
        function.hidden_slots(Kind::Closure)?.first()?.get().as_native()
    }

    /// # Safety
    /// `closure` must be of kind [`Kind::Closure`].
    #[inline(always)]
    pub unsafe fn of_closure<'a>(closure: Value) -> &'a Lambda {
        // SAFETY: a closure's first slot holds a native `Lambda`, as `closure_object` checks.
        unsafe {
            let native = *((closure.bits() - 2 + 8) as *const usize);
            &*((native - 2 + crate::memory::native::PAYLOAD_OFFSET) as *const Lambda)
        }
    }

    #[inline(always)]
    pub fn offer_entry(&self, address: usize) {
        if self.entry.load(Ordering::Relaxed) != address {
            self.entry.store(address, Ordering::Release);
        }
    }

    pub fn withdraw_entry(&self) {
        self.offer_entry(decline as *const () as usize);
    }

    pub fn captures(&self) -> usize {
        self.outer.boxed.len()
    }

    pub fn frame_size(&self) -> usize {
        self.frame_size.load(Ordering::Relaxed)
    }

    /// The code, if it is known to be up to date.
    #[inline(always)]
    pub fn ready_code(&self) -> Option<&Code> {
        // SAFETY: `current` is null or points into `versions`, which only grows.
        let code = unsafe { self.current.load(Ordering::Acquire).as_ref()? };
        (code.checked_at.load(Ordering::Relaxed) == DEFINITIONS.load(Ordering::Relaxed)).then_some(code)
    }

    /// The code, compiled or compiled again if need be.
    #[cold]
    pub fn code(&self, vm: &Vm) -> Result<&Code> {
        let now = DEFINITIONS.load(Ordering::Acquire);
        // SAFETY: as in `ready_code`.
        let current = unsafe { self.current.load(Ordering::Acquire).as_ref() };
        if let Some(code) = current.filter(|code| code.assumptions.iter().all(Assumption::holds)) {
            code.checked_at.store(now, Ordering::Relaxed);
            return Ok(code);
        }
        Ok(self.install(crate::compiler::compile(vm, self)?))
    }

    pub fn install(&self, code: Code) -> &Code {
        self.frame_size.fetch_max(code.frame_size, Ordering::Relaxed);
        code.trace(&mut crate::memory::barrier::remember);
        let code = Arc::new(code);
        let address = Arc::as_ptr(&code);
        lock(&self.versions).push(code);
        self.withdraw_entry();
        self.current.store(address.cast_mut(), Ordering::Release);
        // SAFETY: `versions` keeps the code for as long as this lambda lives.
        unsafe { &*address }
    }

    /// The version that holds the instruction before `pc`, and that instruction's index.
    pub fn locate(&self, pc: *const Op) -> Option<(Arc<Code>, usize)> {
        let instruction = pc.wrapping_sub(1);
        let versions = lock(&self.versions);
        let code = versions.iter().rev().find(|code| code.ops.as_ptr_range().contains(&instruction))?;
        Some((code.clone(), (instruction as usize - code.ops.as_ptr() as usize) / size_of::<Op>()))
    }
}

impl Value {
    /// The name and the `(lambda-list . body)` of a function or macro that is written in Lisp.
    pub fn function_source(self) -> Option<(Value, Value)> {
        let lambda = Lambda::of(self.macro_expander().unwrap_or(self))?;
        matches!(lambda.role, Role::Function | Role::Method).then_some((lambda.name, lambda.source))
    }

    /// Whether this is a builtin, or a function or macro of the Lisp library.
    pub fn is_library_function(self) -> bool {
        let lambda = Lambda::of(self.macro_expander().unwrap_or(self));
        self.as_builtin().is_some() || lambda.is_some_and(|lambda| lambda.outer.library)
    }

    /// Whether a program sees this as compiled code, and not as a list.
    pub fn is_compiled_function(self) -> bool {
        let lambda = Lambda::of(self.macro_expander().unwrap_or(self));
        self.is_library_function()
            || lambda.is_some_and(|lambda| lambda.shows_compiled.load(Ordering::Relaxed))
    }

    /// The function that expands a macro. It takes the macro's arguments as its own.
    pub fn macro_expander(self) -> Option<Value> {
        Some(self.hidden_slots(Kind::Macro)?.first()?.get())
    }
}

impl Vm {
    /// A closure over `captured`. `lambda` must hold a [`Lambda`] that expects that many variables.
    #[inline]
    pub(crate) fn closure_object(&self, lambda: Value, captured: &[Value]) -> Value {
        assert!(lambda.as_native::<Lambda>().is_some_and(|it| it.captures() == captured.len()));
        // SAFETY: that was just checked.
        unsafe { self.closure_unchecked(lambda, captured) }
    }

    /// A function that captures nothing, from its name or `nil`, and `(lambda-list . body)`.
    pub fn make_function(&self, name: Value, source: Value) -> Value {
        let outer = Outer { library: crate::library::is_loading_library(), ..Outer::default() };
        self.make_closure(Lambda::new(name, Role::Function, source, Arc::new(outer)), &[])
    }

    pub(crate) fn make_closure(&self, lambda: Lambda, captured: &[Value]) -> Value {
        self.closure_object(self.native(lambda), captured)
    }

    pub(crate) fn make_macro(&self, name: Value, source: Value, library: bool) -> Value {
        let outer = Arc::new(Outer { library, ..Outer::default() });
        let expander = self.make_closure(Lambda::new(name, Role::Function, source, outer), &[]);
        let definition = self.object_with_slots(Kind::Macro, Class::COMPILED_CODE, 1);
        definition.hidden_slots(Kind::Macro).into_iter().flatten().for_each(|slot| slot.set(expander));
        definition
    }

    /// Compiles a function now rather than at its first call.
    pub fn compile(&self, function: Value) -> Result<()> {
        let Some(lambda) = Lambda::of(function.macro_expander().unwrap_or(function)) else { return Ok(()) };
        lambda.shows_compiled.store(true, Ordering::Relaxed);
        lambda.code(self).map(drop)
    }
}
