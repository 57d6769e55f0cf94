//! Coercion from one type to another: where a type is wanted, and with `the`.

use m_machine::code::{Instruction, Type, TypeId, UnaryOp};

use super::calls::Callee;
use super::places::Place;
use super::{Builder, Val, Want};
use crate::reader::{Kind, Node};
use crate::unit::Compiled;

impl Builder<'_, '_> {
    pub(super) fn coerce(&mut self, value: Val, want: Want) -> Compiled<Val> {
        let Some(to) = want.filter(|&to| to != value.ty) else { return Ok(value) };
        let (types, from) = (self.unit.types(), value.ty);
        let is_open = |ty| ty == TypeId::ANY || types.is_user_defined(ty);
        match (from, to) {
            (_, TypeId::VOID) => Ok(Val::VOID),
            _ if types.includes(to, from) => self.copy(value, to),
            (TypeId::INT | TypeId::CHAR, TypeId::FLOAT) => self.unary(UnaryOp::IntToFloat, value, to),
            (TypeId::UINT, TypeId::FLOAT) => self.unary(UnaryOp::UnsignedToFloat, value, to),
            (TypeId::INT | TypeId::UINT | TypeId::CHAR, TypeId::INT | TypeId::UINT) => {
                self.unary(UnaryOp::Retype, value, to)
            }
            _ if types.is_weak(from) && types.is_user_defined(to) => {
                let (test, object) = (self.in_domain(value, to, true)?.reg, value.reg);
                self.emit(Instruction::RequireDomain { test, object, ty: to });
                self.cast(value, to)
            }
            _ if is_open(from) && types.is_weak(to) => self.cast(value, to),
            _ if let Type::Strong(structure) = *types.get(to)
                && (from == structure || is_open(from)) =>
            {
                let object = self.coerce(value, Some(structure))?;
                self.load(Place::in_object(object, 0, None, to))
            }
            (TypeId::FLOAT, TypeId::INT) => {
                Err(self.error("expected int, but found float; use round, floor or truncate"))
            }
            _ => Err(self.mismatch(self.span, &self.unit.show(to), from)),
        }
    }

    /// `the` also makes the coercions that lose something, and narrows a vector or a function type.
    pub(super) fn the(&mut self, ty: &Node, node: &Node) -> Compiled<Val> {
        let to = self.unit.parse_type(ty)?;
        let is_number = |ty| (TypeId::BOOL..=TypeId::FLOAT).contains(&ty);
        let is_named = matches!(node.kind, Kind::Symbol(_) | Kind::Dot(..));
        let value = self.compile(node, (!is_number(to) && !is_named).then_some(to))?;
        let types = self.unit.types();
        match (value.ty, to) {
            (from, _) if from == to => Ok(value),
            (TypeId::FLOAT, TypeId::INT | TypeId::UINT) => self.unary(UnaryOp::Truncate, value, to),
            (TypeId::INT | TypeId::UINT, TypeId::CHAR) => self.unary(UnaryOp::LowByte, value, to),
            (TypeId::BOOL, TypeId::INT | TypeId::UINT) => self.unary(UnaryOp::Retype, value, to),
            (TypeId::INT | TypeId::UINT, TypeId::BOOL) => {
                let is_zero = self.unary(UnaryOp::Not, value, to)?;
                self.unary(UnaryOp::Not, is_zero, to)
            }
            (from, _) if types.is_weak(to) && !types.is_user_defined(to) && types.includes(from, to) => {
                self.cast(value, to)
            }
            _ => self.coerce(value, Some(to)),
        }
    }

    /// Whether an object is of a weak type. NIL is of none.
    pub(super) fn typep(&mut self, node: &Node, ty_node: &Node) -> Compiled<Val> {
        let ty = match &ty_node.kind {
            Kind::TypeObject(ty) => self.unit.parse_type(ty),
            Kind::Quoted(name) => self.unit.named_type(name, ty_node.span, 0),
            _ => self.unit.parse_type(ty_node),
        };
        let (value, ty) = (self.compile_as(node, TypeId::ANY)?, ty?);
        if !self.unit.types().is_weak(ty) {
            return Err(self.mismatch(ty_node.span, "a weak type", ty));
        }
        self.in_domain(value, ty, false)
    }

    fn in_domain(&mut self, value: Val, ty: TypeId, for_nil: bool) -> Compiled<Val> {
        let result = self.constant(TypeId::BOOL, for_nil.into())?;
        let is_nil = self.jump_if(value, false);
        let type_object = self.compute(TypeId::ANY, |dst| Instruction::TypeObject { dst, ty })?;
        let answer = if self.unit.types().is_user_defined(ty) {
            let signature = self.unit.intern(Type::Function(TypeId::BOOL, vec![TypeId::ANY]), self.span)?;
            let dom = Callee::Searched { target: type_object, string: self.string("dom")?, signature };
            let args = self.block(&[TypeId::ANY; 2])?;
            self.emit(Instruction::Move { dst: args, src: type_object.reg });
            self.emit(Instruction::Move { dst: args + 1, src: value.reg });
            self.invoke(dom, args)?
        } else {
            let real = self.compute(TypeId::ANY, |dst| Instruction::TypeOf { dst, object: value.reg })?;
            self.compute(TypeId::BOOL, |dst| Instruction::Included { dst, a: real.reg, b: type_object.reg })?
        };
        self.transfer(result, answer);
        self.land(is_nil);
        Ok(result)
    }

    fn cast(&mut self, value: Val, to: TypeId) -> Compiled<Val> {
        self.compute(to, |dst| Instruction::Cast { dst, src: value.reg })
    }

    pub(super) fn unary(&mut self, op: UnaryOp, value: Val, to: TypeId) -> Compiled<Val> {
        self.compute(to, |dst| Instruction::Unary { op, dst, src: value.reg })
    }

    /// The type to which values of both types can be coerced without a check.
    pub(super) fn common_type(&self, a: TypeId, b: TypeId) -> Option<TypeId> {
        let types = self.unit.types();
        let either = |ty| a == ty || b == ty;
        Some(match () {
            () if either(TypeId::VOID) => TypeId::VOID,
            () if types.includes(a, b) => a,
            () if types.includes(b, a) => b,
            () if is_number(a) && is_number(b) => {
                [TypeId::FLOAT, TypeId::UINT, TypeId::INT].into_iter().find(|&ty| either(ty))?
            }
            () if types.is_weak(a) && types.is_weak(b) => TypeId::ANY,
            () if self.structure_of(a) == b => a,
            () if self.structure_of(b) == a => b,
            () => return None,
        })
    }
}

pub(super) fn is_number(ty: TypeId) -> bool {
    matches!(ty, TypeId::INT | TypeId::UINT | TypeId::CHAR | TypeId::FLOAT)
}
