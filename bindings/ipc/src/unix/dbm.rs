//! Files of keys and data.

use std::collections::BTreeMap;
use std::io;
use std::sync::Mutex;

use lisp::scoped::io::FileName;
use lisp::scoped::{Bytes, Error, Result, Vm, builtin};
use unixio::dbm::{Access, Database};

use crate::calls;
use crate::results::failure;

struct Open {
    database: Database,
    name: String,
    /// The key that `dbm-nextkey` goes on from.
    cursor: Option<Vec<u8>>,
    has_failed: bool,
}

/// The last number given out, and the databases by number.
static OPEN: Mutex<(i64, BTreeMap<i64, Open>)> = Mutex::new((0, BTreeMap::new()));

/// SunOS's `O_CREAT` and `O_TRUNC`. The first is Linux's `O_TRUNC`.
const SUN_CREATE: i32 = 0x200;
const SUN_TRUNCATE: i32 = 0x400;

fn with_open<Output>(
    vm: &Vm,
    db: i64,
    work: impl FnOnce(&mut Open) -> io::Result<Output> + Send,
) -> Result<Output> {
    let mut table = vm.lock(&OPEN);
    let open = table.1.get_mut(&db);
    let open = open.ok_or_else(|| Error::message(format!("{db} is not an open database; call dbm-open")))?;
    vm.blocking(|| work(open)).map_err(|error| {
        open.has_failed = true;
        failure(format!("use the database {}", open.name), &error)
    })
}

/// Opens the database in NAME.dir and NAME.pag, and returns its number. MODE is 0 to read, or 1 or 2 to
/// write too. Add `#x200` or `unix::o_creat` to make it, with PERMISSIONS.
///
///     (let ((db (dbm-open "parts" #x202 #o600))) (dbm-store db "m4" "bolt" 1) (dbm-fetch db "m4")) => "bolt"
#[builtin("dbm-open", "unix:dbm-open")]
fn dbm_open(
    vm: &Vm,
    name: FileName,
    mode: i32,
    #[optional(default = 0o666)] permissions: u32,
) -> Result<i64> {
    let (path, has) = (name.0, |bits| mode & bits == bits);
    let access = Access {
        write: mode & libc::O_ACCMODE != libc::O_RDONLY,
        create: has(libc::O_CREAT) || has(SUN_CREATE),
        truncate: has(libc::O_CREAT | libc::O_TRUNC) || has(SUN_CREATE | SUN_TRUNCATE),
        permissions,
    };
    let name = format!("{path:?}");
    let database = calls::reclaiming(vm, || vm.blocking(|| Database::open(path.as_os_str(), access)))
        .map_err(|error| failure(format!("open the database {name}"), &error))?;
    let (last, table) = &mut *vm.lock(&OPEN);
    *last += 1;
    table.insert(*last, Open { database, name, cursor: None, has_failed: false });
    Ok(*last)
}

/// Closes the database DB, and returns `t` if it was open.
///
///     (dbm-close (dbm-open "parts" #x202)) => t
#[builtin("dbm-close", "unix:dbm-close")]
fn dbm_close(vm: &Vm, db: i64) -> bool {
    vm.lock(&OPEN).1.remove(&db).is_some()
}

/// Stores the string DATUM under the string KEY in DB, and returns 0. If MODE is 0 and KEY is present, it
/// stores nothing and returns 1.
///
///     (let ((db (dbm-open "tools" #x602))) (list (dbm-store db "a" "1" 0) (dbm-store db "a" "2" 0))) => (0 1)
#[builtin("dbm-store", "unix:dbm-store")]
fn dbm_store(vm: &Vm, db: i64, key: Bytes, datum: Bytes, #[optional(default = 1)] mode: i32) -> Result<i64> {
    with_open(vm, db, |open| open.database.store(&key, &datum, mode != 0)).map(|stored| i64::from(!stored))
}

/// Returns the datum under KEY in DB, or `nil`.
///
///     (dbm-fetch (dbm-open "parts" #x202) "absent") => nil
#[builtin("dbm-fetch", "unix:dbm-fetch")]
fn dbm_fetch(vm: &Vm, db: i64, key: Bytes) -> Result<Option<Vec<u8>>> {
    with_open(vm, db, |open| open.database.fetch(&key))
}

/// Removes KEY from DB. Returns 0, or -1 if it was absent.
///
///     (dbm-delete (dbm-open "parts" #x202) "absent") => -1
#[builtin("dbm-delete", "unix:dbm-delete")]
fn dbm_delete(vm: &Vm, db: i64, key: Bytes) -> Result<i64> {
    with_open(vm, db, |open| open.database.delete(&key)).map(|found| i64::from(found) - 1)
}

/// Returns the first key of DB in byte order, or `nil`.
///
///     (let ((db (dbm-open "tools" #x602))) (dbm-store db "b" "") (dbm-store db "a" "") (dbm-firstkey db)) => "a"
#[builtin("dbm-firstkey", "unix:dbm-firstkey")]
fn dbm_firstkey(vm: &Vm, db: i64) -> Result<Option<Vec<u8>>> {
    with_open(vm, db, |open| Ok(open.cursor.take()))?;
    dbm_nextkey(vm, db)
}

/// Returns the key of DB after the one last returned, or `nil`.
///
///     (let ((db (dbm-open "tools" #x602))) (dbm-store db "a" "") (dbm-firstkey db) (dbm-nextkey db)) => nil
#[builtin("dbm-nextkey", "unix:dbm-nextkey")]
fn dbm_nextkey(vm: &Vm, db: i64) -> Result<Option<Vec<u8>>> {
    with_open(vm, db, |open| {
        let key = open.database.key_after(open.cursor.as_deref())?;
        open.cursor = key.clone().or(open.cursor.take());
        Ok(key)
    })
}

/// Returns `t` if a call on DB has failed since `dbm-clearerr`.
///
///     (dbm-error (dbm-open "parts" #x202)) => nil
#[builtin("dbm-error", "unix:dbm-error")]
fn dbm_error(vm: &Vm, db: i64) -> Result<bool> {
    with_open(vm, db, |open| Ok(open.has_failed))
}

/// Forgets that a call on DB has failed, and returns what `dbm-error` did.
///
///     (dbm-clearerr (dbm-open "parts" #x202)) => nil
#[builtin("dbm-clearerr", "unix:dbm-clearerr")]
fn dbm_clearerr(vm: &Vm, db: i64) -> Result<bool> {
    with_open(vm, db, |open| Ok(std::mem::take(&mut open.has_failed)))
}
