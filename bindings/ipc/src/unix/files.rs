//! Files by name. Each function takes a string or a pathname.

use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};

use lisp::scoped::io::FileName;
use lisp::scoped::{Result, T, Value, Vm, builtin};

use crate::results::{errno, failure, or_errno, t_or_errno};

/// Makes the folder PATH with the permissions MODE. Returns `t`, or a negated error number.
///
///     (list (unix:mkdir "maps") (unix:mkdir "maps") (unix:rmdir "maps")) => (t -17 t)
#[builtin("unix:mkdir")]
fn mkdir(path: FileName, #[optional(default = 0o775)] mode: u32) -> Value {
    t_or_errno(fs::DirBuilder::new().mode(mode).create(path.0))
}

/// Removes the empty folder PATH. Returns `t`, or a negated error number.
///
///     (unix:rmdir "missing") => -2
#[builtin("unix:rmdir")]
fn rmdir(path: FileName) -> Value {
    t_or_errno(fs::remove_dir(path.0))
}

/// Makes PATH the current folder. Returns `t`, or a negated error number.
///
///     (unix:chdir ".") => t
#[builtin("unix:chdir")]
fn chdir(path: FileName) -> Value {
    t_or_errno(std::env::set_current_dir(path.0))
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
fn readdir(vm: &Vm, path: Option<FileName>) -> Value {
    let path = path.map_or(".".into(), |path| path.0);
    or_errno(fs::read_dir(path).map(|entries| {
        let names = [".".into(), "..".into()].into_iter().chain(entries.flatten().map(|it| it.file_name()));
        vm.list_from(names.map(|name| vm.string(name.as_bytes())))
    }))
}

/// Gives the file OLD the second name NEW. Returns `t`, or a negated error number.
///
///     (unix:link "missing" "other") => -2
#[builtin("unix:link")]
fn link(old: FileName, new: FileName) -> Value {
    t_or_errno(fs::hard_link(old.0, new.0))
}

/// Renames OLD to NEW. Returns `t`, or a negated error number.
///
///     (unix:rename "missing" "other") => -2
#[builtin("unix:rename")]
fn rename(old: FileName, new: FileName) -> Value {
    t_or_errno(fs::rename(old.0, new.0))
}

/// Removes the name PATH. Returns `t`, or a negated error number.
///
///     (unix:unlink "missing") => -2
#[builtin("unix:unlink")]
fn unlink(path: FileName) -> Value {
    t_or_errno(fs::remove_file(path.0))
}

/// Makes a special file: a FIFO if MODE is `#o10000` plus its permissions. `#o10000` alone gives its owner
/// both. Returns `t`, or a negated error number.
///
///     (list (unix:mknod "fifo" #o10600) (unix:unlink "fifo")) => (t t)
#[builtin("unix:mknod")]
fn mknod(path: FileName, mode: u32, #[optional(default = 0)] device: u64) -> Value {
    let mode = if mode == libc::S_IFIFO { mode | 0o600 } else { mode };
    t_or_errno(unixio::files::make_node(&path.0, mode, device))
}

/// Returns `t` if PATH exists and allows MODE, a sum of 4 to read, 2 to write and 1 to run. Otherwise
/// returns a negated error number.
///
///     (unix:access "." 4) => t
#[builtin("unix:access")]
fn access(path: FileName, #[optional(default = 0)] mode: i32) -> Value {
    t_or_errno(unixio::files::access(&path.0, mode))
}

/// Returns PATH's mode, inode, device, special device, links, user, group, size, and times of access,
/// modification and status change. On failure returns a negated error number.
///
///     (length (unix:stat ".")) => 11
#[builtin("unix:stat")]
fn stat(vm: &Vm, path: FileName) -> Value {
    or_errno(fs::metadata(path.0).map(|it| {
        let (mode, user, group) = (it.mode().into(), it.uid().into(), it.gid().into());
        let numbers = [mode, it.ino(), it.dev(), it.rdev(), it.nlink(), user, group, it.size()];
        let times = vm.list(&[it.atime(), it.mtime(), it.ctime()].map(|time| vm.integer(time)));
        vm.list_onto(&numbers.map(|number| vm.integer(number)), times)
    }))
}

/// Sets the permissions of PATH to MODE. Returns `t`, or an error number, which is positive.
///
///     (unix:chmod "missing" #o600) => 2
#[builtin("unix:chmod")]
fn chmod(path: FileName, mode: u32) -> Value {
    let outcome = fs::set_permissions(path.0, fs::Permissions::from_mode(mode));
    outcome.map_or_else(|error| Value::fixnum(errno(&error)), |()| T)
}

/// Gives PATH to USER and GROUP; -1 leaves either as it is. Returns `t`, or a negated error number.
///
///     (unix:chown "." -1) => t
#[builtin("unix:chown")]
fn chown(path: FileName, user: i64, #[optional(default = -1)] group: i64) -> Value {
    t_or_errno(std::os::unix::fs::chown(path.0, user.try_into().ok(), group.try_into().ok()))
}
