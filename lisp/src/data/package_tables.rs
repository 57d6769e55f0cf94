//! The tables from names to symbols, as their lock's holder sees them.

use std::ops::{Deref, DerefMut, Range};

use rustc_hash::FxHashMap;

use crate::{Class, Kind, Package, Symbol, Value, Vm};

// The slots of a package object. They only show the table to Lisp.
pub(super) const NAMES_SLOT: usize = 1;
pub(super) const USES_SLOT: usize = 2;
/// The external symbols and their count, and then all the symbols and theirs.
pub(super) const SYMBOL_SLOTS: Range<usize> = 3..7;
pub(super) const SHADOWS_SLOT: usize = 7;
pub(super) const USED_BY_SLOT: usize = 8;

pub(crate) struct Table {
    pub(super) object: Value,
    /// The name, then the nicknames.
    pub names: Vec<Vec<u8>>,
    /// What the library calls a package that it has gained since 0.1.0. A program may take these names.
    pub(super) added_names: Vec<Vec<u8>>,
    pub(super) is_library: bool,
    pub uses: Vec<Package>,
    pub symbols: FxHashMap<Box<[u8]>, Member>,
}

#[derive(Clone, Copy)]
pub(crate) struct Member {
    pub symbol: Value,
    pub external: bool,
    /// Whether `shadow` said that it may hide a symbol of a used package.
    pub(super) shadowing: bool,
    /// Whether it is the library's, but has been named only by packages that inherit it.
    pub(super) is_spare: bool,
}

impl Member {
    pub(super) fn new(symbol: Symbol, external: bool) -> Member {
        Member { symbol: symbol.value(), external, shadowing: false, is_spare: false }
    }
}

/// A table for each [`Package`].
pub(crate) struct Tables {
    all: Vec<Table>,
    /// The packages whose [`SYMBOL_SLOTS`] have been filled since any table changed.
    shown: Vec<Package>,
}

impl Deref for Tables {
    type Target = [Table];

    fn deref(&self) -> &[Table] {
        &self.all
    }
}

impl DerefMut for Tables {
    fn deref_mut(&mut self) -> &mut [Table] {
        self.shown.clear();
        &mut self.all
    }
}

impl Tables {
    pub(super) const fn new() -> Tables {
        Tables { all: Vec::new(), shown: Vec::new() }
    }

    /// The package's own symbols, in the order of their names.
    pub(super) fn members(&self, package: Package, external_only: bool) -> Vec<Value> {
        let symbols = self[package.0].symbols.iter();
        let mut members: Vec<_> = symbols.filter(|it| it.1.external || !external_only).collect();
        members.sort_unstable_by_key(|member| member.0);
        members.iter().map(|member| member.1.symbol).collect()
    }

    pub(super) fn show_symbols(&mut self, vm: &Vm, package: Package) {
        if self.shown.contains(&package) {
            return;
        }
        crate::library::index::open_all(self);
        for (slot, external_only) in SYMBOL_SLOTS.step_by(2).zip([true, false]) {
            let (object, members) = (self[package.0].object, self.members(package, external_only));
            object.set_slot(slot, vm.vector(&members));
            object.set_slot(slot + 1, Value::fixnum(members.len() as i64));
        }
        self.shown.push(package);
    }

    pub(super) fn named(&self, name: &[u8], for_library: bool) -> Option<Package> {
        let has = |names: &[Vec<u8>]| names.iter().any(|it| it == name);
        let added = self.iter().position(|table| for_library && has(&table.added_names));
        added.or_else(|| self.iter().position(|table| has(&table.names))).map(Package)
    }

    /// The package that the library means by `name`, in either case. It is made if there is none.
    pub fn library_package(&mut self, vm: &Vm, name: &str) -> Package {
        if name == "LISP" {
            return Package::LISP;
        }
        let name = name.to_ascii_uppercase().into_bytes();
        self.named(&name, true).unwrap_or_else(|| {
            let package = self.create(vm, vec![name.clone()], vec![Package::LISP]);
            self[package.0].added_names.push(name);
            self[package.0].is_library = true;
            package
        })
    }

    pub(super) fn create(&mut self, vm: &Vm, names: Vec<Vec<u8>>, uses: Vec<Package>) -> Package {
        let (package, object) =
            (Package(self.len()), vm.object_with_slots(Kind::Record, Class::PACKAGE, USED_BY_SLOT + 1));
        crate::memory::barrier::remember(object);
        let (is_library, symbols) = (crate::library::is_loading_library(), FxHashMap::default());
        self.all.push(Table {
            object,
            names: Vec::new(),
            added_names: Vec::new(),
            is_library,
            uses: Vec::new(),
            symbols,
        });
        uses.into_iter().rev().for_each(|used| self.set_use(vm, package, used, true));
        self.set_names(vm, package, names);
        package
    }

