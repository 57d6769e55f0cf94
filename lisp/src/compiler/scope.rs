//! The analyzer's state: which names are in sight, and what each function captures.

use std::sync::atomic::Ordering;

use super::tree::{Analysis, Binding, Name, Variable, VariableId};
use crate::builtins::profiler::PROFILING;
use crate::data::symbol::{DEFINITIONS, Variability};
use crate::library::yielding;
use crate::vm::code::{Assumption, Namespace, Outer};
use crate::{Class, Error, ErrorKind, NIL, Result, Symbol, Value, ValueVec, Vm};

pub(super) struct Analyzer<'vm> {
    pub vm: &'vm Vm,
    pub class: Option<Class>,
    pub library: bool,
    generation: usize,
    pub names: Vec<Name>,
    pub variables: Vec<Variable>,
    /// For each function being analysed, the outermost first, what it captures.
    pub captures: Vec<Vec<VariableId>>,
    /// The number of `unwind-protect` bodies around the form being analysed.
    pub protection: usize,
    /// The number of forms around it.
    pub depth: usize,
    /// The macros whose expansions it is in.
    pub expanding: Vec<Value>,
    /// The innermost form around it that was read from a file.
    pub located: Value,
    /// Whether subforms must go through `eval`, for `*evalhook*`.
    pub hooked: bool,
    /// Counts the forms that may change how later ones compile.
    pub definitions_met: usize,
    assumptions: Vec<Assumption>,
    definitions_at_start: u64,
    /// Every value in the tree, since macros run, and may collect, while it is built.
    kept: ValueVec<'vm>,
}

impl<'vm> Analyzer<'vm> {
    pub fn new(vm: &'vm Vm, outer: &Outer) -> Self {
        let variables = outer.boxed.iter().map(|&boxed| Variable {
            name: NIL,
            level: 0,
            assigned: boxed,
            captured: true,
            known_boxed: Some(boxed),
        });
        let names = outer.names.iter().map(|outer| Name {
            space: outer.space,
            name: outer.name,
            variable: outer.capture.map(VariableId),
            tag_index: outer.tag_index,
            protection: 0,
        });
        Analyzer {
            vm,
            class: outer.class,
            library: outer.library,
            generation: outer.generation,
            names: names.collect(),
            variables: variables.collect(),
            captures: Vec::new(),
            protection: 0,
            depth: 0,
            expanding: Vec::new(),
            located: NIL,
            hooked: false,
            definitions_met: 0,
            assumptions: (!outer.library)
                .then(|| Assumption::Profiling(PROFILING.load(Ordering::Relaxed)))
                .into_iter()
                .collect(),
            definitions_at_start: DEFINITIONS.load(Ordering::Acquire),
            kept: ValueVec::new(vm),
        }
    }

    pub fn finish(self) -> Analysis<'vm> {
        let Analyzer {
            vm,
            variables,
            assumptions,
            definitions_at_start,
            class,
            library,
            generation,
            kept,
            ..
        } = self;
        Analysis {
            vm,
            variables,
            assumptions: assumptions.into(),
            definitions_at_start,
            class,
            library,
            generation,
            _kept: kept,
        }
    }

    pub fn keep(&mut self, value: Value) -> Result<Value> {
        if !value.is_immediate() {
            self.kept.push(value)?;
        }
        Ok(value)
    }

    /// The elements of a list in the source.
    pub fn parts(&mut self, list: Value) -> Result<Vec<Value>> {
        if !list.is_list() {
            return Err(Error::expected(ErrorKind::LIST_EXPECTED, list));
        }
        list.elements().take(list.list_length()?).map(|part| self.keep(part)).collect()
    }

    pub fn assume(&mut self, assumption: Assumption) {
        // Looking at recent ones drops most repeats, and keeps a huge function from taking quadratic time.
        if !self.assumptions.iter().rev().take(64).any(|known| *known == assumption) {
            self.assumptions.push(assumption);
        }
    }

    /// Runs `work`, then forgets the names that it declared.
    pub fn scoped<Output>(&mut self, work: impl FnOnce(&mut Self) -> Result<Output>) -> Result<Output> {
        let (count, hooked) = (self.names.len(), self.hooked);
        let outcome = work(self);
        self.names.truncate(count);
        self.hooked = hooked;
        outcome
    }

    pub fn new_variable(&mut self, name: Value) -> VariableId {
        let level = self.captures.len();
        self.variables.push(Variable { name, level, assigned: false, captured: false, known_boxed: None });
        VariableId(self.variables.len() - 1)
    }

    pub fn declare(&mut self, space: Namespace, name: Value, variable: Option<VariableId>, tag_index: usize) {
        self.names.push(Name { space, name, variable, tag_index, protection: self.protection });
    }

    /// Brings a variable into sight. `specials` are the names that the body declares special.
    pub fn bind(&mut self, name: Value, specials: &[Value]) -> Result<Binding> {
        let global = if is_library_special(name) { self.global(name) } else { name };
        let variability = global.to::<Symbol>()?.variability();
        let is_constant = variability == Variability::Constant;
        if is_constant && !self.library && !yielding::value_yields(name.to()?) {
            return Err(Error::about(ErrorKind::ILLEGAL_VARIABLE, name).because("it is a constant"));
        }
        // A program's `defvar` or `defconstant` of a common word must not reach into the library's own variables.
        let is_special = variability == Variability::Special && (!self.library || is_library_special(name));
        if is_special || specials.contains(&name) {
            self.declare(Namespace::Variable, name, None, 0);
            self.hooked |= name == crate::sym!("*evalhook*") && !self.library;
            return Ok(Binding::Special(global));
        }
        if !self.library && !is_constant {
            self.assume(Assumption::Lexical(name));
        }
        let variable = self.new_variable(name);
        self.declare(Namespace::Variable, name, Some(variable), 0);
        Ok(Binding::Lexical(variable))
    }

    /// The global variable that this code means by `name`.
    pub fn global(&mut self, name: Value) -> Value {
        if !self.library {
            return name;
        }
        self.assume(Assumption::StandIns(yielding::STAND_IN_COUNT.load(Ordering::Acquire)));
        yielding::library_variable(name)
    }

    pub fn find(&self, space: Namespace, name: Value) -> Option<Name> {
        self.names.iter().rev().find(|known| known.name == name && known.space == space).copied()
    }

    /// Notes a use of `variable` here, which every function between here and its binding must capture.
    pub fn reach(&mut self, variable: VariableId) -> VariableId {
        let level = self.variables[variable.0].level;
        for captures in &mut self.captures[level..] {
            self.variables[variable.0].captured = true;
            if !captures.contains(&variable) {
                captures.push(variable);
            }
        }
        variable
    }

    /// The names in sight that no other hides.
    pub fn visible_names(&self) -> Vec<Name> {
        let mut seen = rustc_hash::FxHashSet::default();
        self.names.iter().rev().filter(|name| seen.insert((name.space as u8, name.name))).copied().collect()
    }
}

fn is_library_special(name: Value) -> bool {
    name.as_symbol().is_some_and(|symbol| symbol.name().starts_with(b"*"))
}
