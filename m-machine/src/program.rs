//! Everything that is loaded, as one immutable value. A load makes a new one.
//!
//! Invariant: tables only grow, and an entry never changes its type. So code, objects and tasks
//! from an older program stay valid under a newer one.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::ExternFunction;
use crate::code::*;
use crate::error::{Trap, fault};

#[derive(Clone, Default)]
pub(crate) struct Program {
    pub version: u64,
    pub types: Types,
    pub aliases: BTreeMap<String, TypeId>,
    pub globals: Vec<Global>,
    pub global_names: BTreeMap<String, GlobalId>,
    pub externs: Vec<BoundExtern>,
    pub extern_names: BTreeMap<String, ExternId>,
    pub functions: Vec<Arc<Routine>>,
    pub function_names: BTreeMap<String, FunctionId>,
    pub methods: HashMap<TypeId, Vec<Method>>,
    /// Kept so that a compiler can make the user-defined types again.
    pub initializers: Vec<Arc<Initializer>>,
}

#[derive(Clone)]
pub(crate) struct BoundExtern {
    pub declared: Extern,
    pub call: ExternFunction,
}

#[derive(Clone)]
pub(crate) struct Method {
    pub name: String,
    pub function: FunctionId,
    /// Its type as a caller sees it, without the target.
    pub ty: TypeId,
}

/// A function whose indices refer to the program's tables.
pub(crate) struct Routine {
    /// Where newer versions of it are found. An entry point has none.
    pub slot: Option<FunctionId>,
    pub label: Arc<str>,
    pub signature: TypeId,
    pub result: TypeId,
    pub argument_words: usize,
    pub result_words: usize,
    pub body: Body,
}

impl Routine {
    pub fn new(types: &Types, slot: Option<FunctionId>, function: Function) -> Arc<Self> {
        let (result, arguments) = types.signature(function.signature).unwrap_or((TypeId::VOID, &[]));
        Arc::new(Self {
            slot,
            label: function.label(types).into(),
            signature: function.signature,
            result,
            argument_words: arguments.iter().map(|&argument| types.words(argument).len()).sum(),
            result_words: types.words(result).len(),
            body: function.body.unwrap_or_default(),
        })
    }

    pub fn refers_to(&self, wanted: Table, wanted_index: u16) -> bool {
        let mut found = false;
        for mut instruction in self.body.code.iter().copied() {
            instruction.visit_indices(|table, index| found |= table == wanted && *index == wanted_index);
        }
        found
    }

    /// The topics of its `emit`s, where they are written as constants.
    pub fn topics(&self) -> impl Iterator<Item = &[u8]> {
        let runs = self.body.code.split_inclusive(|it| matches!(it, Instruction::Emit { .. }));
        runs.filter_map(|run| {
            let &Instruction::Emit { topic, .. } = run.last()? else { return None };
            run.iter().rev().find_map(|instruction| match *instruction {
                Instruction::Name { dst, string } | Instruction::Text { dst, string } if dst == topic => {
                    Some(&self.body.strings[usize::from(string)][..])
                }
                _ => None,
            })
        })
    }
}

impl Program {
    pub fn routine(&self, id: FunctionId) -> &Arc<Routine> {
        &self.functions[usize::from(id.0)]
    }

    /// The result and argument types of a C function.
    pub fn extern_signature(&self, id: ExternId) -> (TypeId, &[TypeId]) {
        let signature = self.externs[usize::from(id.0)].declared.signature;
        self.types.signature(signature).unwrap_or((TypeId::VOID, &[]))
    }

    pub fn methods_of(&self, ty: TypeId) -> &[Method] {
        self.methods.get(&ty).map_or(&[], Vec::as_slice)
    }

    pub fn method(&self, ty: TypeId, name: &[u8]) -> Option<&Method> {
        self.methods_of(ty).iter().find(|method| method.name.as_bytes() == name)
    }

    /// The `search-member` or `search-method` of a meta-type, if it has the type that M calls it with.
    pub fn searcher(&self, meta: TypeId, name: &str, result: TypeId) -> Result<FunctionId, Trap> {
        let types = &self.types;
        let fits = |ty| types.signature(ty) == Some((result, &[TypeId::NAME, TypeId::ANY][..]));
        match self.method(meta, name.as_bytes()) {
            Some(method) if fits(method.ty) => Ok(method.function),
            _ => fault!(
                "{} needs a method {name} of type (function {} (name *))",
                types.show(meta),
                types.show(result)
            ),
        }
    }

    /// The functions and methods that have a name, with the type that owns each method.
    pub fn named_functions(&self) -> impl Iterator<Item = (Option<TypeId>, &str, FunctionId)> {
        let functions = self.function_names.iter().map(|(name, &id)| (None, name.as_str(), id));
        functions.chain(self.methods.iter().flat_map(|(&owner, methods)| {
            methods.iter().map(move |method| (Some(owner), method.name.as_str(), method.function))
        }))
    }

    /// This program, plus the table entries of a `failed` successor without their names.
    /// Its initializers may have left objects behind that refer to those entries.
    pub fn after_failure_of(&self, failed: &Program) -> Program {
        let mut program = self.clone();
        program.version = failed.version + 1;
        program.types = failed.types.clone();
        program.types.retire_from(self.types.count());
        program.functions.extend_from_slice(&failed.functions[self.functions.len()..]);
        program.externs.extend_from_slice(&failed.externs[self.externs.len()..]);
        let nameless = |global: &Global| Global { name: String::new(), ..*global };
        program.globals.extend(failed.globals[self.globals.len()..].iter().map(nameless));
        program
    }

    /// The whole program as one module, for a compiler to build on.
    pub fn to_module(&self) -> Module {
        let nameless = |routine: &Arc<Routine>| Function {
            name: String::new(),
            owner: None,
            signature: routine.signature,
            body: Some(routine.body.clone()),
        };
        let mut functions: Vec<_> = self.functions.iter().map(nameless).collect();
        for (owner, name, id) in self.named_functions() {
            let function = &mut functions[usize::from(id.0)];
            (function.owner, function.name) = (owner, name.into());
        }
        let mut externs: Vec<_> = self
            .externs
            .iter()
            .map(|bound| Extern { name: String::new(), ..bound.declared.clone() })
            .collect();
        for (name, id) in &self.extern_names {
            externs[usize::from(id.0)].name = name.clone();
        }
        Module {
            types: self.types.clone(),
            aliases: self.aliases.iter().map(|(name, &ty)| Alias { name: name.clone(), ty }).collect(),
            globals: self.globals.clone(),
            externs,
            functions,
            initializers: self
                .initializers
                .iter()
                .map(|initializer| Initializer::clone(initializer))
                .collect(),
            main: None,
        }
    }
}
