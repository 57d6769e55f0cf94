//! Memory outside the Lisp heap: mapped files, C's heap, and `peek` and `poke`.
#![allow(unsafe_code)]

use std::fs::File;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use lisp::scoped::io::FileName;
use lisp::scoped::{Error, ErrorKind, NIL, Native, Result, Str, Value, Vm, builtin, sym};
use lisp::signals::{self, Action};
use unixio::map::{self, Map, Request};
use unixio::memory;

use crate::arguments::input_descriptor;
use crate::calls;
use crate::results::{count, failure, or_errno, t_or_errno};

struct Mapped {
    _map: Map,
}

impl Native for Mapped {
    const NAME: &'static str = "map";
}

/// Makes an access past the end of a mapped file a Lisp error.
pub fn catch_faults() -> Result<()> {
    let report = || {
        signals::post_memory_fault();
        signals::post(libc::SIGBUS);
    };
    let uncover = |_: &lisp::Vm, _| {
        map::uncover();
        Ok(())
    };
    signals::set_action(libc::SIGBUS, Action::Native(uncover))
        .and_then(|_| map::catch_faults(report))
        .map_err(|error| failure("handle SIGBUS", &error))
}

fn map_string(vm: &Vm, request: Request) -> Result<std::io::Result<Value<'_>>> {
    catch_faults()?;
    match calls::reclaiming(vm, || Map::new(request)) {
        Ok(map) => {
            let (address, length) = (map.address(), map.length());
            // SAFETY: the string keeps the map alive, and a page that its file lacks reads as zeros.
            unsafe { vm.foreign_string(address, length, request.writable, vm.native(Mapped { _map: map })) }
                .map(Ok)
        }
        Err(error) => Ok(Err(error)),
    }
}

/// Maps LENGTH bytes of the file or device FILE, from OFFSET, and returns them as a foreign string. LENGTH
/// is the rest of the file unless given. With DIRECTION `:io` or `:output` the string can be stored into,
/// and other processes see the stores unless SHARE is `nil` or PRIVATE is true. ADDRESS is a hint.
///
///     (progn (unix:system "printf ready > state") (subseq (map-file "state" :offset 1) 0 4)) => "eady"
#[builtin("map-file")]
#[allow(clippy::too_many_arguments)]
fn map_file(
    vm: &Vm,
    file: FileName,
    #[key] direction: Option<Value>,
    #[key] length: Option<usize>,
    #[key(default = 0)] offset: u64,
    #[key(default = true)] share: bool,
    #[key(default = false)] private: bool,
    #[key(default = 0)] address: usize,
) -> Result<Value> {
    let writable = match direction.unwrap_or(sym!(":input")) {
        it if it == sym!(":input") => false,
        it if it == sym!(":io") || it == sym!(":output") => true,
        it => {
            return Err(
                Error::expected(ErrorKind::TYPE_MISMATCH, it).because("DIRECTION is :input, :output or :io")
            );
        }
    };
    let (path, shared) = (file.0, share && !private);
    let cannot = |error| failure(format!("map {path:?}"), &error);
    let mut options = File::options();
    options.read(true).write(writable && shared).custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
    let file = calls::reclaiming(vm, || options.open(&path)).map_err(cannot)?;
    let rest = file.metadata().map_err(cannot)?.len().saturating_sub(offset) as usize;
    let length = Some(length.unwrap_or(rest)).filter(|&length| length > 0).ok_or_else(|| {
        Error::message(format!(
            "cannot map 0 bytes of {path:?}; fill the file first, or give :length for a device"
        ))
    })?;
    let flags = if shared { libc::MAP_SHARED } else { libc::MAP_PRIVATE };
    map_string(vm, Request { address, length, writable, flags, descriptor: file.as_raw_fd(), offset })?
        .map_err(cannot)
}

