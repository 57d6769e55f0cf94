//! Gathers a library's DWARF from the files that it is spread over: the `.dwo` files or `.dwp` package of
//! `-gsplit-dwarf`, and the file that `dwz -m` shares between libraries.

use std::borrow::Cow;
use std::collections::HashMap;
use std::convert::Infallible;
use std::path::{Path, PathBuf};

use gimli::{Dwarf, DwarfPackageSections, DwarfSections, DwoId, EndianSlice, LittleEndian, Reader as _};
use object::{Object, ObjectSection};

use super::info::{Info, Reader};
use crate::elf;

pub(super) struct Files<'d> {
    main: DwarfSections<Cow<'d, [u8]>>,
    shared: Option<DwarfSections<Vec<u8>>>,
    split: HashMap<DwoId, DwarfSections<Vec<u8>>>,
    package: Option<DwarfPackageSections<Vec<u8>>>,
    /// The files that are named and were not found.
    pub(super) missing: Vec<PathBuf>,
}

fn reader(bytes: &impl AsRef<[u8]>) -> Reader<'_> {
    EndianSlice::new(bytes.as_ref(), LittleEndian)
}

fn section<'d>(file: &object::File<'d>, name: &str) -> Cow<'d, [u8]> {
    file.section_by_name(name).and_then(|section| section.uncompressed_data().ok()).unwrap_or_default()
}

/// A `.dwo` file may have a section of the same name for each type.
fn split_section(file: &object::File<'_>, id: gimli::SectionId) -> Vec<u8> {
    let named = file.sections().filter(|section| section.name().ok() == id.dwo_name());
    let parts: Vec<_> = named.filter_map(|section| section.uncompressed_data().ok()).collect();
    let merged = (id == gimli::SectionId::DebugMacro).then(|| merge_macros(&parts)).flatten();
    merged.unwrap_or_else(|| parts.concat())
}

