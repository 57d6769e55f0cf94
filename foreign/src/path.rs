//! Paths of members and indices, such as `axes[2].kp`: their text, and where they lead within a type.
//!
//! Nothing here touches memory, so a caller can judge a path by its steps before anything is read.

use crate::convert::{self, Misfit};
use crate::{Kind, Type};

const MAX_STEPS: usize = 256;

/// One step of the way to a part of a value.
#[derive(Debug, Clone, PartialEq)]
pub enum Step {
    /// `owner` is the struct or union, and `name` is as C spells it.
    Member {
        owner: Type,
        name: String,
    },
    Index(usize),
    /// From a pointer to what it points to.
    Follow,
}

/// Parts `axes[2].kp` into the name that it starts with, and the path from there.
pub fn split_path(text: &str) -> (&str, &str) {
    let ends = [text.find(['.', '[']), text.find("->")];
    let (name, path) = text.split_at(ends.into_iter().flatten().min().unwrap_or(text.len()));
    (name.trim(), path)
}

/// A path, worked out for a type.
#[derive(Clone)]
pub(crate) struct Route {
    pub(crate) steps: Vec<Step>,
    /// The offset of each pointer to follow, in the object that the one before it points to.
    pub(crate) pointers: Vec<usize>,
    /// In the last object.
    pub(crate) offset: usize,
    pub(crate) ty: Type,
    pub(crate) is_const: bool,
    /// The outermost struct around the end, since the last pointer: its type, its offset, and the steps to it.
    pub(crate) enclosure: Option<(Type, usize, usize)>,
    /// The index of the first element, if a count made the end a row.
    pub(crate) row_start: Option<usize>,
    /// How many bytes from here on a union shares with numbers.
    pub(crate) shared: usize,
    /// Whether `ty` is that of the elements of a row of unknown length, as behind a pointer.
    is_row: bool,
}

impl Route {
    /// `is_pointee` says that the path starts behind a pointer to `ty`.
    pub(crate) fn new(ty: &Type, is_pointee: bool, path: &str, count: Option<usize>) -> Result<Self, Misfit> {
        let mut route = Self {
            steps: if is_pointee { vec![Step::Follow] } else { Vec::new() },
            pointers: Vec::new(),
            offset: 0,
            ty: ty.defined(),
            is_const: ty.is_const(),
            enclosure: None,
            row_start: None,
            shared: 0,
            is_row: is_pointee,
        };
        let mut rest = path.trim();
        while !rest.is_empty() {
            if route.steps.len() > MAX_STEPS {
                return Err(format!("a path may have at most {MAX_STEPS} steps"));
            }
            if let Some(inside) = rest.strip_prefix('[') {
                let (digits, after) = inside.split_once(']').ok_or("a `[` in the path is never closed")?;
                let index = parse_index(digits.trim())?;
                rest = after.trim_start();
                match count.filter(|_| rest.is_empty()) {
                    // A count after an index that gives a number or a struct starts the row there.
                    Some(count) if route.has_plain_elements() => return route.row(index, count),
                    _ => route.index(index)?,
                }
            } else {
                let is_start = rest.len() == path.trim().len();
                let member = (rest.strip_prefix('.').or_else(|| rest.strip_prefix("->")))
                    .or(is_start.then_some(rest))
                    .ok_or_else(|| format!("expected `.`, `->` or `[` before {rest:.40?}"))?;
                let name;
                (name, rest) = split_path(member);
                route.member(name)?;
            }
        }
        match count {
            Some(count) => route.row(0, count),
            None => Ok(route.settled()),
        }
    }

    fn settled(mut self) -> Self {
        if let Some(part) = &self.ty.details().known_part {
            self.ty = self.ty.respelling(part.clone());
        }
        self
    }

    fn has_plain_elements(&self) -> bool {
        let element = match self.ty.kind() {
            _ if self.is_row => &self.ty,
            Kind::Pointer { to: element, .. } | Kind::Array { of: element, .. } => element,
            _ => return true,
        };
        !matches!(element.kind(), Kind::Pointer { .. } | Kind::Array { .. })
    }

