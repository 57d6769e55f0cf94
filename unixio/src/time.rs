//! Clocks, calendars and interval timers.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::time::Duration;

use crate::check;

unsafe extern "C" {
    fn tzset();
    static tzname: [*const libc::c_char; 2];
}

/// An interval timer's time to the next signal, and its period. Zero stops either.
#[derive(Clone, Copy, Default, Debug)]
pub struct Timer {
    pub left: Duration,
    pub period: Duration,
}

pub fn duration_of(time: libc::timeval) -> Duration {
    Duration::from_secs(time.tv_sec as u64) + Duration::from_micros(time.tv_usec as u64)
}

fn timeval_of(duration: Duration) -> libc::timeval {
    // A time too short to express must not become the zero that stops a timer.
    let micros = ((duration.as_nanos() + 500) / 1000).max(u128::from(!duration.is_zero()));
    libc::timeval {
        tv_sec: (micros / 1_000_000).min(i32::MAX as u128) as _,
        tv_usec: (micros % 1_000_000) as _,
    }
}

/// Returns the state of the timer `which`, and then sets it if there is a `new` one.
pub fn exchange_timer(which: i32, new: Option<Timer>) -> io::Result<Timer> {
    let raw =
        |it: Timer| libc::itimerval { it_value: timeval_of(it.left), it_interval: timeval_of(it.period) };
    let mut old = raw(Timer::default());
    // SAFETY: each pointer is to one `itimerval`.
    check(unsafe {
        match new {
            Some(new) => libc::syscall(libc::SYS_setitimer, which, &raw(new), &raw mut old),
            None => libc::syscall(libc::SYS_getitimer, which, &raw mut old),
        }
    })?;
    Ok(Timer { left: duration_of(old.it_value), period: duration_of(old.it_interval) })
}

/// Clock ticks: elapsed, user, system, children's user and children's system.
pub fn ticks() -> [i64; 5] {
    let mut used = libc::tms { tms_utime: 0, tms_stime: 0, tms_cutime: 0, tms_cstime: 0 };
    // SAFETY: it fills one `tms`.
    let elapsed = unsafe { libc::times(&raw mut used) };
    [elapsed, used.tms_utime, used.tms_stime, used.tms_cutime, used.tms_cstime]
}

/// A moment on the calendar.
#[derive(Debug)]
pub struct Date {
    /// Second, minute, hour, day, month from 0, year from 1900, weekday and day of the year.
    pub fields: [i32; 8],
    pub is_summer: bool,
    /// The zone's names in winter and in summer.
    pub zones: [Vec<u8>; 2],
}

/// The date at `seconds` after the epoch, or `None` if its year is out of range.
pub fn date(seconds: i64, local: bool) -> Option<Date> {
    // SAFETY: all zeros is a valid `tm`, and after `tzset` both names are strings that are never freed.
    unsafe {
        let mut it: libc::tm = std::mem::zeroed();
        tzset();
        let convert = if local { libc::localtime_r } else { libc::gmtime_r };
        convert(&seconds, &raw mut it).as_ref()?;
        Some(Date {
            fields: [
                it.tm_sec, it.tm_min, it.tm_hour, it.tm_mday, it.tm_mon, it.tm_year, it.tm_wday, it.tm_yday,
            ],
            is_summer: it.tm_isdst > 0,
            zones: tzname.map(|name| if local { CStr::from_ptr(name) } else { c"GMT" }.to_bytes().to_vec()),
        })
    }
}
