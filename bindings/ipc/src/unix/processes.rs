//! Processes: identity, environment, and making and ending them.

use std::ffi::{OsStr, OsString};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use lisp::scoped::io::flush_standard_output;
use lisp::scoped::{Bytes, NIL, Result, Str, Value, Vm, builtin, sym};
use lisp::signals::{self, Action};
use unixio::{descriptor, process, spawn};

use crate::arguments::command_line;
use crate::calls;
use crate::results::{or_errno, or_minus_one, t_or_errno};

/// Returns this process's id.
///
///     (plusp (unix:getpid)) => t
#[builtin("unix:getpid")]
fn getpid() -> u32 {
    std::process::id()
}

/// Returns the parent process's id.
///
///     (= (unix:getppid) (unix:getpid)) => nil
#[builtin("unix:getppid")]
fn getppid() -> i64 {
    process::parent()
}

/// Returns the id of this process's group.
///
///     (integerp (unix:getpgrp)) => t
#[builtin("unix:getpgrp")]
fn getpgrp() -> i64 {
    process::group()
}

/// Moves this process to GROUP, or to a new group of its own. Returns 0, or -1.
///
///     (unix:setpgrp -5) => -1
#[builtin("unix:setpgrp")]
fn setpgrp(#[optional(default = 0)] group: i32) -> i64 {
    or_minus_one(process::set_group(group).map(|()| 0))
}

/// Returns the real user id.
///
///     (integerp (unix:getuid)) => t
#[builtin("unix:getuid")]
fn getuid() -> i64 {
    process::user_id()
}

/// Returns the effective user id.
///
///     (= (unix:geteuid) (unix:getuid)) => t
#[builtin("unix:geteuid")]
fn geteuid() -> i64 {
    process::effective_user_id()
}

/// Returns the real group id.
///
///     (integerp (unix:getgid)) => t
#[builtin("unix:getgid")]
fn getgid() -> i64 {
    process::group_id()
}

/// Returns the effective group id.
///
///     (= (unix:getegid) (unix:getgid)) => t
#[builtin("unix:getegid")]
fn getegid() -> i64 {
    process::effective_group_id()
}

/// Sets the user ID. Returns `t`, or a negated error number.
///
///     (unix:setuid (unix:getuid)) => t
#[builtin("unix:setuid")]
fn setuid(id: u32) -> Value {
    t_or_errno(process::set_user_id(id))
}

/// Sets the group ID. Returns `t`, or a negated error number.
///
///     (unix:setgid (unix:getgid)) => t
#[builtin("unix:setgid")]
fn setgid(id: u32) -> Value {
    t_or_errno(process::set_group_id(id))
}

/// Returns the nice value of WHO: a process if WHICH is 0, a group if 1, a user if 2. WHO 0 is this one.
///
///     (<= -20 (unix:getpriority 0 0) 19) => t
#[builtin("unix:getpriority")]
fn getpriority(which: u32, who: u32) -> i32 {
    process::priority(which, who)
}

/// Sets the nice value that `unix:getpriority` reads to PRIORITY. Returns 0, or -1.
///
///     (unix:setpriority 0 0 (unix:getpriority 0 0)) => 0
#[builtin("unix:setpriority")]
fn setpriority(which: u32, who: u32, priority: i32) -> i64 {
    or_minus_one(process::set_priority(which, who, priority).map(|()| 0))
}

/// Returns the fields of `struct rusage` for this process if WHO is 0, or for its children if -1. The
/// first two are the user and system times in seconds.
///
///     (length (unix:getrusage 0)) => 16
#[builtin("unix:getrusage")]
fn getrusage(vm: &Vm, who: i32) -> Value {
    or_errno(process::usage(who).map(|it| {
        let memory =
            [it.ru_maxrss, it.ru_ixrss, it.ru_idrss, it.ru_isrss, it.ru_minflt, it.ru_majflt, it.ru_nswap];
        let events = [
            it.ru_inblock,
            it.ru_oublock,
            it.ru_msgsnd,
            it.ru_msgrcv,
            it.ru_nsignals,
            it.ru_nvcsw,
            it.ru_nivcsw,
        ];
        let times =
            [it.ru_utime, it.ru_stime].map(|it| Value::float(unixio::time::duration_of(it).as_secs_f64()));
        vm.list_onto(&times, vm.list_from(memory.into_iter().chain(events).map(Value::fixnum)))
    }))
}

/// Returns the environment variable NAME, a string or a symbol, or `nil` if it is not set.
///
///     (unix:getenv "NO_SUCH_VARIABLE") => nil
#[builtin("unix:getenv")]
fn getenv(name: Value) -> Result<Option<Vec<u8>>> {
    let name = name.as_symbol().map_or_else(|| name.to().map(Str::bytes), |symbol| Ok(symbol.name()))?;
    Ok(std::env::var_os(OsStr::from_bytes(&name)).map(OsString::into_vec))
}

/// Sets an environment variable from SETTING, which is "NAME=value", or removes it if that is "NAME".
/// Returns `t`, or a negated error number.
///
///     (progn (unix:putenv "ARM_SPEED=slow") (unix:getenv "ARM_SPEED")) => "slow"
#[builtin("unix:putenv")]
fn putenv(setting: Bytes) -> Value {
    let mut parts = setting.splitn(2, |&byte| byte == b'=').map(OsStr::from_bytes);
    t_or_errno(process::set_variable(parts.next().unwrap_or_default(), parts.next()))
}

