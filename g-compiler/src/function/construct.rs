//! Constants, `#(...)`, `new` and `vnew`. They take their type from where they stand.

use m_machine::code::{Instruction, Type, TypeId};

use super::operator_table::operator_names;
use super::places::Place;
use super::{Builder, EFFECT, Val, Want};
use crate::diagnostic::suggestion;
use crate::reader::{Kind, Node};
use crate::type_syntax::all;
use crate::unit::Compiled;

impl Builder<'_, '_> {
    pub(super) fn literal(&mut self, node: &Node, want: Want) -> Compiled<Val> {
        match (&node.kind, want) {
            (&Kind::Integer(int), Some(TypeId::FLOAT)) => {
                self.constant(TypeId::FLOAT, (int as f64).to_bits())
            }
            (&Kind::Integer(int @ 0..256), Some(TypeId::CHAR)) => self.constant(TypeId::CHAR, int as u64),
            (&Kind::Integer(int), _) => self.constant(integer_type(int), int as u64),
            (&Kind::Float(float), _) => self.constant(TypeId::FLOAT, float.to_bits()),
            (&Kind::Char(byte), _) => self.constant(TypeId::CHAR, byte.into()),
            (&Kind::Bool(flag), _) => self.constant(TypeId::BOOL, flag.into()),
            (Kind::Text(text), _) => {
                let string = self.string(text)?;
                self.compute(TypeId::NAME, |dst| Instruction::Text { dst, string })
            }
            (Kind::Quoted(name), _) => self.name_object(name),
            (Kind::Function(name), _) => self.function_value(name),
            (Kind::TypeObject(ty), _) => {
                let ty = self.unit.parse_type(ty)?;
                let meta = self.unit.types().meta_type(ty).unwrap_or(TypeId::ANY);
                let object = self.compute(TypeId::ANY, |dst| Instruction::TypeObject { dst, ty })?;
                self.coerce(object, Some(meta))
            }
            (Kind::Aggregate(items), _) => self.aggregate(items, want),
            (Kind::Symbol(_) | Kind::List(_) | Kind::Dot(..), _) => self.evaluate(node, want),
        }
    }

    pub(super) fn name_object(&mut self, name: &str) -> Compiled<Val> {
        let string = self.string(name)?;
        self.compute(TypeId::NAME, |dst| Instruction::Name { dst, string })
    }

    /// Compiles a form whose value will only be read, so that a string constant need not be copied.
    pub(super) fn borrowed(&mut self, node: &Node, want: Want) -> Compiled<Val> {
        match &node.kind {
            Kind::Text(text) if want.is_none_or(|ty| ty == TypeId::NAME) => self.name_object(text),
            _ => self.compile(node, want),
        }
    }

    /// What a symbol means when it is no variable.
    pub(super) fn named_constant(&mut self, name: &str) -> Compiled<Val> {
        match name {
            _ if self.unit.functions.contains_key(&(None, name.into())) => self.function_value(name),
            "nil" => self.constant(TypeId::NIL, 0),
            "t" => self.constant(TypeId::BOOL, 1),
            "pi" => self.constant(TypeId::FLOAT, std::f64::consts::PI.to_bits()),
            "most-positive-fixnum" => self.constant(TypeId::INT, i64::MAX as u64),
            "most-negative-fixnum" => self.constant(TypeId::INT, i64::MIN as u64),
            _ if operator_names().any(|known| known == name) && !self.unit.broken.contains(name) => {
                Err(self.error(format!("unknown variable {name}; to pass the operator, wrap it in a defun")))
            }
            _ => {
                let hint = match name.split_once('.') {
                    Some((target, member)) => format!("; a member is written ({target} . {member})"),
                    None => suggestion(name, self.visible_variables().map(|(name, _)| name)),
                };
                Err(self.unit.unknown(name, self.span, |_| format!("unknown variable {name}{hint}")))
            }
        }
    }

