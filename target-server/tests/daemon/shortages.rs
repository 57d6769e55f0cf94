//! A stop gets through to a target that has run out of descriptors, connections or threads.

use std::net::TcpStream;
use std::process::Command;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use vxws_protocol::{Client, FailureCode, Options, State, never};

use crate::support::{Bench, Calls, Target, compile, connect, eventually, refused};

/// Checks that a new host is told of `shortage`, and can stop the target all the same.
fn assert_only_stops(options: Options, shortage: &str) {
    let client = connect(options);
    refused(client.int("add", &[1, 2]), FailureCode::Limit, &[shortage, "can only stop"]);
    client.stop("crowded", &mut never).unwrap();
    assert_eq!(client.status(&mut never).unwrap().state, State::Stopped);
}

fn limit_descriptors(worker: &Client) {
    let process = worker.int("getpid", &[]).unwrap().to_string();
    assert!(Command::new("prlimit").args(["--nofile=64", "--pid", &process]).status().unwrap().success());
}

#[test]
fn hosts_that_take_every_descriptor_keep_no_stop_out() {
    for flags in ["", "--key robot.key"] {
        let target = Target::stoppable(flags);
        let options = if flags.is_empty() { target.options() } else { target.keyed_options() };
        limit_descriptors(&connect(options.clone()));
        let crowd: Vec<_> = (0..70).map(|_| Client::connect(options.clone(), &mut never)).collect();
        let _silent: Vec<_> =
            (0..20).map(|_| TcpStream::connect(("127.0.0.1", target.port)).unwrap()).collect();
        assert_only_stops(options.clone(), "file descriptors");
        // The stop function has to open its log.
        assert_eq!(target.events(), "stop");
        drop(crowd);
        eventually("there is room again", || connect(options.clone()).auto("read_gain", &[]).is_ok());
    }
}

#[test]
fn a_driver_that_leaks_every_descriptor_keeps_no_stop_out() {
    let target = Target::stoppable("");
    let first = target.connect();
    limit_descriptors(&first);
    assert!(first.int("leak_descriptors", &[]).unwrap() > 0);
    assert_only_stops(target.options(), "file descriptors");
}

#[test]
fn a_target_without_threads_can_be_stopped() {
    // Root is exempt from `ulimit -u`, so the failure is made here.
    const NO_THREADS: &str = r#"
        #define _GNU_SOURCE
        #include <dlfcn.h>
        #include <errno.h>
        #include <unistd.h>
        int pthread_create(void *thread, void *attributes, void *start, void *argument) {
            int (*real)(void *, void *, void *, void *) = dlsym(RTLD_NEXT, "pthread_create");
            return access("events.threadless", F_OK) == 0 ? EAGAIN : real(thread, attributes, start, argument);
        }"#;
    let bench = Bench::new();
    compile(NO_THREADS, &[], &bench.path("threadless.so"));
    let target = bench.preloading("threadless.so").start("--load ./driver.so --on-stop halt");
    target.set("threadless");
    assert_only_stops(target.options(), "threads");
    assert_eq!(target.events(), "stop");
}

#[test]
fn a_target_with_all_its_connections_can_be_stopped() {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most.min(16384), most).unwrap();
    let target = Target::stoppable("--log-level warn");
    let _crowd: Vec<_> = (0..1024).map(|_| target.connect()).collect();
    assert_only_stops(target.options(), "1024 connections");
    assert_eq!(target.events(), "stop");
}