/// Returns the environment as a list of "NAME=value" strings.
///
///     (every #'stringp (unix:environ)) => t
#[builtin("unix:environ")]
fn environ(vm: &Vm) -> Value {
    vm.list_from(
        std::env::vars_os().map(|(name, value)| vm.string([name.as_bytes(), value.as_bytes()].join(&b'='))),
    )
}

/// Makes a copy of this process, with only the calling thread. Returns 0 in the child and the child's id
/// in the parent, or -1.
///
///     (let ((pid (unix:fork))) (if (= pid 0) (unix:exit 1)) (cadr (unix:waitpid pid))) => 256
#[builtin("unix:fork")]
fn fork(vm: &Vm) -> i64 {
    or_minus_one(vm.fork())
}

/// As `unix:fork`, but the parent waits until the child ends or calls `unix:exec`.
///
///     (let ((pid (unix:vfork))) (if (= pid 0) (unix:exit 2)) (cadr (unix:waitpid pid))) => 512
#[builtin("unix:vfork")]
fn vfork(vm: &Vm) -> Result<i64> {
    let (reader, writer) = crate::pipes::open_pipe(vm, libc::O_CLOEXEC)?;
    let child = fork(vm);
    if child == 0 {
        // The parent wakes when the system closes this end.
        std::mem::forget(writer);
    } else {
        drop(writer);
        vm.wait_for(&mut [descriptor::interest(reader.as_raw_fd(), libc::POLLIN)], None)?;
    }
    Ok(child)
}

/// Replaces this process with PROGRAM, found on `PATH`. Returns only on failure, with a negated error
/// number.
///
///     (unix:exec "no-such-program-anywhere") => -2
#[builtin("unix:exec")]
fn exec(vm: &Vm, program: OsString, arguments: &[Value]) -> Result<Value> {
    let words = command_line(vm, program, arguments)?;
    flush_standard_output(vm)?;
    Ok(or_errno(spawn::exec(&words).map(|never| match never {})))
}

/// Waits for the child PID, or for any if that is -1. Returns its id and its wait status, in which an exit
/// code is multiplied by 256, or `(-1 0)`. With OPTIONS 1 it returns `(0 0)` instead of waiting.
///
///     (unix:waitpid (unix:getpid)) => (-1 0)
#[builtin("unix:wait", "unix:waitpid", "wait")]
fn wait(vm: &Vm, #[optional(default = -1)] pid: i32, #[optional(default = 0)] options: i32) -> Result<Value> {
    let outcome = calls::interruptible(vm, || process::wait(pid, options))?;
    let status = outcome.as_ref().map_or(0, |child| child.1);
    Ok(vm.list(&[or_minus_one(outcome.map(|child| child.0)), status.into()].map(Value::fixnum)))
}

/// Writes pending output and ends the process with STATUS. Unlike `exit`, it calls no `sys:*exit-hook*`.
///
///     (let ((pid (unix:fork))) (if (= pid 0) (unix:exit 4)) (cadr (unix:waitpid pid))) => 1024
#[builtin("unix:exit")]
fn exit(vm: &Vm, #[optional(default = 0)] status: i32) -> Result<()> {
    // A forked child ends this way, and must not undo what its parent has set up.
    vm.set_symbol_value(sym!("sys:*exit-hook*"), NIL)?;
    vm.exit(status)
}

/// Ends the process with STATUS at once. Pending output is lost.
///
///     (let ((pid (unix:fork))) (if (= pid 0) (unix::_exit 3)) (cadr (unix:waitpid pid))) => 768
#[builtin("unix::_exit")]
fn exit_at_once(#[optional(default = 0)] status: i32) {
    process::exit_at_once(status)
}

/// Runs COMMAND with `/bin/sh`, or runs the user's shell, and returns the wait status, or -1.
///
///     (unix:system "exit 3") => 768
#[builtin("unix:system")]
fn system(vm: &Vm, command: Option<OsString>) -> Result<i64> {
    let command = command.unwrap_or_else(|| "exec \"${SHELL:-sh}\"".into());
    flush_standard_output(vm)?;
    // The terminal sends Ctrl-C to both processes, and the command decides what it means.
    let saved = vm.is_main().then(|| signals::set_action(libc::SIGINT, Action::Ignore).ok()).flatten();
    let outcome = match spawn::start(&["/bin/sh".into(), "-c".into(), command], &[]) {
        Ok(mut child) => calls::restarting(vm, || child.wait()),
        Err(error) => Ok(Err(error)),
    };
    saved.map(|action| signals::set_action(libc::SIGINT, action));
    Ok(or_minus_one(outcome?))
}

/// Returns the system's name, the host's name, the release, the version and the machine.
///
///     (car (unix:uname)) => "Linux"
#[builtin("unix:uname")]
fn uname(vm: &Vm) -> Value {
    vm.list(&process::uname().map(|name| vm.string(name)))
}

/// Returns this machine's name.
///
///     (equal (unix:gethostname) (cadr (unix:uname))) => t
#[builtin("unix:gethostname")]
fn gethostname(vm: &Vm) -> Value {
    vm.string(&process::uname()[1])
}

/// Returns the error number of the last `unix:` call that failed in this thread.
///
///     (progn (unix:stat "missing") (unix:errno)) => 2
#[builtin("unix:errno")]
fn errno() -> i32 {
    unixio::errno::last()
}

/// Returns the system's words for the error NUMBER.
///
///     (unix:syserrlist 2) => "No such file or directory"
#[builtin("unix:syserrlist")]
fn syserrlist(number: i32) -> String {
    unixio::describe(&std::io::Error::from_raw_os_error(number))
}
