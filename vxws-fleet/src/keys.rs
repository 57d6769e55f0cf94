//! The names of targets and entries, and the Zenoh keys that are made from them.

use wildmatch::WildMatch;

use crate::Error;

/// Every key starts with this. The number is the version of the keys and of the payloads.
pub const ROOT: &str = "reus/v1";
const MAX_TARGET_NAME: usize = 64;

/// The liveliness token of one run of a target's bridge.
pub fn alive(target: &str, instance: &str) -> String {
    format!("{ROOT}/{target}/alive/{instance}")
}

pub fn info(target: &str) -> String {
    format!("{ROOT}/{target}/info")
}

pub fn call(target: &str, entry: &str) -> String {
    format!("{ROOT}/{target}/call/{entry}")
}

pub fn stop(target: &str) -> String {
    format!("{ROOT}/{target}/stop")
}

pub fn stream(target: &str, entry: &str) -> String {
    format!("{ROOT}/{target}/stream/{entry}")
}

/// What a key is for. Only its target may be a wildcard, so that a query for everything, as Zenoh's tools
/// make, neither calls nor stops anything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose<'a> {
    Alive { instance: &'a str },
    Call { entry: &'a str },
    Stop,
    Stream { entry: &'a str },
}

/// The target's part of a key, and what the key is for.
pub fn parse(key: &str) -> Option<(&str, Purpose<'_>)> {
    let (target, rest) = key.strip_prefix(ROOT)?.strip_prefix('/')?.split_once('/')?;
    let purpose = match rest.split_once('/') {
        None if rest == "stop" => Purpose::Stop,
        Some((_, last)) if check_entry(last).is_err() => return None,
        Some(("alive", instance)) => Purpose::Alive { instance },
        Some(("call", entry)) => Purpose::Call { entry },
        Some(("stream", entry)) => Purpose::Stream { entry },
        _ => return None,
    };
    Some((target, purpose))
}

fn fits_target_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || "-_.".contains(character)
}

pub fn check_target(name: &str) -> Result<(), Error> {
    if (1..=MAX_TARGET_NAME).contains(&name.len()) && name.chars().all(fits_target_name) {
        return Ok(());
    }
    Err(Error::new(format!("a target's name has 1 to {MAX_TARGET_NAME} letters, digits, '-', '_' and '.'")))
}

pub fn check_entry(entry: &str) -> Result<(), Error> {
    let is_special = |it: char| "/*$?#@".contains(it) || it.is_whitespace() || it.is_control();
    if (1..=vxws_protocol::MAX_NAME).contains(&entry.len()) && !entry.contains(is_special) {
        return Ok(());
    }
    Err(Error::new(format!(
        "\"{entry:.100}\" is no entry; give one name as C spells it, without spaces or any of / * $ ? # @"
    )))
}

/// Chooses targets by name. `*` stands for any characters, and `?` for one.
#[derive(Clone, Debug)]
pub struct Pattern {
    text: String,
    matcher: WildMatch,
}

impl Pattern {
    pub fn new(text: &str) -> Result<Self, Error> {
        check_target(&text.replace(['*', '?'], "_")).map_err(|why| {
            Error::new(format!("\"{text:.100}\" is no pattern: {why}, and a pattern may add * and ?"))
        })?;
        Ok(Self { text: text.into(), matcher: WildMatch::new(text) })
    }

    pub fn matches(&self, target: &str) -> bool {
        self.matcher.matches(target)
    }

    /// The one name that this matches, if it has no wildcard.
    pub fn exact(&self) -> Option<&str> {
        (!self.text.contains(['*', '?'])).then_some(&self.text)
    }

    /// The target's part of a key that covers this pattern. It covers more, since Zenoh has no `?`.
    pub fn covering_chunk(&self) -> String {
        let mut chunk = String::new();
        for character in self.text.chars() {
            match character {
                '*' | '?' if chunk.ends_with('*') => {}
                '*' | '?' => chunk.push_str("$*"),
                plain => chunk.push(plain),
            }
        }
        if chunk == "$*" { "*".into() } else { chunk }
    }
}

impl std::fmt::Display for Pattern {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{:?}", self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_target_may_be_a_wildcard() {
        assert_eq!(parse("reus/v1/*/stop"), Some(("*", Purpose::Stop)));
        assert_eq!(parse(&call("arm$*", "stop")), Some(("arm$*", Purpose::Call { entry: "stop" })));
        let vague =
            ["**", "reus/v1/**", "reus/v1/a/*", "reus/v1/a/call/*", "reus/v1/a/*/add", "reus/v1/a/st$*"];
        for key in vague.into_iter().chain(["reus/v1/a/call/b/c", "reus/v11/a/stop", "reus/v1/a/call/"]) {
            assert_eq!(parse(key), None, "{key}");
        }
    }

    #[test]
    fn a_pattern_gives_a_chunk_in_canonical_form() {
        for (pattern, chunk) in
            [("*", "*"), ("**?", "*"), ("arm-??", "arm-$*"), ("*a*b", "$*a$*b"), ("a", "a")]
        {
            assert_eq!(Pattern::new(pattern).unwrap().covering_chunk(), chunk);
        }
        for bad in ["", "a/b", "a b", "$*", "@a", &"a".repeat(65)] {
            assert!(Pattern::new(bad).is_err(), "{bad}");
        }
    }
}
