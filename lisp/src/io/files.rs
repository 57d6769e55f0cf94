//! Opening files, and asking about them.

use std::ffi::OsString;
use std::fs::Metadata;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use unixio::files;

use super::{Descriptor, Direction, IO_STREAM, Stream, StreamOptions, flush_standard_output, reason};
use crate::{Error, ErrorKind, FromLisp, NIL, Result, Str, Value, Vm, builtin, builtin_class, sym};

builtin_class!(PATHNAME, "pathname", "object", "lisp::host lisp::device directory name type lisp::version");

pub(super) const ELF_MAGIC: &[u8; 4] = b"\x7fELF";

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
fn open_file(vm: &Vm, path: &Path, flags: i32, mode: u32) -> Result<io::Result<Descriptor>> {
    if path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo()) {
        flush_standard_output(vm)?;
    }
    let mut has_collected = false;
    loop {
        vm.poll()?;
        let outcome = vm.blocking(|| Descriptor::open(path, flags, mode));
        match outcome.as_ref().err().and_then(io::Error::raw_os_error) {
            Some(libc::EINTR) => {}
            // Streams that are garbage may hold descriptors.
            Some(libc::EMFILE | libc::ENFILE) if !has_collected => {
                vm.collect_garbage();
                has_collected = true;
            }
            _ => return Ok(outcome),
        }
    }
}

