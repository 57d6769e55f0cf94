//! Parses C declarations and their declarators.

use super::Scope;
use super::lexer::Token;
use super::preprocessor::PACK;
use super::specifiers::{Attributes, looks_like_macro};
use crate::types::{Abi, MAX_DEPTH, reason};
use crate::{DeclareError, Kind, Parameter, Signature, Type};

pub(super) type Parsed<T> = Result<T, DeclareError>;

const MAX_NESTING: usize = 64;

pub(super) struct Parser<'s> {
    pub(super) scope: &'s mut Scope,
    /// The last token is empty, and is never passed.
    tokens: Vec<Token>,
    pub(super) position: usize,
    nesting: usize,
    pub(super) in_condition: bool,
    /// The alignment limits of `#pragma pack`. The last is in force.
    pub(super) packing: Vec<Option<usize>>,
}

/// One step from a declaration's base type towards the type of its name.
enum Step {
    Pointer { is_const: bool },
    Array(Option<usize>),
    Function { parameters: Vec<Parameter>, variadic: bool },
}

/// Where a declarator stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Parameter,
    Other,
}

impl<'s> Parser<'s> {
    pub(super) fn new(scope: &'s mut Scope, file: &str, mut tokens: Vec<Token>) -> Self {
        let empty = || Token { text: "".into(), file: file.into(), line: 1, spaced: true, is_system: false };
        tokens.push(tokens.last().map_or_else(empty, |last| last.with_text("")));
        Self { scope, tokens, position: 0, nesting: 0, in_condition: false, packing: Vec::new() }
    }

    pub(super) fn file(mut self) -> Parsed<()> {
        let mut linkage_blocks = Vec::new();
        while !self.peek().is_empty() {
            if self.peek() == "extern" && self.peek_at(1).starts_with('"') {
                self.position += 2;
                if self.peek() == "{" {
                    linkage_blocks.push(self.next());
                }
            } else if self.peek() == "}" && linkage_blocks.pop().is_some() {
                self.next();
            } else if !self.non_declaration()? {
                let (start, is_system) = (self.position, self.token().is_system);
                match self.declaration() {
                    // What a driver's header does not use must not keep it from loading.
                    Err(_) if is_system => self.skip_declaration(start)?,
                    outcome => outcome?,
                }
            }
        }
        linkage_blocks.pop().map_or(Ok(()), |open| Err(open.error("this `{` is never closed")))
    }

    fn skip_declaration(&mut self, start: usize) -> Parsed<()> {
        self.position = start;
        self.skip_until(&[";", "{"])?;
        let is_function = self.position > start && self.tokens[self.position - 1].is(")");
        self.skip_group_if("{")?;
        if !is_function {
            self.skip_until(&[";"])?;
        }
        self.eat(";");
        Ok(())
    }

    /// All the tokens as the name of one type.
    pub(super) fn lone_type(mut self) -> Parsed<Type> {
        let start = self.token().clone();
        let ty = self.type_name()?;
        require_known(&ty, &start)?;
        self.expect("").map(|()| ty)
    }

    /// Passes over what can stand among declarations and declares nothing, and tells whether there was any.
    pub(super) fn non_declaration(&mut self) -> Parsed<bool> {
        if self.eat("_Static_assert") || self.eat("static_assert") || self.eat("_Pragma") {
            self.skip_group_if("(")?;
        } else if self.eat(PACK) {
            self.pack()?;
        } else if matches!(self.peek(), "class" | "namespace" | "template" | "using")
            && !self.is_type_word(self.peek())
        {
            let word = self.token();
            return Err(
                word.error(format!("{} is C++. Declare only the library's C functions", word.quoted()))
            );
        } else {
            return Ok(self.eat(";"));
        }
        Ok(true)
    }

    fn declaration(&mut self) -> Parsed<()> {
        let start = self.token().clone();
        let specifiers = self.specifiers()?;
        if self.peek() == ";" {
            return require_known(&specifiers.ty, &start);
        }
        loop {
            let mut attributes = specifiers.attributes;
            let (name, ty) = self.declarator(specifiers.ty.clone(), Role::Other, &mut attributes)?;
            let Some(name) = name else {
                require_known(&specifiers.ty, &start)?;
                return Err(self.unexpected("a name"));
            };
            let is_function = matches!(ty.kind(), Kind::Function(_));
            if specifiers.is_typedef {
                let alignment = attributes.alignment.filter(|alignment| *alignment != ty.alignment());
                let ty = ty.clone().aliased(&name.text).detailed(|details| {
                    details.alignment = alignment.or(details.alignment);
                    details.stays_handle |= alignment.is_some() || name.is_system;
                });
                if !name.is_system || !self.scope.typedefs.contains_key(&*name.text) {
                    self.scope.typedefs.insert(name.text.to_string(), ty);
                }
            } else if !specifiers.is_static {
                require_known(
                    if let Kind::Function(signature) = ty.kind() { &signature.result } else { &ty },
                    &start,
                )?;
                let symbols =
                    if start.is_system { &mut self.scope.system_symbols } else { &mut self.scope.symbols };
                symbols.insert(name.text.to_string(), ty.clone());
            }
            if is_function && self.peek() == "{" {
                return self.skip_group_if("{");
            }
            if self.eat("=") {
                let initializer = self.position;
                if ty.is_const()
                    && (ty.is_integer() || ty.is_float())
                    && let Ok(value) = self.number()
                {
                    self.scope.constants.insert(name.text.to_string(), value.cast(&ty));
                }
                self.position = initializer;
                self.skip_until(&[",", ";"])?;
            }
            if !self.eat(",") {
                return self.expect(";");
            }
        }
    }

