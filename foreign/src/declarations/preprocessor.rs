//! Carries out the `#` lines of a header.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::Scope;
use super::lexer::{self, Token};
use super::macros::{Macros, TOKEN_BUDGET};
use super::parser::Parser;
use crate::DeclareError;

/// Stands for `#pragma pack` among the tokens, before its parentheses. No source can spell it.
pub(super) const PACK: &str = "#pack";

const MAX_INCLUDE_DEPTH: usize = 32;

/// The tokens that a header gives the parser. `#include` looks in `folder`.
pub(super) fn run(
    macros: &mut Macros,
    name: &str,
    folder: Option<&Path>,
    text: &str,
) -> Result<Vec<Token>, DeclareError> {
    let mut preprocessor =
        Preprocessor { macros, out: Vec::new(), included: HashSet::new(), budget: TOKEN_BUDGET };
    preprocessor.included.extend(folder.and_then(|_| Path::new(name).canonicalize().ok()));
    preprocessor.file(name, folder, text, 0)?;
    Ok(preprocessor.out)
}

struct Preprocessor<'a> {
    macros: &'a mut Macros,
    out: Vec<Token>,
    /// Each file is read once, with or without a guard.
    included: HashSet<PathBuf>,
    budget: usize,
}

/// An open `#if`.
struct Conditional {
    start: Token,
    reading: bool,
    /// Whether later branches are to be skipped.
    settled: bool,
}

impl Preprocessor<'_> {
    fn file(
        &mut self,
        name: &str,
        folder: Option<&Path>,
        text: &str,
        depth: usize,
    ) -> Result<(), DeclareError> {
        let mut open: Vec<Conditional> = Vec::new();
        // Lines are expanded together, since a macro's arguments can span them.
        let mut pending = Vec::new();
        for line in lexer::lines(name, text)? {
            let reading = open.last().is_none_or(|conditional| conditional.reading);
            if !line[0].is("#") {
                pending.extend(line.into_iter().filter(|_| reading));
                continue;
            }
            let [_, directive, rest @ ..] = &line[..] else { continue };
            let unmatched = || directive.error(format!("#{} has no #if before it", directive.text));
            match &*directive.text {
                "if" | "ifdef" | "ifndef" => {
                    let holds = reading && self.condition(directive, rest)?;
                    open.push(Conditional {
                        start: directive.clone(),
                        reading: holds,
                        settled: holds || !reading,
                    });
                }
                "elif" | "elifdef" | "elifndef" | "else" => {
                    let conditional = open.last_mut().ok_or_else(unmatched)?;
                    conditional.reading =
                        !conditional.settled && (directive.is("else") || self.condition(directive, rest)?);
                    conditional.settled |= conditional.reading;
                }
                "endif" => drop(open.pop().ok_or_else(unmatched)?),
                _ if reading => {
                    self.emit(&std::mem::take(&mut pending))?;
                    self.directive(directive, rest, folder, depth)?;
                }
                _ => {}
            }
        }
        match open.last() {
            Some(conditional) => Err(conditional.start.error("this #if is never closed. Add #endif")),
            None => self.emit(&pending),
        }
    }

    fn emit(&mut self, tokens: &[Token]) -> Result<(), DeclareError> {
        self.out.extend(self.macros.expand(tokens, &mut self.budget)?);
        Ok(())
    }

    fn directive(
        &mut self,
        directive: &Token,
        rest: &[Token],
        folder: Option<&Path>,
        depth: usize,
    ) -> Result<(), DeclareError> {
        match (&*directive.text, rest) {
            ("define", [name, body @ ..]) if name.is_word() => self.macros.define(name, body)?,
            ("undef", [name, ..]) => self.macros.undefine(&name.text),
            ("define" | "undef", _) => {
                return Err(directive.error(format!("#{} needs a name", directive.text)));
            }
            ("include", [target, ..]) => {
                // A header that is not at hand is passed over. If it mattered, an unknown type will say so.
                if let Some(path) = folder.and_then(|folder| locate(folder, rest))
                    && self.included.insert(path.canonicalize().unwrap_or_else(|_| path.clone()))
                {
                    if depth == MAX_INCLUDE_DEPTH {
                        return Err(
                            target.error(format!("#include is nested more than {MAX_INCLUDE_DEPTH} deep"))
                        );
                    }
                    let text = lexer::read(&path)
                        .map_err(|why| target.error(format!("{}: {why}", target.quoted())))?;
                    self.file(&path.to_string_lossy(), path.parent(), &text, depth + 1)?;
                }
            }
            ("pragma", [pack, arguments @ ..]) if pack.is("pack") => {
                self.out.push(pack.with_text(PACK));
                self.emit(arguments)?;
            }
            ("error", _) => {
                let words: Vec<_> = rest.iter().map(|token| &*token.text).collect();
                return Err(directive.error(format!("#error {}", lexer::printable(&words.join(" ")))));
            }
            _ => {}
        }
        Ok(())
    }

    fn condition(&mut self, directive: &Token, mut rest: &[Token]) -> Result<bool, DeclareError> {
        let first =
            rest.first().ok_or_else(|| directive.error(format!("#{} needs a condition", directive.text)))?;
        if directive.text.ends_with("def") {
            return Ok(self.macros.is_defined(&first.text) != directive.text.ends_with("ndef"));
        }
        let mut tokens = Vec::new();
        loop {
            let (name, after) = match rest {
                [defined, open, name, _, after @ ..] if defined.is("defined") && open.is("(") => {
                    (name, after)
                }
                [defined, name, after @ ..] if defined.is("defined") => (name, after),
                [token, after @ ..] => {
                    tokens.push(token.clone());
                    rest = after;
                    continue;
                }
                [] => break,
            };
            tokens.push(name.with_text(if self.macros.is_defined(&name.text) { "1" } else { "0" }));
            rest = after;
        }
        let mut tokens = self.macros.expand(&tokens, &mut self.budget)?;
        if tokens.is_empty() {
            tokens.push(directive.with_text("0"));
        }
        Parser::new(&mut Scope::default(), &directive.file, tokens).condition()
    }
}

/// The file that `#include` names, if it is in the including header's folder or the one above, as
/// `<vendor/types.h>` is for `include/vendor/arm.h`. The system's headers are left to the built-in types.
fn locate(folder: &Path, target: &[Token]) -> Option<PathBuf> {
    let text: String = target.iter().map(|token| &*token.text).collect();
    let is_quoted = text.starts_with('"');
    let name =
        if is_quoted { text[1..].strip_suffix('"') } else { text.strip_prefix('<')?.strip_suffix('>') }?;
    let is_usable = |path: &PathBuf| {
        path.is_file()
            && (is_quoted || path.canonicalize().is_ok_and(|path| !path.starts_with("/usr/include")))
    };
    let above = name.contains('/').then(|| folder.join("..").join(name));
    std::iter::once(folder.join(name)).chain(above).find(is_usable)
}
