//! Types and parameter lists as they are written.

use m_machine::code::{Alias, Type, TypeId};

use crate::diagnostic::suggestion;
use crate::reader::{Kind, Node};
use crate::source::Span;
use crate::unit::{Compiled, Declared, Stop, Unit};

const MAX_DEPTH: usize = 100;
const BASIC_TYPES: [(&str, TypeId); 7] = [
    ("void", TypeId::VOID),
    ("bool", TypeId::BOOL),
    ("int", TypeId::INT),
    ("u-int", TypeId::UINT),
    ("char", TypeId::CHAR),
    ("float", TypeId::FLOAT),
    ("*", TypeId::ANY),
];

pub(crate) fn basic_type(name: &str) -> Option<TypeId> {
    BASIC_TYPES.iter().find(|(basic, _)| *basic == name).map(|&(_, ty)| ty)
}

/// Runs every step, so that each reports its own errors, and gives their results if all succeed.
pub(crate) fn all<T>(steps: impl IntoIterator<Item = Compiled<T>>) -> Compiled<Vec<T>> {
    steps.into_iter().collect::<Vec<_>>().into_iter().collect()
}

impl Unit<'_> {
    pub fn parse_type(&mut self, node: &Node) -> Compiled<TypeId> {
        self.nested_type(node, 0)
    }

    /// A type that a variable, a member or an argument can have.
    pub fn value_type(&mut self, node: &Node) -> Compiled<TypeId> {
        match self.parse_type(node)? {
            TypeId::VOID => Err(self.error(node.span, "only a function's result can be void")),
            ty => Ok(ty),
        }
    }

    pub fn intern(&mut self, ty: Type, span: Span) -> Compiled<TypeId> {
        let id = self.module.types.add(ty).map_err(|error| self.error(span, error.to_string()))?;
        match &mut self.type_spans {
            Some(spans) => drop(spans.entry(id).or_insert(span)),
            None => self.module.types.lay_out().map_err(|(_, error)| self.error(span, error.to_string()))?,
        }
        Ok(id)
    }

    fn nested_type(&mut self, node: &Node, depth: usize) -> Compiled<TypeId> {
        if depth > MAX_DEPTH {
            return Err(self.error(node.span, "this type is nested too deeply"));
        }
        if let Some(name) = node.symbol() {
            return self.named_type(name, node.span, depth);
        }
        let mut part = |node| self.nested_type(node, depth + 1);
        let ty = match node.form() {
            Some(("vector", [element])) => Type::Vector(part(element)?),
            Some(("strong", [structure])) => Type::Strong(part(structure)?),
            Some(("strong", [vector, element, length])) if vector.symbol() == Some("vector") => {
                let element = part(element)?;
                match length.kind {
                    Kind::Integer(length @ 0..=0xffff) => Type::StrongVector(element, length as u16),
                    _ => return Err(self.error(length.span, "the length must be an integer from 0 to 65535")),
                }
            }
            Some(("function", [result, arguments])) if let Some(arguments) = arguments.list() => {
                Type::Function(part(result)?, all(arguments.iter().map(part))?)
            }
            _ => {
                let kinds = "a name, (vector T), (strong S), (strong vector T n) or (function T (T...))";
                return Err(self.error(node.span, format!("expected a type: {kinds}")));
            }
        };
        self.intern(ty, node.span)
    }

    pub fn named_type(&mut self, name: &str, span: Span, depth: usize) -> Compiled<TypeId> {
        if let Some(definition) = self.pending_aliases.remove(name) {
            self.aliases.remove(name);
            let ty = self
                .nested_type(definition, depth + 1)
                .inspect_err(|Stop| self.broken.extend([name.into()]))?;
            self.aliases.insert(name.into(), ty);
            self.module.aliases.push(Alias { name: name.into(), ty });
        }
        let found =
            basic_type(name).or_else(|| self.types().named(name)).or_else(|| self.aliases.get(name).copied());
        found.ok_or_else(|| {
            self.unknown(name, span, |unit| {
                let hint = match name {
                    "double" => "; G's float is a double".into(),
                    "long" | "short" | "integer" => {
                        "; G's int has 64 bits, and stands for any C integer".into()
                    }
                    "string" => "; a string is a (vector char)".into(),
                    _ => {
                        let basic = BASIC_TYPES.iter().map(|(name, _)| *name);
                        suggestion(
                            name,
                            basic.chain(unit.aliases.keys().map(String::as_str)).chain(unit.types().names()),
                        )
                    }
                };
                format!("unknown type {name}{hint}")
            })
        })
    }

    /// Parses `((type name)...)`. A parameter whose type has an error keeps its name.
    pub fn parameters<'n>(&mut self, items: &'n [Node]) -> Vec<(&'n str, Compiled<TypeId>)> {
        let mut parameters: Vec<(&str, _)> = Vec::new();
        let mut seen = std::collections::HashSet::new();
        for item in items {
            let Some([ty, name]) = item.list() else {
                parameters.push((item.symbol().unwrap_or(""), Err(self.misshapen(item, "(type name)"))));
                continue;
            };
            let ty = self.value_type(ty);
            parameters.push(match self.new_name(name) {
                Ok(text) if !seen.insert(text) => {
                    (text, Err(self.error(name.span, format!("{text} appears twice"))))
                }
                Ok(text) => (text, ty),
                Err(Stop) => ("", Err(Stop)),
            });
        }
        parameters
    }

    /// Parses the type of a function without a body, whose parameters need no names.
    pub fn prototype(&mut self, result: &Node, parameters: &Node) -> Compiled<TypeId> {
        let result = self.parse_type(result);
        let items = parameters.list().ok_or_else(|| self.misshapen(parameters, "((type name)...)"))?;
        let items = if matches!(items, [only] if only.symbol() == Some("void")) { &[] } else { items };
        let arguments = all(items.iter().map(|item| match (item.form(), item.list()) {
            (Some(("vector" | "strong" | "function", _)), _) => self.value_type(item),
            (_, Some([ty] | [ty, _])) => self.value_type(ty),
            _ => self.value_type(item),
        }));
        self.intern(Type::Function(result?, arguments?), parameters.span)
    }

    /// Parses the items of a `declare`.
    pub fn declarations(&mut self, items: &[Node]) -> Vec<Declared> {
        let mut parse = |item: &Node| {
            let (name, ty, is_method) = match item.list() {
                Some([ty, name]) => (name, self.value_type(ty), false),
                Some([result, name, parameters]) => (name, self.prototype(result, parameters), true),
                _ => return Err(self.misshapen(item, "(type member) or (type method (type...))")),
            };
            let name = self.new_name(name)?.to_owned();
            let ty = ty.inspect_err(|Stop| self.broken.extend([name.clone()]))?;
            Ok(Declared { name, ty, is_method })
        };
        items.iter().filter_map(|item| parse(item).ok()).collect()
    }
}
