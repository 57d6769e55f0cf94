//! Clocks, sleeping and timers.

use std::time::{Duration, Instant, SystemTime};

use lisp::scoped::{Error, ErrorKind, NIL, Result, Value, Vm, builtin};
use unixio::time::{self, Timer};

use crate::arguments::Seconds;
use crate::calls;

fn since_epoch() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Returns the seconds and microseconds since 1970, and two zeros.
///
///     (length (unix:gettimeofday)) => 4
#[builtin("unix:gettimeofday")]
fn gettimeofday(vm: &Vm) -> Value {
    let now = since_epoch();
    vm.list(&[now.as_secs() as i64, now.subsec_micros().into(), 0, 0].map(Value::fixnum))
}

/// Returns the elapsed, user and system times, and the children's user and system times, in clock ticks.
///
///     (length (unix:ptimes)) => 5
#[builtin("unix:ptimes")]
fn ptimes(vm: &Vm) -> Value {
    vm.list(&time::ticks().map(Value::fixnum))
}

/// Returns the processor time that this process has used, in clock ticks of 1/100 second.
///
///     (integerp (unix:runtime)) => t
#[builtin("unix:runtime", "runtime")]
fn runtime() -> i64 {
    time::ticks()[1..3].iter().sum()
}

fn date(vm: &Vm, seconds: Option<i64>, local: bool) -> Result<Value<'_>> {
    let date = time::date(seconds.unwrap_or(since_epoch().as_secs() as i64), local)
        .ok_or_else(|| Error::message("that time is beyond the calendar; give seconds since 1970"))?;
    let mut fields = [NIL; 10];
    fields[..8].copy_from_slice(&date.fields.map(|field| Value::fixnum(field.into())));
    fields[8] = Value::boolean(date.is_summer);
    fields[9] = vm.list(&date.zones.map(|name| vm.string(name)));
    Ok(vm.vector(&fields))
}

/// Returns the local date at SECONDS since 1970, or now, as a vector: second, minute, hour, day, month
/// from 0, year from 1900, weekday, day of the year, whether it is summer time, and the zone's names.
///
///     (aref (unix:localtime 1000000000) 5) => 101
#[builtin("unix:localtime")]
fn localtime(vm: &Vm, seconds: Option<i64>) -> Result<Value> {
    date(vm, seconds, true)
}

/// As `unix:localtime`, in UTC.
///
///     (subseq (unix:gmtime 3661) 0 4) => #(1 1 1 1)
#[builtin("unix:gmtime")]
fn gmtime(vm: &Vm, seconds: Option<i64>) -> Result<Value> {
    date(vm, seconds, false)
}

/// Returns DATE, a vector from `unix:localtime`, as a line of text.
///
///     (unix:asctime (unix:gmtime 0)) => "Thu Jan  1 00:00:00 1970\n"
#[builtin("unix:asctime")]
fn asctime(date: Value) -> Result<String> {
    let field = |index| match date.as_vector() {
        Some(elements) => elements.get(index).ok()?.as_fixnum(),
        None => date.as_integers()?.get(index).map(std::cell::Cell::get),
    };
    let [Some(second), Some(minute), Some(hour), Some(day), Some(month), Some(year), Some(weekday)] =
        std::array::from_fn(field)
    else {
        return Err(Error::expected(ErrorKind { code: 71, summary: "integer vector expected" }, date));
    };
    let name = |names: &'static str, index: i64| names.split(' ').nth(index as usize).unwrap_or("???");
    let weekday = name("Sun Mon Tue Wed Thu Fri Sat", weekday);
    let month = name("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", month);
    Ok(format!("{weekday} {month}{day:3} {hour:02}:{minute:02}:{second:02} {}\n", year.saturating_add(1900)))
}

/// Sleeps for SECONDS, and returns `t`. A handler that `unix:signal` set ends the sleep with `nil`;
/// `def-async` functions run without ending it.
///
///     (unix:sleep 0) => t
#[builtin("unix:sleep")]
fn sleep(vm: &Vm, seconds: Seconds) -> Result<bool> {
    Ok(calls::wait(vm, &mut [], Some(seconds.deadline()))?.is_some())
}

