//! Looks up constants and types by name, in headers and debug information together.

use std::collections::{HashMap, HashSet};

use super::lexer::{self, Token};
use super::macros::TOKEN_BUDGET;
use super::number::{Number, unescape};
use super::parser::Parser;
use super::{Declarations, Scope};
use crate::names::CompiledNames;
use crate::types::reason;
use crate::{Kind, Type, Value};

/// Each lookup gives `None` if the text has a name that is unknown here, and so may be another library's.
pub(crate) struct Glossary {
    scope: Scope,
    ambiguous: HashSet<String>,
    /// The names of constants, by their upper case.
    spellings: Option<HashMap<String, Vec<String>>>,
    /// The constants that have been asked for by name.
    values: HashMap<String, Value>,
}

impl Glossary {
    /// The compiler's word beats a header's.
    pub(crate) fn new(declarations: &Declarations, compiled: &CompiledNames) -> Self {
        let mut scope = Scope::clone(&declarations.0);
        let is_defined = |ty: &Type| !matches!(ty.defined().kind(), Kind::Opaque { .. });
        for (known, more) in [(&mut scope.typedefs, &compiled.typedefs), (&mut scope.tags, &compiled.tags)] {
            for (name, ty) in more {
                if is_defined(ty) || !known.contains_key(name) {
                    known.insert(name.clone(), ty.clone());
                }
            }
        }
        let mut ambiguous = compiled.ambiguous.clone();
        // A header settles which one is meant.
        ambiguous.retain(|name| !scope.constants.contains_key(name) && !scope.macros.is_defined(name));
        let is_clear = |name: &String| !compiled.ambiguous.contains(name);
        for (name, value) in compiled.enumerators.iter().filter(|(name, _)| is_clear(name)) {
            scope.constants.insert(name.clone(), Number::fitting(*value));
        }
        for (_, definition) in compiled.macros.iter().filter(|(name, _)| is_clear(name)) {
            if let [name, body @ ..] = &tokens(definition).unwrap_or_default()[..] {
                _ = scope.macros.define(name, body);
            }
        }
        Self { scope, ambiguous, spellings: None, values: HashMap::new() }
    }

    pub(crate) fn constant(&mut self, text: &str) -> Option<Result<Value, String>> {
        if let Some(value) = self.values.get(text) {
            return Some(Ok(value.clone()));
        }
        let value = self.expand(text)?.and_then(|tokens| {
            let literal = |token: &Token| Some(unescape(token.text.strip_prefix('"')?.strip_suffix('"')?));
            let bare = tokens.iter().filter(|token| !token.is("(") && !token.is(")"));
            match bare.map(literal).collect::<Option<Vec<_>>>() {
                _ if tokens.is_empty() => Err("it is defined, but has no value".to_owned()),
                Some(strings) if !strings.is_empty() => Ok(Value::Bytes(strings.concat())),
                _ => (Parser::new(&mut self.scope, "", tokens).lone_number().map(Value::from))
                    .map_err(|error| format!("it is not a constant: {}", error.reason)),
            }
        });
        if let Ok(value) = &value
            && (self.scope.constants.contains_key(text) || self.scope.macros.is_defined(text))
        {
            self.values.insert(text.to_owned(), value.clone());
        }
        Some(value)
    }

    pub(crate) fn type_named(&mut self, text: &str) -> Option<Result<Type, String>> {
        Some(self.expand(text)?.and_then(|tokens| {
            let ty = Parser::new(&mut self.scope, "", tokens).lone_type();
            let ty = self.scope.complete(&ty.map_err(|error| format!("it is not a type: {}", error.reason))?);
            match ty.defined().kind() {
                Kind::Opaque { reason, .. } if reason == reason::INCOMPLETE => {
                    Err(format!("{ty} is {reason}. Declare the header that defines it (--declare)"))
                }
                _ => Ok(ty.defined()),
            }
        }))
    }

    /// The names of the typedefs of the struct or union `tag`.
    pub(crate) fn aliases(&self, tag: &str) -> Vec<String> {
        let aliases = self.scope.typedefs.iter().filter(|(_, ty)| ty.tag() == Some(tag));
        aliases.map(|(name, _)| name.clone()).collect()
    }

    /// How C spells the constant that `name` stands for, where case may differ and `-` stand for `_`.
    pub(crate) fn spelling(&mut self, name: &str) -> Option<Result<String, String>> {
        let Self { scope, ambiguous, spellings, .. } = self;
        let spellings = spellings.get_or_insert_with(|| {
            let mut spellings: HashMap<_, Vec<_>> = HashMap::new();
            let names = scope.constants.keys().chain(&*ambiguous).map(String::as_str);
            for name in names.chain(scope.macros.plain_names()).collect::<HashSet<_>>() {
                spellings.entry(name.to_ascii_uppercase()).or_default().push(name.to_owned());
            }
            spellings
        });
        Some(match &spellings.get(&name.replace('-', "_").to_ascii_uppercase())?[..] {
            [only] => Ok(only.clone()),
            several if several.iter().any(|known| known == name) => Ok(name.to_owned()),
            several => Err(format!("{name} could be {}; give its name in a string", several.join(" or "))),
        })
    }

    fn expand(&self, text: &str) -> Option<Result<Vec<Token>, String>> {
        let given = tokens(text).filter(|tokens| !tokens.is_empty())?;
        let scope = &self.scope;
        let is_known = |token: &Token| {
            let name = &*token.text;
            [&scope.typedefs, &scope.tags].iter().any(|names| names.contains_key(name))
                || scope.constants.contains_key(name)
                || scope.macros.is_defined(name)
                || self.ambiguous.contains(name)
                || super::specifiers::is_keyword(name)
        };
        // The names after `offsetof` are members.
        let mut words =
            given.iter().take_while(|token| !token.is("offsetof")).filter(|token| token.is_word());
        if !words.all(is_known) {
            return None;
        }
        let expanded = scope.macros.expand(&given, &mut { TOKEN_BUDGET }).map_err(|error| error.reason);
        Some(expanded.and_then(|tokens| match tokens.iter().find(|token| self.ambiguous.contains(&*token.text)) {
            Some(name) => Err(format!(
                "the library's files give {} different values. Declare the header that you mean (--declare)",
                name.text
            )),
            // Reading a definition would add it to the names.
            None if tokens.iter().any(|token| token.is("{")) => Err("a definition is not a name".to_owned()),
            None => Ok(tokens),
        }))
    }
}

fn tokens(text: &str) -> Option<Vec<Token>> {
    Some(lexer::lines("", text).ok()?.concat())
}
