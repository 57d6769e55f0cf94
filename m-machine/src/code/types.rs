//! The table of types, with their inclusion relation and their layout in words.
//!
//! Invariants: equal structural types share one id, and a structural type refers only to earlier ids.
//! A word of zero bits is a valid value of every type.

use std::collections::HashMap;
use std::sync::Arc;

const MAX_TYPES: usize = 16_384;
const MAX_WORDS_IN_TABLE: usize = 1 << 22;
/// Bounds the work of comparing or printing one type.
const MAX_PARTS: usize = 256;
const MAX_STRONG_NESTING: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct TypeId(pub u16);

impl TypeId {
    pub const VOID: Self = Self(0);
    pub const BOOL: Self = Self(1);
    pub const INT: Self = Self(2);
    pub const UINT: Self = Self(3);
    pub const CHAR: Self = Self(4);
    pub const FLOAT: Self = Self(5);
    /// `*`, the union of the weak types.
    pub const ANY: Self = Self(6);
    /// The type of `NIL`, which every weak type includes.
    pub const NIL: Self = Self(7);
    /// `(vector char)`: names and strings.
    pub const NAME: Self = Self(8);
    pub const TASK: Self = Self(9);
    pub(crate) const MEMBER: Self = Self(10);
    pub(crate) const METHOD: Self = Self(11);
    pub const STRONG_MEMBER: Self = Self(12);
    pub const STRONG_METHOD: Self = Self(13);
    pub(crate) const MEMBERS: Self = Self(14);
    pub const METHODS: Self = Self(15);
    pub(crate) const OBJECTS: Self = Self(16);
    const META_STRUCTURE: Self = Self(17);
    const META_STRONG: Self = Self(18);
    const META_VECTOR: Self = Self(19);
    const META_STRONG_VECTOR: Self = Self(20);
    const META_FUNCTION: Self = Self(21);
    const META_ANY: Self = Self(22);
    const META_BASIC: Self = Self(23);
    pub(crate) const BUILT_IN_COUNT: usize = 24;

    pub fn is_built_in(self) -> bool {
        self.index() < Self::BUILT_IN_COUNT
    }

    /// Whether the type is `bool`, `int`, `u-int` or `char`.
    pub(crate) fn is_integer(self) -> bool {
        (Self::BOOL..=Self::CHAR).contains(&self)
    }