pub(super) fn read_file(vm: &Vm, path: &Path) -> Result<Vec<u8>> {
    let device =
        Arc::new(open_file(vm, path, libc::O_RDONLY, 0)?.map_err(|error| failure("open", path, &error))?);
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
/// For output, IF-EXISTS says what to do with a file that is there: `:new-version` and `:supersede` empty
/// it, `:overwrite` writes over its start, `:append` adds to it, `:error` signals, and `nil` returns `nil`.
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
    let access = match (reads, writes) {
        (true, false) => libc::O_RDONLY,
        (false, _) => libc::O_WRONLY,
        _ if direction == sym!(":io") => libc::O_RDWR,
        _ => return Err(Error::message("unknown stream direction").because("use :input, :output or :io")),
    };
    let creation =
        if if_does_not_exist.map_or(writes, |action| action == sym!(":create")) { libc::O_CREAT } else { 0 };
    let flags = access | creation | if writes { flag_for_existing(if_exists)? } else { 0 };
    let device = match open_file(vm, &path.0, flags, permission)? {
        Ok(device) => device,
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

/// Replaces the file PATH with the strings PIECES all at once, so that a failure leaves the old file. KIND is
/// `:program`, `:compiled`, or `:data`, which does not replace a file that is write-protected.
#[builtin("lisp::replace-file")]
fn replace_file(vm: &Vm, path: FileName, kind: Value, pieces: &[Value]) -> Result<()> {
    let contents =
        pieces.iter().map(|piece| piece.to().map(Str::bytes)).collect::<Result<Vec<_>>>()?.concat();
    let (path, is_data) = (&path.0, kind == sym!(":data"));
    let cannot = |error| failure("write", path, &error);
    if vm.blocking(|| files::replaceable(path)).map_err(cannot)?.is_none() {
        // As a stream, since signals must be acted on while a FIFO waits for its reader.
        let device = open_file(vm, path, libc::O_WRONLY | libc::O_TRUNC, 0)?.map_err(cannot)?;
        let name = vm.string(path.as_os_str().as_encoded_bytes());
        let stream =
            Stream::on_device(vm, Arc::new(device), Direction::Output, name, StreamOptions::default())?;
        let written = stream.write(vm, &contents);
        return written.and(stream.close(vm)).map(drop);
    }
    let mode = match kind {
        _ if is_data => 0o644,
        _ if kind == sym!(":program") => 0o777,
        _ => 0o666,
    };
    let replace = || match files::access(path, libc::W_OK) {
        Err(error) if is_data && error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => files::replace(path, &contents, mode),
    };
    vm.blocking(replace).map_err(cannot)
}

fn flag_for_existing(action: Value) -> Result<i32> {
    match action.as_symbol().map(|action| action.name()) {
        Some(b"NEW-VERSION" | b"SUPERSEDE" | b"RENAME") => Ok(libc::O_TRUNC),
        Some(b"OVERWRITE") => Ok(0),
        Some(b"APPEND") => Ok(libc::O_APPEND),
        Some(b"ERROR" | b"NIL") => Ok(libc::O_EXCL),
        _ => Err(Error::message("unknown :if-exists action")
            .because("use :new-version, :overwrite, :append, :error or nil")),
    }
}

fn metadata(vm: &Vm, path: &FileName) -> io::Result<Metadata> {
    vm.blocking(|| path.0.metadata())
}

/// Returns `nil` if nothing is named PATH, and otherwise its kind: `:file`, `:directory`, `:character`,
/// `:block`, `:fifo` or `:socket`.
///
///     (probe-file "/") => :directory
#[builtin("probe-file")]
fn probe_file(vm: &Vm, path: FileName) -> Option<Value> {
    Some(match metadata(vm, &path).ok()?.mode() & libc::S_IFMT {
        libc::S_IFDIR => sym!(":directory"),
        libc::S_IFCHR => sym!(":character"),
        libc::S_IFBLK => sym!(":block"),
        libc::S_IFIFO => sym!(":fifo"),
        libc::S_IFSOCK => sym!(":socket"),
        _ => sym!(":file"),
    })
}

/// Returns whether the file NEW was changed later than the file OLD, or exists while OLD does not.
///
///     (file-newer "/" "no-such-file") => t
#[builtin("file-newer")]
fn file_newer(vm: &Vm, new: FileName, old: FileName) -> bool {
    let changed = |path| metadata(vm, path).and_then(|metadata| metadata.modified()).ok();
    changed(&new) > changed(&old)
}

/// Returns whether FILE holds machine code.
///
///     (object-file-p "/bin/sh") => t
#[builtin("object-file-p")]
fn object_file_p(vm: &Vm, file: FileName) -> bool {
    let mut magic = [0; 4];
    let mut read = || std::fs::File::open(&file.0)?.read_exact(&mut magic);
    // Reading anything else could block, or take bytes from their rightful reader.
    vm.blocking(|| file.0.is_file() && read().is_ok()) && magic == *ELF_MAGIC
}

/// Whether PATH is a file that someone may execute.
#[builtin("lisp::executable-file-p")]
fn executable_file_p(vm: &Vm, path: FileName) -> bool {
    metadata(vm, &path).is_ok_and(|metadata| metadata.is_file() && metadata.mode() & 0o111 != 0)
}

/// The environment variable NAME, or `nil`.
#[builtin("lisp::environment-variable")]
fn environment_variable(name: OsString) -> Option<Vec<u8>> {
    std::env::var_os(name).map(OsString::into_vec)
}

/// The absolute name of the working directory.
#[builtin("lisp::working-directory")]
fn working_directory() -> Result<Vec<u8>> {
    let path = std::env::current_dir().map_err(|error| failure("find", Path::new("."), &error))?;
    Ok(path.into_os_string().into_vec())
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

/// Returns the names in the directory PATH, with `.` and `..`, in no set order, or `nil` if there
/// is no such directory.
///
///     (subseq (sort (directory "/") #'string<=) 0 2) => ("." "..")
#[builtin("directory")]
fn directory(vm: &Vm, path: Option<FileName>) -> Result<Value> {
    let path = path.map_or_else(|| ".".into(), |path| path.0);
    let names =
        vm.blocking(|| path.read_dir()?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>());
    if names.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound) {
        return Ok(NIL);
    }
    let names = names.map_err(|error| failure("list", &path, &error))?;
    Ok(vm.list_from(
        [".".into(), "..".into()].into_iter().chain(names).map(|name: OsString| vm.string(name.into_vec())),
    ))
}
