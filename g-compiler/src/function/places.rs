//! Variables, members and elements: finding them, reading them and assigning to them.
//! A path into a strong value is followed without copying the value.

use m_machine::code::{GlobalId, Instruction, Register, Type, TypeId};

use super::{Builder, EFFECT, Val, Want};
use crate::diagnostic::suggestion;
use crate::reader::{Kind, Node};
use crate::unit::{Compiled, Stop};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Base {
    Frame,
    /// A value that was computed, and belongs to no variable.
    Temporary,
    Global(GlobalId),
    /// The object in this register.
    Object(Register),
    /// An element of a weak vector that is a single number or reference.
    Element {
        vector: Register,
        index: Register,
    },
}

#[derive(Clone, Copy)]
pub(super) struct Place {
    base: Base,
    offset: u16,
    /// Holds a further offset that is known only at run time.
    dynamic: Option<Register>,
    pub ty: TypeId,
}

impl Place {
    pub fn whole(base: Base, ty: TypeId) -> Self {
        Self { base, offset: 0, dynamic: None, ty }
    }

    pub fn local(value: Val) -> Self {
        Self { offset: value.reg, ..Self::whole(Base::Frame, value.ty) }
    }

    pub fn in_object(object: Val, offset: u16, dynamic: Option<Register>, ty: TypeId) -> Self {
        Self { base: Base::Object(object.reg), offset, dynamic, ty }
    }

    fn temporary(value: Val) -> Self {
        Self { base: Base::Temporary, ..Self::local(value) }
    }

    pub fn is_assignable(&self) -> bool {
        self.base != Base::Temporary
    }
}

impl Builder<'_, '_> {
    pub(super) fn read(&mut self, node: &Node) -> Compiled<Val> {
        let place = self.place(node)?;
        self.load(place)
    }

    /// Finds the place that a form names. Any other form is computed into a temporary.
    pub(super) fn place(&mut self, node: &Node) -> Compiled<Place> {
        let outer = std::mem::replace(&mut self.span, node.span);
        let place = match (&node.kind, node.form()) {
            (Kind::Symbol(name), _) => match self.find_variable(name) {
                Ok(None) => self.named_constant(name).map(Place::temporary),
                found => found.and_then(|place| place.ok_or(Stop)),
            },
            (Kind::Dot(target, name), _) => self.dotted(target, name),
            (_, Some(("vref", [vector, index]))) => self.element(vector, index),
            (_, Some(("aref", [vector, index])))
                if !self.unit.functions.contains_key(&(None, "aref".into())) =>
            {
                self.element(vector, index)
            }
            _ => self.compile(node, None).map(Place::temporary),
        };
        self.span = outer;
        place
    }

    /// A method named without a call is called, as the paper's program does with `(q . dequeue)`.
    fn dotted(&mut self, target: &Node, name_node: &Node) -> Compiled<Place> {
        let (target, name) = (self.place(target)?, name_node.symbol().unwrap_or_default());
        if let Some(member) = self.member(target, name, true)? {
            return Ok(member);
        }
        match self.method(target, name, true)? {
            Some(method) => self.call(method, name_node, &[]).map(Place::temporary),
            None => Err(self.unknown_member(target.ty, name_node, false)),
        }
    }

    pub(super) fn unknown_member(&mut self, ty: TypeId, node: &Node, is_call: bool) -> Stop {
        let (name, structure) = (node.symbol().unwrap_or_default(), self.structure_of(ty));
        self.unit.unknown(name, node.span, |unit| {
            let (what, shown) = (if is_call { "method" } else { "member" }, unit.show(ty));
            let methods = unit.functions.keys().filter(|(owner, _)| *owner == Some(structure));
            let members = unit.types().members(structure).map(|(member, _)| member.name.as_str());
            let hint = if ty == TypeId::ANY || unit.types().is_user_defined(ty) {
                let arguments = if is_call { " (type...)" } else { "" };
                format!("; to find it at run time, add (declare (type {name}{arguments}))")
            } else if structure != ty && is_call {
                format!("; only the weak type {} has methods", unit.show(structure))
            } else {
                suggestion(name, members.chain(methods.map(|(_, name)| name.as_str())))
            };
            format!("{shown} has no {what} {name}{hint}")
        })
    }

