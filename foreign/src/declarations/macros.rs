//! Defines and expands preprocessor macros.

use std::collections::HashMap;
use std::sync::Arc;

use super::lexer::Token;
use crate::DeclareError;

const MAX_NESTING: usize = 64;

/// How many tokens the macros of one header may produce, so that one that doubles itself ends.
pub(super) const TOKEN_BUDGET: usize = 1_000_000;

#[derive(Clone, Default)]
pub(super) struct Macros(HashMap<Arc<str>, Arc<Macro>>);

struct Macro {
    /// `None` for a macro that takes no parentheses. `...` is named `__VA_ARGS__`.
    parameters: Option<Vec<Arc<str>>>,
    variadic: bool,
    body: Vec<Token>,
}

impl Macros {
    /// Takes what follows `#define`.
    pub(super) fn define(&mut self, name: &Token, rest: &[Token]) -> Result<(), DeclareError> {
        let mut definition = Macro { parameters: None, variadic: false, body: rest.to_vec() };
        if rest.first().is_some_and(|open| open.is("(") && !open.spaced) {
            let close = (rest.iter().position(|token| token.is(")")))
                .ok_or_else(|| name.error("this macro's parameters are never closed. Add `)`"))?;
            let name_of = |tokens: &[Token]| {
                Some(if tokens.first()?.is("...") { "__VA_ARGS__".into() } else { tokens[0].text.clone() })
            };
            definition.parameters =
                Some(rest[1..close].split(|token| token.is(",")).filter_map(name_of).collect());
            definition.variadic = rest[close - 1].is("...");
            definition.body.drain(..=close);
        }
        self.0.insert(name.text.clone(), Arc::new(definition));
        Ok(())
    }

    pub(super) fn undefine(&mut self, name: &str) {
        self.0.remove(name);
    }

    pub(super) fn is_defined(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// The macros that take no arguments.
    pub(super) fn plain_names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, definition)| definition.parameters.is_none()).map(|(name, _)| &**name)
    }

    pub(super) fn expand(&self, tokens: &[Token], budget: &mut usize) -> Result<Vec<Token>, DeclareError> {
        let mut out = Vec::new();
        Expansion { macros: self, active: Vec::new(), nesting: 0, budget }.expand(tokens, &mut out)?;
        Ok(out)
    }
}

struct Expansion<'a> {
    macros: &'a Macros,
    /// The macros being expanded, which stand for themselves inside their own bodies.
    active: Vec<Arc<str>>,
    nesting: usize,
    budget: &'a mut usize,
}

impl Expansion<'_> {
    fn expand(&mut self, mut tokens: &[Token], out: &mut Vec<Token>) -> Result<(), DeclareError> {
        while let Some((first, rest)) = tokens.split_first() {
            tokens = rest;
            let mut pending = Some(first.clone());
            // An expansion may end in the name of a macro whose arguments come after it.
            while let Some(name) = pending.take() {
                let before_parenthesis = |tokens: &[Token]| tokens.first().is_some_and(|next| next.is("("));
                let definition = self.macros.0.get(&name.text).filter(|definition| {
                    !self.active.contains(&name.text)
                        && (definition.parameters.is_none() || before_parenthesis(tokens))
                });
                let Some(definition) = definition else {
                    out.push(name);
                    break;
                };
                let arguments = take_arguments(&name, definition, &mut tokens)?;
                let start = out.len();
                self.apply(&name, definition, &arguments, out)?;
                let takes_arguments = |last: &mut Token| {
                    last.text != name.text
                        && self.macros.0.get(&last.text).is_some_and(|next| next.parameters.is_some())
                };
                if out.len() > start && before_parenthesis(tokens) {
                    pending = out.pop_if(takes_arguments);
                }
            }
        }
        Ok(())
    }

    fn apply(
        &mut self,
        name: &Token,
        definition: &Macro,
        arguments: &[&[Token]],
        out: &mut Vec<Token>,
    ) -> Result<(), DeclareError> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            return Err(name.error(format!("macros are nested more than {MAX_NESTING} deep")));
        }
        let body = self.substitute(name, definition, arguments)?;
        self.active.push(name.text.clone());
        self.expand(&body, out)?;
        self.active.pop();
        self.nesting -= 1;
        Ok(())
    }

    /// The macro's body with its arguments put in, placed where the macro is used.
    fn substitute(
        &mut self,
        name: &Token,
        definition: &Macro,
        arguments: &[&[Token]],
    ) -> Result<Vec<Token>, DeclareError> {
        let argument = |token: &Token| {
            let index =
                definition.parameters.as_ref()?.iter().position(|parameter| *parameter == token.text)?;
            Some(arguments.get(index).copied().unwrap_or_default())
        };
        let mut body: Vec<Token> = Vec::new();
        let mut previous_len = 0;
        for (index, token) in definition.body.iter().enumerate() {
            let after = |text| index > 0 && definition.body[index - 1].is(text);
            let before_paste = definition.body.get(index + 1).is_some_and(|next| next.is("##"));
            let mut piece = Vec::new();
            match argument(token) {
                _ if token.is("##") || token.is("#") => continue,
                Some(tokens) if after("#") => piece.push(name.with_text(stringify(tokens))),
                Some(tokens) if after("##") || before_paste => piece.extend_from_slice(tokens),
                Some(tokens) => self.expand(tokens, &mut piece)?,
                None => piece.push(Token { spaced: token.spaced, ..name.with_text(token.text.clone()) }),
            }
            let cost = piece.iter().map(|token| 1 + token.text.len() / 16).sum::<usize>().max(1);
            *self.budget = (self.budget.checked_sub(cost))
                .ok_or_else(|| name.error(format!("macros expand to more than {TOKEN_BUDGET} tokens")))?;
            if after("##")
                && previous_len > 0
                && let Some(right) = piece.first_mut()
                && let Some(left) = body.pop_if(|left| !left.is(","))
            {
                right.text = format!("{}{}", left.text, right.text).into();
            }
            previous_len = piece.len() + if after("##") { previous_len } else { 0 };
            body.append(&mut piece);
        }
        Ok(body)
    }
}

/// Takes `(a, b)` off the front of `tokens`, if the macro has parameters.
fn take_arguments<'t>(
    name: &Token,
    definition: &Macro,
    tokens: &mut &'t [Token],
) -> Result<Vec<&'t [Token]>, DeclareError> {
    let Some(parameters) = &definition.parameters else { return Ok(Vec::new()) };
    let (all, mut arguments, mut start, mut depth) = (*tokens, Vec::new(), 1, 0);
    for (index, token) in all.iter().enumerate() {
        let in_rest = definition.variadic && arguments.len() + 1 >= parameters.len();
        match &*token.text {
            "(" => depth += 1,
            ")" if depth > 1 => depth -= 1,
            ")" => {
                arguments.push(&all[start..index]);
                *tokens = &all[index + 1..];
                return Ok(arguments);
            }
            "," if depth == 1 && !in_rest => {
                arguments.push(&all[start..index]);
                start = index + 1;
            }
            _ => {}
        }
    }
    Err(name.error(format!("the arguments of {} are never closed. Add `)`", name.quoted())))
}

fn stringify(tokens: &[Token]) -> String {
    let spell = |(index, token): (usize, &Token)| {
        let space = if index > 0 && token.spaced { " " } else { "" };
        format!("{space}{}", token.text.replace('\\', "\\\\").replace('"', "\\\""))
    };
    format!("\"{}\"", tokens.iter().enumerate().map(spell).collect::<String>())
}
