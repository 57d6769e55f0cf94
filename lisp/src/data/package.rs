//! Packages: the tables from names to symbols.
//!
//! Invariant: the lock on the tables is never held across a safepoint.

use std::sync::{Mutex, OnceLock};

use rustc_hash::FxHashMap;

use super::symbol::Variability;
use crate::memory::lock;
use crate::{Class, NIL, Root, Symbol, T, UNBOUND, Value, Vm};

// The slots of a package object. Except for the index in `PACKAGES`, they only show the table to Lisp.
const NAMES_SLOT: usize = 1;
const USES_SLOT: usize = 2;
const INDEX_SLOT: usize = 3;
const SHADOWS_SLOT: usize = 7;
const USED_BY_SLOT: usize = 8;

/// About how many symbols the library puts in LISP.
const LIBRARY_SYMBOLS: usize = 1750;

pub(crate) struct Table {
    object: Value,
    /// The name, then the nicknames.
    pub names: Vec<Vec<u8>>,
    pub uses: Vec<Package>,
    pub symbols: FxHashMap<Box<[u8]>, Member>,
}

#[derive(Clone, Copy)]
pub(crate) struct Member {
    pub symbol: Value,
    pub external: bool,
    /// Whether `shadow` said that it may hide a symbol of a used package.
    shadowing: bool,
}

impl Member {
    fn new(symbol: Symbol, external: bool) -> Member {
        Member { symbol: symbol.value(), external, shadowing: false }
    }
}

pub(crate) static PACKAGES: Mutex<Vec<Table>> = Mutex::new(Vec::new());
static KEYWORD_OBJECT: OnceLock<Value> = OnceLock::new();

pub(super) fn trace(visit: &mut dyn FnMut(Value)) {
    for table in lock(&PACKAGES).iter() {
        visit(table.object);
        table.symbols.values().for_each(|member| visit(member.symbol));
    }
}

/// A package. Packages are never collected.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Package(pub(crate) usize);

impl Package {
    pub const LISP: Package = Package(0);
    pub const KEYWORD: Package = Package(1);
    pub const USER: Package = Package(2);

    pub fn from_value(value: Value) -> Option<Package> {
        let index = value.slot(INDEX_SLOT).as_fixnum()? as usize;
        (lock(&PACKAGES).get(index)?.object == value).then_some(Package(index))
    }

    /// The package with this name or nickname.
    pub fn named(name: &[u8]) -> Option<Package> {
        lock(&PACKAGES).iter().position(|table| table.names.iter().any(|it| it == name)).map(Package)
    }

    pub fn all() -> impl DoubleEndedIterator<Item = Package> {
        (0..lock(&PACKAGES).len()).map(Package)
    }

    pub fn value(self) -> Value {
        lock(&PACKAGES)[self.0].object
    }

    pub(crate) fn keyword_object() -> Value {
        KEYWORD_OBJECT.get().copied().unwrap_or(UNBOUND)
    }

    pub fn name(self) -> Vec<u8> {
        lock(&PACKAGES)[self.0].names.first().cloned().unwrap_or_default()
    }

    /// The symbol that `name` means here: its own, or one that a used package exports.
    pub fn find(self, name: &[u8]) -> Option<Symbol> {
        self.find_in(&lock(&PACKAGES), name)?.as_symbol()
    }

    fn find_in(self, tables: &[Table], name: &[u8]) -> Option<Value> {
        let table = &tables[self.0];
        let inherited =
            || table.uses.iter().find_map(|used| tables[used.0].symbols.get(name).filter(|it| it.external));
        table.symbols.get(name).or_else(inherited).map(|member| member.symbol)
    }

    pub fn find_external(self, name: &[u8]) -> Option<Symbol> {
        lock(&PACKAGES)[self.0].symbols.get(name).filter(|member| member.external)?.symbol.as_symbol()
    }

    /// The symbol that `name` means here, which is made if there is none.
    pub fn intern(self, vm: &Vm, name: &[u8]) -> Symbol {
        let mut tables = lock(&PACKAGES);
        if let Some(symbol) = self.find_in(&tables, name).and_then(Value::as_symbol) {
            return symbol;
        }
        let (symbol, external) = (vm.make_symbol(name), self == Package::KEYWORD);
        symbol.set_package(tables[self.0].object);
        if external {
            symbol.define_constant(symbol.value());
        }
        tables[self.0].symbols.insert(name.into(), Member::new(symbol, external));
        symbol
    }