    /// A package that has one of `names` gives it up. If that was its first name, it gets `REUS-` in front.
    pub(super) fn set_names(&mut self, vm: &Vm, package: Package, names: Vec<Vec<u8>>) {
        for (index, table) in self.iter_mut().enumerate() {
            if index == package.0 {
                table.names.clone_from(&names);
            } else if table.names.iter().any(|name| names.contains(name)) {
                if names.contains(&table.names[0]) {
                    table.names[0].splice(..0, *b"REUS-");
                }
                table.names.retain(|name| !names.contains(name));
            } else {
                continue;
            }
            table.object.set_slot(NAMES_SLOT, vm.list_from(table.names.iter().map(|name| vm.string(name))));
        }
    }

    pub(super) fn users(&self, package: Package) -> impl Iterator<Item = Package> {
        (0..self.len()).rev().filter(move |&index| self[index].uses.contains(&package)).map(Package)
    }

    pub(super) fn set_use(&mut self, vm: &Vm, user: Package, other: Package, is_used: bool) {
        let uses = &mut self[user.0].uses;
        if !is_used {
            uses.retain(|&used| used != other);
        } else if other != user && !uses.contains(&other) {
            uses.insert(0, other);
        }
        let object = |package: Package| self[package.0].object;
        object(user).set_slot(USES_SLOT, vm.list_from(self[user.0].uses.iter().copied().map(object)));
        object(other).set_slot(USED_BY_SLOT, vm.list_from(self.users(other).map(object)));
    }

    /// What `name` means in `package`, and the package that has it: that one, or one that it uses.
    #[inline]
    pub(super) fn find(&self, package: Package, name: &[u8]) -> Option<(Package, Member)> {
        let member = |owner: Package| Some((owner, *self[owner.0].symbols.get(name)?));
        let inherited = |used: &Package| member(*used).filter(|it| it.1.external);
        member(package).or_else(|| self[package.0].uses.iter().find_map(inherited))
    }

    /// Gives `package` a new symbol, in place of any that it has with this name.
    pub(super) fn add(&mut self, vm: &Vm, package: Package, name: &[u8], is_spare: bool) -> Symbol {
        let (symbol, external) = (vm.make_symbol(name), package == Package::KEYWORD);
        symbol.set_package(self[package.0].object);
        if external {
            symbol.define_constant(symbol.value());
        }
        self[package.0].symbols.insert(name.into(), Member { is_spare, ..Member::new(symbol, external) });
        symbol
    }

    pub fn export(&mut self, package: Package, symbol: Symbol) {
        let symbols = &mut self[package.0].symbols;
        match symbols.get_mut(symbol.name()) {
            Some(member) => (member.symbol, member.external) = (symbol.value(), true),
            None => _ = symbols.insert(symbol.name().into(), Member::new(symbol, true)),
        }
    }

    /// The symbol for a definition of the library's, and the package that has it.
    pub fn offer(&mut self, vm: &Vm, package: Package, name: &[u8], is_builtin: bool) -> (Package, Symbol) {
        // `unix:close` and its like are not LISP's symbols of the same names.
        let shadows = is_builtin && package == Package::UNIX;
        let found = self.find(package, name).filter(|it| !shadows || it.0 == package);
        if let Some(found) = found.and_then(|(owner, member)| Some((owner, member.symbol.as_symbol()?))) {
            return found;
        }
        let symbol = self.add(vm, package, name, true);
        if shadows {
            self.note_shadowing(vm, package, name);
        }
        (package, symbol)
    }

    pub(super) fn note_shadowing(&mut self, vm: &Vm, package: Package, name: &[u8]) {
        let table = &mut self[package.0];
        if let Some(member) = table.symbols.get_mut(name).filter(|member| !member.shadowing) {
            member.shadowing = true;
            table.object.set_slot(SHADOWS_SLOT, vm.cons(member.symbol, table.object.slot(SHADOWS_SLOT)));
        }
    }

    pub(super) fn hold(&mut self, owner: Package, name: &[u8]) {
        self[owner.0].symbols.get_mut(name).into_iter().for_each(|member| member.is_spare = false);
    }

    pub fn hold_all(&mut self) {
        crate::library::index::open_all(self);
        self.iter_mut()
            .flat_map(|table| table.symbols.values_mut())
            .for_each(|member| member.is_spare = false);
    }

    /// Moves a spare symbol from `home` to a package that inherits it, and returns the one that replaces it.
    pub fn hand_over(&mut self, vm: &Vm, symbol: Symbol, home: Package, heir: Package) -> Option<Symbol> {
        let (name, value) = (symbol.name(), symbol.value());
        self[home.0].symbols.get(name).filter(|it| it.is_spare && it.symbol == value && heir != home)?;
        self.find(heir, name).filter(|it| it.1.symbol == value)?;
        let successor = self.add(vm, home, name, true);
        self.export(home, successor);
        symbol.set_package(self[heir.0].object);
        self[heir.0].symbols.entry(name.into()).or_insert(Member::new(symbol, false));
        Some(successor)
    }

    /// The symbols that have been made, some of them more than once.
    pub fn symbols(&self) -> impl Iterator<Item = Symbol> {
        self.iter().flat_map(|table| table.symbols.values()).filter_map(|member| member.symbol.as_symbol())
    }
}
