//! What `--allow` and `--read-only` say about data that is reached through a pointer.
//!
//! Each struct that a path enters through a pointer needs a pattern for the member that the path takes there.
//! Only a pattern with a dot names members, so that `--allow 'dev_*'` does not open `dev_state.gain`.

use std::sync::{Arc, Mutex};

use foreign::{Kind, Place, Step, Type, Variable};
use rustc_hash::FxHashMap;
use vxws_protocol::v2::{Failure, FailureCode};
use wildmatch::WildMatch;

use super::catalog::{Catalog, matches_any};
use super::data::is_plain_block;
use crate::lock;

/// The patterns that name members.
pub struct MemberPatterns {
    allow: Vec<WildMatch>,
    read_only: Vec<WildMatch>,
    /// By a struct's tag: that, and the names of its typedefs.
    names: Mutex<FxHashMap<String, Arc<[String]>>>,
}

impl MemberPatterns {
    pub fn new(config: &crate::config::Config) -> Self {
        let dotted =
            |all: &[WildMatch]| all.iter().filter(|it| it.to_string().contains('.')).cloned().collect();
        Self { allow: dotted(&config.allow), read_only: dotted(&config.read_only), names: Mutex::default() }
    }
}

impl Catalog {
    /// `variable` is where the place starts, which has been allowed. With `None` it starts at a handle.
    pub fn check_allowed(&self, place: &Place, variable: Option<&Variable>) -> Result<(), Failure> {
        if self.config.allow.is_empty() || variable.is_none() && is_plain_block(place) {
            return Ok(());
        }
        self.first_unnamed(place, variable.is_some(), &self.patterns.allow).map_or(Ok(()), |what| {
            Err(Failure::new(
                FailureCode::NotPermitted,
                format!("the target's --allow patterns do not name {what}"),
            ))
        })
    }

    /// Whether anyone may read an allowed place at any time, and not only a host that may call functions.
    pub fn is_free_to_read(&self, place: &Place, variable: Option<&Variable>) -> Result<bool, Failure> {
        self.check_allowed(place, variable)?;
        // Reading a `char *` follows it, which a whole variable has always let anyone do.
        let is_raw_text = !place.steps().is_empty()
            && place.ty().pointee().is_some_and(|to| to.is_char() && !to.is_const());
        let steps = place.steps();
        let Some(first) =
            steps.iter().position(|step| *step == Step::Follow).or(is_raw_text.then_some(steps.len()))
        else {
            return Ok(true);
        };
        let patterns = &self.patterns.read_only;
        let is_named = variable.is_some_and(|variable| {
            matches_any(&self.config.read_only, variable.name())
                || names_prefix(patterns, variable.name(), steps)
        });
        let starts_named = variable.is_none() || self.names_member(patterns, &steps[..first]);
        let has_members = steps[first..].iter().any(|step| matches!(step, Step::Member { .. }));
        Ok(is_named
            || (starts_named || has_members)
                && self.first_unnamed(place, starts_named && variable.is_some(), patterns).is_none())
    }

    /// Under `--allow` a constant is like any other name. A size gives nothing away.
    pub fn check_constant(&self, text: &str) -> Result<(), Failure> {
        let is_word = |letter: char| letter.is_alphanumeric() || letter == '_';
        let inside = text.strip_prefix("sizeof(").and_then(|rest| rest.strip_suffix(')'));
        let is_size = inside.is_some_and(|name| name.chars().all(|letter| is_word(letter) || letter == ' '));
        if self.config.allow.is_empty()
            || is_size
            || text.chars().all(is_word) && matches_any(&self.config.allow, text)
        {
            return Ok(());
        }
        Err(Failure::new(FailureCode::NotPermitted, "not permitted by the target's --allow patterns"))
    }

    /// The first thing behind a pointer that `patterns` do not name. `is_named` says that they name the way to the
    /// first pointer, which then covers a row of numbers behind it.
    fn first_unnamed(&self, place: &Place, mut is_named: bool, patterns: &[WildMatch]) -> Option<String> {
        let mut objects = place.steps().split(|step| *step == Step::Follow).skip(1).peekable();
        while let Some(steps) = objects.next() {
            let member = steps.iter().find_map(|step| match step {
                Step::Member { owner, name } => Some((owner, name)),
                _ => None,
            });
            let is_moved = matches!(steps.first(), Some(Step::Index(1..)));
            let whole = Some(place.ty().element()).filter(|_| objects.peek().is_none());
            match (member, whole.map(Type::kind)) {
                // Whatever lies beyond a struct is not that struct.
                _ if !is_named
                    && (is_moved || place.is_row() && member.is_none())
                    && !self.is_in_block(place) =>
                {
                    return Some(
                        "the elements behind a handle; go through the member that points to them".into(),
                    );
                }
                (Some((owner, name)), _) if !self.names_member(patterns, steps) => {
                    return Some(self.spell(owner, name));
                }
                (Some(_), _) => is_named = true,
                (None, Some(Kind::Struct(layout))) => {
                    let owner = place.ty().element();
                    let step = |name: &str| [Step::Member { owner: owner.clone(), name: name.into() }];
                    let unnamed =
                        layout.fields.iter().find(|field| !self.names_member(patterns, &step(&field.name)));
                    return unnamed.map(|field| self.spell(owner, &field.name));
                }
                (None, _) if !is_named => {
                    return Some("what this points to, which is no member of a struct".into());
                }
                (None, _) => {}
            }
        }
        None
    }

    fn is_in_block(&self, place: &Place) -> bool {
        place.address().is_ok_and(|address| foreign::Block::room_at(address).is_some())
    }

    /// Whether a pattern names one of these members, from its own struct or from one around it.
    fn names_member(&self, patterns: &[WildMatch], steps: &[Step]) -> bool {
        !patterns.is_empty()
            && steps.iter().enumerate().any(|(index, step)| {
                let Step::Member { owner, .. } = step else { return false };
                self.names_of(owner).iter().any(|name| names_prefix(patterns, name, &steps[index..]))
            })
    }

    fn names_of(&self, record: &Type) -> Arc<[String]> {
        let Some(tag) = record.tag().filter(|tag| !tag.is_empty()) else { return Arc::default() };
        let mut names = lock(&self.patterns.names);
        let all = || {
            self.sources().flat_map(|source| source.library.aliases(tag)).chain([tag.to_owned()]).collect()
        };
        names.entry(tag.to_owned()).or_insert_with(all).clone()
    }

    fn spell(&self, owner: &Type, member: &str) -> String {
        let names = self.names_of(owner);
        format!(
            "{}.{member}",
            names.iter().min_by_key(|name| (name.len(), *name)).map_or("an unnamed struct", |name| name)
        )
    }
}

/// Whether a pattern matches `root.a`, `root.a.b` or a longer start of these members.
fn names_prefix(patterns: &[WildMatch], root: &str, steps: &[Step]) -> bool {
    let mut text = root.to_owned();
    steps.iter().any(|step| {
        let Step::Member { name, .. } = step else { return false };
        text = format!("{text}.{name}");
        matches_any(patterns, &text)
    })
}
