//! Making, naming and finding packages.

use crate::{Error, ErrorKind, Package, Result, Str, Value, Vm, builtin, sym};

const PACKAGE_NAME: ErrorKind = ErrorKind { code: 46, summary: "package name" };

/// The elements of a list, or else the one thing that was given in its place.
pub(super) fn one_or_list(vm: &Vm, given: Value) -> Result<impl Iterator<Item = Value> + Clone + use<>> {
    let list = if given.is_list() { given } else { vm.list(&[given]) };
    Ok(list.elements().take(list.list_length()?))
}

/// The text of a string, or the name of a symbol.
pub(super) fn name_of<'a>(name: Value) -> Result<&'a [u8]> {
    name.as_symbol().map_or_else(|| name.to().map(Str::bytes), |symbol| Ok(symbol.name()))
}

/// A name and its nicknames, none of which belongs to a package other than `owner`.
fn free_names(
    vm: &Vm,
    name: Value,
    nicknames: Option<Value>,
    owner: Option<Package>,
) -> Result<Vec<Vec<u8>>> {
    let nicknames = one_or_list(vm, nicknames.unwrap_or(crate::NIL))?;
    let check = |name| match name_of(name)? {
        name if Package::named(name)
            .is_none_or(|holder| Some(holder) == owner || holder.yields_name(name)) =>
        {
            Ok(name.to_vec())
        }
        name => Err(Error::about(PACKAGE_NAME, vm.string(name)).because("a package has this name already")),
    };
    std::iter::once(name).chain(nicknames).map(check).collect()
}

fn list_of(vm: &Vm, packages: impl IntoIterator<Item = Package>) -> Value {
    vm.list_from(packages.into_iter().map(Package::value))
}

/// Returns a new package called NAME, a string or a symbol. It inherits the external symbols of the
/// packages in USE, by default LISP.
///
///     (package-nicknames (make-package "GARDEN" :nicknames '("GD"))) => ("GARDEN" "GD")
#[builtin("make-package")]
fn make_package(
    vm: &Vm,
    name: Value,
    #[key] nicknames: Option<Value>,
    #[key(default = Package::LISP.value())] r#use: Value,
) -> Result<Package> {
    let names = free_names(vm, name, nicknames, None)?;
    let missing = |name| Error::about(PACKAGE_NAME, name).because("there is no such package to use");
    let uses = one_or_list(vm, r#use)?.map(|used| used.to().map_err(|_| missing(used)));
    Ok(Package::create(vm, names, uses.collect::<Result<_>>()?))
}

/// Makes PACKAGE the current one, and returns it. If it does not exist and NICKNAMES or USE (also spelt
/// USES) is given, it is made first.
///
///     (package-name (in-package "USER")) => "USER"
#[builtin("in-package")]
fn in_package(
    vm: &Vm,
    package: Value,
    #[key] nicknames: Option<Value>,
    #[key] r#use: Option<Value>,
    #[key] uses: Option<Value>,
) -> Result<Package> {
    let would_make = nicknames.or(r#use).or(uses).is_some();
    let yields = |found: &Package| would_make && name_of(package).is_ok_and(|name| found.yields_name(name));
    let package = match (find_package(package)?.filter(|found| !yields(found)), r#use.or(uses)) {
        (Some(package), _) => package,
        (None, None) if nicknames.is_none() => return Err(Error::message("no such package")),
        (None, uses) => make_package(vm, package, nicknames, uses.unwrap_or(Package::LISP.value()))?,
    };
    vm.set_symbol_value(sym!("*package*"), package.value()).map(|()| package)
}

/// Returns the package with the name or nickname NAME, or `nil`.
///
///     (package-name (find-package :sys)) => "SYSTEM"
#[builtin("find-package")]
fn find_package(name: Value) -> Result<Option<Package>> {
    Package::from_value(name).map_or_else(|| name_of(name).map(Package::named), |package| Ok(Some(package)))
}

/// Gives PACKAGE the name NAME and the nicknames NICKNAMES in place of those it had, and returns them all.
///
///     (rename-package (make-package "DRAFT") "FINAL" '("FIN")) => ("FINAL" "FIN")
#[builtin("rename-package")]
fn rename_package(vm: &Vm, package: Package, name: Value, nicknames: Option<Value>) -> Result<Value> {
    package.set_names(vm, free_names(vm, name, nicknames, Some(package))?);
    Ok(package_nicknames(vm, package))
}

/// Whether OBJECT is a package.
///
///     (list (packagep *package*) (packagep "USER")) => (t nil)
#[builtin("packagep")]
fn packagep(object: Value) -> bool {
    Package::from_value(object).is_some()
}

/// Returns the name of PACKAGE.
///
///     (package-name "GEO") => "GEOMETRY"
#[builtin("package-name")]
fn package_name(package: Package) -> Vec<u8> {
    package.name()
}

/// Returns the name of PACKAGE, and then its nicknames.
///
///     (package-nicknames "SYS") => ("SYSTEM" "SI" "SYS")
#[builtin("package-nicknames")]
fn package_nicknames(vm: &Vm, package: Package) -> Value {
    vm.list_from(package.names().iter().map(|name| vm.string(name)))
}

/// Returns the packages whose external symbols PACKAGE inherits.
///
///     (mapcar #'package-name (package-use-list "GEO")) => ("LISP")
#[builtin("package-use-list")]
fn package_use_list(vm: &Vm, package: Package) -> Value {
    list_of(vm, package.uses())
}

/// Returns the packages that use PACKAGE.
///
///     (package-used-by-list "KEYWORD") => nil
#[builtin("package-used-by-list")]
fn package_used_by_list(vm: &Vm, package: Package) -> Value {
    list_of(vm, package.users())
}

/// Returns every package, the newest first.
///
///     (package-name (car (last (list-all-packages)))) => "LISP"
#[builtin("list-all-packages")]
fn list_all_packages(vm: &Vm) -> Value {
    list_of(vm, Package::all().rev())
}
