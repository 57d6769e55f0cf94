//! The first passes over a source: its types, then the names and types of its variables and functions.
//! So any definition may use any other, whatever their order.

use std::collections::{HashMap, HashSet};

use m_machine::code::{Global, GlobalId, Member, Structure, Type, TypeId};

use crate::function::{Definition, is_reserved};
use crate::reader::{Kind, Node};
use crate::source::Source;
use crate::type_syntax::{all, basic_type};
use crate::unit::{Callable, Compiled, Stop, Unit};

/// Code to compile, and what it is for.
pub(crate) struct Job<'a> {
    pub source: &'a Source,
    pub purpose: Purpose,
    pub definition: Definition<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Function(u16),
    Variable(GlobalId),
    Type(TypeId),
    /// A definition with errors in its head, compiled only to find those in its body.
    Discarded,
    Main,
}

/// The head and arguments of a top-level form. The paper's own programs write `!defun` for `defun`.
pub(crate) fn definition(form: &Node) -> Option<(&str, &[Node])> {
    const HEADS: [&str; 8] =
        ["defstruct", "defexstruct", "deftype", "defvar", "defun", "defmethod", "defextern", "declare"];
    let (head, arguments) = form.form()?;
    let head = head.strip_prefix('!').unwrap_or(head);
    HEADS.contains(&head).then_some((head, arguments))
}

/// The expression of `(deftype NAME (type-object EXPRESSION))`.
fn type_object_expression(ty: &Node) -> Option<&Node> {
    match ty.form()? {
        ("type-object", [expression]) => Some(expression),
        _ => None,
    }
}