/// Calls `mmap`, and returns a foreign string, or a negated error number. The memory can always be read,
/// and stored into if PROTECTION includes 2. ADDRESS is a hint.
///
///     (length (unix:mmap 0 4096 3 #x22 -1 0)) => 4096
#[builtin("unix:mmap")]
fn mmap(
    vm: &Vm,
    address: usize,
    length: usize,
    protection: i32,
    flags: i32,
    stream: Value,
    offset: u64,
) -> Result<Value> {
    let (writable, descriptor) = (protection & libc::PROT_WRITE != 0, input_descriptor(vm, stream)?);
    map_string(vm, Request { address, length, writable, flags, descriptor, offset }).map(or_errno)
}

/// Lets go of the whole MAP, a mapped string or its address, without waiting for the collector. Using it
/// afterwards is an error. Returns `t`, or a negated error number.
///
///     (unix:munmap (unix:mmap 0 4096 3 #x22 -1 0) 4096) => t
#[builtin("unix:munmap")]
fn munmap(map: Value, _length: Option<usize>) -> Result<Value> {
    let address = map.raw_storage().map_or_else(|| map.to(), |storage| Ok(storage.0))?;
    Ok(t_or_errno(map::retire(address)))
}

/// Returns the size of a page of memory.
///
///     (mod (unix:getpagesize) 4096) => 0
#[builtin("unix:getpagesize")]
fn getpagesize() -> usize {
    map::page_size()
}

/// Allocates SIZE zeroed bytes from C's heap. Returns their address, or a negated error number.
///
///     (let ((at (unix:malloc 8))) (prog1 (sys:peek at :long) (unix:free at))) => 0
#[builtin("unix:malloc")]
fn malloc(size: usize) -> Value {
    or_errno(memory::allocate(size, 16).map(count))
}

/// As `unix:malloc`, at the start of a page.
///
///     (let ((at (unix:valloc 8))) (unix:free at) (mod at (unix:getpagesize))) => 0
#[builtin("unix:valloc")]
fn valloc(size: usize) -> Value {
    or_errno(memory::allocate(size, map::page_size()).map(count))
}

/// Frees the block of C's heap at ADDRESS, and returns 1. As in C, it must be freed only once.
///
///     (unix:free (unix:malloc 8)) => 1
#[builtin("unix:free")]
fn free(address: usize) -> Result<i64> {
    if address != 0 && (!address.is_multiple_of(16) || memory::load_at(address - 8, 8).is_none()) {
        return Err(Error::message(format!("{address:#x} is not an address that unix:malloc gave")));
    }
    // SAFETY: the program vouches for the block, as it would in C.
    unsafe { memory::free(address) };
    Ok(1)
}

fn no_memory_at(address: usize, use_: &str) -> Error {
    Error::message(format!("there is no {use_} memory at {address:#x}; check the address and the length"))
}

/// Returns a string whose bytes are the LENGTH at ADDRESS. The program must keep that memory allocated.
///
///     (length (make-foreign-string (unix:malloc 32) 32)) => 32
#[builtin("make-foreign-string")]
fn make_foreign_string(vm: &Vm, address: usize, length: usize) -> Result<Value> {
    let writable = memory::writability(address, length).ok_or_else(|| no_memory_at(address, "readable"))?;
    // SAFETY: the memory is there now, and the program vouches for the future, as it would in C.
    unsafe { vm.foreign_string(address, length, writable, NIL) }
}

#[derive(Clone, Copy)]
enum Encoding {
    Unsigned,
    Signed,
    Float,
}

/// What `peek` and `poke` reach.
struct Place<'v> {
    /// Without one, `offset` is an address.
    string: Option<Str<'v>>,
    offset: usize,
    size: usize,
    encoding: Encoding,
}

