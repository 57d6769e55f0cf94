//! Sensor rings in shared memory.
//!
//! A ring is an `io-stream` whose device only tells whether a sample waits, so `close`, `select-stream` and
//! `def-async` take it as they take any stream.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use lisp::scoped::io::{Device, Direction, FileName, Stream, StreamOptions};
use lisp::scoped::{Error, ErrorKind, FromLisp, NIL, Native, Result, Value, Vm, builtin, builtin_class, sym};
use unixio::lock;
use unixio::ring::{Element, Ring, Shape};

use crate::arguments::Seconds;
use crate::asynchronous::note_raw_input;
use crate::calls;
use crate::results::failure;
use crate::unix::memory::catch_faults;

builtin_class!(SENSOR_RING, "sensor-ring", "io-stream", "lisp::state");

const STATE: usize = 3;
/// A signal that comes just before a wait begins is acted on this soon.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

struct Cursor {
    ring: Ring,
    /// The number of the sample last read.
    seen: u64,
    /// How many were passed over to reach it.
    missed: u64,
}

/// `None` once the ring is closed. The lock is never held across a safepoint.
struct Shared(Mutex<Option<Cursor>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Option<Cursor>> {
        lock(&self.0)
    }
}

impl Device for Shared {
    fn read(&self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("it is a ring; use ring-next or ring-latest"))
    }

    fn close(&self, _: Direction) {
        *self.lock() = None;
    }

    fn is_ready(&self) -> Option<bool> {
        Some(self.lock().as_ref().is_some_and(|cursor| cursor.ring.count() > cursor.seen))
    }
}

struct Handle(Arc<Shared>);

impl Native for Handle {
    const NAME: &'static str = "ring";
}

/// What `make-ring` or `open-ring` returned.
#[derive(Clone, Copy)]
struct SensorRing<'v>(&'v Shared);

impl<'v> FromLisp<'v> for SensorRing<'v> {
    fn from_lisp(ring: Value<'v>) -> Result<Self> {
        let handle = ring.is_instance_of(SENSOR_RING.get()).then(|| ring.slot(STATE));
        handle.and_then(Value::as_native).map(|Handle(shared)| SensorRing(shared)).ok_or_else(|| {
            Error::expected(ErrorKind::TYPE_MISMATCH, ring).because("a ring from make-ring or open-ring")
        })
    }
}

impl SensorRing<'_> {
    fn with_cursor<Output>(self, work: impl FnOnce(&mut Cursor) -> Output) -> Result<Output> {
        let mut cursor = self.0.lock();
        let cursor = cursor.as_mut().ok_or_else(|| Error::message("the ring is closed"))?;
        lisp::signals::expect_memory_fault(cursor.ring.addresses());
        Ok(work(cursor))
    }
}

/// A name with no slash is a POSIX shared memory object.
fn path_of(name: FileName) -> PathBuf {
    if name.0.as_os_str().as_bytes().contains(&b'/') { name.0 } else { Path::new("/dev/shm").join(name.0) }
}

fn wrap<'v>(vm: &'v Vm, path: &Path, ring: Ring, seen: u64) -> Result<Value<'v>> {
    let shared = Arc::new(Shared(Mutex::new(Some(Cursor { ring, seen, missed: 0 }))));
    let name = vm.string(path.as_os_str().as_bytes());
    let input = Stream::on_device(vm, shared.clone(), Direction::Input, name, StreamOptions::default())?;
    vm.record(SENSOR_RING.get(), &[NIL, input.value(), NIL, vm.native(Handle(shared))])
}

/// Becomes the one writer of the ring NAME, which holds the last CAPACITY vectors of LENGTH elements.
/// ELEMENT-TYPE is `:float` or `:integer`. NAME is a path, or a name in /dev/shm if it has no slash. A ring
/// of the same shape carries on from its last sample. The file stays until `unix:unlink` removes it.
///
///     (with-open-stream (ring (make-ring "./imu" 3)) (ring-write ring #f(1 2 3)) (ring-latest ring)) => #f(1.0 2.0 3.0)
#[builtin("make-ring")]
fn make_ring(
    vm: &Vm,
    name: FileName,
    length: u32,
    #[key(default = 256)] capacity: u32,
    #[key(default = sym!(":float"))] element_type: Value,
) -> Result<Value> {
    let element = match element_type {
        it if it == sym!(":float") => Element::Float,
        it if it == sym!(":integer") => Element::Integer,
        _ => return Err(Error::message(":element-type is :float or :integer")),
    };
    catch_faults()?;
    let path = path_of(name);
    let ring = calls::reclaiming(vm, || Ring::create(&path, Shape { element, length, capacity }))
        .map_err(|error| failure(format!("make the ring {path:?}"), &error))?;
    let seen = ring.count();
    wrap(vm, &path, ring, seen)
}

/// Opens the ring NAME to read. `ring-next` starts with the next sample that is written, or with the oldest
/// in the ring if OLDEST is true.
///
///     (with-open-stream (ring (make-ring "./log" 1)) (ring-write ring #f(5)) (ring-next (open-ring "./log" :oldest t))) => #f(5.0)
#[builtin("open-ring")]
fn open_ring(vm: &Vm, name: FileName, #[key(default = false)] oldest: bool) -> Result<Value> {
    catch_faults()?;
    let path = path_of(name);
    let ring = calls::reclaiming(vm, || Ring::open(&path))
        .map_err(|error| failure(format!("open the ring {path:?}"), &error))?;
    let seen = ring.count().saturating_sub(if oldest { ring.shape().capacity.into() } else { 0 });
    wrap(vm, &path, ring, seen)
}