impl<'a> Unit<'a> {
    /// Fails if some type has no layout, since no code that uses it could be compiled.
    pub fn declare_types(&mut self, forms: &[&'a Node]) -> Compiled<()> {
        self.type_spans = Some(HashMap::new());
        let mut seen = HashSet::new();
        let mut structures = Vec::new();
        let mut aliases = Vec::new();
        for &form in forms {
            let (head, arguments) = match definition(form) {
                Some((head @ ("defstruct" | "defexstruct" | "deftype"), arguments)) => (head, arguments),
                _ => continue,
            };
            let usage =
                if head == "deftype" { "(deftype name type)" } else { "(defstruct name (type member)...)" };
            let Some((name_node, rest)) =
                arguments.split_first().filter(|(_, rest)| head != "deftype" || rest.len() == 1)
            else {
                self.misshapen(form, usage);
                continue;
            };
            let Ok(name) = self.new_name(name_node) else { continue };
            if basic_type(name).is_some() || !seen.insert(name) {
                self.error(name_node.span, format!("the type {name} is already defined"));
            } else if head != "deftype" {
                let structure =
                    Structure { name: name.into(), exclusive: head == "defexstruct", members: Vec::new() };
                let is_loaded = self.types().named(name).is_some();
                let id = self.declare_named(Type::Structure(structure.clone()), name, name_node)?;
                structures.push((id, is_loaded, structure, name_node, rest));
            } else if type_object_expression(&rest[0]).is_some() {
                let id = self.declare_named(Type::UserDefined(name.into()), name, name_node)?;
                if !self.types().is_user_defined(id) {
                    self.differs_from_loaded(id, name_node);
                }
            } else if let Some(id) = self.types().named(name) {
                self.differs_from_loaded(id, name_node);
            } else {
                self.pending_aliases.insert(name.into(), &rest[0]);
                aliases.push((name, name_node.span));
            }
        }
        for (name, span) in aliases {
            self.named_type(name, span, 0).ok();
        }
        for (id, is_loaded, mut structure, name, members) in structures {
            let errors = self.errors.len();
            for (name, ty) in self.parameters(members) {
                match ty {
                    Ok(ty) => structure.members.push(Member { name: name.into(), ty }),
                    Err(Stop) => self.broken.extend([name.into()]),
                }
            }
            if !is_loaded {
                self.module.types.set_members(id, structure.members);
            } else if self.types().structure(id) != Some(&structure) && errors == self.errors.len() {
                self.differs_from_loaded(id, name);
            }
        }
        let spans = self.type_spans.take().unwrap_or_default();
        self.module.types.lay_out().map_err(|(id, error)| self.error(spans[&id], error.to_string()))
    }

    fn declare_named(&mut self, ty: Type, name: &str, node: &Node) -> Compiled<TypeId> {
        self.types().named(name).map_or_else(|| self.intern(ty, node.span), Ok)
    }

    fn differs_from_loaded(&mut self, id: TypeId, name: &Node) {
        let why = if id.is_built_in() {
            "is built in, and cannot be changed; use another name"
        } else {
            "differs from the one that is loaded; use another name, or unload the G program first"
        };
        self.error(name.span, format!("the type {} {why}", self.show(id)));
    }

    /// Declares what a form defines, and gives the code in it that remains to be compiled.
    pub fn declare(&mut self, form: &'a Node) -> Compiled<Option<Job<'a>>> {
        let Some((head, arguments)) = definition(form) else { return Ok(None) };
        let (purpose, definition) = match (head, arguments) {
            ("defvar", [ty, name, rest @ ..]) if rest.len() <= 1 || is_documented(rest) => {
                let (ty, name) = (self.value_type(ty), self.fresh_variable(name));
                let name = name?;
                let ty = ty.inspect_err(|Stop| self.broken.extend([name.into()]))?;
                let index =
                    self.add_variable(Global { name: name.into(), ty, imported: false }, form.span)?;
                let Some(value) = rest.first() else { return Ok(None) };
                (Purpose::Variable(GlobalId(index)), Definition::initializer(name, value, ty))
            }
            ("deftype", [name, ty]) => match (name.symbol(), type_object_expression(ty)) {
                (Some(name), Some(value)) if let Some(id) = self.types().named(name) => {
                    (Purpose::Type(id), Definition::initializer(name, value, TypeId::ANY))
                }
                _ => return Ok(None),
            },
            ("defun" | "defmethod", [result, name, parameters, body @ ..]) if parameters.list().is_some() => {
                self.declare_function(form, result, (head, name), parameters.list().unwrap_or(&[]), body)?
            }
            ("defextern", [result, name, parameters]) => {
                return self.declare_extern(result, name, parameters).map(|()| None);
            }
            ("declare", items) => {
                let declared = self.declarations(items);
                self.declared.extend(declared);
                return Ok(None);
            }
            ("defstruct" | "defexstruct" | "deftype", _) => return Ok(None),
            _ => {
                self.broken.extend(arguments.iter().take(2).filter_map(Node::symbol).map(String::from));
                return Err(self.misshapen(form, usage(head)));
            }
        };
        Ok(Some(Job { source: self.source, purpose, definition }))
    }

    fn fresh_variable(&mut self, node: &'a Node) -> Compiled<&'a str> {
        let name = self.new_name(node)?;
        if self.variables.get(name).is_some_and(|variable| variable.index.is_some()) {
            return Err(self.error(node.span, format!("the variable {name} is defined twice")));
        }
        Ok(name)
    }

    fn fresh_function(&mut self, owner: Option<TypeId>, node: &'a Node) -> Compiled<&'a str> {
        let name = self.new_name(node)?;
        if owner.is_none() && is_reserved(name) {
            return Err(self.error(node.span, format!("{name} is a special form of G; use another name")));
        }
        if self.functions.get(&(owner, name.into())).is_some_and(|callable| callable.index.is_some()) {
            return Err(self.error(node.span, format!("{name} is defined twice")));
        }
        Ok(name)
    }

    fn declare_function(
        &mut self,
        form: &'a Node,
        result: &Node,
        (head, name): (&str, &'a Node),
        parameters: &'a [Node],
        body: &'a [Node],
    ) -> Compiled<(Purpose, Definition<'a>)> {
        let result = self.parse_type(result);
        let (owner, name_node) = match (head, &name.kind) {
            ("defun", _) => (None, name),
            (_, Kind::Dot(owner, name)) => {
                let owner = self.method_owner(owner);
                (
                    Some(owner.inspect_err(|Stop| self.broken.extend(name.symbol().map(String::from)))?),
                    &**name,
                )
            }
            _ => return Err(self.misshapen(form, usage(head))),
        };
        let name = self.fresh_function(owner, name_node)?;
        let mut parameters = self.parameters(parameters);
        parameters.splice(0..0, owner.map(|owner| ("self", Ok(owner))));
        let arguments = all(parameters.iter().map(|&(_, ty)| ty));
        let signature = result.and_then(|result| self.intern(Type::Function(result, arguments?), form.span));
        let purpose = match signature {
            Ok(signature) => {
                let callable = Callable { signature, symbol: None, index: None };
                Purpose::Function(self.add_function((owner, name.into()), callable, form.span)?)
            }
            Err(Stop) => {
                self.broken.insert(name.into());
                Purpose::Discarded
            }
        };
        let (result, body) = (Some(result?), body.iter().collect());
        Ok((purpose, Definition { name, span: form.span, owner, parameters, result, body }))
    }

    fn method_owner(&mut self, node: &Node) -> Compiled<TypeId> {
        let owner = self.parse_type(node)?;
        if self.types().structure(owner).is_none() && !self.types().is_user_defined(owner) {
            return Err(self
                .error(node.span, format!("a method belongs to a structure, not to {}", self.show(owner))));
        }
        Ok(owner)
    }

    fn declare_extern(&mut self, result: &Node, name: &'a Node, parameters: &Node) -> Compiled<()> {
        let (name, symbol) = match name.list() {
            Some([name, Node { kind: Kind::Text(symbol), .. }]) => (name, symbol.clone()),
            _ => (name, self.source.spelling(name.span).replace('-', "_")),
        };
        let (span, signature) = (name.span, self.prototype(result, parameters));
        let (node, name) = (name, self.new_name(name)?);
        let signature = signature.inspect_err(|Stop| self.broken.extend([name.into()]))?;
        if symbol.is_empty() || symbol.len() > 1024 || symbol.contains(char::is_control) {
            return Err(self.error(span, "this is not the name of a C function"));
        }
        // As in C, the same declaration may be repeated.
        let earlier = self.functions.get(&(None, name.into())).filter(|earlier| earlier.index.is_some());
        if earlier
            .is_some_and(|earlier| earlier.signature == signature && earlier.symbol.as_ref() == Some(&symbol))
        {
            return Ok(());
        }
        self.fresh_function(None, node)?;
        self.add_function(
            (None, name.into()),
            Callable { signature, symbol: Some(symbol), index: None },
            span,
        )
        .map(drop)
    }
}

/// Whether these are an initial value and a documentation string.
fn is_documented(rest: &[Node]) -> bool {
    matches!(rest, [_, Node { kind: Kind::Text(_), .. }])
}

fn usage(head: &str) -> &'static str {
    match head {
        "defvar" => "(defvar type name [value])",
        "defun" => "(defun type name ((type parameter)...) form...)",
        "defmethod" => "(defmethod type (structure . name) ((type parameter)...) form...)",
        _ => "(defextern type name ((type parameter)...))",
    }
}