    pub(super) fn type_name(&mut self) -> Parsed<Type> {
        let mut specifiers = self.specifiers()?;
        match self.declarator(specifiers.ty, Role::Other, &mut specifiers.attributes)? {
            (None, ty) => Ok(ty),
            (Some(name), _) => {
                Err(name.error(format!("expected the end of a type, found {}", name.quoted())))
            }
        }
    }

    /// The name being declared, if there is one, and its type.
    pub(super) fn declarator(
        &mut self,
        mut ty: Type,
        role: Role,
        attributes: &mut Attributes,
    ) -> Parsed<(Option<Token>, Type)> {
        let (name, steps) = self.steps(role, attributes)?;
        if attributes.changes_representation {
            ty = Type::opaque("vector", reason::VECTOR);
            // The alignment of a wider one depends on the compiler's flags.
            if let Some(size @ (2 | 4 | 8 | 16)) = attributes.vector_size {
                ty = ty.taking(size, size);
            }
        }
        for step in steps {
            ty = match step {
                Step::Pointer { is_const: true } => ty.pointer().constant(),
                Step::Pointer { is_const: false } => ty.pointer(),
                Step::Array(len) => {
                    ty.array(len.unwrap_or(0)).detailed(|it| it.is_zero_length = len == Some(0))
                }
                Step::Function { parameters, variadic } => {
                    let abi = if attributes.is_ms_abi { Abi::Microsoft } else { Abi::Native };
                    let function = Type::from(Kind::Function(Signature { result: ty, parameters, variadic }));
                    function.detailed(|details| details.convention.abi = abi)
                }
            };
            self.check_depth(&ty)?;
        }
        self.check_depth(&ty).map(|()| (name, ty))
    }

    fn check_depth(&self, ty: &Type) -> Parsed<()> {
        if ty.depth() > MAX_DEPTH {
            return Err(self.token().error(format!("this type is nested more than {MAX_DEPTH} deep")));
        }
        Ok(())
    }

    fn steps(&mut self, role: Role, attributes: &mut Attributes) -> Parsed<(Option<Token>, Vec<Step>)> {
        let mut steps = Vec::new();
        self.qualifiers(attributes)?;
        while self.eat("*") || self.eat("&") {
            steps.push(Step::Pointer { is_const: self.qualifiers(attributes)? });
        }
        if self.at_calling_convention() {
            self.next();
            while self.eat("*") {
                steps.push(Step::Pointer { is_const: self.qualifiers(attributes)? });
            }
        }
        let (mut name, mut inner) = (None, Vec::new());
        let encloses_declarator = matches!(self.peek_at(1), "*" | "(" | "&")
            || (self.token_at(1).is_word() && !self.is_type_word(self.peek_at(1)));
        if self.peek() == "(" && encloses_declarator {
            self.next();
            (name, inner) = self.nested(|parser| parser.steps(role, attributes))?;
            self.expect(")")?;
        } else if self.token().is_word() {
            name = Some(self.next());
        }
        let first_suffix = steps.len();
        loop {
            if self.peek() == "[" && self.peek_at(1) != "[" {
                steps.push(Step::Array(self.array_length(role)?));
            } else if self.eat("(") {
                steps.push(self.nested(Self::parameters)?);
            } else {
                break;
            }
        }
        steps[first_suffix..].reverse();
        self.trailing_attributes(attributes, matches!(steps.last(), Some(Step::Function { .. })))?;
        steps.append(&mut inner);
        Ok((name, steps))
    }

    /// Whether the next word is a macro from a header that is not at hand, as in `int WINAPI f(void)`.
    fn at_calling_convention(&self) -> bool {
        let next = self.token_at(1);
        let names_function = next.is_word()
            && self.peek_at(2) == "("
            && !looks_like_macro(&next.text)
            && !self.is_type_word(&next.text);
        looks_like_macro(self.peek()) && (next.is("*") || names_function)
    }

