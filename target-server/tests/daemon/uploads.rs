//! Loading and replacing libraries from the host.

use std::fs;
use std::path::PathBuf;
use std::thread;

use vxws_protocol::{Entry, ErrorKind, FailureCode, Protocol, Renewal, ResultType, Value, never};

use crate::support::{Calls, PATIENCE, Target, compile, compile_driver, fails, integers, refused};

/// Where the host keeps a file of this name.
fn on_host(target: &Target, name: &str) -> PathBuf {
    fs::create_dir_all(target.bench.path("host")).unwrap();
    target.bench.path("host").join(name)
}

fn second_version(target: &Target) -> PathBuf {
    let path = on_host(target, "driver.so");
    compile_driver(&["-g", "-DVERSION=2"], &path);
    path
}

#[test]
fn a_replacement_is_reached_by_old_addresses_and_outlives_a_crash() {
    let target = Target::start("--on-start begin");
    let (client, classic) = (target.connect(), target.connect_with(Protocol::Classic));
    let version =
        || classic.call(Entry::Resolved("version"), ResultType::Integer, &[], &mut never).unwrap().value;
    assert_eq!((version(), client.int("next", &[])), (Value::Integer(1), Ok(1)));
    let device = client.auto("open_device", &integers(&[7])).unwrap();
    client.load(&second_version(&target), &mut never).unwrap();
    assert_eq!((version(), client.int("next", &[])), (Value::Integer(2), Ok(1)));
    assert_eq!(target.events(), "start, start");
    refused(client.auto("device_id", &[device]), FailureCode::Mismatch, &["stale"]);

    compile("int extra(void) { return 9; }", &["-g"], &on_host(&target, "extra.so"));
    client.load(&on_host(&target, "extra.so"), &mut never).unwrap();
    fails(client.int("crash", &[]), ErrorKind::Crashed, &[]);
    assert_eq!((client.int("version", &[]), client.int("extra", &[])), (Ok(2), Ok(9)));
}

#[test]
fn a_library_that_fails_to_load_leaves_the_old_one() {
    let target = Target::stoppable("");
    let (client, path) = (target.connect(), on_host(&target, "driver.so"));
    assert_eq!(client.int("next", &[]), Ok(1));
    fails(client.load(&path, &mut never), ErrorKind::Invalid, &["driver.so"]);
    fs::write(&path, "not a library").unwrap();
    refused(client.load(&path, &mut never), FailureCode::LoadFailed, &["driver.so"]);
    compile("int absent(void); int halt(void) { return absent(); }", &[], &path);
    refused(client.load(&path, &mut never), FailureCode::LoadFailed, &["absent"]);
    compile("int version(void) { return 3; }", &[], &path);
    refused(client.load(&path, &mut never), FailureCode::LoadFailed, &["--on-stop halt"]);
    assert_eq!(client.int("next", &[]), Ok(2));
    compile("__attribute__((constructor)) void boom(void) { *(volatile int *)8 = 0; }", &[], &path);
    fails(client.load(&path, &mut never), ErrorKind::Crashed, &["driver.so", "SIGSEGV"]);
    assert_eq!(client.int("version", &[]), Ok(1));
}

#[test]
fn running_calls_finish_first() {
    let target = Target::start("");
    let path = second_version(&target);
    let held =
        target.connect().begin_call(Entry::Name("hold"), ResultType::Integer, &[], &mut never).unwrap();
    target.await_events("hold");
    thread::scope(|scope| {
        let mut waits = 0;
        let mut release_after_a_while = || {
            waits += 1;
            if waits == 10 {
                target.set("release");
            }
            false
        };
        scope.spawn(|| assert_eq!(held.wait(&mut never).unwrap().value, Value::Integer(1)));
        target.connect().load(&path, &mut release_after_a_while).unwrap();
        assert_eq!(target.events(), "hold, released");
    });
}

#[test]
fn nothing_is_replaced_while_armed() {
    let target = Target::stoppable("");
    let (client, path) = (target.connect(), second_version(&target));
    client.arm(PATIENCE, Renewal::Background, &mut never).unwrap();
    refused(client.load(&path, &mut never), FailureCode::NotPermitted, &["armed"]);
    client.disarm(&mut never).unwrap();
    client.load(&path, &mut never).unwrap();
    client.stop("check", &mut never).unwrap();
    assert_eq!(target.events(), "stop");
}

#[test]
fn the_old_copy_ends_before_the_new_one_starts_and_a_latched_stop_is_run_again() {
    let target = Target::stoppable("--on-start begin");
    let client = target.connect();
    let _stream =
        client.subscribe(Entry::Name("read_gain"), ResultType::Auto, &[], 1000.0, &mut never).unwrap();
    client.stop("to mend the driver", &mut never).unwrap();
    target.set("farewell");
    client.load(&second_version(&target), &mut never).unwrap();
    target.await_events("start, stop, unload 1, start, stop");
}
