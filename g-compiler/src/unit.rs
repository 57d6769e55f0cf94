//! One compilation: the names in scope at top level, the module being built, and the errors so far.

use std::collections::{HashMap, HashSet};

use m_machine::Sandbox;
use m_machine::code::*;

use crate::diagnostic::{Diagnostic, MAX_ERRORS};
use crate::reader::Node;
use crate::source::{Source, Span};

/// No value arrives here: either an error has been reported, or control has gone elsewhere.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stop;

pub(crate) type Compiled<T> = Result<T, Stop>;

/// A function's owner, if it is a method, and its name.
pub(crate) type FunctionName = (Option<TypeId>, String);

/// Something already loaded has no index in the module until it is first used.
#[derive(Clone)]
pub(crate) struct Callable {
    pub signature: TypeId,
    /// For a C function, its symbol.
    pub symbol: Option<String>,
    pub index: Option<u16>,
}

#[derive(Clone, Copy)]
pub(crate) struct Variable {
    pub ty: TypeId,
    pub index: Option<u16>,
}

/// What `declare` says of a member or a method that is to be found at run time.
#[derive(Clone)]
pub(crate) struct Declared {
    pub name: String,
    pub ty: TypeId,
    pub is_method: bool,
}

pub(crate) struct Unit<'a> {
    /// The source of the form being compiled.
    pub source: &'a Source,
    pub module: Module,
    pub aliases: HashMap<String, TypeId>,
    /// The `deftype`s of this source that have not been resolved yet.
    pub pending_aliases: HashMap<String, &'a Node>,
    /// Where each type was first written, while types are being declared and cannot yet be laid out.
    pub type_spans: Option<HashMap<TypeId, Span>>,
    pub variables: HashMap<String, Variable>,
    pub functions: HashMap<FunctionName, Callable>,
    pub declared: Vec<Declared>,
    /// Names whose definitions had errors. Their uses are not reported again.
    pub broken: HashSet<String>,
    pub errors: Vec<Diagnostic>,
    pub sandbox: Option<Sandbox>,
    /// Set when a form needed the sandbox before there was one.
    pub wants_sandbox: bool,
}

impl<'a> Unit<'a> {
    pub fn new(source: &'a Source, loaded: Module) -> Self {
        let mut aliases = HashMap::from([("name".into(), TypeId::NAME), ("task".into(), TypeId::TASK)]);
        aliases.extend(loaded.aliases.into_iter().map(|alias| (alias.name, alias.ty)));
        let callable = |signature, symbol| Callable { signature, symbol, index: None };
        let functions =
            loaded.functions.into_iter().map(|it| ((it.owner, it.name), callable(it.signature, None)));
        let externs =
            loaded.externs.into_iter().map(|it| ((None, it.name), callable(it.signature, Some(it.symbol))));
        Self {
            source,
            module: Module { types: loaded.types, ..Module::default() },
            aliases,
            pending_aliases: HashMap::new(),
            type_spans: None,
            variables: loaded
                .globals
                .into_iter()
                .map(|it| (it.name, Variable { ty: it.ty, index: None }))
                .collect(),
            functions: functions.chain(externs).collect(),
            declared: Vec::new(),
            broken: HashSet::new(),
            errors: Vec::new(),
            sandbox: None,
            wants_sandbox: false,
        }
    }

    pub fn types(&self) -> &Types {
        &self.module.types
    }

    pub fn show(&self, ty: TypeId) -> String {
        self.types().show(ty)
    }

    pub fn error(&mut self, span: Span, message: impl AsRef<str>) -> Stop {
        if self.errors.len() < MAX_ERRORS {
            self.errors.push(Diagnostic::new(self.source, span, message.as_ref()));
        }
        Stop
    }

    /// Reports that `name` is unknown, unless its definition has been reported.
    pub fn unknown(&mut self, name: &str, span: Span, message: impl FnOnce(&Self) -> String) -> Stop {
        if self.broken.contains(name) || self.errors.len() >= MAX_ERRORS {
            return Stop;
        }
        self.error(span, message(self))
    }

    /// Reports a form that does not have the shape `usage`.
    pub fn misshapen(&mut self, form: &Node, usage: &str) -> Stop {
        self.error(form.span, format!("this should be written {usage}"))
    }

    /// The symbol that `node` must be, to name something new.
    pub fn new_name<'n>(&mut self, node: &'n Node) -> Compiled<&'n str> {
        match node.symbol() {
            Some(name) if name != "nil" => Ok(name),
            _ => Err(self.error(node.span, "expected a name here")),
        }
    }

    pub fn next_index(&mut self, length: usize, span: Span) -> Compiled<u16> {
        let index = u16::try_from(length).ok().filter(|&index| index < u16::MAX);
        index.ok_or_else(|| self.error(span, "one source or function may hold at most 65535 of these"))
    }

    pub fn use_variable(&mut self, name: &str, span: Span) -> Compiled<Option<(GlobalId, TypeId)>> {
        let Some(&Variable { ty, index }) = self.variables.get(name) else { return Ok(None) };
        let index = match index {
            Some(index) => index,
            None => self.add_variable(Global { name: name.into(), ty, imported: true }, span)?,
        };
        Ok(Some((GlobalId(index), ty)))
    }

    pub fn add_variable(&mut self, global: Global, span: Span) -> Compiled<u16> {
        let index = self.next_index(self.module.globals.len(), span)?;
        self.variables.insert(global.name.clone(), Variable { ty: global.ty, index: Some(index) });
        self.module.globals.push(global);
        Ok(index)
    }

    /// Finds a function, method or C function, and gives its index in the module.
    pub fn use_function(&mut self, name: FunctionName, span: Span) -> Compiled<Option<(Callable, u16)>> {
        let Some(callable) = self.functions.get(&name).cloned() else { return Ok(None) };
        let index = match callable.index {
            Some(index) => index,
            None => self.add_function(name, callable.clone(), span)?,
        };
        Ok(Some((callable, index)))
    }

    /// Enters a function in the module, as yet without a body.
    pub fn add_function(&mut self, key: FunctionName, callable: Callable, span: Span) -> Compiled<u16> {
        let ((owner, name), signature) = (key.clone(), callable.signature);
        let index = match callable.symbol.clone() {
            Some(symbol) => {
                self.module.externs.push(Extern { name, symbol, signature });
                self.module.externs.len() - 1
            }
            None => {
                self.module.functions.push(Function { name, owner, signature, body: None });
                self.module.functions.len() - 1
            }
        };
        let index = self.next_index(index, span)?;
        self.functions.insert(key, Callable { index: Some(index), ..callable });
        Ok(index)
    }
}
