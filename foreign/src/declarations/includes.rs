//! Finds the file that an `#include` names.

use std::path::{Path, PathBuf};

use super::lexer::Token;

/// A header's own folder, and whether it is one of the system's headers.
#[derive(Clone, Copy)]
pub(super) struct Includer<'a> {
    pub(super) folder: &'a Path,
    pub(super) is_system: bool,
}

/// Where to look, besides the including header's own folder.
#[derive(Clone, Copy, Default)]
pub(super) struct Search<'a> {
    pub(super) folders: &'a [PathBuf],
    pub(super) with_system: bool,
}

fn system_folders() -> [PathBuf; 3] {
    let machine = format!("/usr/include/{}-linux-gnu", std::env::consts::ARCH);
    ["/usr/local/include".into(), machine.into(), "/usr/include".into()]
}

impl Search<'_> {
    /// The file, and whether it is one of the system's. `is_next` is for `#include_next`.
    ///
    /// Unlike a compiler, this also tries the header's own folder for `<types.h>`, and the one above for
    /// `<vendor/types.h>`, so that a vendor's headers find each other without any flag.
    pub(super) fn locate(&self, from: Includer, target: &[Token], is_next: bool) -> Option<(PathBuf, bool)> {
        let text: String = target.iter().map(|token| &*token.text).collect();
        let is_quoted = text.starts_with('"');
        let name =
            if is_quoted { text[1..].strip_suffix('"') } else { text.strip_prefix('<')?.strip_suffix('>') }?;
        let system = system_folders();
        let given = self.folders.iter().filter(|folder| !system.contains(folder));
        let given = given.map(|folder| (folder.join(name), false));
        let above = name.contains('/').then(|| from.folder.join("..").join(name));
        let nearby = std::iter::once(from.folder.join(name)).chain(above).filter(|path| {
            is_quoted
                || !from.is_system && path.canonicalize().is_ok_and(|path| !path.starts_with("/usr/include"))
        });
        let own = is_quoted.then(|| (from.folder.join(name), from.is_system));
        let system = system.iter().filter(|_| self.with_system).map(|folder| (folder.join(name), true));
        let mut found: Vec<_> = (own.into_iter().chain(given))
            .chain(nearby.map(|path| (path, from.is_system)))
            .chain(system)
            .filter(|(path, _)| path.is_file())
            .collect();
        if is_next && let Some(own) = found.iter().rposition(|(path, _)| *path == from.folder.join(name)) {
            found.drain(..=own);
        }
        found.into_iter().next()
    }
}
