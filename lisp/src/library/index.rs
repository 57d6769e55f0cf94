//! The library's names that have no symbol yet, and making their symbols.
//!
//! Invariant: a name is opened in all packages at once, before any package gets a symbol with that name. So a
//! look-up that finds a symbol need not come here.

use std::sync::Mutex;

use smallvec::SmallVec;

use super::offer::{NameHash, Offer, Source, What};
use super::{IndexedFile, promises, yielding};
use crate::data::package::{PACKAGES, Tables};
use crate::memory::lock;
use crate::{Builtin, Class, Error, Package, Result, Value, Vm};

/// Locked after [`PACKAGES`].
static INDEX: Mutex<Index> = Mutex::new(Index { slots: Vec::new(), builtins: Vec::new(), files: Vec::new() });

/// A hash table with open addressing, in which a name may have several entries. A map of strings would take ten
/// times the memory, and the time to fill it is all that an unused chapter costs.
struct Index {
    slots: Vec<Slot>,
    builtins: Vec<&'static Builtin>,
    files: Vec<&'static IndexedFile>,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// The low bits of the hash, of which the high ones chose the slot.
    check: u8,
    is_open: bool,
    /// [`Slot::EMPTY`], [`Slot::BUILTIN`], or [`Slot::FIRST_FILE`] plus the number of a file.
    source: u16,
    /// The number of the builtin, or of the file's line.
    number: u16,
}

impl Slot {
    const EMPTY: u16 = 0;
    const BUILTIN: u16 = 1;
    const FIRST_FILE: u16 = 2;
}

/// Lists everything that was linked into the program.
pub(crate) fn build(vm: &Vm) -> Result<()> {
    let (builtins, files): (Vec<_>, Vec<_>) =
        (Builtin::all().collect(), inventory::iter::<&IndexedFile>().copied().collect());
    let count = builtins.len() + files.iter().map(|file| file.keys.len()).sum::<usize>();
    let mut index = Index { slots: vec![Slot::default(); count * 2], builtins, files };
    let mut known_prefix = "";
    for number in 0..index.builtins.len() {
        let builtin = index.builtins[number];
        if let Some((prefix, _)) = builtin.name.split_once(':').filter(|it| it.0 != known_prefix) {
            lock(&PACKAGES).library_package(vm, prefix);
            known_prefix = prefix;
        }
        index.add_builtin(builtin, number)?;
    }
    for (source, file) in (Slot::FIRST_FILE..).zip(index.files.clone()) {
        file.keys.iter().enumerate().for_each(|(line, key)| index.add(key.hash, source, line));
    }
    *lock(&INDEX) = index;
    Ok(())
}

/// Makes the symbols that the library has with this name, and says whether there were any.
pub(crate) fn open(tables: &mut Tables, name: &[u8]) -> bool {
    Vm::with_current(|vm| lock(&INDEX).open(vm, tables, name)).unwrap_or(false)
}

/// Makes every symbol of the library, for something that lists them.
pub(crate) fn open_all(tables: &mut Tables) {
    Vm::with_current(|vm| {
        let mut index = lock(&INDEX);
        for position in 0..index.slots.len() {
            let slot = index.slots[position];
            if slot.source != Slot::EMPTY && !slot.is_open {
                let name = index.offer(slot).name.to_ascii_uppercase();
                index.open(vm, tables, name.as_bytes());
            }
        }
    });
}

impl Index {
    /// The positions to try for `hash`, in order.
    fn probes(&self, hash: NameHash) -> impl Iterator<Item = usize> + use<> {
        let first = ((u64::from(hash.0) * self.slots.len() as u64) >> 32) as usize;
        (first..self.slots.len()).chain(0..first)
    }

    fn add(&mut self, hash: NameHash, source: u16, number: usize) {
        let free = self.probes(hash).find(|&position| self.slots[position].source == Slot::EMPTY);
        let number = number.try_into().expect("there are fewer than 65,536 builtins, and names in a file");
        self.slots[free.expect("half the slots stay empty")] =
            Slot { check: hash.0 as u8, is_open: false, source, number };
    }

    fn add_builtin(&mut self, builtin: &'static Builtin, number: usize) -> Result<()> {
        let hash = NameHash::of_written(builtin.name.as_bytes(), 0);
        let is_rival = |&position: &usize| {
            let (other, new) = (self.offer(self.slots[position]), Offer::of_builtin(builtin));
            other.name == new.name && other.package.eq_ignore_ascii_case(new.package)
        };
        let Some(position) = self.candidates(hash).find(is_rival) else {
            self.add(hash, Slot::BUILTIN, number);
            return Ok(());
        };
        let earlier = &mut self.builtins[usize::from(self.slots[position].number)];
        *earlier = yielding::choose_builtin(earlier, builtin).ok_or_else(|| {
            Error::message(format!("{} and {} both define {}", earlier.file, builtin.file, builtin.name))
        })?;
        Ok(())
    }