/// gcc gives each header's macros a section of their own, and nothing relocates the imports that should lead there.
/// So this makes one list of them all, with the unit's own last.
fn merge_macros(lists: &[Cow<'_, [u8]>]) -> Option<Vec<u8>> {
    // A version and flags, of which the lowest two say whether an offset follows and how long it is.
    let header = |list: &[u8]| Some([3, 3, 7, 11][usize::from(list.get(2)? & 3)]);
    let (own, imported) = lists.split_first()?;
    let (start, rest) = own.split_at_checked(header(own)?)?;
    let entries = imported.iter().map(|list| list.get(header(list)?..list.len() - 1));
    Some([Some(start)].into_iter().chain(entries).chain([Some(rest)]).collect::<Option<Vec<_>>>()?.concat())
}

fn load<T>(mut section: impl FnMut(gimli::SectionId) -> T) -> DwarfSections<T> {
    let Ok(sections) = DwarfSections::load(|id| Ok::<_, Infallible>(section(id)));
    sections
}

impl<'d> Files<'d> {
    /// `paths` are those of `file` and of the library, where they have any.
    pub(super) fn find(file: &object::File<'d>, paths: &[PathBuf]) -> Self {
        let main = load(|id| section(file, id.name()));
        let mut files =
            Self { main, shared: None, split: HashMap::new(), package: None, missing: Vec::new() };
        let folders: Vec<_> = paths.iter().filter_map(|path| path.parent()).collect();
        files.find_shared(file, &folders);
        files.package = paths.iter().find_map(|path| {
            let bytes = elf::read(&path.with_added_extension("dwp"))?;
            let file = object::File::parse(&*bytes).ok()?;
            DwarfPackageSections::load(|id| Ok::<_, gimli::Error>(split_section(&file, id))).ok()
        });
        files.find_split(&folders);
        files
    }

    fn find_shared(&mut self, file: &object::File<'_>, folders: &[&Path]) {
        let Some((name, id)) = shared_link(file) else { return };
        let name = Path::new(&name);
        let beside =
            folders.iter().flat_map(|it| [it.join(name), it.join(name.file_name().unwrap_or_default())]);
        self.shared = beside.chain([name.to_owned()]).chain(elf::path_for_build(&id)).find_map(|path| {
            let bytes = elf::read(&path)?;
            let shared = object::File::parse(&*bytes).ok()?;
            let is_it =
                shared.build_id() == Ok(Some(&id)) || shared_link(&shared).is_some_and(|own| own.1 == id);
            is_it.then(|| load(|id| section(&shared, id.name()).into_owned()))
        });
        self.missing.extend(self.shared.is_none().then(|| name.to_owned()));
    }

    fn find_split(&mut self, folders: &[&Path]) {
        let dwarf = self.main.borrow(reader);
        let package = self.package.as_ref().and_then(|it| it.borrow(reader, reader(&[])).ok());
        // Most libraries have no skeleton, and only those that do have a table of addresses.
        let units = dwarf
            .units()
            .map_while(Result::ok)
            .filter(|_| !gimli::Section::reader(&dwarf.debug_addr).is_empty());
        for unit in units.filter_map(|header| dwarf.unit(header).ok()) {
            let name = unit.dwo_name().ok().flatten().and_then(|name| dwarf.attr_string(&unit, name).ok());
            let (Some(id), Some(name)) = (unit.dwo_id, name) else { continue };
            if package.as_ref().is_some_and(|package| package.cu_index.find(id.0).is_some()) {
                continue;
            }
            let name = PathBuf::from(&*name.to_string_lossy());
            let built =
                Path::new(&*unit.comp_dir.map(|it| it.to_string_lossy()).unwrap_or_default()).join(&name);
            let beside =
                folders.iter().flat_map(|it| [it.join(&name), it.join(name.file_name().unwrap_or_default())]);
            let found = beside.chain([built.clone()]).find_map(|path| {
                let bytes = elf::read(&path)?;
                let file = object::File::parse(&*bytes).ok()?;
                let sections = load(|id| split_section(&file, id));
                // One from another build would give wrong signatures.
                let split = as_split(&sections, &dwarf);
                let mut units =
                    split.units().map_while(Result::ok).filter_map(|header| split.unit(header).ok());
                units.any(|unit| unit.dwo_id == Some(id)).then_some(sections)
            });
            match found {
                Some(sections) => _ = self.split.insert(id, sections),
                None => self.missing.push(built),
            }
        }
    }

    pub(super) fn info(&self) -> Info<'_> {
        let mut main = self.main.borrow(reader);
        if let Some(shared) = &self.shared {
            main.set_sup(shared.borrow(reader));
        }
        let package = self.package.as_ref().and_then(|it| it.borrow(reader, reader(&[])).ok());
        let types = package.iter().flat_map(|package| {
            (1..=package.tu_index.unit_count()).filter_map(|row| package.tu_sections(row, &main).ok())
        });
        let types = types.collect();
        Info::new(
            main,
            self.shared.as_ref().map(|shared| shared.borrow(reader)),
            types,
            |id, main| match self.split.get(&id) {
                Some(sections) => Some(as_split(sections, main)),
                None => package.as_ref()?.find_cu(id, main).ok()?,
            },
        )
    }
}

fn as_split<'d>(sections: &'d DwarfSections<Vec<u8>>, parent: &Dwarf<Reader<'d>>) -> Dwarf<Reader<'d>> {
    let mut split = sections.borrow(reader);
    split.make_dwo(parent);
    split
}

/// The name and the identity of the shared file, in GNU's form or in that of DWARF 5.
fn shared_link(file: &object::File<'_>) -> Option<(String, Vec<u8>)> {
    if let Ok(Some((name, id))) = file.gnu_debugaltlink() {
        return Some((String::from_utf8_lossy(name).into_owned(), id.to_vec()));
    }
    let bytes = section(file, ".debug_sup");
    let mut rest = reader(&bytes);
    // A version and a flag.
    rest.skip(3).ok()?;
    let name = rest.read_null_terminated_slice().ok()?.to_string_lossy().into_owned();
    let len = rest.read_uleb128().ok()?;
    Some((name, rest.slice().get(..len as usize)?.to_vec()))
}
