//! Parses the words before a declarator: its base type, qualifiers and attributes.

use super::parser::{Parsed, Parser};
use crate::types::{CHAR_IS_SIGNED, reason};
use crate::{Kind, Type};

const ARITHMETIC: &str = "void char short int long float double signed __signed __signed__ unsigned \
    _Bool _Complex __int128 _Float16 _Float32 _Float64 _Float32x _Float64x _Float128 __float128";
const CONST: &str = "const __const __const__ constexpr";
/// Words that do not change how a value is passed.
const IGNORED: &str = "volatile __volatile __volatile__ restrict __restrict __restrict__ extern register \
    inline __inline __inline__ _Noreturn __extension__ _Nullable _Nonnull _Null_unspecified __cdecl \
    __stdcall _Thread_local thread_local __thread";
const ATTRIBUTES: &str = "__attribute__ __attribute __declspec _Alignas alignas";
const OTHER_KEYWORDS: &str = "struct union enum typedef static _Atomic";

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

/// Whether C itself gives `word` a meaning in a type or a constant.
pub(super) fn is_keyword(word: &str) -> bool {
    [ARITHMETIC, CONST, OTHER_KEYWORDS, "sizeof _Alignof alignof"].iter().any(|words| is_among(words, word))
}

/// Whether an unknown word is likely to be an annotation defined in a header that is not at hand.
pub(super) fn looks_like_macro(word: &str) -> bool {
    word.starts_with("__")
        || (word.starts_with(|first: char| first.is_ascii_uppercase() || first == '_')
            && word.len() > 1
            && !word.contains(char::is_lowercase))
}

pub(super) struct Specifiers {
    pub(super) ty: Type,
    pub(super) is_typedef: bool,
    pub(super) is_static: bool,
    pub(super) attributes: Attributes,
}

/// The attributes that affect layout.
#[derive(Clone, Copy, Default)]
pub(super) struct Attributes {
    pub(super) packed: bool,
    pub(super) alignment: Option<usize>,
    /// `vector_size` or `mode`, after which the base type says nothing about the values.
    pub(super) changes_representation: bool,
    pub(super) vector_size: Option<usize>,
    pub(super) is_ms_abi: bool,
}

