//! Packages, and the symbols that Rust code names.
//!
//! Invariant: the lock on the tables is never held across a safepoint.

use std::sync::{Mutex, MutexGuard, OnceLock};

use super::package_tables::Member;
pub(crate) use super::package_tables::Tables;
use super::symbol::Variability;
use crate::library::{index, is_loading_library};
use crate::memory::lock;
use crate::{NIL, Root, Symbol, T, UNBOUND, Value, Vm};

/// About how many symbols a short program brings into LISP.
const LIBRARY_SYMBOLS: usize = 850;

pub(crate) static PACKAGES: Mutex<Tables> = Mutex::new(Tables::new());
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
    pub(super) const UNIX: Package = Package(4);

    pub fn from_value(value: Value) -> Option<Package> {
        let position = || lock(&PACKAGES).iter().position(|table| table.object == value);
        (value.kind() == crate::Kind::Record).then(position)?.map(Package)
    }

    /// The package with this name or nickname.
    pub fn named(name: &[u8]) -> Option<Package> {
        lock(&PACKAGES).named(name, is_loading_library())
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
        self.tables_with(name).find(self, name)?.1.symbol.as_symbol()
    }

    /// The tables, once they have any symbol of the library's that `name` could mean here.
    fn tables_with(self, name: &[u8]) -> MutexGuard<'static, Tables> {
        let mut tables = lock(&PACKAGES);
        if tables.find(self, name).is_none() {
            index::open(&mut tables, name);
        }
        tables
    }

    /// The tables, with every symbol of the library.
    pub(crate) fn whole_tables() -> MutexGuard<'static, Tables> {
        let mut tables = lock(&PACKAGES);
        index::open_all(&mut tables);
        tables
    }

    pub fn find_external(self, name: &[u8]) -> Option<Symbol> {
        self.tables_with(name)[self.0].symbols.get(name).filter(|member| member.external)?.symbol.as_symbol()
    }

    /// The symbol that `name` means here, which is made if there is none.
    pub fn intern(self, vm: &Vm, name: &[u8]) -> Symbol {
        self.intern_for(vm, name, is_loading_library())
    }

    /// With `holds`, the symbol stays the library's, whatever a program defines.
    pub(crate) fn intern_for(self, vm: &Vm, name: &[u8], holds: bool) -> Symbol {
        let mut tables = lock(&PACKAGES);
        let mut found = tables.find(self, name);
        if found.is_none() && self != Package::KEYWORD && index::open(&mut tables, name) {
            found = tables.find(self, name);
        }
        match found.and_then(|(owner, member)| Some((owner, member.is_spare, member.symbol.as_symbol()?))) {
            Some((owner, is_spare, symbol)) => {
                if is_spare && holds {
                    tables.hold(owner, name);
                }
                symbol
            }
            None => tables.add(vm, self, name, false),
        }
    }

    /// Makes `symbol` an external symbol of this package, in place of any other with its name.
    pub fn export(self, symbol: Symbol) {
        self.tables_with(symbol.name()).export(self, symbol);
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
        self.tables_with(name)[self.0].symbols.get(name)?.symbol.as_symbol()
    }

    /// Whether a symbol of this package would hide `symbol`, without `shadow` having asked for that.
    pub(crate) fn clashes_with(self, symbol: Symbol) -> bool {
        let table = &self.tables_with(symbol.name())[self.0];
        table.symbols.get(symbol.name()).is_some_and(|own| own.symbol != symbol.value() && !own.shadowing)
    }

    /// Adds `symbol` unless its name is taken, and returns the symbol that has the name. One with no home
    /// gets this one.
    pub(crate) fn import(self, symbol: Symbol) -> Value {
        let is_homeless = symbol.package().is_none();
        let table = &mut self.tables_with(symbol.name())[self.0];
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
        lock(&PACKAGES).note_shadowing(vm, self, name);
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
        vm.list(&Package::whole_tables().members(self, external_only))
    }

    /// Fills the slots in which EusLisp keeps a package's symbols.
    pub(crate) fn show_symbols(self, vm: &Vm) {
        lock(&PACKAGES).show_symbols(vm, self);
    }

    /// The name, then the nicknames.
    pub(crate) fn names(self) -> Vec<Vec<u8>> {
        lock(&PACKAGES)[self.0].names.clone()
    }

    /// The caller checks that the names are free.
    pub(crate) fn set_names(self, vm: &Vm, names: Vec<Vec<u8>>) {
        lock(&PACKAGES).set_names(vm, self, names);
    }

    pub(crate) fn is_library(self) -> bool {
        lock(&PACKAGES)[self.0].is_library
    }

    /// Whether the library has gained the package since 0.1.0, under this name.
    pub(crate) fn yields_name(self, name: &[u8]) -> bool {
        lock(&PACKAGES)[self.0].added_names.iter().any(|it| it == name) && !is_loading_library()
    }

    /// The packages whose external symbols this one inherits.
    pub(crate) fn uses(self) -> Vec<Package> {
        lock(&PACKAGES)[self.0].uses.clone()
    }

    /// The packages that use this one, the newest first.
    pub(crate) fn users(self) -> Vec<Package> {
        lock(&PACKAGES).users(self).collect()
    }

    /// Starts or stops using `other`. The package last used is searched first.
    pub(crate) fn set_use(self, vm: &Vm, other: Package, is_used: bool) {
        lock(&PACKAGES).set_use(vm, self, other, is_used);
    }

    /// A new package. The caller checks that its names are free.
    pub(crate) fn create(vm: &Vm, names: Vec<Vec<u8>>, uses: Vec<Package>) -> Package {
        lock(&PACKAGES).create(vm, names, uses)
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
            Some((prefix, name)) => (lock(&PACKAGES).library_package(self, prefix), name),
        };
        let internal = name.strip_prefix(':');
        let name = internal.unwrap_or(name).as_bytes();
        // `unix:close` and its like are not LISP's symbols of the same names.
        if written.starts_with("UNIX:")
            && package.find(name).is_none_or(|found| found.package() != Some(package))
        {
            package.shadow(self, name);
        }
        (package, package.intern_for(self, name, true), internal.is_none())
    }

    /// The symbol for a name written as in `#[builtin]`, exported unless the name has two colons.
    pub fn define_symbol(&self, written: &str) -> Symbol {
        let (package, symbol, external) = self.intern_written(written);
        if external {
            package.export(symbol);
        }
        symbol
    }

    /// Declares a package of the library, in an [`initializer!`](crate::initializer). `names` has its name and
    /// then its nicknames. It uses `uses` as well as LISP. A package that only builtins name needs no declaration.
    pub fn define_package(&self, names: &[&str], uses: &[&str]) -> Package {
        let mut tables = lock(&PACKAGES);
        let package = tables.library_package(self, names.first().unwrap_or(&"LISP"));
        let names: Vec<_> = names.iter().map(|name| name.to_ascii_uppercase().into_bytes()).collect();
        tables[package.0].added_names.clone_from(&names);
        tables.set_names(self, package, names);
        for used in uses {
            let used = tables.library_package(self, used);
            tables.set_use(self, package, used, true);
        }
        package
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