    /// The weak form of a strong structure type, and any other type as it is.
    pub(super) fn structure_of(&self, ty: TypeId) -> TypeId {
        if let Type::Strong(structure) = *self.unit.types().get(ty) { structure } else { ty }
    }

    /// Finds a member by the static type. Failing that, and if `may_search`, uses its declaration.
    pub(super) fn member(&mut self, target: Place, name: &str, may_search: bool) -> Compiled<Option<Place>> {
        let structure = self.structure_of(target.ty);
        let types = self.unit.types();
        let found = types.members(structure).find(|(member, _)| member.name == name);
        if let Some((ty, offset)) = found.map(|(member, offset)| (member.ty, offset as u16)) {
            if structure != target.ty {
                return Ok(Some(Place { offset: target.offset + offset, ty, ..target }));
            }
            return Ok(Some(Place::in_object(self.load(target)?, offset, None, ty)));
        }
        let may_search = may_search && (target.ty == TypeId::ANY || types.is_user_defined(target.ty));
        let known = match types.is_user_defined(target.ty) {
            true => self.unit.search_member(target.ty, name, self.span)?,
            false => None,
        };
        let Some(ty) = known.map(|(_, ty)| ty).or(self.declared(name, false).filter(|_| may_search)) else {
            return Ok(None);
        };
        let (object, string) = (self.load(target)?, self.string(name)?);
        let found = self.temporary(TypeId::STRONG_MEMBER)?.reg;
        if let Some((offset, _)) = known {
            self.emit(Instruction::Name { dst: found, string });
            self.emit(Instruction::Constant { dst: found + 1, bits: offset.into() });
            self.emit(Instruction::TypeObject { dst: found + 2, ty });
        } else {
            self.emit(Instruction::SearchMember { dst: found, object: object.reg, string, ty });
        }
        let at = self.compute(TypeId::INT, |dst| Instruction::CheckMember {
            dst,
            object: object.reg,
            found,
            string,
            ty,
        })?;
        Ok(Some(Place::in_object(object, 0, Some(at.reg), ty)))
    }

    fn element(&mut self, vector_node: &Node, index_node: &Node) -> Compiled<Place> {
        let place = self.place(vector_node)?;
        match *self.unit.types().get(place.ty) {
            Type::Vector(ty) => {
                let object = self.load(place)?;
                let (vector, index) = (object.reg, self.compile_as(index_node, TypeId::INT)?.reg);
                if self.unit.types().words(ty) == [ty] {
                    return Ok(Place::whole(Base::Element { vector, index }, ty));
                }
                let at =
                    self.compute(TypeId::INT, |dst| Instruction::ElementOffset { dst, vector, index })?;
                Ok(Place::in_object(object, 0, Some(at.reg), ty))
            }
            Type::StrongVector(ty, length) => {
                let stride = self.size(ty);
                if let Kind::Integer(index) = index_node.kind
                    && let Some(index) = u16::try_from(index).ok().filter(|&index| index < length)
                {
                    return Ok(Place { offset: place.offset + index * stride, ty, ..place });
                }
                let index = self.compile_as(index_node, TypeId::INT)?.reg;
                let at = self
                    .compute(TypeId::INT, |dst| Instruction::StrongOffset { dst, index, length, stride })?
                    .reg;
                if let Some(outer) = place.dynamic {
                    self.emit(Instruction::AddInt { dst: at, a: at, b: outer });
                }
                Ok(Place { dynamic: Some(at), ty, ..place })
            }
            _ => Err(self.mismatch(vector_node.span, "a vector", place.ty)),
        }
    }

    pub(super) fn length(&mut self, node: &Node) -> Compiled<Val> {
        let place = self.place(node)?;
        match *self.unit.types().get(place.ty) {
            Type::StrongVector(_, length) => self.constant(TypeId::INT, length.into()),
            Type::Vector(_) => {
                let vector = self.load(place)?.reg;
                self.compute(TypeId::INT, |dst| Instruction::Length { dst, vector })
            }
            _ => Err(self.mismatch(node.span, "a vector", place.ty)),
        }
    }

