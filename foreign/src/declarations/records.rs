//! Parses structs, unions and enums.

use super::layout::{Member, Record};
use super::number::Number;
use super::parser::{Parsed, Parser, Role};
use super::specifiers::Attributes;
use crate::types::{Definition, Link, reason};
use crate::{Kind, Type};

impl Parser<'_> {
    /// A type that begins with `struct`, `union` or `enum`.
    pub(super) fn tagged_type(&mut self) -> Parsed<Type> {
        let keyword = self.next();
        let is_enum = keyword.is("enum");
        let scoped = is_enum && (self.eat("class") || self.eat("struct"));
        let mut attributes = Attributes::default();
        while self.attribute(&mut attributes)? {}
        let tag = if self.token().is_word() { self.next().text.to_string() } else { String::new() };
        let mut underlying = scoped.then(|| Type::int(4, true));
        if is_enum && self.peek() == ":" && self.is_type_word(self.peek_at(1)) {
            self.next();
            underlying = Some(self.specifiers()?.ty);
        }
        if !self.eat("{") {
            if tag.is_empty() {
                return Err(self.unexpected("a name or `{`"));
            }
            if !self.scope.tags.contains_key(&tag) {
                let link = Link::to(self.scope.definitions.entry(tag.clone()).or_default());
                let incomplete =
                    Type::opaque(&tag, reason::INCOMPLETE).detailed(|details| details.definition = link);
                self.scope.tags.insert(tag.clone(), incomplete.tagged(&keyword.text, &tag));
            }
            return Ok(self.scope.tags[&tag].clone());
        }
        let ty = if is_enum {
            let enumerators = self.enumerators()?;
            while self.attribute(&mut attributes)? {}
            enumeration(enumerators, underlying, attributes.packed)
        } else {
            let members = self.members()?;
            while self.attribute(&mut attributes)? {}
            let most_alignment = self.packing.last().copied().flatten();
            Record { tag: &tag, is_union: keyword.is("union"), attributes, most_alignment }.lay_out(members)
        };
        let ty = ty.tagged(&keyword.text, &tag).detailed(|details| details.stays_handle |= keyword.is_system);
        if let Some(built_in) =
            self.scope.tags.get(&tag).filter(|it| keyword.is_system && it.size().is_some())
        {
            return Ok(built_in.clone());
        }
        if !tag.is_empty() {
            self.scope.definitions.entry(tag.clone()).or_default();
            self.scope.tags.insert(tag, ty.clone());
        }
        Ok(ty)
    }

    fn enumerators(&mut self) -> Parsed<Vec<(String, i64)>> {
        let (mut enumerators, mut value) = (Vec::new(), 0);
        while self.peek() != "}" {
            if !self.token().is_word() {
                return Err(self.unexpected("an enumerator"));
            }
            let name = self.next().text.to_string();
            while self.attribute(&mut Attributes::default())? {}
            if self.eat("=") {
                value = self.integer()?;
            }
            self.scope.constants.insert(name.clone(), Number::fitting(value));
            enumerators.push((name, value as i64));
            value += 1;
            if !self.eat(",") {
                break;
            }
        }
        self.expect("}").map(|()| enumerators)
    }

    fn members(&mut self) -> Parsed<Vec<Member>> {
        let mut members = Vec::new();
        while !self.eat("}") {
            if self.non_declaration()? {
                continue;
            }
            let specifiers = self.specifiers()?;
            // A struct or union with neither tag nor name lends its members to the enclosing one.
            if self.peek() == ";" && !specifiers.ty.is_anonymous_record() {
                continue;
            }
            loop {
                let mut attributes = specifiers.attributes;
                let (name, ty) = self.declarator(specifiers.ty.clone(), Role::Other, &mut attributes)?;
                let width = self.eat(":").then(|| self.constant()).transpose()?;
                let width = width.map(|width| width.clamp(0, 1 << 16) as u32);
                while self.attribute(&mut attributes)? {}
                if self.eat("=") {
                    self.skip_until(&[",", ";"])?;
                }
                let name = name.map(|name| name.text.to_string()).unwrap_or_default();
                if !specifiers.is_static {
                    let ty = self.member_type(&ty);
                    members.push(Member { name, ty, attributes, width });
                }
                if !self.eat(",") {
                    break;
                }
            }
            self.expect(";")?;
        }
        Ok(members)
    }

    fn member_type(&mut self, ty: &Type) -> Type {
        if ty.element().pointee().is_none() {
            return self.scope.complete(ty);
        }
        let definition = Definition::default();
        let cut = ty.map_target(&|target| {
            let Kind::Struct(layout) = target.kind() else { return None };
            _ = definition.set(target.clone());
            let opaque = Type::opaque(&layout.tag, reason::BEHIND_MEMBER);
            Some(opaque.detailed(|details| details.definition = Link::to(&definition)))
        });
        self.scope.behind_members.extend(definition.get().is_some().then_some(definition));
        cut
    }

    /// What follows `#pragma pack`: `(N)`, `()`, `(push, N)` or `(pop)`.
    pub(super) fn pack(&mut self) -> Parsed<()> {
        self.expect("(")?;
        let mut limit = None;
        if self.eat("pop") {
            self.packing.pop();
            self.skip_until(&[")"])?;
            return self.expect(")");
        } else if self.eat("push") {
            limit = self.packing.last().copied().flatten();
            while self.eat(",") && self.token().is_word() {
                self.next();
            }
        } else {
            self.packing.pop();
        }
        if self.peek() != ")" {
            let alignment = self.constant()?;
            if !matches!(alignment, 1 | 2 | 4 | 8 | 16) {
                return Err(self.token().error("#pragma pack takes 1, 2, 4, 8 or 16"));
            }
            limit = Some(alignment as usize);
        }
        self.packing.push(limit);
        self.expect(")")
    }
}

/// As gcc and clang have it: unsigned unless an enumerator is negative, and an `int` unless that is too small.
fn enumeration(enumerators: Vec<(String, i64)>, underlying: Option<Type>, packed: bool) -> Type {
    if let Some(&Kind::Int { size, signed }) = underlying.as_ref().map(Type::kind) {
        return Kind::Enum { size, signed, enumerators }.into();
    }
    let signed = enumerators.iter().any(|(_, value)| *value < 0);
    let holds_all = |size: &usize| {
        let bits = size * 8 - usize::from(signed);
        enumerators.iter().all(|(_, value)| matches!(value >> bits, 0 | -1))
    };
    let size = if packed { &[1, 2, 4][..] } else { &[4] }.iter().copied().find(holds_all).unwrap_or(8);
    Kind::Enum { size, signed, enumerators }.into()
}
