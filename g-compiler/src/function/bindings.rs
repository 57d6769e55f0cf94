//! What names mean inside a function: parameters, `let`, `with` and `declare`.

use m_machine::code::{Type, TypeId};

use super::places::{Base, Place};
use super::{Builder, Definition, Val, Want};
use crate::reader::{Kind, Node};
use crate::unit::{Compiled, Declared, Stop};

#[derive(Clone)]
pub(super) enum Scope {
    /// A variable is hidden from the initial values of its own `let`, unless the name means nothing else.
    Variable {
        name: String,
        value: Compiled<Val>,
        is_hidden: bool,
    },
    /// A structure whose members are visible as variables.
    With(Place),
    Declared(Declared),
}

/// The word that a variable starts as, if that is known without running anything.
fn constant_start(value: Option<&Node>, ty: TypeId) -> Option<u64> {
    let Some(value) = value else { return Some(0) };
    match (&value.kind, ty) {
        (&Kind::Integer(int), TypeId::FLOAT) => Some((int as f64).to_bits()),
        (&Kind::Integer(int), TypeId::INT | TypeId::UINT) => Some(int as u64),
        (&Kind::Float(float), TypeId::FLOAT) => Some(float.to_bits()),
        (&Kind::Bool(flag), TypeId::BOOL) => Some(flag.into()),
        _ => (value.symbol() == Some("nil")).then_some(0),
    }
}

impl Builder<'_, '_> {
    pub(super) fn bind_parameters(&mut self, definition: &Definition) {
        for (index, &(name, ty)) in definition.parameters.iter().enumerate() {
            let value = ty.and_then(|ty| self.variable(name, ty, None));
            if index == 0 && definition.owner.is_some() {
                self.this = value.ok();
                self.scopes.extend(self.this.map(|this| Scope::With(Place::local(this))));
            }
            self.scopes.push(Scope::Variable { name: name.into(), value, is_hidden: false });
        }
    }

    /// Binds the variables of a `let` or a `do`, and gives those that have a step.
    pub(super) fn bind<'n>(
        &mut self,
        bindings: &'n [Node],
        in_turn: bool,
        has_steps: bool,
    ) -> Vec<(Val, &'n Node)> {
        let first = self.scopes.len();
        let mut steps = Vec::new();
        for binding in bindings {
            let (ty, name, rest) = match binding.list() {
                Some([ty, name @ Node { kind: Kind::Symbol(_), .. }, rest @ ..])
                    if rest.len() <= 1 + usize::from(has_steps) =>
                {
                    (ty, name, rest)
                }
                items => {
                    self.unit.misshapen(
                        binding,
                        if has_steps { "(type name [value [step]])" } else { "(type name [value])" },
                    );
                    let names = items
                        .unwrap_or(std::slice::from_ref(binding))
                        .iter()
                        .take(2)
                        .filter_map(Node::symbol);
                    self.scopes.extend(names.map(|name| Scope::Variable {
                        name: name.into(),
                        value: Err(Stop),
                        is_hidden: false,
                    }));
                    continue;
                }
            };
            let Ok(name) = self.unit.new_name(name) else { continue };
            let value = self
                .unit
                .value_type(ty)
                .and_then(|ty| self.variable(name, ty, constant_start(rest.first(), ty)));
            if let Ok(variable) = value {
                match rest.first() {
                    Some(initial) => self.compile_into(initial, variable).unwrap_or(()),
                    None => self.clear(variable),
                }
                steps.extend(rest.get(1).map(|step| (variable, step)));
            }
            self.scopes.push(Scope::Variable { name: name.into(), value, is_hidden: !in_turn });
        }
        for scope in &mut self.scopes[first..] {
            if let Scope::Variable { is_hidden, .. } = scope {
                *is_hidden = false;
            }
        }
        steps
    }

    /// A weak structure is held by reference, and a strong one stays in its place, so assignments reach it.
    pub(super) fn with(&mut self, target: &Node, body: &[Node], want: Want) -> Compiled<Val> {
        let (mark, copy_reads) = (self.registers.mark(), std::mem::replace(&mut self.copy_reads, true));
        let mut place = self.place(target)?;
        self.copy_reads = copy_reads;
        let types = self.unit.types();
        if types.structure(place.ty).is_some() || types.is_user_defined(place.ty) || place.ty == TypeId::ANY {
            let object = self.load(place)?;
            place = Place::local(self.copy(object, object.ty)?);
        } else if !matches!(types.get(place.ty), Type::Strong(_)) {
            return Err(self.mismatch(target.span, "a structure", place.ty));
        }
        self.registers.name_since(mark, "the structure of a with", None);
        self.scopes.push(Scope::With(place));
        self.sequence(body, want)
    }

    /// Where the variable of this name is: a local, a visible member, or a global.
    pub(super) fn find_variable(&mut self, name: &str) -> Compiled<Option<Place>> {
        let mut sibling = None;
        for index in (0..self.scopes.len()).rev() {
            match self.scopes[index] {
                Scope::Variable { name: ref known, value, is_hidden } if known == name => {
                    if !is_hidden {
                        return value.map(|value| Some(Place::local(value)));
                    }
                    sibling.get_or_insert(value);
                }
                Scope::With(target) => {
                    // A declaration does not put its member into every structure in sight.
                    let is_open = self.unit.types().structure(target.ty).is_none();
                    if let Some(member) = self.member(target, name, is_open)? {
                        return Ok(Some(member));
                    }
                }
                _ => {}
            }
        }
        match self.unit.use_variable(name, self.span)? {
            Some((global, ty)) => Ok(Some(Place::whole(Base::Global(global), ty))),
            None => sibling.map(|value| value.map(Place::local)).transpose(),
        }
    }

    pub(super) fn local(&self, name: &str) -> Option<Compiled<Val>> {
        self.scopes.iter().rev().find_map(|scope| match scope {
            Scope::Variable { name: known, value, .. } if known == name => Some(*value),
            _ => None,
        })
    }

    /// The variables in sight with their types, leaving out the members of user-defined types.
    pub(super) fn visible_variables(&self) -> impl Iterator<Item = (&str, TypeId)> {
        let types = self.unit.types();
        let locals = self.scopes.iter().rev().flat_map(move |scope| match *scope {
            Scope::Variable { ref name, value: Ok(value), .. } => vec![(name.as_str(), value.ty)],
            Scope::With(target) => {
                let members = types.members(self.structure_of(target.ty));
                members.map(|(member, _)| (member.name.as_str(), member.ty)).collect()
            }
            _ => Vec::new(),
        });
        locals.chain(self.unit.variables.iter().map(|(name, variable)| (name.as_str(), variable.ty)))
    }

    /// Whether the name is a variable that can be a test, rather than a function to call.
    pub(super) fn is_plain_variable(&self, name: &str) -> bool {
        self.visible_variables().find(|&(known, _)| known == name).is_some_and(|(_, ty)| ty == TypeId::BOOL)
    }

    pub(super) fn declared(&self, name: &str, is_method: bool) -> Option<TypeId> {
        let local = self.scopes.iter().rev().filter_map(|scope| match scope {
            Scope::Declared(declared) => Some(declared),
            _ => None,
        });
        let mut all = local.chain(self.unit.declared.iter().rev());
        all.find(|declared| declared.name == name && declared.is_method == is_method)
            .map(|declared| declared.ty)
    }
}
