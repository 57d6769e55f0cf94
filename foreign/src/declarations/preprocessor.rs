//! Carries out the `#` lines of a header.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::Scope;
use super::includes::{Includer, Search};
use super::lexer::{self, Token};
use super::macros::{Macros, TOKEN_BUDGET};
use super::parser::Parser;
use crate::DeclareError;

/// Stands for `#pragma pack` among the tokens, before its parentheses. No source can spell it.
pub(super) const PACK: &str = "#pack";

const MAX_INCLUDE_DEPTH: usize = 32;
/// How many lines the included files may have in all, counting each time that one is included.
const LINE_BUDGET: usize = 4_000_000;

/// What gcc defines without their being macros.
const QUESTIONS: &str =
    "__has_attribute __has_c_attribute __has_cpp_attribute __has_builtin __has_include __has_include_next";
/// The attributes that matter to a layout or a call, and the usual others.
const KNOWN_ATTRIBUTES: &str = "packed aligned mode vector_size ms_abi sysv_abi visibility deprecated unused used \
    noreturn nonnull format const pure malloc always_inline noinline warn_unused_result weak nothrow fallthrough";

/// The tokens that a header gives the parser. With no `folder`, `#include` is ignored.
pub(super) fn run(
    macros: &mut Macros,
    name: &str,
    folder: Option<&Path>,
    text: &str,
    search: Search,
) -> Result<Vec<Token>, DeclareError> {
    let mut preprocessor = Preprocessor {
        macros,
        search,
        out: Vec::new(),
        open_files: folder.and_then(|_| Path::new(name).canonicalize().ok()).into_iter().collect(),
        once_only: HashSet::new(),
        read_files: HashMap::new(),
        budget: TOKEN_BUDGET,
        lines_left: LINE_BUDGET,
    };
    preprocessor
        .file(&lexer::lines(name, text)?, folder.map(|folder| Includer { folder, is_system: false }))?;
    Ok(preprocessor.out)
}

struct Preprocessor<'a> {
    macros: &'a mut Macros,
    search: Search<'a>,
    out: Vec<Token>,
    /// A file that is being read is not included again, with or without a guard.
    open_files: Vec<PathBuf>,
    once_only: HashSet<PathBuf>,
    read_files: HashMap<PathBuf, Rc<Vec<Vec<Token>>>>,
    budget: usize,
    lines_left: usize,
}

/// An open `#if`.
struct Conditional {
    start: Token,
    reading: bool,
    /// Whether later branches are to be skipped.
    settled: bool,
}