    fn candidates(&self, hash: NameHash) -> impl Iterator<Item = usize> {
        let filled = self.probes(hash).take_while(|&position| self.slots[position].source != Slot::EMPTY);
        filled.filter(move |&position| self.slots[position].check == hash.0 as u8)
    }

    fn offer(&self, slot: Slot) -> Offer {
        let number = usize::from(slot.number);
        match slot.source.checked_sub(Slot::FIRST_FILE).map(|file| self.files[usize::from(file)]) {
            Some(file) => Offer::of_line(file, file.keys[number]),
            None => Offer::of_builtin(self.builtins[number]),
        }
    }

    /// Each offer of `name`, which has `hash`, with its position.
    fn offers(&self, hash: NameHash, name: &[u8]) -> impl Iterator<Item = (usize, Offer)> {
        let all = self.candidates(hash).map(|position| (position, self.offer(self.slots[position])));
        all.filter(move |(_, offer)| {
            offer.name.bytes().map(|it| it.to_ascii_uppercase()).eq(name.iter().copied())
        })
    }

    fn open(&mut self, vm: &Vm, tables: &mut Tables, name: &[u8]) -> bool {
        let (mut hash, mut found) = (NameHash::EMPTY, false);
        for (length, &byte) in name.iter().enumerate() {
            // It may be an accessor, such as `line-pvert`. Those come with the name of their class.
            if byte == b'-' && self.offers(hash, &name[..length]).any(|it| it.1.what == What::Class) {
                found |= self.open_exactly(vm, tables, hash, &name[..length]);
            }
            hash = hash.with(byte);
        }
        self.open_exactly(vm, tables, hash, name) | found
    }

    fn open_exactly(&mut self, vm: &Vm, tables: &mut Tables, hash: NameHash, name: &[u8]) -> bool {
        let mut offers = SmallVec::<[(Package, usize, Offer); 4]>::new();
        for (position, offer) in self.offers(hash, name).filter(|it| !self.slots[it.0].is_open) {
            offers.push((tables.library_package(vm, offer.package), position, offer));
        }
        offers.iter().for_each(|&(_, position, _)| self.slots[position].is_open = true);
        // What a package exports comes before the packages that may inherit it.
        offers.sort_by_key(|(package, _, offer)| {
            (!offer.is_public, package.0, matches!(offer.source, Source::File(_)))
        });
        for &(package, _, offer) in &offers {
            let home = make_symbol(vm, tables, package, name, offer);
            if offer.what == What::Class {
                for slot in self.slot_names(offer.layout) {
                    let accessor = [name, b"-", &slot].concat();
                    self.open_exactly(vm, tables, NameHash::of(&accessor), &accessor);
                    make_symbol(vm, tables, home, &accessor, Offer { what: What::Function, ..offer });
                }
            }
        }
        !offers.is_empty()
    }

    /// The inherited slots and the own ones of a class that may not have been made.
    fn slot_names(&self, layout: &str) -> Vec<Vec<u8>> {
        let mut words = layout.split(' ').map(str::as_bytes);
        let parent = words.next().unwrap_or_default();
        let name_of = |symbol: Value| symbol.as_symbol().map(|symbol| symbol.name().to_vec());
        let is_parent =
            |class: &Class| class.is_library() && name_of(class.name()).is_some_and(|it| it == parent);
        let offered = self.offers(NameHash::of(parent), parent).map(|it| it.1);
        let mut names = match offered.into_iter().find(|it| it.what == What::Class && it.layout != layout) {
            Some(offer) => self.slot_names(offer.layout),
            None => Class::all()
                .find(is_parent)
                .into_iter()
                .flat_map(Class::slot_names)
                .filter_map(name_of)
                .collect(),
        };
        names.extend(words.map(<[u8]>::to_vec));
        names
    }
}

/// Gives `offer` its symbol, and returns the package that has it.
fn make_symbol(vm: &Vm, tables: &mut Tables, package: Package, name: &[u8], offer: Offer) -> Package {
    let is_builtin = matches!(offer.source, Source::Builtin(_));
    let (home, symbol) = tables.offer(vm, package, name, is_builtin);
    if offer.is_public {
        let exporter = if is_builtin || offer.what == What::Export { package } else { home };
        tables.export(exporter, symbol);
    }
    promises::add(vm, symbol, offer);
    home
}