    /// The register that holds the whole offset of a place, unless that is a constant.
    fn run_time_offset(&mut self, place: Place) -> Compiled<Option<Register>> {
        let Some(dynamic) = place.dynamic.filter(|_| place.offset != 0) else { return Ok(place.dynamic) };
        let sum = self.constant(TypeId::INT, place.offset.into())?.reg;
        self.emit(Instruction::AddInt { dst: sum, a: sum, b: dynamic });
        Ok(Some(sum))
    }

    pub(super) fn load(&mut self, place: Place) -> Compiled<Val> {
        use Instruction::*;
        let (Place { base, offset, ty, .. }, count) = (place, self.size(place.ty));
        match (base, self.run_time_offset(place)?) {
            (Base::Frame, None) if self.copy_reads => self.copy(Val { reg: offset, ty }, ty),
            (Base::Frame | Base::Temporary, None) => Ok(Val { reg: offset, ty }),
            (Base::Frame | Base::Temporary, Some(at)) => {
                self.compute(ty, |dst| GetLocalAt { dst, at, count })
            }
            (Base::Global(global), None) => self.compute(ty, |dst| GetGlobal { dst, global, offset, count }),
            (Base::Global(global), Some(at)) => {
                self.compute(ty, |dst| GetGlobalAt { dst, global, at, count })
            }
            (Base::Object(object), None) => self.compute(ty, |dst| GetMember { dst, object, offset, count }),
            (Base::Object(object), Some(at)) => self.compute(ty, |dst| GetAt { dst, object, at, count }),
            (Base::Element { vector, index }, _) => self.compute(ty, |dst| GetElement { dst, vector, index }),
        }
    }

    /// Stores a value of the place's type, and gives registers that still hold it.
    pub(super) fn store(&mut self, place: Place, value: Val) -> Compiled<Val> {
        use Instruction::*;
        let (Place { base, offset, ty, .. }, count, src) = (place, self.size(place.ty), value.reg);
        let instruction = match (base, self.run_time_offset(place)?) {
            (Base::Frame | Base::Temporary, None) => {
                self.transfer(Val { reg: offset, ty }, value);
                return Ok(Val { reg: offset, ty });
            }
            (Base::Frame | Base::Temporary, Some(at)) => SetLocalAt { src, at, count },
            (Base::Global(global), None) => SetGlobal { src, global, offset, count },
            (Base::Global(global), Some(at)) => SetGlobalAt { src, global, at, count },
            (Base::Object(object), None) => SetMember { src, object, offset, count },
            (Base::Object(object), Some(at)) => SetAt { src, object, at, count },
            (Base::Element { vector, index }, _) => SetElement { src, vector, index },
        };
        self.emit(instruction);
        Ok(value)
    }

    fn assignable(&mut self, node: &Node) -> Compiled<Place> {
        let place = self.place(node)?;
        if !place.is_assignable() {
            return Err(self
                .unit
                .error(node.span, "only a variable, a member or an element can be assigned to"));
        }
        Ok(place)
    }

    /// Gives the last value assigned.
    pub(super) fn assign(&mut self, pairs: &[Node], want: Want) -> Compiled<Val> {
        let mut last = Val::VOID;
        for pair in pairs.chunks_exact(2) {
            let place = self.assignable(&pair[0])?;
            let value = self.compile_as(&pair[1], place.ty)?;
            last = self.store(place, value)?;
        }
        if want == EFFECT { Ok(Val::VOID) } else { self.copy(last, last.ty) }
    }

    pub(super) fn increment(&mut self, node: &Node, amount: Option<&Node>, downward: bool) -> Compiled<Val> {
        let place = self.assignable(node)?;
        if !matches!(place.ty, TypeId::INT | TypeId::UINT | TypeId::FLOAT) {
            return Err(self.mismatch(node.span, "a number", place.ty));
        }
        let one = Node { kind: Kind::Integer(1), span: self.span };
        let amount = self.compile_as(amount.unwrap_or(&one), place.ty)?;
        let old = self.load(place)?;
        let new = self.add_or_subtract(old, amount, downward)?;
        let stored = self.store(place, new)?;
        if self.copy_reads { self.copy(stored, stored.ty) } else { Ok(stored) }
    }
}
