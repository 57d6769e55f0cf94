//! Parses structs, unions and enums, and lays structs out as the C compiler does.

use super::parser::{Parsed, Parser, Role};
use super::specifiers::Attributes;
use crate::types::reason;
use crate::{Field, Kind, Struct, Type};

struct Member {
    name: String,
    ty: Type,
    attributes: Attributes,
    is_bit_field: bool,
}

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
            let incomplete = || Type::opaque(&tag, reason::INCOMPLETE).tagged(&keyword.text, &tag);
            return Ok(self.scope.tags.entry(tag.clone()).or_insert_with(incomplete).clone());
        }
        let ty = if is_enum {
            let enumerators = self.enumerators()?;
            while self.attribute(&mut attributes)? {}
            enumeration(enumerators, underlying, attributes.packed)
        } else {
            let members = self.members()?;
            while self.attribute(&mut attributes)? {}
            let laid_out = if keyword.is("union") {
                Err(reason::UNION.to_owned())
            } else {
                self.lay_out(&tag, members, attributes)
            };
            laid_out.unwrap_or_else(|why| Type::opaque(&tag, why))
        };
        let ty = ty.tagged(&keyword.text, &tag);
        if !tag.is_empty() {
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
                value = self.constant()?;
            }
            self.scope.enumerators.insert(name.clone(), value);
            enumerators.push((name, value));
            value = value.wrapping_add(1);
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
                let is_bit_field = self.eat(":");
                if is_bit_field || self.eat("=") {
                    self.skip_until(&[",", ";"])?;
                }
                let name = name.map(|name| name.text.to_string()).unwrap_or_default();
                if !specifiers.is_static {
                    members.push(Member { name, ty: self.member_type(&ty), attributes, is_bit_field });
                }
                if !self.eat(",") {
                    break;
                }
            }
            self.expect(";")?;
        }
        Ok(members)
    }

    fn member_type(&self, ty: &Type) -> Type {
        if ty.element().pointee().is_none() {
            return self.scope.complete(ty);
        }
        ty.map_target(&|target| match target.kind() {
            Kind::Struct(layout) => Some(Type::opaque(&layout.tag, reason::BEHIND_MEMBER).kind().clone()),
            _ => None,
        })
    }

    /// The struct's type, or why it has to be opaque.
    fn lay_out(&self, tag: &str, members: Vec<Member>, attributes: Attributes) -> Result<Type, String> {
        let limit = self.packing.last().copied().flatten().unwrap_or(usize::MAX);
        let alignment = attributes.alignment.unwrap_or(1);
        let mut layout =
            Struct { tag: tag.to_owned(), size: 0, alignment, fields: Vec::new(), by_pointer_only: None };
        for Member { name, ty, attributes: own, is_bit_field } in members {
            if is_bit_field {
                return Err(reason::BIT_FIELDS.to_owned());
            }
            let usual = if attributes.packed || own.packed { 1 } else { ty.alignment() };
            let alignment = usual.max(own.alignment.unwrap_or(1)).min(limit);
            let offset = layout.size.next_multiple_of(alignment);
            layout.alignment = layout.alignment.max(alignment);
            layout.size = offset.saturating_add(ty.size().unwrap_or(0));
            if layout.size > crate::MAX_VALUE_BYTES {
                return Err(reason::TOO_LARGE.to_owned());
            }
            layout.add(Field { name, offset, ty })?;
        }
        layout.size = layout.size.next_multiple_of(layout.alignment);
        Ok(layout.finish())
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
