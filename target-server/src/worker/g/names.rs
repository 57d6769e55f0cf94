//! The names that G adds to the target. They are kept outside the machine, so no lookup delays a task.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use foreign::Symbol;
use m_machine::{Runtime, Signature, ValueType};
use rustc_hash::FxHashMap;
use vxws_protocol::ResultType;
use vxws_protocol::v2::{self, Call, Failure, FailureCode, SymbolKind};
use wildmatch::WildMatch;

use super::topics::Topics;
use crate::worker::Worker;
use crate::worker::catalog::{Origin, matches_any};
use crate::worker::invoke::mismatch;
use crate::worker::turns::Turns;

/// What a host sees as the library of a G function or variable.
const LIBRARY: &str = "G";

#[derive(Default)]
pub struct Programs {
    pub topics: Topics,
    /// Loads take turns alone, calls while they start, and an upload shuts both out.
    pub(super) turns: Turns,
    has_names: AtomicBool,
    names: RwLock<Names>,
}

#[derive(Default)]
struct Names {
    functions: FxHashMap<String, Arc<Function>>,
    variables: FxHashMap<String, ValueType>,
    topics: BTreeSet<String>,
}

pub struct Function {
    pub name: String,
    pub signature: Signature,
    /// `--read-only` names it.
    pub read_only: bool,
}

impl Programs {
    /// A name may have the `_` in front that classic hosts give to C names.
    #[inline]
    pub fn function(&self, name: &str) -> Option<Arc<Function>> {
        let (functions, name) = (&self.names()?.functions, folded(name));
        functions.get(&*name).or_else(|| functions.get(name.strip_prefix('_')?)).cloned()
    }

    pub fn has_variable(&self, name: &str) -> bool {
        self.names().is_some_and(|names| names.variables.contains_key(&*folded(name)))
    }

    /// A better reason than `failure` for a name that C lacks, if G has it as the other kind.
    #[cold]
    pub fn explain(&self, name: &str, failure: Failure) -> Failure {
        match (self.function(name), self.has_variable(name)) {
            (Some(_), false) => mismatch("it is a G function, not a variable"),
            (None, true) => mismatch("it is a G variable, not a function"),
            _ => failure,
        }
    }

    pub fn topic_names(&self) -> Vec<String> {
        self.names().map_or_else(Vec::new, |names| names.topics.iter().cloned().collect())
    }

    pub fn symbols(&self) -> Vec<v2::Symbol> {
        let Some(names) = self.names() else { return Vec::new() };
        let symbol = |name: &str, kind, declaration, parameters| v2::Symbol {
            name: name.into(),
            kind,
            declaration: Some(declaration),
            parameters,
            library: Some(LIBRARY.into()),
        };
        let functions = names.functions.values().map(|function| {
            let Function { name, signature: Signature { result, arguments }, .. } = &**function;
            let types: Vec<_> = arguments.iter().map(ValueType::to_string).collect();
            let declaration = format!("(defun {result} {name} ({}))", types.join(" "));
            symbol(name, SymbolKind::Function, declaration, Some(vec![String::new(); types.len()]))
        });
        let variables = (names.variables.iter())
            .map(|(name, ty)| symbol(name, SymbolKind::Variable, format!("(defvar {ty} {name})"), None));
        let mut symbols: Vec<_> = functions.chain(variables).collect();
        symbols.sort_by(|a, b| a.name.cmp(&b.name));
        symbols
    }

    pub(super) fn learn_names(&self, machine: &Runtime, read_only: &[WildMatch]) {
        let function = |(name, signature): (String, _)| {
            (name.clone(), Arc::new(Function { read_only: matches_any(read_only, &name), name, signature }))
        };
        let names = Names {
            functions: machine.functions().into_iter().map(function).collect(),
            variables: machine.variables().into_iter().collect(),
            topics: machine.topics().into_iter().collect(),
        };
        let _old = std::mem::replace(&mut *self.names.write().unwrap_or_else(PoisonError::into_inner), names);
        self.has_names.store(true, Release);
    }

    #[inline]
    fn names(&self) -> Option<RwLockReadGuard<'_, Names>> {
        self.has_names.load(Acquire).then(|| self.names.read().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Worker {
    /// The topic that a subscription asks for, if it is not for a function or a variable.
    pub fn topic_of<'a>(&self, call: &'a Call) -> Option<&'a str> {
        let (v2::Entry::Name(name), []) = (&call.entry, &call.arguments[..]) else { return None };
        let is_named = self.programs.names()?.topics.contains(name);
        // A topic may be computed, or come with a later load.
        let is_free = || {
            let is_missing =
                self.catalog().find(name).is_err_and(|failure| failure.code == FailureCode::NoSuchSymbol);
            (is_missing && !self.is_g_name(name) && !self.is_path(name)) || self.is_stray_name(name)
        };
        (is_named || call.result == ResultType::Auto && is_free()).then_some(name)
    }

    /// Whether `name` finds only a function of libc whose type is unknown, and so is likely meant otherwise.
    fn is_stray_name(&self, name: &str) -> bool {
        !self.is_g_name(name)
            && self.catalog().find(name).is_ok_and(|entry| {
                entry.source.origin == Origin::System
                    && matches!(&entry.symbol, Symbol::Function(function) if function.signature().is_none())
            })
    }

    pub fn is_g_name(&self, name: &str) -> bool {
        self.programs.function(name).is_some() || self.programs.has_variable(name)
    }
}

/// G ignores the case of names.
fn folded(name: &str) -> Cow<'_, str> {
    if name.chars().any(char::is_uppercase) { name.to_lowercase().into() } else { name.into() }
}
