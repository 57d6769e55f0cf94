//! Reads a shared object's file: whether it can be loaded, what it exports, and where its DWARF is.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use object::{
    Architecture, Object, ObjectKind, ObjectSection, ObjectSegment, ObjectSymbol, SymbolFlags, SymbolKind,
};

use crate::types::Compiler;

/// A function or variable that a library defines.
pub(crate) struct Export {
    pub(crate) name: String,
    /// The address in the file, as DWARF gives it. An indirect function has only that of its resolver.
    pub(crate) address: Option<u64>,
    /// The size, for a variable.
    pub(crate) object_size: Option<usize>,
    /// Older versions of it are there too, for programs that were linked against those.
    pub(crate) has_other_versions: bool,
}

const REBUILD: &str = "Build it with: gcc -g -shared -fPIC FILE.c -o FILE.so";

/// Parses a file, and refuses one that the loader would reject obscurely or crash on.
pub(crate) fn parse(bytes: &[u8]) -> Result<object::File<'_>, String> {
    if !bytes.starts_with(b"\x7fELF") {
        return Err(format!("it is not a shared library. {REBUILD}"));
    }
    let damaged = |why: &dyn std::fmt::Display| {
        format!("the file is cut short or damaged ({why}). Copy or build it again")
    };
    let file = object::File::parse(bytes).map_err(|error| damaged(&error))?;
    let native = match std::env::consts::ARCH {
        "x86_64" => Architecture::X86_64,
        "aarch64" => Architecture::Aarch64,
        _ => file.architecture(),
    };
    if file.architecture() != native {
        return Err(format!(
            "it is built for {:?}, and this machine is {native:?}. Build it for this machine",
            file.architecture()
        ));
    }
    if file.kind() != ObjectKind::Dynamic {
        return Err(format!("it is an object file or a program, not a shared library. {REBUILD}"));
    }
    if let Some(error) = file.segments().find_map(|segment| segment.data().err()) {
        return Err(damaged(&error));
    }
    Ok(file)
}

/// What the library defines, without the linker's own markers.
pub(crate) fn exports(file: &object::File<'_>) -> Vec<Export> {
    const MARKERS: [&str; 5] = ["_init", "_fini", "_end", "_edata", "__bss_start"];
    // Each symbol has 16 bits here, and the top one hides a version that is not the default.
    let versions =
        file.section_by_name(".gnu.version").and_then(|section| section.data().ok()).unwrap_or_default();
    let is_old =
        |symbol: &object::Symbol| versions.get(2 * symbol.index().0 + 1).is_some_and(|top| top & 0x80 != 0);
    let old: HashSet<_> =
        file.dynamic_symbols().filter(is_old).filter_map(|symbol| symbol.name().ok()).collect();
    (file.dynamic_symbols().filter(|symbol| !is_old(symbol)))
        .filter(|symbol| {
            symbol.section_index().is_some() && symbol.is_global() && symbol.kind() != SymbolKind::Tls
        })
        .filter_map(|symbol| {
            Some(Export {
                name: symbol.name().ok()?.to_owned(),
                address: (!is_indirect(&symbol)).then(|| symbol.address()),
                object_size: (symbol.kind() == SymbolKind::Data).then(|| symbol.size() as usize),
                has_other_versions: old.contains(symbol.name().ok()?),
            })
        })
        .filter(|export| !MARKERS.contains(&export.name.as_str()))
        .collect()
}

fn is_indirect(symbol: &object::Symbol<'_, '_>) -> bool {
    matches!(symbol.flags(), SymbolFlags::Elf { st_info, .. } if st_info.st_type() == object::elf::STT_GNU_IFUNC)
}

/// The compiler that the file's notes name. clang's libraries have start-up code from gcc too.
pub(crate) fn compiler(file: &object::File<'_>) -> Option<Compiler> {
    let notes = String::from_utf8_lossy(file.section_by_name(".comment")?.data().ok()?);
    if notes.contains("clang") {
        Some(Compiler::Clang)
    } else {
        notes.contains("GCC").then_some(Compiler::Gcc)
    }
}

const DEBUG_FOLDER: &str = "/usr/lib/debug";

/// Where the system keeps the debug file with this build ID.
pub(crate) fn path_for_build(id: &[u8]) -> Option<PathBuf> {
    let (first, rest) = id.split_first()?;
    let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
    Some(format!("{DEBUG_FOLDER}/.build-id/{first:02x}/{rest}.debug").into())
}

/// The contents of a file that another one names. A device or a pipe has none.
pub(crate) fn read(path: &Path) -> Option<Vec<u8>> {
    path.is_file().then(|| std::fs::read(path).ok())?
}

/// The path and the contents of the separate debug file, from the places where gdb looks for it.
pub(crate) fn debug_file(file: &object::File<'_>, path: Option<&Path>) -> Option<(PathBuf, Vec<u8>)> {
    let system = Path::new(DEBUG_FOLDER);
    let build_id = file.build_id().ok().flatten();
    let link = file.gnu_debuglink().ok().flatten();
    let mut candidates: Vec<PathBuf> = Vec::new();
    if let Some((name, _)) = link
        && let Some(path) = path.and_then(|path| path.canonicalize().ok())
        && let Some(folder) = path.parent()
    {
        let name = String::from_utf8_lossy(name);
        let mirror = system.join(folder.strip_prefix("/").unwrap_or(folder));
        candidates.extend([folder, &folder.join(".debug"), &mirror].map(|folder| folder.join(&*name)));
    }
    candidates.extend(build_id.and_then(path_for_build));
    // A debug file from another build would give wrong signatures.
    let matches = |bytes: &Vec<u8>| match build_id {
        Some(id) => object::File::parse(&**bytes).is_ok_and(|debug| debug.build_id() == Ok(Some(id))),
        None => link.is_some_and(|(_, checksum)| crc32fast::hash(bytes) == checksum),
    };
    candidates.into_iter().find_map(|path| read(&path).filter(matches).map(|bytes| (path, bytes)))
}
