//! Starting and ending `vxwserv`.

use std::io::Read;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use vxws_protocol::{Client, ErrorKind, Options, never};

use crate::support::{Bench, Calls, Process, Target, compile, connect, eventually, fails};

#[test]
fn what_cannot_work_is_refused_with_its_cause() {
    let (busy, bench) = (Target::start(""), Bench::new());
    compile("int helper(void) { return 1; }", &[], &bench.path("libhelper.so"));
    let folder = format!("-L{}", bench.path("").display());
    compile(
        "int helper(void); int f(void) { return helper(); }",
        &[&folder, "-lhelper"],
        &bench.path("needy.so"),
    );
    for (flags, words) in [
        ("--port 0 --load ./missing.so", "missing.so"),
        ("--port 0 --load ./needy.so", "libhelper.so"),
        ("--port 0 --declare missing.h", "missing.h"),
        ("--port 0 --serialize other.so", "names no loaded library"),
        ("--port 0 --load ./driver.so --on-stop hlat", "--on-stop hlat: no such function"),
        ("--port 0 --load ./driver.so --on-stop add", "int add(int a, int b)"),
        ("--port 0 --load ./driver.so --on-start crash", "crash: SIGSEGV"),
        ("--port 0 --listen 0.0.0.0", "run any code"),
        #[cfg(not(feature = "fleet"))]
        ("--port 0 --fleet a --export add --publish gain@1 --trust-fleet", "--features fleet"),
        ("--port 0 --serial line", "--trust-serial"),
        ("--port 0 --serial driver.so --trust-serial", "is it a serial device?"),
        ("--port 0 --key driver.so", "not a vxws key"),
        ("--port 0 --allow-classic lab", "192.168.1.0/24"),
        ("--port 0 --stop-timeout nan", "seconds"),
        ("keygen robot.key", "already exists"),
        (&format!("--port {}", busy.port), "another --port"),
    ] {
        let output = bench.command(flags).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && output.stdout.is_empty() && message.contains(words),
            "{flags}: {message}"
        );
    }
}

#[test]
fn it_ends_cleanly_without_a_stop_and_a_restart_serves_the_same_client() {
    let mut target = Target::stoppable("");
    let client = target.connect();
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        assert_eq!(client.int("next", &[]), Ok(1));
        target.signal(signal);
        assert!(target.wait().success());
        fails(
            client.int("next", &[]),
            ErrorKind::Unreachable,
            &["next: ", "connection refused", "start vxwserv"],
        );
        target.process = target.bench.spawn(&format!("--load ./driver.so --port {}", target.port)).0;
    }
    assert_eq!(target.events(), "");
}

#[test]
fn a_host_searches_upward_only_when_asked() {
    // A bound socket that does not listen keeps its port refusing, and ours.
    let (_below, target) = std::iter::repeat_with(|| Target::start(""))
        .find_map(|target| {
            let socket = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
            let address = std::net::SocketAddr::from(([127, 0, 0, 1], target.port - 1));
            socket.bind(&address.into()).ok().map(|()| (socket, target))
        })
        .unwrap();
    let options = Options { host: "127.0.0.1".into(), port: target.port - 1, ..target.options() };
    fails(Client::connect(options.clone(), &mut never), ErrorKind::Unreachable, &["connection refused"]);
    assert_eq!(connect(Options { scan: true, ..options }).port(), Some(target.port));
}

#[test]
fn an_attached_target_reports_its_port_and_ends_with_its_parent() {
    let (bench, (mut tether, theirs)) = (Bench::new(), UnixStream::pair().unwrap());
    let mut target = Process(
        bench.command("--attached --port 0 --log-level warn").stdin(OwnedFd::from(theirs)).spawn().unwrap(),
    );
    let mut port = String::new();
    tether.read_to_string(&mut port).unwrap();
    assert_eq!(
        connect(Options { port: port.parse().unwrap(), ..Options::default() }).int("abs", &[-3]),
        Ok(3)
    );
    drop(tether);
    eventually("it ends", || target.0.try_wait().unwrap().is_some_and(|status| status.success()));
}

#[test]
fn a_priority_is_either_granted_or_refused_once() {
    let target = Target::start("");
    assert_eq!(target.connect().status(&mut never).unwrap().fifo_priority, None);
    let granted = [0, 255].map(|priority| {
        let client = connect(Options { priority: Some(priority), ..target.options() });
        let level = client.status(&mut never).unwrap().fifo_priority;
        let policy = client.int("sched_getscheduler", &[0]).unwrap() as i32 & !libc::SCHED_RESET_ON_FORK;
        assert_eq!(policy == libc::SCHED_FIFO, level.is_some());
        level
    });
    if let [Some(highest), Some(lowest)] = granted {
        assert!(highest <= 96 && lowest == 1);
    } else {
        target.await_log("refuses SCHED_FIFO");
        assert_eq!(target.log().matches("refuses SCHED_FIFO").count(), 1);
    }
}
