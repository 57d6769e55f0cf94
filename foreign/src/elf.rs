//! Reads a shared object's file: whether it can be loaded, what it exports, and where its DWARF is.

use std::path::{Path, PathBuf};

use object::{Architecture, Object, ObjectKind, ObjectSegment, ObjectSymbol, SymbolFlags, SymbolKind};

/// A function or variable that a library defines.
pub(crate) struct Export {
    pub(crate) name: String,
    /// The address in the file, as DWARF gives it. An indirect function has only that of its resolver.
    pub(crate) address: Option<u64>,
    /// The size, for a variable.
    pub(crate) object_size: Option<usize>,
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
    (file.dynamic_symbols())
        .filter(|symbol| {
            symbol.section_index().is_some() && symbol.is_global() && symbol.kind() != SymbolKind::Tls
        })
        .filter_map(|symbol| {
            Some(Export {
                name: symbol.name().ok()?.to_owned(),
                address: (!is_indirect(&symbol)).then(|| symbol.address()),
                object_size: (symbol.kind() == SymbolKind::Data).then(|| symbol.size() as usize),
            })
        })
        .filter(|export| !MARKERS.contains(&export.name.as_str()))
        .collect()
}

fn is_indirect(symbol: &object::Symbol<'_, '_>) -> bool {
    matches!(symbol.flags(), SymbolFlags::Elf { st_info, .. } if st_info.st_type() == object::elf::STT_GNU_IFUNC)
}

/// The contents of the separate debug file, from the places where gdb looks for it.
pub(crate) fn debug_file(file: &object::File<'_>, path: Option<&Path>) -> Option<Vec<u8>> {
    let system = Path::new("/usr/lib/debug");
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
    if let Some([first, rest @ ..]) = build_id {
        let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
        candidates.push(system.join(format!(".build-id/{first:02x}/{rest}.debug")));
    }
    // A debug file from another build would give wrong signatures.
    let matches = |bytes: &Vec<u8>| match build_id {
        Some(id) => object::File::parse(&**bytes).is_ok_and(|debug| debug.build_id() == Ok(Some(id))),
        None => link.is_some_and(|(_, checksum)| crc32fast::hash(bytes) == checksum),
    };
    candidates.iter().filter(|path| path.is_file()).filter_map(|path| std::fs::read(path).ok()).find(matches)
}
