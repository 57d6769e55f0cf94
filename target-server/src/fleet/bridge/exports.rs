//! Which functions the fleet may call.

use std::collections::HashSet;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use vxws_protocol::{Client, Error, Interrupt, SymbolKind};
use wildmatch::WildMatch;

use crate::lock;

/// How long a function is taken to be where it was last seen. An upload or a G program can remove it.
const LIST_LIFE: Duration = Duration::from_secs(1);

/// A wildcard reaches only the functions that a loaded library or the G program defines, in their own
/// spelling. Otherwise `s*` would export libc's `system`, and so would `_*`, as `_system`.
pub struct Exports {
    patterns: &'static [WildMatch],
    own_functions: Mutex<Option<(Instant, HashSet<String>)>>,
}

impl Exports {
    pub fn new(patterns: &'static [WildMatch]) -> Self {
        Self { patterns, own_functions: Mutex::default() }
    }

    /// Whether it is worth asking [`has`](Self::has), which needs the worker.
    pub fn may_have(&self, entry: &str) -> bool {
        self.patterns.iter().any(|pattern| pattern.matches(entry))
    }

    pub fn has(&self, entry: &str, client: &Client, interrupt: Interrupt) -> Result<bool, Error> {
        if self.patterns.iter().any(|pattern| pattern.pattern_chars().iter().copied().eq(entry.chars())) {
            return Ok(true);
        }
        if let Some((listed_at, names)) = &*lock(&self.own_functions)
            && listed_at.elapsed() < LIST_LIFE
            && names.contains(entry)
        {
            return Ok(true);
        }
        let symbols = client.symbols(interrupt)?.into_iter();
        let own = symbols.filter(|symbol| symbol.kind == SymbolKind::Function && symbol.library.is_some());
        let names: HashSet<_> = own.map(|symbol| symbol.name).filter(|name| self.may_have(name)).collect();
        let is_exported = names.contains(entry);
        *lock(&self.own_functions) = Some((Instant::now(), names));
        Ok(is_exported)
    }
}
