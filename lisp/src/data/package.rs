//! Packages: the tables from names to symbols.
//!
//! Invariant: the lock on the tables is never held across a safepoint.

use std::sync::{Mutex, OnceLock};

use rustc_hash::FxHashMap;

use super::symbol::Variability;
use crate::memory::lock;
use crate::{Class, NIL, Root, Symbol, T, UNBOUND, Value, Vm};

/// The slot of a package object that holds its index in `PACKAGES`.
const INDEX_SLOT: usize = 3;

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
        tables[self.0].symbols.insert(name.into(), Member { symbol: symbol.value(), external });
        symbol
    }

    /// Makes `symbol` an external symbol of this package, in place of any other with its name.
    pub fn export(self, symbol: Symbol) {
        lock(&PACKAGES)[self.0]
            .symbols
            .insert(symbol.name().into(), Member { symbol: symbol.value(), external: true });
    }

    /// A new package. The caller checks that its names are free.
    pub(crate) fn create(vm: &Vm, names: Vec<Vec<u8>>, uses: Vec<Package>) -> Package {
        let object = vm.object_with_slots(crate::Kind::Record, Class::PACKAGE, 9);
        object.set_slot(1, vm.list_from(names.iter().map(|name| vm.string(name))));
        object.set_slot(2, vm.list_from(uses.iter().map(|used| used.value())));
        let mut tables = lock(&PACKAGES);
        object.set_slot(INDEX_SLOT, Value::fixnum(tables.len() as i64));
        tables.push(Table { object, names, uses, symbols: FxHashMap::default() });
        Package(tables.len() - 1)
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
        (package, package.intern(self, internal.unwrap_or(name).as_bytes()), internal.is_none())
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
    KEYWORD_OBJECT.get_or_init(|| create(&["KEYWORD"], &[]).value());
    let user = create(&["USER"], &[lisp]);
    for names in [&["SYSTEM", "SI", "SYS"][..], &["UNIX"], &["COMPILER", "COMP"]] {
        create(names, &[lisp]);
    }
    let geometry = create(&["GEOMETRY", "GEO"], &[lisp]);
    lock(&PACKAGES)[user.0].uses.insert(0, geometry);
    user.value().set_slot(2, vm.list(&[geometry.value(), lisp.value()]));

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
