//! The functions on hash tables, and the primitives that the class's methods call.

use super::hash_table::{HASH_TABLE, Table};
use crate::{Error, Function, NIL, Result, Symbol, Value, Vm, builtin, sym};

/// `table`, unless its class may have methods of its own, which the functions must then go through.
#[inline]
fn plain(table: Value) -> Option<Table> {
    if table.class() == Some(HASH_TABLE.get()) { table.to().ok() } else { None }
}

/// Returns a new hash table with room for SIZE entries, whose keys are compared with TEST, by default `eq`,
/// and hashed with HASH, by default `sxhash`. It doubles when more than one in REHASH-SIZE entries is in use.
/// `gethash` returns NOT-FOUND for a missing key. Several threads may use one table at once.
///
///     (gethash "k" (make-hash-table :test #'equal :not-found 0)) => 0
#[builtin("make-hash-table")]
fn make_hash_table(
    vm: &Vm,
    #[key] size: Option<usize>,
    #[key] test: Option<Function>,
    #[key] rehash_size: Option<f64>,
    #[key] hash: Option<Function>,
    #[key] not_found: Option<Value>,
) -> Result<Value> {
    initialize(vm, vm.instantiate(HASH_TABLE.get())?, size, test, rehash_size, hash, not_found)
}

/// Gives TABLE its storage and settings, and returns it.
#[builtin("lisp::initialize-table")]
fn initialize(
    vm: &Vm,
    table: Value,
    #[key] size: Option<usize>,
    #[key] test: Option<Function>,
    #[key] rehash_size: Option<f64>,
    #[key] hash: Option<Function>,
    #[key] not_found: Option<Value>,
) -> Result<Value> {
    let or_library = |function: Option<Function>, name: Value| {
        function.map(Function::value).or(name.as_symbol().and_then(Symbol::library_function)).unwrap_or(name)
    };
    let rehash_size = rehash_size.unwrap_or(1.7);
    if rehash_size <= 0.0 {
        return Err(Error::message("the :rehash-size must be above zero; 2.0 keeps a table half empty"));
    }
    let (hash, test) = (or_library(hash, sym!("sxhash")), or_library(test, sym!("eq")));
    let settings = [hash, test, Value::float(rehash_size), not_found.unwrap_or(NIL)];
    table.to::<Table>()?.initialize(vm, size.unwrap_or(10), settings).map(|()| table)
}

/// Whether OBJECT is a hash table.
///
///     (hash-table-p (make-hash-table)) => t
#[builtin("hash-table-p")]
fn hash_table_p(object: Value) -> bool {
    object.is_instance_of(HASH_TABLE.get())
}

/// Returns the value for KEY in TABLE, or `nil` if there is none. It is a place for `setf`.
///
///     (let ((h (make-hash-table))) (setf (gethash 'a h) 1) (gethash 'a h)) => 1
#[builtin("gethash")]
fn gethash(vm: &Vm, key: Value, table: Value) -> Result<Value> {
    plain(table).map_or_else(|| vm.send(table, sym!(":get"), &[key]), |table| table.get(vm, key))
}

/// Makes VALUE the value for KEY in TABLE, and returns it.
///
///     (let ((h (make-hash-table))) (sethash 'a h 1) (hash-table-count h)) => 1
#[builtin("sethash")]
fn sethash(vm: &Vm, key: Value, table: Value, value: Value) -> Result<Value> {
    plain(table)
        .map_or_else(|| vm.send(table, sym!(":enter"), &[key, value]), |table| enter(vm, table, key, value))
}

/// Takes KEY and its value out of TABLE, and returns `nil`.
///
///     (let ((h (make-hash-table))) (sethash 'a h 1) (remhash 'a h) (gethash 'a h)) => nil
#[builtin("remhash")]
fn remhash(vm: &Vm, key: Value, table: Value) -> Result<Value> {
    plain(table).map_or_else(|| vm.send(table, sym!(":delete"), &[key]), |table| delete(vm, table, key))
}

/// Takes everything out of TABLE, and returns TABLE.
///
///     (let ((h (make-hash-table))) (sethash 'a h 1) (hash-table-count (clrhash h))) => 0
#[builtin("clrhash")]
fn clrhash(vm: &Vm, table: Value) -> Result<Value> {
    vm.send(table, sym!(":clear"), &[])
}

/// Calls FUNCTION with each key of TABLE and its value, and returns `nil`. FUNCTION may change or remove
/// entries. It may or may not see the ones that it adds.
///
///     (let ((h (make-hash-table)) all)
///       (sethash 'a h 1) (maphash #'(lambda (k v) (push (list k v) all)) h) all) => ((a 1))
#[builtin("maphash")]
fn maphash(vm: &Vm, function: Function, table: Value) -> Result<Value> {
    plain(table)
        .map_or_else(|| vm.send(table, sym!(":map"), &[function.value()]), |table| map(vm, table, function))
}

/// What `:get` does.
#[builtin("lisp::table-get")]
fn get(vm: &Vm, table: Table, key: Value) -> Result<Value> {
    table.get(vm, key)
}

/// What `:find` does.
#[builtin("lisp::table-find")]
fn find(vm: &Vm, table: Table, key: Value) -> Result<usize> {
    table.find(vm, key)
}

/// What `:enter` does.
#[builtin("lisp::table-enter")]
fn enter(vm: &Vm, table: Table, key: Value, value: Value) -> Result<Value> {
    table.insert(vm, key, value).map(|()| value)
}

/// What `:delete` does.
#[builtin("lisp::table-delete")]
fn delete(vm: &Vm, table: Table, key: Value) -> Result<Value> {
    table.remove(vm, key).map(|()| NIL)
}

/// What `:clear` does.
#[builtin("lisp::table-clear")]
fn clear(vm: &Vm, table: Table) -> Result<()> {
    table.clear(vm)
}

/// What `:map` does.
#[builtin("lisp::table-map")]
fn map(vm: &Vm, table: Table, function: Function) -> Result<Value> {
    table.for_each(vm, |key, value| vm.call(function.value(), &[key, value]).map(drop)).map(|()| NIL)
}

/// Enters the entries of TABLE again with the hash function FUNCTION, in twice the room if GROW.
#[builtin("lisp::table-rehash")]
fn rehash(vm: &Vm, table: Table, function: Function, grow: bool) -> Result<()> {
    table.rehash(vm, function.value(), if grow { 2 } else { 1 })
}