impl<'v> Place<'v> {
    fn parse(arguments: &[Value<'v>]) -> Result<Self> {
        let string = arguments.first().filter(|it| it.to_i128().is_none()).map(|it| it.to()).transpose()?;
        let (offset, kind) = match arguments[usize::from(string.is_some())..] {
            [offset] => (offset, sym!(":long")),
            [offset, kind] => (offset, kind),
            _ => return Err(Error::new(ErrorKind::ARGUMENT_COUNT).because("give [STRING] ADDRESS [TYPE]")),
        };
        let (size, encoding) =
            match kind.as_symbol().filter(|_| kind.is_keyword()).map(|it| it.name()).as_deref() {
                Some(b"BYTE" | b"CHAR" | b"CHARACTER") => (1, Encoding::Unsigned),
                Some(b"SHORT") => (2, Encoding::Signed),
                Some(b"INTEGER" | b"INT32") => (4, Encoding::Signed),
                Some(b"LONG") => (8, Encoding::Signed),
                Some(b"POINTER") => (8, Encoding::Unsigned),
                Some(b"FLOAT" | b"FLOAT32") => (4, Encoding::Float),
                Some(b"DOUBLE") => (8, Encoding::Float),
                _ => {
                    let types = ":byte, :char, :short, :integer, :long, :pointer, :float or :double";
                    return Err(Error::message(format!("unknown access mode; TYPE is {types}")));
                }
            };
        let offset: usize = offset.to()?;
        if string.is_none() {
            signals::expect_memory_fault(offset..offset.saturating_add(size));
        }
        Ok(Place { string, offset, size, encoding })
    }

    fn within(&self, string: Str) -> Result<Range<usize>> {
        let (&Place { size, offset, .. }, length) = (self, string.len());
        offset.checked_add(size).filter(|&end| end <= length).map(|end| offset..end).ok_or_else(|| {
            Error::new(ErrorKind::ARRAY_INDEX)
                .because(format!("{size} bytes at {offset} are not in a string of {length}"))
        })
    }
}

/// `(sys:peek [STRING] ADDRESS [TYPE])` returns the number at ADDRESS, which is an offset if STRING is
/// given. TYPE is `:byte` or `:char` (unsigned), `:short`, `:integer` (32 bits), `:long` (the default),
/// `:pointer`, `:float` (32 bits) or `:double`. An aligned number is read in one access.
///
///     (sys:peek "123456" 2 :short) => 13363
#[builtin("sys:peek")]
fn peek(vm: &Vm, place: &[Value]) -> Result<Value> {
    let place = Place::parse(place)?;
    let word = match place.string {
        Some(string) => string.with_bytes_in(place.within(string)?, memory::load),
        None => {
            memory::load_at(place.offset, place.size).ok_or_else(|| no_memory_at(place.offset, "readable"))?
        }
    };
    vm.poll()?;
    let unused = 64 - 8 * place.size;
    Ok(match place.encoding {
        Encoding::Unsigned => vm.integer(word),
        Encoding::Signed => vm.integer((word << unused).cast_signed() >> unused),
        Encoding::Float if place.size == 4 => Value::float(f32::from_bits(word as u32).into()),
        Encoding::Float => Value::float(f64::from_bits(word)),
    })
}

/// `(sys:poke VALUE [STRING] ADDRESS [TYPE])` stores VALUE where `sys:peek` reads, and returns it. An
/// integer is cut to the size of TYPE.
///
///     (let ((s (make-string 8))) (sys:poke 0.5 s 0 :double) (sys:peek s 0 :double)) => 0.5
#[builtin("sys:poke")]
fn poke(vm: &Vm, value: Value, place: &[Value]) -> Result<Value> {
    let place = Place::parse(place)?;
    let word = match place.encoding {
        Encoding::Float if place.size == 4 => (value.to::<f64>()? as f32).to_bits().into(),
        Encoding::Float => value.to::<f64>()?.to_bits(),
        _ => value.to_i128().ok_or_else(|| Error::expected(ErrorKind::INTEGER_EXPECTED, value))? as u64,
    };
    match place.string {
        Some(string) => memory::store(string.cells_in(place.within(string)?)?, word),
        // SAFETY: the program vouches for the address, as it would in C.
        None if unsafe { memory::store_at(place.offset, place.size, word) } => {}
        None => return Err(no_memory_at(place.offset, "writable")),
    }
    vm.poll().map(|()| value)
}