    fn follow(&mut self) -> Result<(), Misfit> {
        let Some(to) = self.ty.pointee().filter(|_| !self.is_row) else { return Ok(()) };
        if self.shared > 0 {
            return Err(SHARED_POINTER.to_owned());
        }
        (self.is_const, self.ty) = (to.is_const(), to.defined());
        self.pointers.push(std::mem::take(&mut self.offset));
        self.steps.push(Step::Follow);
        (self.is_row, self.enclosure) = (true, None);
        Ok(())
    }

    fn advance(&mut self, bytes: Option<usize>) -> Result<(), Misfit> {
        let offset = bytes.and_then(|bytes| self.offset.checked_add(bytes));
        self.offset = offset.filter(|it| *it < 1 << 48).ok_or("an index is beyond any memory")?;
        self.shared = self.shared.saturating_sub(bytes.unwrap_or(0));
        Ok(())
    }

    /// Moves to the element at `index`, if `count` elements from there on are within any known length.
    fn enter(&mut self, index: usize, count: usize) -> Result<(), Misfit> {
        self.follow()?;
        if !std::mem::take(&mut self.is_row) {
            let Kind::Array { of, len } = self.ty.kind() else {
                return Err(format!("{} is neither an array nor a pointer", self.ty));
            };
            if *len != 0 && index.saturating_add(count) > *len {
                let last = index.saturating_add(count.max(1) - 1);
                return Err(format!("index {last} is past the end of {}, which has {len} elements", self.ty));
            }
            self.ty = of.clone();
        }
        let size = match self.ty.kind() {
            Kind::Void => 1,
            _ if index == 0 => 0,
            _ => self.ty.extent().map_or_else(|| convert::size_of(&self.ty), Ok)?,
        };
        self.advance(index.checked_mul(size))
    }

    fn index(&mut self, index: usize) -> Result<(), Misfit> {
        self.enter(index, 1)?;
        self.steps.push(Step::Index(index));
        Ok(())
    }

    fn row(mut self, index: usize, count: usize) -> Result<Self, Misfit> {
        self.enter(index, count)?;
        let element = match self.ty.kind() {
            Kind::Void => Type::int(1, false).named("char"),
            _ => self.ty.clone(),
        };
        convert::check_size(convert::size_of(&element)?.saturating_mul(count))?;
        Ok(Self { ty: element.array(count), row_start: Some(index), ..self })
    }

    fn member(&mut self, name: &str) -> Result<(), Misfit> {
        if name.is_empty() {
            return Err("a member's name is missing from the path".to_owned());
        }
        while self.ty.pointee().is_some() {
            self.is_row = false;
            self.follow()?;
        }
        let owner = self
            .ty
            .details()
            .known_part
            .as_ref()
            .map_or(self.ty.clone(), |it| self.ty.respelling(it.clone()));
        let layout = match owner.kind() {
            Kind::Struct(layout) => layout,
            Kind::Opaque { reason, .. } => {
                return Err(format!("the members of {owner} are unknown: it is {reason}"));
            }
            Kind::Array { .. } => {
                return Err(format!("{owner} has no member {name:.100?}; give an index first"));
            }
            _ => return Err(format!("{owner} has no members")),
        };
        let field = &layout.fields[layout.position(name).map_err(|known| match self.ty.kind() {
            Kind::Opaque { reason, .. } => {
                format!("{owner} is {reason}; the members before that are {known}")
            }
            _ => format!("{owner} has no member {name:.100?}; it has {known}"),
        })?];
        self.enclosure.get_or_insert((owner.clone(), self.offset, self.steps.len()));
        self.advance(Some(field.offset))?;
        self.shared = self.shared.max(field.ty.details().shared_bytes);
        self.is_const |= field.ty.is_const();
        (self.ty, self.is_row) = (field.ty.clone(), false);
        self.steps.push(Step::Member { owner: owner.clone(), name: field.name.clone() });
        Ok(())
    }
}

pub(crate) const SHARED_POINTER: &str =
    "the pointer shares a union with numbers, so it may be no pointer, and is never read";

fn parse_index(digits: &str) -> Result<usize, Misfit> {
    let index = match digits.strip_prefix("0x") {
        Some(hex) => usize::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    index.map_err(|_| format!("the index {digits:.40?} is not a whole number from 0 up"))
}