impl Parser<'_> {
    /// Whether `word` can begin the specifiers of a declaration.
    pub(super) fn is_type_word(&self, word: &str) -> bool {
        [ARITHMETIC, CONST, IGNORED, ATTRIBUTES, OTHER_KEYWORDS].iter().any(|words| is_among(words, word))
            || self.scope.typedefs.contains_key(word)
    }

    pub(super) fn specifiers(&mut self) -> Parsed<Specifiers> {
        let start = self.token().clone();
        let (mut is_typedef, mut is_static, mut is_const) = (false, false, false);
        let (mut attributes, mut words, mut named) = (Attributes::default(), Vec::new(), None);
        loop {
            is_const |= self.qualifiers(&mut attributes)?;
            let token = self.token().clone();
            let word = &*token.text;
            let needs_type = named.is_none() && words.is_empty();
            if self.eat("typedef") {
                is_typedef = true;
            } else if self.eat("static") {
                is_static = true;
            } else if self.eat("_Atomic") {
                if self.eat("(") {
                    named = Some(self.nested(Self::type_name)?);
                    self.expect(")")?;
                }
            } else if is_typedef && word.starts_with("_Float") && !needs_type && self.peek_at(1) == ";" {
                // glibc defines these names for compilers that lack them.
                break;
            } else if is_among(ARITHMETIC, word) && named.is_none() {
                words.push(self.next().text);
            } else if word == "complex" && words.iter().any(|word| matches!(&**word, "float" | "double")) {
                self.next();
                words.push("_Complex".into());
            } else if needs_type && matches!(word, "struct" | "union" | "enum") {
                named = Some(self.nested(Self::tagged_type)?);
            } else if needs_type && token.is_word() {
                self.next();
                named = self.type_named(word)?;
            } else if named.is_some()
                && (is_among(ARITHMETIC, word) || matches!(word, "struct" | "union" | "enum"))
            {
                return Err(match named.as_ref().map(Type::kind) {
                    Some(Kind::Opaque { reason, .. }) if reason == reason::UNKNOWN => {
                        start.error(format!("unknown word {}. Remove it, or #define it", start.quoted()))
                    }
                    _ => self.expect(";").err().unwrap_or_else(|| self.unexpected("a name")),
                });
            } else {
                break;
            }
        }
        let words: Vec<&str> = words.iter().map(|word| &**word).collect();
        let ty = match named {
            Some(ty) => ty,
            None if words.is_empty() => return Err(self.unexpected("a type")),
            None => arithmetic(&words)
                .ok_or_else(|| start.error(format!("`{}` is not a type", words.join(" "))))?,
        };
        Ok(Specifiers { ty: if is_const { ty.constant() } else { ty }, is_typedef, is_static, attributes })
    }

    /// The type that the word just taken names, or `None` if it is an annotation such as `DRIVER_API`.
    fn type_named(&mut self, word: &str) -> Parsed<Option<Type>> {
        // C++ lets a struct's tag stand alone.
        if let Some(ty) = self.scope.typedefs.get(word).or_else(|| self.scope.tags.get(word)) {
            return Ok(Some(ty.clone()));
        }
        if word == "std" && self.eat("::") {
            return Ok(None);
        }
        if looks_like_macro(word) {
            let after_word = self.position;
            self.skip_group_if("(")?;
            let after_arguments = self.position;
            let is_annotation = self.type_follows()?;
            self.position = if is_annotation { after_arguments } else { after_word };
            if is_annotation {
                return Ok(None);
            }
        }
        Ok(Some(Type::opaque(word, reason::UNKNOWN)))
    }

    /// Whether a type comes after any further annotations. It moves ahead to find out.
    fn type_follows(&mut self) -> Parsed<bool> {
        const MAX_ANNOTATIONS: usize = 16;
        for _ in 0..MAX_ANNOTATIONS {
            if !is_among(CONST, self.peek()) && self.is_type_word(self.peek()) {
                return Ok(true);
            }
            let word = self.next();
            if is_among(CONST, &word.text) {
                continue;
            }
            if !word.is_word() {
                break;
            }
            if self.peek() == "*" {
                return Ok(true);
            }
            if !looks_like_macro(&word.text) {
                return Ok(self.token().is_word());
            }
            self.skip_group_if("(")?;
        }
        Ok(false)
    }

    /// Takes any qualifiers and attributes, and tells whether `const` was among them.
    pub(super) fn qualifiers(&mut self, attributes: &mut Attributes) -> Parsed<bool> {
        let mut is_const = false;
        loop {
            let word = self.peek();
            if is_among(CONST, word) || is_among(IGNORED, word) {
                is_const |= is_among(CONST, &self.next().text);
            } else if !self.attribute(attributes)? {
                return Ok(is_const);
            }
        }
    }

    /// Takes what can follow a declarator.
    pub(super) fn trailing_attributes(
        &mut self,
        attributes: &mut Attributes,
        of_function: bool,
    ) -> Parsed<()> {
        loop {
            let word = self.peek();
            // An unknown annotation on anything but a function could change a layout.
            let unknown = of_function && looks_like_macro(word) && !self.is_type_word(word);
            if unknown || matches!(word, "asm" | "__asm" | "__asm__" | "noexcept" | "throw") {
                self.next();
                self.skip_group_if("(")?;
            } else if !self.attribute(attributes)? {
                return Ok(());
            }
        }
    }

    /// Takes one attribute specifier, if one is next.
    pub(super) fn attribute(&mut self, attributes: &mut Attributes) -> Parsed<bool> {
        if self.peek() == "[" && self.peek_at(1) == "[" {
            self.attribute_list("[", attributes)?;
        } else if self.eat("_Alignas") || self.eat("alignas") {
            self.alignment(attributes)?;
        } else if is_among(ATTRIBUTES, self.peek()) {
            self.next();
            self.attribute_list("(", attributes)?;
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn attribute_list(&mut self, open: &str, attributes: &mut Attributes) -> Parsed<()> {
        let start = self.position;
        self.skip_group_if(open)?;
        let end = std::mem::replace(&mut self.position, start);
        while self.position < end {
            match self.next().text.trim_matches('_') {
                "packed" => attributes.packed = true,
                "ms_abi" => attributes.is_ms_abi = cfg!(target_arch = "x86_64"),
                "vector_size" => {
                    attributes.changes_representation = true;
                    attributes.vector_size = self.constant().ok().and_then(|size| size.try_into().ok());
                }
                "ext_vector_type" | "mode" => attributes.changes_representation = true,
                "aligned" => self.alignment(attributes)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn alignment(&mut self, attributes: &mut Attributes) -> Parsed<()> {
        const LARGEST_NATURAL: usize = 16;
        let mut alignment = LARGEST_NATURAL;
        if self.eat("(") {
            alignment = if self.is_type_word(self.peek()) {
                self.nested(Self::type_name)?.alignment()
            } else {
                self.constant()?.try_into().unwrap_or(0)
            };
            if !alignment.is_power_of_two() || alignment > 1 << 16 {
                return Err(self.token().error("an alignment must be a power of two, up to 65536"));
            }
            self.expect(")")?;
        }
        attributes.alignment = attributes.alignment.max(Some(alignment));
        Ok(())
    }
}

/// The type that keywords such as `unsigned long int` spell, in any order.
fn arithmetic(words: &[&str]) -> Option<Type> {
    let is_sign = |word: &&str| matches!(word.trim_matches('_'), "signed" | "unsigned");
    let (signs, mut rest): (Vec<&str>, Vec<&str>) = words.iter().copied().partition(is_sign);
    rest.sort_unstable();
    let unsigned = signs == ["unsigned"];
    let integer = |size, name: &str| {
        Type::int(size, !unsigned).named(&format!("{}{name}", if unsigned { "unsigned " } else { "" }))
    };
    let opaque = || Type::opaque(&words.join(" "), reason::NUMBER);
    Some(match (signs.len(), &rest[..]) {
        (0, ["void"]) => Kind::Void.into(),
        (0, ["_Bool"]) => Kind::Bool.into(),
        (0, ["float" | "_Float32"]) => Kind::Float.into(),
        (0, ["double" | "_Float64" | "_Float32x"]) => Kind::Double.into(),
        (0, ["char"]) => Type::int(1, CHAR_IS_SIGNED).named("char"),
        (1, ["char"]) => {
            Type::int(1, !unsigned).named(if unsigned { "unsigned char" } else { "signed char" })
        }
        (0 | 1, ["short"] | ["int", "short"]) => integer(2, "short"),
        (0 | 1, [] | ["int"]) => integer(4, "int"),
        (0 | 1, ["long"] | ["int", "long"]) => integer(8, "long"),
        (0 | 1, ["long", "long"] | ["int", "long", "long"]) => integer(8, "long long"),
        (0 | 1, ["__int128"]) | (0, ["double", "long"] | ["_Float64x" | "_Float128" | "__float128"]) => {
            opaque().taking(16, 16)
        }
        (0, ["_Float16"]) => opaque().taking(2, 2),
        (0, ["_Complex", part @ ..]) => match arithmetic(part).and_then(|part| part.extent()) {
            Some(size) => opaque().taking(2 * size, size),
            None => opaque(),
        },
        _ => return None,
    })
}