/// As `unix:sleep`, for MICROSECONDS.
///
///     (unix:usleep 10) => t
#[builtin("unix:usleep")]
fn usleep(vm: &Vm, microseconds: f64) -> Result<bool> {
    sleep(vm, Seconds::new(microseconds / 1e6))
}

fn exchange_timer(vm: &Vm, which: i32, new: Option<Timer>) -> Option<Value<'_>> {
    let Timer { left, period } = time::exchange_timer(which, new).ok()?;
    Some(vm.list(&[left, period].map(|time| Value::float(time.as_secs_f64()))))
}

/// Returns the seconds until TIMER's next signal and its interval, or `nil` if there is no such timer.
///
///     (unix:getitimer 1) => (0.0 0.0)
#[builtin("unix:getitimer")]
fn getitimer(vm: &Vm, timer: i32) -> Option<Value> {
    exchange_timer(vm, timer, None)
}

/// Makes TIMER signal in VALUE seconds and then every INTERVAL, and returns its old setting. A VALUE of 0
/// stops it. Timer 0 counts real time and sends SIGALRM, 1 user time and SIGVTALRM, and 2 processor time
/// and SIGPROF.
///
///     (unix:setitimer 1 0 0) => (0.0 0.0)
#[builtin("unix:setitimer")]
fn setitimer(vm: &Vm, timer: i32, value: Seconds, interval: Seconds) -> Option<Value> {
    exchange_timer(vm, timer, Some(Timer { left: value.0, period: interval.0 }))
}

fn set_alarm(left: Duration, period: Duration) -> Duration {
    time::exchange_timer(libc::ITIMER_REAL, Some(Timer { left, period })).unwrap_or_default().left
}

/// Sends SIGALRM in SECONDS, or never if that is 0. Returns the seconds that the last alarm had left.
///
///     (progn (unix:alarm 500) (> (unix:alarm 0) 400)) => t
#[builtin("unix:alarm")]
fn alarm(seconds: Seconds) -> i64 {
    let left = set_alarm(seconds.0, Duration::ZERO);
    (left.as_secs_f64().round() as i64).max(i64::from(!left.is_zero()))
}

/// As `unix:alarm` in MICROSECONDS, and again every INTERVAL microseconds.
///
///     (unix:ualarm 0) => 0
#[builtin("unix:ualarm")]
fn ualarm(microseconds: u64, #[optional(default = 0)] interval: u64) -> u64 {
    set_alarm(Duration::from_micros(microseconds), Duration::from_micros(interval)).as_micros() as u64
}

/// A series of deadlines, each a whole number of periods after the first.
struct Schedule {
    start: Instant,
    period: Duration,
}

impl lisp::scoped::Native for Schedule {
    const NAME: &'static str = "schedule";
}

/// Starts a schedule with a deadline every PERIOD seconds.
#[builtin("lisp::start-schedule")]
fn start_schedule(vm: &Vm, period: Seconds) -> Result<Value> {
    if period.0.is_zero() {
        return Err(Error::message("periodically needs a period of more than 0 seconds"));
    }
    Ok(vm.native(Schedule { start: Instant::now(), period: period.0 }))
}

/// Waits for the first deadline after number LAST that has not passed, and returns its number.
#[builtin("lisp::await-deadline")]
fn await_deadline(vm: &Vm, schedule: Value, last: u64) -> Result<u64> {
    let &Schedule { start, period } =
        schedule.as_native().ok_or_else(|| Error::expected(ErrorKind::TYPE_MISMATCH, schedule))?;
    let next = last.max((start.elapsed().as_nanos() / period.as_nanos()) as u64).saturating_add(1);
    let offset = u64::try_from(period.as_nanos() * u128::from(next)).unwrap_or(u64::MAX);
    vm.wait_for(&mut [], Some(start + Duration::from_nanos(offset)))?;
    Ok(next)
}