    /// Makes `symbol` an external symbol of this package, in place of any other with its name.
    pub fn export(self, symbol: Symbol) {
        let table = &mut lock(&PACKAGES)[self.0];
        let member = table.symbols.entry(symbol.name().into()).or_insert(Member::new(symbol, true));
        (member.symbol, member.external) = (symbol.value(), true);
    }

    /// Makes `symbol` internal, if it is one of this package's own.
    pub(crate) fn unexport(self, symbol: Symbol) {
        let table = &mut lock(&PACKAGES)[self.0];
        if let Some(member) = table.symbols.get_mut(symbol.name()).filter(|it| it.symbol == symbol.value()) {
            member.external = false;
        }
    }

    /// The symbol with this name that is in the package itself, and not inherited.
    pub(crate) fn find_own(self, name: &[u8]) -> Option<Symbol> {
        lock(&PACKAGES)[self.0].symbols.get(name)?.symbol.as_symbol()
    }

    /// Whether a symbol of this package would hide `symbol`, without `shadow` having asked for that.
    pub(crate) fn clashes_with(self, symbol: Symbol) -> bool {
        let table = &lock(&PACKAGES)[self.0];
        table.symbols.get(symbol.name()).is_some_and(|own| own.symbol != symbol.value() && !own.shadowing)
    }

    /// Adds `symbol` unless its name is taken, and returns the symbol that has the name. One with no home
    /// gets this one.
    pub(crate) fn import(self, symbol: Symbol) -> Value {
        let is_homeless = symbol.package().is_none();
        let table = &mut lock(&PACKAGES)[self.0];
        let member = Member::new(symbol, self == Package::KEYWORD);
        let present = table.symbols.entry(symbol.name().into()).or_insert(member).symbol;
        if is_homeless && present == symbol.value() {
            symbol.set_package(table.object);
        }
        present
    }

    /// Gives the package a symbol of its own with this name, whatever it would inherit.
    pub(crate) fn shadow(self, vm: &Vm, name: &[u8]) -> Value {
        let symbol = match self {
            Package::KEYWORD => self.intern(vm, name).value(),
            _ => self.import(vm.make_symbol(name)),
        };
        let table = &mut lock(&PACKAGES)[self.0];
        if let Some(member) = table.symbols.get_mut(name).filter(|member| !member.shadowing) {
            member.shadowing = true;
            table.object.set_slot(SHADOWS_SLOT, vm.cons(symbol, table.object.slot(SHADOWS_SLOT)));
        }
        symbol
    }

    /// Takes `symbol` out, and says whether it was there.
    pub(crate) fn remove(self, symbol: Symbol) -> bool {
        let is_home = symbol.package() == Some(self);
        let table = &mut lock(&PACKAGES)[self.0];
        let is_present = table.symbols.get(symbol.name()).is_some_and(|own| own.symbol == symbol.value());
        if is_present {
            table.symbols.remove(symbol.name());
            if is_home {
                symbol.set_package(NIL);
            }
        }
        is_present
    }

    /// A list of the package's own symbols, in the order of their names.
    pub(crate) fn members(self, vm: &Vm, external_only: bool) -> Value {
        let table = &lock(&PACKAGES)[self.0];
        let mut members: Vec<_> = table.symbols.iter().filter(|it| it.1.external || !external_only).collect();
        members.sort_unstable_by_key(|member| member.0);
        vm.list_from(members.iter().map(|member| member.1.symbol))
    }

    /// The name, then the nicknames.
    pub(crate) fn names(self) -> Vec<Vec<u8>> {
        lock(&PACKAGES)[self.0].names.clone()
    }

    /// The caller checks that the names are free.
    pub(crate) fn set_names(self, vm: &Vm, names: Vec<Vec<u8>>) {
        let table = &mut lock(&PACKAGES)[self.0];
        table.object.set_slot(NAMES_SLOT, vm.list_from(names.iter().map(|name| vm.string(name))));
        table.names = names;
    }

    /// The packages whose external symbols this one inherits.
    pub(crate) fn uses(self) -> Vec<Package> {
        lock(&PACKAGES)[self.0].uses.clone()
    }

    /// The packages that use this one, the newest first.
    pub(crate) fn users(self) -> Vec<Package> {
        self.users_in(&lock(&PACKAGES)).collect()
    }

    fn users_in(self, tables: &[Table]) -> impl Iterator<Item = Package> {
        (0..tables.len()).rev().filter(move |&index| tables[index].uses.contains(&self)).map(Package)
    }