    fn aggregate(&mut self, mut items: &[Node], want: Want) -> Compiled<Val> {
        let Some(ty) = want.filter(|&ty| Some(ty) != EFFECT && ty != TypeId::ANY) else {
            return self.inferred_vector(items);
        };
        let structure = self.structure_of(ty);
        let types = self.unit.types();
        let parts: Vec<TypeId> = match *types.get(structure) {
            Type::Vector(element) => {
                return self
                    .vector(ty, element, items.len(), |this, index| this.compile_as(&items[index], element));
            }
            Type::StrongVector(element, length) => vec![element; length.into()],
            Type::Structure(_) => types.members(structure).map(|(member, _)| member.ty).collect(),
            _ => {
                return Err(
                    self.error(format!("expected {}, but found a structure or a vector", self.unit.show(ty)))
                );
            }
        };
        // The paper writes the members of a structure within a further pair of parentheses.
        if let [Node { kind: Kind::Aggregate(inner) | Kind::List(inner), .. }] = items
            && parts.len() > 1
            && inner.len() == parts.len()
        {
            items = inner;
        }
        if parts.len() != items.len() {
            let (shown, wanted, given) = (self.unit.show(ty), parts.len(), items.len());
            return Err(self.error(format!("expected {wanted} values for {shown}, but found {given}")));
        }
        let is_weak = self.unit.types().is_weak(ty);
        let strong = if is_weak { self.unit.intern(Type::Strong(ty), self.span)? } else { ty };
        let value = self.temporary(strong)?;
        let mut next = value.reg;
        all(items.iter().zip(parts).map(|(item, ty)| {
            let part = Val { reg: next, ty };
            next += self.size(ty);
            self.compile_into(item, part)
        }))?;
        if !is_weak {
            return Ok(value);
        }
        let object = self.compute(ty, |dst| Instruction::New { dst, ty })?;
        self.store(Place::in_object(object, 0, None, strong), value)?;
        Ok(object)
    }

    /// With no type wanted, `#(...)` is a weak vector of the type that its items have in common.
    fn inferred_vector(&mut self, items: &[Node]) -> Compiled<Val> {
        self.guard_reads(items);
        let values = all(items.iter().map(|item| self.compile(item, None)))?;
        let mut element = values.first().map_or(TypeId::ANY, |first| first.ty);
        for (value, item) in values.iter().zip(items) {
            let common = self.common_type(element, value.ty);
            element = common.ok_or_else(|| self.mismatch(item.span, &self.unit.show(element), value.ty))?;
        }
        let element = if element == TypeId::NIL { TypeId::ANY } else { element };
        let ty = self.unit.intern(Type::Vector(element), self.span)?;
        self.vector(ty, element, values.len(), |this, index| this.coerce(values[index], Some(element)))
    }

    fn vector(
        &mut self,
        ty: TypeId,
        element: TypeId,
        length: usize,
        item: impl Fn(&mut Self, usize) -> Compiled<Val>,
    ) -> Compiled<Val> {
        let count = self.constant(TypeId::INT, length as u64)?;
        let vector = self.compute(ty, |dst| Instruction::NewVector { dst, ty, length: count.reg })?;
        all((0..length).map(|index| {
            let mark = self.registers.mark();
            let value = item(self, index)?;
            let at = self.constant(TypeId::INT, index as u64 * u64::from(self.size(element)))?;
            self.store(Place::in_object(vector, 0, Some(at.reg), element), value)?;
            self.registers.release(mark);
            Ok(())
        }))?;
        Ok(vector)
    }

    pub(super) fn new_structure(&mut self, named: Option<&Node>, want: Want) -> Compiled<Val> {
        let ty = named.map(|ty| self.unit.parse_type(ty)).transpose()?.or(want).unwrap_or(TypeId::ANY);
        match self.unit.types().get(ty) {
            Type::Structure(_) | Type::UserDefined(_) => self.compute(ty, |dst| Instruction::New { dst, ty }),
            Type::Strong(_) => self.temporary(ty).inspect(|&value| self.clear(value)),
            _ if ty == TypeId::ANY || ty == TypeId::VOID => {
                Err(self
                    .error("the type of this new structure is not known here; write (the structure (new))"))
            }
            _ => Err(self.error(format!("expected {}, but new makes a structure", self.unit.show(ty)))),
        }
    }

    pub(super) fn new_vector(&mut self, element: Option<&Node>, length: &Node, want: Want) -> Compiled<Val> {
        let ty = match element {
            Some(element) => {
                self.unit.value_type(element).and_then(|ty| self.unit.intern(Type::Vector(ty), self.span))?
            }
            None => want.unwrap_or(TypeId::ANY),
        };
        let length = self.compile_as(length, TypeId::INT)?.reg;
        match self.unit.types().get(ty) {
            Type::Vector(_) => self.compute(ty, |dst| Instruction::NewVector { dst, ty, length }),
            _ if ty == TypeId::ANY || ty == TypeId::VOID => Err(self.error(
                "the type of this new vector is not known here; write (the (vector type) (vnew length))",
            )),
            _ => Err(self.error(format!("expected {}, but vnew makes a weak vector", self.unit.show(ty)))),
        }
    }
}

pub(super) fn integer_type(value: i128) -> TypeId {
    if i64::try_from(value).is_ok() { TypeId::INT } else { TypeId::UINT }
}