fn wrong_sample(given: Value, shape: Shape) -> Error {
    let kind = if shape.element == Element::Float { "a float-vector" } else { "an integer-vector" };
    Error::expected(ErrorKind::DIMENSION_MISMATCH, given)
        .because(format!("this ring takes {kind} of {}", shape.length))
}

fn check_sample(sample: Value, shape: Shape) -> Result<()> {
    let length = match shape.element {
        Element::Float => sample.as_floats().map(<[_]>::len),
        Element::Integer => sample.as_integers().map(<[_]>::len),
    };
    if length == Some(shape.length as usize) { Ok(()) } else { Err(wrong_sample(sample, shape)) }
}

/// Adds SAMPLE to RING, and returns its number, counted from 1. It never waits.
///
///     (with-open-stream (ring (make-ring "./count" 1 :element-type :integer)) (ring-write ring #i(7))) => 1
#[builtin("ring-write")]
fn ring_write(vm: &Vm, ring: SensorRing, sample: Value) -> Result<u64> {
    check_sample(sample, ring.with_cursor(|cursor| cursor.ring.shape())?)?;
    let floats = sample.as_floats().unwrap_or_default().iter().map(|it| it.get().to_bits());
    let integers = sample.as_integers().unwrap_or_default().iter().map(|it| it.get().cast_unsigned());
    let number = ring.with_cursor(|cursor| cursor.ring.write(floats.chain(integers)))?;
    vm.poll()?;
    number.ok_or_else(|| Error::message("this ring is open to read; its writer opens it with make-ring"))
}

/// Reads one sample with `read`, which is given the number of the last, into `into` or a new vector.
fn take<'v>(
    vm: &'v Vm,
    ring: SensorRing,
    into: Option<Value<'v>>,
    read: impl FnOnce(&Ring, u64, &mut [u64]) -> Option<u64>,
) -> Result<Option<Value<'v>>> {
    let (shape, into) = (ring.with_cursor(|cursor| cursor.ring.shape())?, into.filter(|it| it.is_true()));
    into.map(|into| check_sample(into, shape)).transpose()?;
    let mut words = vec![0; shape.length as usize];
    let number = ring.with_cursor(|cursor| {
        let number = read(&cursor.ring, cursor.seen, &mut words)?;
        if number != cursor.seen {
            note_raw_input();
        }
        (cursor.missed, cursor.seen) = (number.saturating_sub(cursor.seen).saturating_sub(1), number);
        Some(number)
    })?;
    // A ring whose file was cut short is reported here.
    vm.poll()?;
    if number.is_none() {
        return Ok(None);
    }
    let class = if shape.element == Element::Float {
        lisp::scoped::Class::FLOAT_VECTOR
    } else {
        lisp::scoped::Class::INTEGER_VECTOR
    };
    let sample = into.map_or_else(|| vm.make_vector(class, words.len()), Ok)?;
    sample
        .as_floats()
        .into_iter()
        .flatten()
        .zip(&words)
        .for_each(|(cell, &bits)| cell.set(f64::from_bits(bits)));
    sample
        .as_integers()
        .into_iter()
        .flatten()
        .zip(&words)
        .for_each(|(cell, &bits)| cell.set(bits.cast_signed()));
    Ok(Some(sample))
}

/// Returns the latest sample of RING, in the vector INTO if given, or `nil` if it has none. It never waits.
///
///     (with-open-stream (ring (make-ring "./empty" 1)) (ring-latest ring)) => nil
#[builtin("ring-latest")]
fn ring_latest(vm: &Vm, ring: SensorRing, #[key] into: Option<Value>) -> Result<Option<Value>> {
    take(vm, ring, into, |ring, _, words| ring.latest(words))
}

/// Returns the oldest sample of RING that follows the one last read, in the vector INTO if given. It waits
/// for one, and returns `nil` after TIMEOUT seconds.
///
///     (with-open-stream (ring (make-ring "./empty" 1)) (ring-next ring :timeout 0)) => nil
#[builtin("ring-next")]
fn ring_next(
    vm: &Vm,
    ring: SensorRing,
    #[key] timeout: Option<Seconds>,
    #[key] into: Option<Value>,
) -> Result<Option<Value>> {
    let deadline = timeout.map(Seconds::deadline);
    loop {
        let (bell, count) = ring.with_cursor(|cursor| (cursor.ring.bell(), cursor.ring.count()))?;
        let sample = take(vm, ring, into, Ring::next)?;
        let left =
            deadline.map_or(LONGEST_WAIT, |deadline| deadline.saturating_duration_since(Instant::now()));
        if sample.is_some() || left.is_zero() {
            return Ok(sample);
        }
        vm.blocking(|| bell.wait(count, left.min(LONGEST_WAIT)));
    }
}

/// Returns how many samples of RING were passed over between the last two that were read.
///
///     (with-open-stream (ring (make-ring "./fast" 1 :capacity 2)) (dotimes (i 5) (ring-write ring #f(0))) (ring-next ring) (ring-missed ring)) => 3
#[builtin("ring-missed")]
fn ring_missed(ring: SensorRing) -> Result<u64> {
    ring.with_cursor(|cursor| cursor.missed)
}

/// Returns the number of the sample last read from RING.
///
///     (with-open-stream (ring (make-ring "./two" 1)) (ring-write ring #f(0)) (ring-next ring) (ring-position ring)) => 1
#[builtin("ring-position")]
fn ring_position(ring: SensorRing) -> Result<u64> {
    ring.with_cursor(|cursor| cursor.seen)
}
