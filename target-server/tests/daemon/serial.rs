//! The serial link, over two pseudo-terminals joined by a noisy wire.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use vxws_protocol::{Client, Entry, ErrorKind, Options, Renewal, ResultType, Serial, State, Value, never};

use crate::safety::{LEASE, armed, await_state};
use crate::support::{Bench, Calls, PATIENCE, Target, compile, connect, fails};

struct Wire {
    devices: [PathBuf; 2],
    /// One byte in this many is damaged. 0 is a clean line, and 1 a cut one.
    one_in: Arc<AtomicU64>,
    _kept_open: [OwnedFd; 2],
}

impl Wire {
    fn new() -> Self {
        let [(a, a_device), (b, b_device)] = [(); 2].map(|()| {
            let pty = nix::pty::openpty(None, None).unwrap();
            let mut settings = tcgetattr(&pty.slave).unwrap();
            cfmakeraw(&mut settings);
            tcsetattr(&pty.slave, SetArg::TCSANOW, &settings).unwrap();
            for end in [&pty.master, &pty.slave] {
                fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
            }
            (File::from(pty.master), pty.slave)
        });
        let one_in = Arc::new(AtomicU64::new(0));
        for (from, to) in [(&a, &b), (&b, &a)] {
            let (from, to, one_in) = (from.try_clone().unwrap(), to.try_clone().unwrap(), one_in.clone());
            thread::spawn(move || carry(from, to, &one_in));
        }
        let devices = [&a_device, &b_device].map(|device| nix::unistd::ttyname(device).unwrap());
        Self { devices, one_in, _kept_open: [a_device, b_device] }
    }

    fn target(&self, flags: &str) -> Target {
        Target::stoppable(&format!("--serial {} --baud 115200 {flags}", self.devices[0].display()))
    }

    fn options(&self, options: Options) -> Options {
        Options { serial: Some(Serial { device: self.devices[1].clone(), baud: 115_200 }), ..options }
    }
}

fn carry(mut from: File, mut to: File, one_in: &AtomicU64) {
    let (mut buffer, mut seed) = ([0; 4096], 1990u64);
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let one_in = one_in.load(Ordering::Relaxed);
        let noisy = buffer[..count].iter().flat_map(|&byte| {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            match (seed >> 33).checked_rem(3 * one_in) {
                Some(0) => vec![byte ^ 0x10],
                Some(1) => vec![],
                Some(2) => vec![byte, byte],
                _ => vec![byte],
            }
        });
        if to.write_all(&noisy.collect::<Vec<_>>()).is_err() {
            return;
        }
    }
}

#[test]
fn noise_never_repeats_or_changes_a_call() {
    for keyed in [false, true] {
        let wire = Wire::new();
        wire.one_in.store(300, Ordering::Relaxed);
        let target = wire.target(if keyed { "--key robot.key" } else { "--trust-serial" });
        let client = connect(wire.options(if keyed { target.keyed_options() } else { target.options() }));
        (0..60).for_each(|step| _ = client.int("move", &[step]).unwrap());
        assert_eq!(
            target.events(),
            (0..60).map(|step| format!("move {step}")).collect::<Vec<_>>().join(", ")
        );
        assert_eq!(
            client.auto("upcase", &[Value::Bytes(vec![b'a'; 2000])]),
            Ok(Value::Bytes(vec![b'A'; 2000]))
        );
    }
}

#[test]
fn a_keyed_line_refuses_a_host_without_the_key() {
    let wire = Wire::new();
    let target = wire.target("--key robot.key");
    fails(Client::connect(wire.options(target.options()), &mut never), ErrorKind::Refused, &["needs a key"]);
    assert_eq!(connect(wire.options(target.keyed_options())).int("add", &[1, 2]), Ok(3));
}

#[test]
fn a_cut_line_stops_the_robot_even_during_a_stuck_call() {
    let wire = Wire::new();
    let target = wire.target("--trust-serial");
    let client = armed(wire.options(target.options()), LEASE, Renewal::Background);
    let _held = client.begin_call(Entry::Name("hold"), ResultType::Integer, &[], &mut never).unwrap();
    thread::sleep(2 * LEASE);
    target.await_events("hold");
    wire.one_in.store(1, Ordering::Relaxed);
    target.await_events("hold, stop");
    wire.one_in.store(0, Ordering::Relaxed);
    await_state(&client, State::Stopped, "lease ran out");
}

#[test]
fn a_crash_is_explained_and_streams_go_on_over_the_line() {
    let wire = Wire::new();
    let target = wire.target("--trust-serial");
    let client = connect(wire.options(target.options()));
    let gains = client.subscribe(Entry::Name("gain"), ResultType::Auto, &[], 20.0, &mut never).unwrap();
    fails(client.int("crash", &[]), ErrorKind::Crashed, &["crash", "SIGSEGV"]);
    client.write_variable("gain", Value::Float(2.0), &mut never).unwrap();
    assert!((0..1000).any(|_| gains.next(Some(PATIENCE), &mut never).unwrap().value == Value::Float(2.0)));
}

#[test]
fn a_rate_that_the_port_does_not_take_is_refused_and_any_other_serves() {
    // As a 16550A does, this keeps its old rate when it is asked for one above 115200.
    const SLOW_UART: &str = r#"
        #define _GNU_SOURCE
        #include <asm/ioctls.h>
        #include <asm/termbits.h>
        #include <dlfcn.h>
        int ioctl(int descriptor, unsigned long request, struct termios2 *settings) {
            int status = ((int (*)(int, unsigned long, void *))dlsym(RTLD_NEXT, "ioctl"))(descriptor, request, settings);
            if (request == TCGETS2 && settings->c_ospeed > 115200) settings->c_ispeed = settings->c_ospeed = 9600;
            return status;
        }"#;
    let (wire, bench) = (Wire::new(), Bench::new());
    compile(SLOW_UART, &[], &bench.path("uart.so"));
    let bench = bench.preloading("uart.so");
    let flags = |baud| {
        format!("--load ./driver.so --trust-serial --serial {} --baud {baud}", wire.devices[0].display())
    };
    let refused = bench.command(&format!("--port 0 {}", flags(921_600))).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("does not take 921600 baud, and is at 9600"));
    let target = bench.start(&flags(31_250));
    let serial = Some(Serial { device: wire.devices[1].clone(), baud: 31_250 });
    assert_eq!(connect(Options { serial, ..target.options() }).int("add", &[1, 2]), Ok(3));
}
