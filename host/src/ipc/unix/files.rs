//! Files by name. Each function takes a string or a pathname.

use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};

use lisp::{Result, T, Value, Vm, builtin};

use crate::ipc::calls::{errno, failure, or_errno, path_of, t_or_errno};

/// Makes the folder PATH with the permissions MODE. Returns `t`, or a negated error number.
///
///     (list (unix:mkdir "maps") (unix:mkdir "maps") (unix:rmdir "maps")) => (t -17 t)
#[builtin("unix:mkdir")]
fn mkdir(vm: &Vm, path: Value, #[optional(default = 0o775)] mode: u32) -> Result<Value> {
    Ok(t_or_errno(fs::DirBuilder::new().mode(mode).create(path_of(vm, path)?)))
}

/// Removes the empty folder PATH. Returns `t`, or a negated error number.
///
///     (unix:rmdir "missing") => -2
#[builtin("unix:rmdir")]
fn rmdir(vm: &Vm, path: Value) -> Result<Value> {
    Ok(t_or_errno(fs::remove_dir(path_of(vm, path)?)))
}

/// Makes PATH the current folder. Returns `t`, or a negated error number.
///
///     (unix:chdir ".") => t
#[builtin("unix:chdir")]
fn chdir(vm: &Vm, path: Value) -> Result<Value> {
    Ok(t_or_errno(std::env::set_current_dir(path_of(vm, path)?)))
}

/// Returns the name of the current folder.
///
///     (aref (pwd) 0) => 47
#[builtin("unix:getwd", "pwd")]
fn getwd() -> Result<Vec<u8>> {
    let folder = std::env::current_dir().map_err(|error| failure("name the current folder", &error))?;
    Ok(folder.into_os_string().into_vec())
}

/// Returns the names in the folder PATH, with "." and "..", or a negated error number.
///
///     (car (member "." (unix::readdir) :test #'equal)) => "."
#[builtin("unix::readdir")]
fn readdir(vm: &Vm, path: Option<Value>) -> Result<Value> {
    let path = path.map_or(Ok(".".into()), |path| path_of(vm, path))?;
    Ok(or_errno(fs::read_dir(path).map(|entries| {
        let names = [".".into(), "..".into()].into_iter().chain(entries.flatten().map(|it| it.file_name()));
        vm.list_from(names.map(|name| vm.string(name.as_bytes())))
    })))
}

/// Gives the file OLD the second name NEW. Returns `t`, or a negated error number.
///
///     (unix:link "missing" "other") => -2
#[builtin("unix:link")]
fn link(vm: &Vm, old: Value, new: Value) -> Result<Value> {
    Ok(t_or_errno(fs::hard_link(path_of(vm, old)?, path_of(vm, new)?)))
}

/// Renames OLD to NEW. Returns `t`, or a negated error number.
///
///     (unix:rename "missing" "other") => -2
#[builtin("unix:rename")]
fn rename(vm: &Vm, old: Value, new: Value) -> Result<Value> {
    Ok(t_or_errno(fs::rename(path_of(vm, old)?, path_of(vm, new)?)))
}

/// Removes the name PATH. Returns `t`, or a negated error number.
///
///     (unix:unlink "missing") => -2
#[builtin("unix:unlink")]
fn unlink(vm: &Vm, path: Value) -> Result<Value> {
    Ok(t_or_errno(fs::remove_file(path_of(vm, path)?)))
}

/// Makes a special file: a FIFO if MODE is `#o10000` plus its permissions. `#o10000` alone gives its owner
/// both. Returns `t`, or a negated error number.
///
///     (list (unix:mknod "fifo" #o10600) (unix:unlink "fifo")) => (t t)
#[builtin("unix:mknod")]
fn mknod(vm: &Vm, path: Value, mode: u32, #[optional(default = 0)] device: u64) -> Result<Value> {
    let mode = if mode == libc::S_IFIFO { mode | 0o600 } else { mode };
    Ok(t_or_errno(unixio::files::make_node(&path_of(vm, path)?, mode, device)))
}

/// Returns `t` if PATH exists and allows MODE, a sum of 4 to read, 2 to write and 1 to run. Otherwise
/// returns a negated error number.
///
///     (unix:access "." 4) => t
#[builtin("unix:access")]
fn access(vm: &Vm, path: Value, #[optional(default = 0)] mode: i32) -> Result<Value> {
    Ok(t_or_errno(unixio::files::access(&path_of(vm, path)?, mode)))
}

/// Returns PATH's mode, inode, device, special device, links, user, group, size, and times of access,
/// modification and status change. On failure returns a negated error number.
///
///     (length (unix:stat ".")) => 11
#[builtin("unix:stat")]
fn stat(vm: &Vm, path: Value) -> Result<Value> {
    Ok(or_errno(fs::metadata(path_of(vm, path)?).map(|it| {
        let (mode, user, group) = (it.mode().into(), it.uid().into(), it.gid().into());
        let numbers = [mode, it.ino(), it.dev(), it.rdev(), it.nlink(), user, group, it.size()];
        let times = vm.list(&[it.atime(), it.mtime(), it.ctime()].map(|time| vm.integer(time)));
        vm.list_onto(&numbers.map(|number| vm.integer(number)), times)
    })))
}

/// Sets the permissions of PATH to MODE. Returns `t`, or an error number, which is positive.
///
///     (unix:chmod "missing" #o600) => 2
#[builtin("unix:chmod")]
fn chmod(vm: &Vm, path: Value, mode: u32) -> Result<Value> {
    let outcome = fs::set_permissions(path_of(vm, path)?, fs::Permissions::from_mode(mode));
    Ok(outcome.map_or_else(|error| Value::fixnum(errno(&error)), |()| T))
}

/// Gives PATH to USER and GROUP; -1 leaves either as it is. Returns `t`, or a negated error number.
///
///     (unix:chown "." -1) => t
#[builtin("unix:chown")]
fn chown(vm: &Vm, path: Value, user: i64, #[optional(default = -1)] group: i64) -> Result<Value> {
    Ok(t_or_errno(std::os::unix::fs::chown(path_of(vm, path)?, user.try_into().ok(), group.try_into().ok())))
}
