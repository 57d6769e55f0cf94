//! Opening files, and asking about them.

use std::ffi::OsString;
use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Descriptor, Direction, IO_STREAM, Stream, StreamOptions, flush_standard_output, reason};
use crate::{Error, ErrorKind, FromLisp, NIL, Result, Value, Vm, builtin, builtin_class, sym};

builtin_class!(PATHNAME, "pathname", "object", "lisp::host lisp::device directory name type lisp::version");

/// As a builtin's parameter: a string, a pathname or a symbol that names a file.
#[derive(Clone, PartialEq, Eq, Debug)]
pub struct FileName(pub PathBuf);

impl FromLisp for FileName {
    fn from_lisp(mut value: Value) -> Result<FileName> {
        if value.is_instance_of(PATHNAME.get()) {
            value = Vm::with_current(|vm| vm.send(value, sym!(":namestring"), &[])).unwrap_or(Ok(NIL))?;
        }
        let name = value.as_string().map(|name| name.bytes()).or(value.as_symbol().map(|name| name.name()));
        let name = name.ok_or_else(|| Error::expected(ErrorKind::STRING_EXPECTED, value))?;
        Ok(FileName(OsString::from_vec(name.to_vec()).into()))
    }
}

fn failure(action: &str, path: &Path, error: &io::Error) -> Error {
    Error::message(format!("cannot {action} {}", path.display())).because(reason(error))
}

/// Opens a file. A FIFO's other end may be long in coming, and signals are acted on meanwhile.
fn open_interruptibly(vm: &Vm, path: &Path, options: &OpenOptions) -> Result<io::Result<File>> {
    if path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo()) {
        flush_standard_output(vm)?;
    }
    let outcome = vm.blocking(|| options.open(path));
    if !outcome.as_ref().is_err_and(|error| matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE)))
    {
        return Ok(outcome);
    }
    // Streams that are garbage may hold descriptors.
    vm.collect_garbage();
    Ok(vm.blocking(|| options.open(path)))
}

pub(super) fn read_file(vm: &Vm, path: &Path) -> Result<Vec<u8>> {
    let file = open_interruptibly(vm, path, File::options().read(true))?;
    let device = Arc::new(Descriptor::new(file.map_err(|error| failure("open", path, &error))?));
    let options = StreamOptions { capacity: 1 << 16, ..StreamOptions::default() };
    let name = vm.string(path.as_os_str().as_encoded_bytes());
    let stream = Stream::on_device(vm, device, Direction::Input, name, options)?;
    while stream.fill(vm)? {
        vm.poll()?;
    }
    let bytes = stream.buffered().to_vec();
    stream.close(vm).map(|_| bytes)
}

/// Returns a stream on the file PATH. DIRECTION is `:input`, `:output` or `:io`.
///
/// For output, IF-EXISTS says what to do with a file that is there: `:new-version`, `:supersede` and
/// `:overwrite` empty it, `:append` adds to it, `:error` signals an error, and `nil` returns `nil`.
/// IF-DOES-NOT-EXIST is `:error` (the default for input), `:create` (for output) or `nil`. A new file gets
/// the mode PERMISSION. BUFFER-SIZE is the most bytes held back, or read ahead.
///
///     (open "no-such-file" :if-does-not-exist nil) => nil
#[builtin("open")]
fn open(
    vm: &Vm,
    path: FileName,
    #[key(default = sym!(":input"))] direction: Value,
    #[key(default = sym!(":new-version"))] if_exists: Value,
    #[key] if_does_not_exist: Option<Value>,
    #[key(default = 0o644)] permission: u32,
    #[key(default = 8192)] buffer_size: usize,
) -> Result<Value> {
    let (reads, writes) = (direction != sym!(":output"), direction != sym!(":input"));
    if reads && writes && direction != sym!(":io") {
        return Err(Error::message("unknown stream direction").because("use :input, :output or :io"));
    }
    let creates = if_does_not_exist.map_or(writes, |action| action == sym!(":create"));
    let must_be_new = writes && (if_exists.is_nil() || if_exists == sym!(":error"));
    let appends = writes && if_exists == sym!(":append");
    let flags = [
        (creates, libc::O_CREAT),
        (must_be_new, libc::O_EXCL),
        (writes && !reads && !appends, libc::O_TRUNC),
    ];
    let flags = flags.iter().filter(|flag| flag.0).fold(libc::O_NOCTTY, |all, flag| all | flag.1);
    let mut options = File::options();
    options.read(reads).write(writes).append(appends).mode(permission).custom_flags(flags);
    let device = match open_interruptibly(vm, &path.0, &options)? {
        Ok(file) => Descriptor::new(file),
        Err(error) if error.kind() == io::ErrorKind::NotFound && if_does_not_exist == Some(NIL) => {
            return Ok(NIL);
        }
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists && if_exists.is_nil() => return Ok(NIL),
        Err(error) => return Err(failure("open", &path.0, &error)),
    };
    let (trusted, capacity) = (!device.is_fifo_or_socket(), buffer_size.clamp(1, 1 << 20));
    let options = StreamOptions { capacity, trusted, ..StreamOptions::default() };
    let (device, name) = (Arc::new(device), vm.string(path.0.into_os_string().into_vec()));
    if reads && writes {
        return Stream::two_way(vm, IO_STREAM.get(), device, name, options);
    }
    let direction = if reads { Direction::Input } else { Direction::Output };
    Stream::on_device(vm, device, direction, name, options).map(Stream::value)
}

fn metadata(vm: &Vm, path: &FileName) -> io::Result<Metadata> {
    vm.blocking(|| path.0.metadata())
}

/// Returns whether there is a file or directory named PATH.
///
///     (probe-file "/") => t
#[builtin("probe-file")]
fn probe_file(vm: &Vm, path: FileName) -> bool {
    metadata(vm, &path).is_ok()
}

/// Returns whether PATH names a directory.
///
///     (directory-p ".") => t
#[builtin("directory-p")]
fn directory_p(vm: &Vm, path: FileName) -> bool {
    metadata(vm, &path).is_ok_and(|metadata| metadata.is_dir())
}

/// Returns the size of the file PATH in bytes.
///
///     (file-size "/dev/null") => 0
#[builtin("file-size")]
fn file_size(vm: &Vm, path: FileName) -> Result<u64> {
    metadata(vm, &path).map(|metadata| metadata.len()).map_err(|error| failure("examine", &path.0, &error))
}

/// Returns when the file PATH was last changed, in seconds since 1970.
///
///     (integerp (file-write-date ".")) => t
#[builtin("file-write-date")]
fn file_write_date(vm: &Vm, path: FileName) -> Result<i64> {
    metadata(vm, &path).map(|metadata| metadata.mtime()).map_err(|error| failure("examine", &path.0, &error))
}

/// Returns the names in the directory PATH, with `.` and `..`, in no set order.
///
///     (subseq (sort (directory "/") #'string<=) 0 2) => ("." "..")
#[builtin("directory")]
fn directory(vm: &Vm, path: Option<FileName>) -> Result<Value> {
    let path = path.map_or_else(|| ".".into(), |path| path.0);
    let names =
        vm.blocking(|| path.read_dir()?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>());
    let names = names.map_err(|error| failure("list", &path, &error))?;
    Ok(vm.list_from(
        [".".into(), "..".into()].into_iter().chain(names).map(|name: OsString| vm.string(name.into_vec())),
    ))
}