    /// Starts or stops using `other`. The package last used is searched first.
    pub(crate) fn set_use(self, vm: &Vm, other: Package, is_used: bool) {
        let mut tables = lock(&PACKAGES);
        let uses = &mut tables[self.0].uses;
        if !is_used {
            uses.retain(|&used| used != other);
        } else if other != self && !uses.contains(&other) {
            uses.insert(0, other);
        }
        let object = |package: Package| tables[package.0].object;
        object(self).set_slot(USES_SLOT, vm.list_from(tables[self.0].uses.iter().copied().map(object)));
        object(other).set_slot(USED_BY_SLOT, vm.list_from(other.users_in(&tables).map(object)));
    }

    /// A new package. The caller checks that its names are free.
    pub(crate) fn create(vm: &Vm, names: Vec<Vec<u8>>, uses: Vec<Package>) -> Package {
        let object = vm.object_with_slots(crate::Kind::Record, Class::PACKAGE, USED_BY_SLOT + 1);
        crate::memory::barrier::remember(object);
        let package = {
            let mut tables = lock(&PACKAGES);
            object.set_slot(INDEX_SLOT, Value::fixnum(tables.len() as i64));
            tables.push(Table { object, names: Vec::new(), uses: Vec::new(), symbols: FxHashMap::default() });
            Package(tables.len() - 1)
        };
        uses.into_iter().rev().for_each(|used| package.set_use(vm, used, true));
        package.set_names(vm, names);
        package
    }
}

impl Vm {
    /// The value of `*package*`, or USER if that is not a package.
    pub fn current_package(&self) -> Package {
        self.symbol_value(crate::sym!("*package*"))
            .ok()
            .and_then(Package::from_value)
            .unwrap_or(Package::USER)
    }

    /// The symbol for a name written as in `#[builtin]`, and whether that form of name asks to export it.
    fn intern_written(&self, written: &str) -> (Package, Symbol, bool) {
        let written = written.to_ascii_uppercase();
        let (package, name) = match written.split_once(':') {
            None => (Package::LISP, &*written),
            Some(("", name)) => (Package::KEYWORD, name),
            Some((prefix, name)) => {
                let create = || Package::create(self, vec![prefix.into()], vec![Package::LISP]);
                (Package::named(prefix.as_bytes()).unwrap_or_else(create), name)
            }
        };
        let internal = name.strip_prefix(':');
        let name = internal.unwrap_or(name).as_bytes();
        // `unix:close` and its like are not LISP's symbols of the same names.
        if written.starts_with("UNIX:")
            && package.find(name).is_none_or(|found| found.package() != Some(package))
        {
            package.shadow(self, name);
        }
        (package, package.intern(self, name), internal.is_none())
    }

    /// The symbol for a name written as in `#[builtin]`, exported unless the name has two colons.
    pub fn define_symbol(&self, written: &str) -> Symbol {
        let (package, symbol, external) = self.intern_written(written);
        if external {
            package.export(symbol);
        }
        symbol
    }
}

/// The slow path of `sym!`.
pub fn symbol_named(written: &str) -> Value {
    Vm::with_current(|vm| Root::forever(vm.intern_written(written).1.value()))
        .expect("sym! needs a Lisp thread")
}

/// Makes the standard packages, and puts the fixed symbols in LISP.
pub(crate) fn initialize(vm: &Vm) {
    let create = |names: &[&str], uses: &[Package]| {
        Package::create(vm, names.iter().map(|name| name.as_bytes().to_vec()).collect(), uses.to_vec())
    };
    let lisp = create(&["LISP"], &[]);
    lock(&PACKAGES)[lisp.0].symbols.reserve(LIBRARY_SYMBOLS);
    KEYWORD_OBJECT.get_or_init(|| create(&["KEYWORD"], &[]).value());
    let user = create(&["USER"], &[lisp]);
    for names in [&["SYSTEM", "SI", "SYS"][..], &["UNIX"], &["COMPILER", "COMP"]] {
        create(names, &[lisp]);
    }
    user.set_use(vm, create(&["GEOMETRY", "GEO"], &[lisp]), true);

    for (value, name) in [(NIL, "NIL"), (T, "T"), (UNBOUND, "*UNBOUND*")] {
        let symbol = value.as_symbol().expect("the fixed symbols have their headers");
        symbol.initialize(vm.string(name));
        symbol.set_package(lisp.value());
        symbol.global().set(value);
        symbol.set_variability(Variability::Constant);
        lisp.export(symbol);
    }
    vm.define_symbol("*package*").define_variable(lisp.value());
}