    /// Whether a word of this type refers to an object. Strong compound types are never a word's type.
    pub(crate) fn is_reference_word(self) -> bool {
        self >= Self::ANY
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Type {
    /// One of the types from [`TypeId::VOID`] to [`TypeId::NIL`].
    Basic(&'static str),
    Structure(Structure),
    Strong(TypeId),
    Vector(TypeId),
    StrongVector(TypeId, u16),
    Function(TypeId, Vec<TypeId>),
    /// A type whose meaning is given by the methods of its type object.
    UserDefined(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Structure {
    pub name: String,
    /// Whether it may have guarded methods.
    pub exclusive: bool,
    pub members: Vec<Member>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Member {
    pub name: String,
    pub ty: TypeId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum TypeError {
    #[error("there are too many types, or they are too large in all")]
    TooMany,
    #[error("this type has more than {MAX_PARTS} parts")]
    TooComplex,
    #[error("a strong value holds at most 65535 words; use a weak vector")]
    TooLarge,
    #[error("a structure cannot hold itself as a strong value; use the weak type")]
    Endless,
    #[error("a member, argument or element must have a value, so it cannot be void or empty")]
    Empty,
    #[error("only a structure has a strong form")]
    NotStructure,
    #[error("a type is defined twice or refers to a type that does not exist")]
    Malformed,
}

#[derive(Debug, Clone, PartialEq)]
struct Entry {
    ty: Type,
    parts: usize,
    /// The words of a value of this type.
    words: Option<Arc<[TypeId]>>,
    /// The words of a structure's object, or of one element of a weak vector.
    contents: Option<Arc<[TypeId]>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Types {
    entries: Vec<Entry>,
    structural: HashMap<Type, TypeId>,
    nominal: HashMap<String, TypeId>,
    laid_out: usize,
    total_words: usize,
}

impl Default for Types {
    fn default() -> Self {
        let mut types = Self {
            entries: Vec::new(),
            structural: HashMap::new(),
            nominal: HashMap::new(),
            laid_out: 0,
            total_words: 0,
        };
        for ty in built_in_types() {
            types.add(ty).expect("the built-in types are well formed");
        }
        types.lay_out().expect("the built-in types are small");
        types
    }
}

fn built_in_types() -> impl Iterator<Item = Type> {
    use TypeId as T;
    let structure = |name: &str, members: &[(&str, TypeId)]| {
        let members = members.iter().map(|&(name, ty)| Member { name: name.into(), ty }).collect();
        Type::Structure(Structure { name: name.into(), exclusive: false, members })
    };
    let basic = ["void", "bool", "int", "u-int", "char", "float", "*", "NIL"].map(Type::Basic);
    basic.into_iter().chain([
        Type::Vector(T::CHAR),
        structure("m$task", &[("id", T::INT)]),
        structure("structure$member", &[("name", T::NAME), ("offset", T::INT), ("type", T::ANY)]),
        structure("structure$method", &[("name", T::NAME), ("method", T::ANY), ("type", T::ANY)]),
        Type::Strong(T::MEMBER),
        Type::Strong(T::METHOD),
        Type::Vector(T::STRONG_MEMBER),
        Type::Vector(T::STRONG_METHOD),
        Type::Vector(T::ANY),
        structure("structure", &[("size", T::INT), ("members", T::MEMBERS), ("methods", T::METHODS)]),
        structure("strong$structure", &[("structure", T::ANY)]),
        structure("vector", &[("element-type", T::ANY)]),
        structure("strong$vector", &[("element-type", T::ANY), ("number-of-elements", T::INT)]),
        structure("function", &[("result-type", T::ANY), ("argument-types", T::OBJECTS)]),
        structure("**", &[]),
        structure("basic$type", &[("name", T::NAME)]),
    ])
}

impl Type {
    /// The name of a type that is known by its name rather than by its parts.
    pub(crate) fn name(&self) -> Option<&str> {
        match self {
            Type::Structure(Structure { name, .. }) | Type::UserDefined(name) => Some(name),
            _ => None,
        }
    }

    /// The types that a structural type is made of.
    pub(crate) fn parts_mut(&mut self) -> Vec<&mut TypeId> {
        match self {
            Type::Strong(part) | Type::Vector(part) | Type::StrongVector(part, _) => vec![part],
            Type::Function(result, arguments) => arguments.iter_mut().chain([result]).collect(),
            Type::Basic(_) | Type::Structure(_) | Type::UserDefined(_) => Vec::new(),
        }
    }
}

impl Types {
    /// Finds or adds a structural type, or adds a named one. Call [`Self::lay_out`] before asking its size.
    pub fn add(&mut self, mut ty: Type) -> Result<TypeId, TypeError> {
        if let Some(&id) = self.structural.get(&ty) {
            return Ok(id);
        }
        if self.entries.len() >= MAX_TYPES {
            return Err(TypeError::TooMany);
        }
        let mut parts = 1;
        for part in ty.parts_mut() {
            parts += self.entries.get(part.index()).ok_or(TypeError::Malformed)?.parts;
        }
        match &ty {
            _ if parts > MAX_PARTS => return Err(TypeError::TooComplex),
            Type::Strong(id) if self.structure(*id).is_none() => return Err(TypeError::NotStructure),
            Type::Function(_, arguments) if arguments.contains(&TypeId::VOID) => {
                return Err(TypeError::Empty);
            }
            _ => {}
        }
        let id = TypeId(self.entries.len() as u16);
        match ty.name() {
            Some(name) if self.nominal.contains_key(name) => return Err(TypeError::Malformed),
            Some(name) => self.nominal.insert(name.into(), id),
            None => self.structural.insert(ty.clone(), id),
        };
        self.entries.push(Entry { ty, parts, words: None, contents: None });
        Ok(id)
    }

    /// Gives its members to a structure that was added without them and is not yet laid out.
    pub fn set_members(&mut self, id: TypeId, members: Vec<Member>) {
        if let Entry { ty: Type::Structure(structure), contents: None, .. } = &mut self.entries[id.index()] {
            structure.members = members;
        }
    }

    /// Lays out the types added since the last call. After an error, a further call goes on with the rest.
    pub fn lay_out(&mut self) -> Result<(), (TypeId, TypeError)> {
        while self.laid_out < self.entries.len() {
            let id = TypeId(self.laid_out as u16);
            self.laid_out += 1;
            self.find_words(id, 0).and_then(|_| self.find_contents(id, 0)).map_err(|error| (id, error))?;
        }
        Ok(())
    }

    fn find_words(&mut self, id: TypeId, depth: usize) -> Result<Arc<[TypeId]>, TypeError> {
        let entry = self.entries.get(id.index()).ok_or(TypeError::Malformed)?;
        if let Some(words) = &entry.words {
            return Ok(words.clone());
        }
        let words = match entry.ty {
            _ if depth > MAX_STRONG_NESTING => return Err(TypeError::Endless),
            _ if id == TypeId::VOID => Arc::default(),
            Type::Strong(structure) => self.find_contents(structure, depth + 1)?,
            Type::StrongVector(element, length) => {
                let element = self.find_part(element, depth + 1)?;
                self.reserve(element.len() * usize::from(length))?;
                element.repeat(length.into()).into()
            }
            _ => Arc::from([id]),
        };
        self.entries[id.index()].words = Some(words.clone());
        Ok(words)
    }

    fn find_part(&mut self, id: TypeId, depth: usize) -> Result<Arc<[TypeId]>, TypeError> {
        Some(self.find_words(id, depth)?).filter(|words| !words.is_empty()).ok_or(TypeError::Empty)
    }

    fn find_contents(&mut self, id: TypeId, depth: usize) -> Result<Arc<[TypeId]>, TypeError> {
        if let Some(contents) = &self.entries[id.index()].contents {
            return Ok(contents.clone());
        }
        let contents = match self.get(id) {
            &Type::Vector(element) => self.find_part(element, depth)?,
            Type::Structure(structure) => {
                let members: Vec<_> = structure.members.iter().map(|member| member.ty).collect();
                let parts: Result<Vec<_>, _> =
                    members.into_iter().map(|ty| self.find_part(ty, depth)).collect();
                let parts = parts?;
                self.reserve(parts.iter().map(|part| part.len()).sum())?;
                parts.concat().into()
            }
            _ => Arc::default(),
        };
        self.entries[id.index()].contents = Some(contents.clone());
        Ok(contents)
    }

    fn reserve(&mut self, words: usize) -> Result<(), TypeError> {
        if words > u16::MAX.into() {
            return Err(TypeError::TooLarge);
        }
        self.total_words += words;
        if self.total_words > MAX_WORDS_IN_TABLE { Err(TypeError::TooMany) } else { Ok(()) }
    }

    /// Frees the names of the types from index `first` on, which belong to a load that failed.
    pub(crate) fn retire_from(&mut self, first: usize) {
        for (index, entry) in self.entries.iter_mut().enumerate().skip(first) {
            if let Type::Structure(Structure { name, .. }) | Type::UserDefined(name) = &mut entry.ty {
                self.nominal.remove(name);
                *name = format!("retired type {index}");
                self.nominal.insert(name.clone(), TypeId(index as u16));
            }
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = TypeId> + use<> {
        (0..self.entries.len() as u16).map(TypeId)
    }

    pub fn get(&self, id: TypeId) -> &Type {
        &self.entries[id.index()].ty
    }

    /// The structure or user-defined type of this name.
    pub fn named(&self, name: &str) -> Option<TypeId> {
        self.nominal.get(name).copied()
    }

    /// The names of the structures and user-defined types.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.nominal.keys().map(String::as_str)
    }

    /// The structure that describes a built-in type.
    pub fn meta_type(&self, id: TypeId) -> Option<TypeId> {
        Some(match self.get(id) {
            _ if id == TypeId::ANY => TypeId::META_ANY,
            Type::Basic(_) => TypeId::META_BASIC,
            Type::Structure(_) => TypeId::META_STRUCTURE,
            Type::Strong(_) => TypeId::META_STRONG,
            Type::Vector(_) => TypeId::META_VECTOR,
            Type::StrongVector(..) => TypeId::META_STRONG_VECTOR,
            Type::Function(..) => TypeId::META_FUNCTION,
            Type::UserDefined(_) => return None,
        })
    }

    pub fn structure(&self, id: TypeId) -> Option<&Structure> {
        match self.get(id) {
            Type::Structure(structure) => Some(structure),
            _ => None,
        }
    }

    /// The result and argument types of a function type.
    pub fn signature(&self, id: TypeId) -> Option<(TypeId, &[TypeId])> {
        match self.get(id) {
            Type::Function(result, arguments) => Some((*result, arguments)),
            _ => None,
        }
    }

    /// The members of a structure, each with its offset in words.
    pub fn members(&self, id: TypeId) -> impl Iterator<Item = (&Member, usize)> {
        let members = self.structure(id).map_or(&[][..], |structure| &structure.members);
        members.iter().scan(0, |next, member| {
            let offset = *next;
            *next += self.words(member.ty).len();
            Some((member, offset))
        })
    }

    /// The type of each word of a value.
    pub fn words(&self, id: TypeId) -> &[TypeId] {
        self.entries[id.index()].words.as_deref().unwrap_or(&[])
    }

    /// The type of each word of a structure's object, or of one element of a weak vector.
    pub fn contents(&self, id: TypeId) -> &[TypeId] {
        self.entries[id.index()].contents.as_deref().unwrap_or(&[])
    }

    /// Whether values of this type are references to objects.
    pub fn is_weak(&self, id: TypeId) -> bool {
        id >= TypeId::ANY && !matches!(self.get(id), Type::Strong(_) | Type::StrongVector(..))
    }

    pub fn is_user_defined(&self, id: TypeId) -> bool {
        matches!(self.get(id), Type::UserDefined(_))
    }

    /// Whether every value of `inner` is a value of `outer`.
    pub fn includes(&self, outer: TypeId, inner: TypeId) -> bool {
        outer == inner
            || match (self.get(outer), self.get(inner)) {
                _ if outer == TypeId::ANY => self.is_weak(inner),
                _ if inner == TypeId::NIL => self.is_weak(outer),
                (Type::Vector(outer), Type::Vector(inner)) => self.includes(*outer, *inner),
                (Type::StrongVector(outer, n), Type::StrongVector(inner, m)) => {
                    n == m && self.includes(*outer, *inner)
                }
                (Type::Function(outer, passed), Type::Function(inner, taken)) => {
                    self.includes(*outer, *inner) && self.includes_each(taken, passed)
                }
                _ => false,
            }
    }

    pub(crate) fn includes_each(&self, outer: &[TypeId], inner: &[TypeId]) -> bool {
        outer.len() == inner.len()
            && outer.iter().zip(inner).all(|(&outer, &inner)| self.includes(outer, inner))
    }

    /// The type as G writes it.
    pub fn show(&self, id: TypeId) -> String {
        match self.get(id) {
            _ if id == TypeId::TASK => "task".into(),
            Type::Basic(name) => (*name).into(),
            Type::Structure(Structure { name, .. }) | Type::UserDefined(name) => name.clone(),
            Type::Strong(structure) => format!("(strong {})", self.show(*structure)),
            Type::Vector(element) => format!("(vector {})", self.show(*element)),
            Type::StrongVector(element, length) => {
                format!("(strong vector {} {length})", self.show(*element))
            }
            Type::Function(result, arguments) => {
                let arguments: Vec<_> = arguments.iter().map(|&argument| self.show(argument)).collect();
                format!("(function {} ({}))", self.show(*result), arguments.join(" "))
            }
        }
    }
}