    fn array_length(&mut self, role: Role) -> Parsed<Option<usize>> {
        let open = self.position;
        self.next();
        while self.eat("static") || self.qualifiers(&mut Attributes::default())? {}
        if self.eat("]") {
            return Ok(None);
        }
        match self.constant() {
            Ok(len) => {
                let len =
                    len.try_into().map_err(|_| self.token().error("an array's length cannot be negative"))?;
                self.expect("]").map(|()| Some(len))
            }
            // A parameter's length may be another parameter, and it is a pointer whatever its length.
            Err(_) if role == Role::Parameter => {
                self.position = open;
                self.skip_group_if("[").map(|()| None)
            }
            Err(error) => Err(error),
        }
    }

    /// What follows the `(` of a function.
    fn parameters(&mut self) -> Parsed<Step> {
        let (mut parameters, mut variadic) = (Vec::new(), false);
        while self.peek() != ")" {
            if self.eat("...") {
                variadic = true;
                break;
            }
            let start = self.token().clone();
            let mut specifiers = self.specifiers()?;
            let (name, ty) = self.declarator(specifiers.ty, Role::Parameter, &mut specifiers.attributes)?;
            if *ty.kind() == Kind::Void {
                if name.is_none() && parameters.is_empty() && self.peek() == ")" {
                    break;
                }
                return Err(start.error("a parameter cannot be void"));
            }
            let ty = ty.decayed();
            require_known(&ty, &start)?;
            parameters.push(Parameter { name: name.map(|name| name.text.to_string()), ty });
            if self.eat("=") {
                self.skip_until(&[",", ")"])?;
            }
            if !self.eat(",") {
                break;
            }
            if self.peek() == ")" {
                return Err(self.unexpected("a parameter"));
            }
        }
        self.expect(")").map(|()| Step::Function { parameters, variadic })
    }

    /// Runs a rule that can recurse, within a limit that keeps the stack from overflowing.
    pub(super) fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.nesting == MAX_NESTING {
            return Err(self.token().error(format!("this is nested more than {MAX_NESTING} deep")));
        }
        self.nesting += 1;
        let result = rule(self);
        self.nesting -= 1;
        result
    }

    pub(super) fn token_at(&self, ahead: usize) -> &Token {
        &self.tokens[(self.position + ahead).min(self.tokens.len() - 1)]
    }

    pub(super) fn token(&self) -> &Token {
        self.token_at(0)
    }

    pub(super) fn peek_at(&self, ahead: usize) -> &str {
        &self.token_at(ahead).text
    }

    pub(super) fn peek(&self) -> &str {
        self.peek_at(0)
    }

    pub(super) fn next(&mut self) -> Token {
        let token = self.token().clone();
        self.position = (self.position + 1).min(self.tokens.len() - 1);
        token
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        self.peek() == text && self.next().is(text)
    }

    /// Takes `text`, where the empty text is the end of the input.
    pub(super) fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) {
            return Ok(());
        }
        // What is missing belongs after the last good token, which may be on an earlier line.
        let last = &self.tokens[self.position.saturating_sub(1)];
        let (wanted, found) = (last.with_text(text).quoted(), self.token().quoted());
        Err(last.error(format!("expected {wanted} after {}, found {found}", last.quoted())))
    }

    pub(super) fn unexpected(&self, wanted: &str) -> DeclareError {
        self.token().error(format!("expected {wanted}, found {}", self.token().quoted()))
    }

    /// If the next token is the bracket `open`, passes over it and all up to its partner.
    pub(super) fn skip_group_if(&mut self, open: &str) -> Parsed<()> {
        if self.peek() != open {
            return Ok(());
        }
        let (start, mut depth) = (self.next(), 1);
        while depth > 0 {
            match &*self.next().text {
                "(" | "[" | "{" => depth += 1,
                ")" | "]" | "}" => depth -= 1,
                "" => return Err(start.error(format!("this `{open}` is never closed"))),
                _ => {}
            }
        }
        Ok(())
    }

    /// Passes over an expression, up to one of `ends` outside brackets.
    pub(super) fn skip_until(&mut self, ends: &[&str]) -> Parsed<()> {
        while !ends.contains(&self.peek()) && !self.peek().is_empty() {
            match ["(", "[", "{"].into_iter().find(|open| *open == self.peek()) {
                Some(open) => self.skip_group_if(open)?,
                None => drop(self.next()),
            }
        }
        Ok(())
    }
}

/// An unknown name will do behind a pointer, but nothing can be passed as one.
fn require_known(ty: &Type, place: &Token) -> Parsed<()> {
    match ty.element().kind() {
        Kind::Opaque { tag, reason } if reason == reason::UNKNOWN => Err(place.error(format!(
            "unknown type {}. Add its typedef above this line, or declare the header that has it first",
            place.with_text(tag.as_str()).quoted()
        ))),
        _ => Ok(()),
    }
}