impl Preprocessor<'_> {
    fn file(&mut self, lines: &[Vec<Token>], place: Option<Includer>) -> Result<(), DeclareError> {
        let mut open: Vec<Conditional> = Vec::new();
        // Lines are expanded together, since a macro's arguments can span them.
        let mut pending = Vec::new();
        for line in lines {
            let reading = open.last().is_none_or(|conditional| conditional.reading);
            if !line[0].is("#") {
                pending.extend(line.iter().filter(|_| reading).cloned());
                continue;
            }
            let [_, directive, rest @ ..] = &line[..] else { continue };
            let unmatched = || directive.error(format!("#{} has no #if before it", directive.text));
            match &*directive.text {
                "if" | "ifdef" | "ifndef" => {
                    let holds = reading && self.condition(directive, rest, place)?;
                    open.push(Conditional {
                        start: directive.clone(),
                        reading: holds,
                        settled: holds || !reading,
                    });
                }
                "elif" | "elifdef" | "elifndef" | "else" => {
                    let conditional = open.last_mut().ok_or_else(unmatched)?;
                    conditional.reading = !conditional.settled
                        && (directive.is("else") || self.condition(directive, rest, place)?);
                    conditional.settled |= conditional.reading;
                }
                "endif" => drop(open.pop().ok_or_else(unmatched)?),
                _ if reading => {
                    self.emit(&std::mem::take(&mut pending))?;
                    self.directive(directive, rest, place)?;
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
        place: Option<Includer>,
    ) -> Result<(), DeclareError> {
        match (&*directive.text, rest) {
            ("define", [name, body @ ..]) if name.is_word() => self.macros.define(name, body)?,
            ("undef", [name, ..]) => self.macros.undefine(&name.text),
            ("define" | "undef", _) => {
                return Err(directive.error(format!("#{} needs a name", directive.text)));
            }
            ("include" | "include_next", [first, ..]) if let Some(place) = place => {
                let target =
                    if first.is_word() { &self.macros.expand(rest, &mut self.budget)? } else { rest };
                // A header that is not at hand is passed over. If it mattered, an unknown type will say so.
                if let Some((path, is_system)) =
                    self.search.locate(place, target, directive.is("include_next"))
                {
                    self.include(first, &path, is_system)?;
                }
            }
            ("pragma", [once]) if once.is("once") => self.once_only.extend(self.open_files.last().cloned()),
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

    fn include(&mut self, target: &Token, path: &Path, is_system: bool) -> Result<(), DeclareError> {
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        // The C library's headers do include each other in circles, and their guards end that.
        if self.once_only.contains(&identity) || !is_system && self.open_files.contains(&identity) {
            return Ok(());
        }
        if self.open_files.len() > MAX_INCLUDE_DEPTH {
            return Err(target.error(format!("#include is nested more than {MAX_INCLUDE_DEPTH} deep")));
        }
        if !self.read_files.contains_key(&identity) {
            let text =
                lexer::read(path).map_err(|why| target.error(format!("{}: {why}", target.quoted())))?;
            let mut lines = lexer::lines(&path.to_string_lossy(), &text)?;
            lines.iter_mut().flatten().for_each(|token| token.is_system = is_system);
            self.read_files.insert(identity.clone(), Rc::new(lines));
        }
        let lines = self.read_files[&identity].clone();
        self.lines_left = (self.lines_left.checked_sub(lines.len() + 100))
            .ok_or_else(|| target.error(format!("the included files have more than {LINE_BUDGET} lines")))?;
        self.open_files.push(identity);
        self.file(&lines, path.parent().map(|folder| Includer { folder, is_system }))?;
        self.open_files.pop();
        Ok(())
    }

    fn is_defined(&self, name: &str) -> bool {
        self.macros.is_defined(name) || QUESTIONS.split(' ').any(|known| known == name)
    }

    /// `tokens` with each `defined`, `__has_include` and `__has_attribute` replaced by its answer.
    fn answer(&self, mut rest: &[Token], place: Option<Includer>) -> Vec<Token> {
        let mut tokens = Vec::new();
        while let [first, after @ ..] = rest {
            let is_question =
                first.is("defined") || first.is("__has_attribute") || first.text.starts_with("__has_include");
            let close = is_question.then(|| after.iter().position(|token| token.is(")"))).flatten();
            let (subject, after) = match (after, close) {
                ([open, ..], Some(close @ 2..)) if open.is("(") => (&after[1..close], &after[close + 1..]),
                ([name, after @ ..], _) if first.is("defined") => (std::slice::from_ref(name), after),
                _ => (&[][..], after),
            };
            rest = after;
            let holds = match (&*first.text, subject) {
                (_, []) => {
                    tokens.push(first.clone());
                    continue;
                }
                ("defined", [name, ..]) => self.is_defined(&name.text),
                ("__has_attribute", [name, ..]) => {
                    KNOWN_ATTRIBUTES.split(' ').any(|it| it == name.text.trim_matches('_'))
                }
                (question, _) => {
                    place.and_then(|it| self.search.locate(it, subject, question.ends_with("next"))).is_some()
                }
            };
            tokens.push(first.with_text(if holds { "1" } else { "0" }));
        }
        tokens
    }

    fn condition(
        &mut self,
        directive: &Token,
        rest: &[Token],
        place: Option<Includer>,
    ) -> Result<bool, DeclareError> {
        let first =
            rest.first().ok_or_else(|| directive.error(format!("#{} needs a condition", directive.text)))?;
        if directive.text.ends_with("def") {
            return Ok(self.is_defined(&first.text) != directive.text.ends_with("ndef"));
        }
        // A macro may ask a question too.
        let expanded = self.macros.expand(&self.answer(rest, place), &mut self.budget)?;
        let mut tokens = self.answer(&expanded, place);
        if tokens.is_empty() {
            tokens.push(directive.with_text("0"));
        }
        Parser::new(&mut Scope::default(), &directive.file, tokens).condition()
    }
}
