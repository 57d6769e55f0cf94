//! The UNIX package: one function for each system call, with the results that EusLisp 9.27 gives.

mod dbm;
mod descriptors;
mod files;
pub mod memory;
mod names;
mod processes;
pub mod signals;
mod terminals;
mod time;

use lisp::scoped::{Result, Value, Vm};

macro_rules! constants {
    ($($name:ident)*) => { [$((stringify!($name), libc::$name)),*] };
}

fn define_constants(vm: &Vm) -> Result<()> {
    let unix = constants! {
        SIGHUP SIGINT SIGQUIT SIGILL SIGTRAP SIGABRT SIGIOT SIGBUS SIGFPE SIGKILL SIGUSR1 SIGSEGV SIGUSR2
        SIGPIPE SIGALRM SIGTERM SIGCHLD SIGCONT SIGSTOP SIGTSTP SIGTTIN SIGTTOU SIGURG SIGXCPU SIGXFSZ
        SIGVTALRM SIGPROF SIGWINCH SIGIO O_RDONLY O_WRONLY O_RDWR O_CREAT O_EXCL O_TRUNC O_APPEND O_NONBLOCK
        SIG_BLOCK SIG_UNBLOCK SIG_SETMASK
    };
    let define =
        |name: &str, number: i32| vm.define_symbol(name).define_constant(vm, Value::fixnum(number.into()));
    unix.into_iter().for_each(|(name, number)| define(&format!("unix::{name}"), number));
    define("unix::siglost", libc::SIGIO);
    constants!(AF_UNIX AF_INET AF_INET6 SOCK_STREAM SOCK_DGRAM).into_iter().for_each(|it| define(it.0, it.1));
    Ok(())
}

lisp::scoped::initializer!(define_constants);
