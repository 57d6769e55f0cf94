//! Who gets in, what they may do, and what a bad or slow client costs the others.

use std::io::Read;
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use reus_tests::PATIENCE;

use crate::support::{Frozen, Lisp, Page, Response, eventually};

#[test]
fn only_the_link_itself_gets_in() {
    let mut lisp = Lisp::start();
    let page = lisp.watch("s");
    let refused = [
        " HTTP/1.1|Host: 127.0.0.1:PORT",
        "?token= HTTP/1.1|Host: 127.0.0.1:PORT",
        "?token=TOKEN0 HTTP/1.1|Host: 127.0.0.1:PORT",
        "?token=00000000000000000000000000000000 HTTP/1.1|Host: 127.0.0.1:PORT",
        "?mytoken=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT",
        "?token=TOKEN HTTP/1.0",
        "?token=TOKEN HTTP/1.1|Host: 127.0.0.1",
        "?token=TOKEN HTTP/1.1|Host: site.example:PORT",
        "?token=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT.site.example",
        "?token=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT|Host: site.example",
        "?token=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT|Origin: http://site.example",
        "?token=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT|Origin: http://127.0.0.1:1",
        "?token=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT|ORIGIN: null",
    ];
    for start in ["GET /", "GET /events", "POST /stop"] {
        for rest in refused {
            let response = page.open(&format!("{start}{rest}"));
            assert_eq!(response.status, 403, "{start}{rest}");
            assert!(!response.body().contains(&page.token));
        }
    }
    assert_eq!(lisp.run("(state s)"), ":idle");
    for host in ["127.0.0.1:PORT", "localhost:PORT"] {
        let response = page.open(&format!("GET /?token=TOKEN HTTP/1.1|host: {host}|Origin: http://{host}"));
        assert_eq!(response.status, 200);
        assert!(
            response.head.contains("default-src 'none'") && response.head.contains("frame-ancestors 'none'")
        );
        assert!(!response.body().contains("http"), "the page needs nothing from elsewhere");
    }
    assert_ne!(Lisp::start().watch("").token, page.token);
}

#[test]
fn nothing_else_can_be_asked_for() {
    let mut lisp = Lisp::start();
    let page = lisp.watch("s");
    let cases = [
        ("GET", "/stop", 405),
        ("OPTIONS", "/stop", 405),
        ("POST", "/", 405),
        ("HEAD", "/", 405),
        ("POST", "/arm", 404),
    ];
    for (method, path, status) in cases.into_iter().chain([("GET", "/../program.g", 404)]) {
        assert_eq!(page.request(method, path).status, status, "{method} {path}");
    }
    let stop = "POST /stop?token=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT";
    let cases = [
        ("(exit)\0".into(), 400),
        (format!("{stop}|Content-Length: 99999999999"), 413),
        (format!("{stop}|Transfer-Encoding: chunked"), 413),
        (format!("{stop}|Cookie: {}", "x".repeat(40_000)), 431),
        (format!("{stop}{}", "|A: b".repeat(100)), 431),
    ];
    for (request, status) in cases {
        let response = page.open(&request);
        assert_eq!(response.status, status, "{request:.80}");
        assert!(response.head.contains("nosniff") && response.body().contains(" request"), "{request:.80}");
    }
    assert_eq!(Response::to(page.port, "GET / HTTP/1.1\r\nHost:").status, 408);
    assert_eq!(lisp.run("(state s)"), ":idle");
}

#[test]
fn it_listens_on_loopback_only() {
    let mut lisp = Lisp::start();
    let port = lisp.watch("s").port;
    let loopback = u32::from_ne_bytes([127, 0, 0, 1]);
    let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
    assert!(sockets.contains(&format!(": {loopback:08X}:{port:04X} 00000000:0000 0A")), "{sockets}");
}

#[test]
fn stop_gets_through_a_crowd() {
    let mut lisp = Lisp::start();
    let page = lisp.watch("s");
    let mut viewers: Vec<_> = (0..5).map(|_| page.view()).collect();
    assert_eq!(page.request("GET", "/events").status, 503);
    let silent: Vec<_> = (0..100).map(|_| TcpStream::connect(("127.0.0.1", page.port)).unwrap()).collect();
    assert_eq!(page.request("POST", "/stop").status, 200);
    viewers[0].until("the stop", |shown| shown["targets"][0]["state"] == "stopped");
    viewers.pop();
    eventually("a closed page's place", || page.request("GET", "/events").status == 200);
    for mut socket in silent {
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.read_to_end(&mut Vec::new()).expect("a silent connection is ended");
    }
}

/// Nothing here is timed: each load lasts until the stop has been seen, or the test's patience ends.
#[test]
fn stop_waits_for_no_event_reply_or_other_stop() {
    let mut lisp = Lisp::start();
    lisp.run(r#"(dotimes (i 8) (watch (vxw-subscribe s "joint_angles" '(float-vector 6) :rate 2000)))"#);
    lisp.run("(setq silent (start-local-target :sim t :timeout nil))");
    let worker: i32 = lisp.run(r#"(vxw silent "getpid" :integer)"#).parse().unwrap();
    let page = lisp.watch("s silent");
    let mut first = page.view();
    first.until("a long history", |shown| shown["now"].as_f64() > Some(2.0));
    let _frozen = Frozen::new(worker);
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        // Each new view is sent the whole history in one event, which these never read.
        for path in ["/events", "/events", "/", "/"] {
            let (page, is_done, deadline) = (&page, &is_done, Instant::now() + PATIENCE);
            scope.spawn(move || {
                while !is_done.load(Relaxed) && Instant::now() < deadline {
                    let _unread = page.request("GET", path);
                    std::thread::sleep(Duration::from_millis(50));
                }
            });
        }
        let mut unanswered = Vec::new();
        for _ in 0..3 {
            lisp.run("(vxw-arm s :lease 600)");
            unanswered.push(page.send("POST", "/stop"));
            eventually("the stop", || lisp.run("(state s)") == ":stopped");
        }
        is_done.store(true, Relaxed);
        for socket in unanswered {
            socket.set_nonblocking(true).unwrap();
            assert!(socket.peek(&mut [0]).is_err(), "the silent target cannot have confirmed");
        }
    });
}

#[test]
fn a_page_that_does_not_read_is_dropped_and_holds_up_nothing() {
    let mut lisp = Lisp::start();
    lisp.run(r#"(dotimes (i 4) (watch (vxw-subscribe s "joint_angles" '(float-vector 6) :rate 2000)))"#);
    lisp.run(r#"(vxw s "set_angles" :auto #f(0.1 0.2 0.3 0.4 0.5 0.6))"#);
    let page = lisp.watch("s");
    let _stalled = page.view();
    eventually("the stalled page to be dropped", || {
        assert_eq!(lisp.run(r#"(vxw s "abs" :auto -3)"#), "3");
        !threads(&lisp).iter().any(|thread| thread.contains("watch-page"))
    });
    page.view().until("samples", |shown| shown["rows"].as_object().is_some_and(|rows| rows.len() == 4));
}

/// The status file of each thread.
fn threads(lisp: &Lisp) -> Vec<String> {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", lisp.child.id())).unwrap();
    tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("status")).ok()).collect()
}

#[test]
fn threads_start_with_watch_take_no_signal_and_end_with_their_target() {
    let mut lisp = Lisp::start();
    let ours =
        |lisp: &Lisp| threads(lisp).into_iter().filter(|it| it.contains("\twatch-")).collect::<Vec<_>>();
    assert_eq!(ours(&lisp).len(), 0);
    lisp.watch("s");
    eventually("the threads", || ours(&lisp).len() == 4);
    for thread in ours(&lisp) {
        let mask = thread.lines().find_map(|line| line.strip_prefix("SigBlk:\t")).unwrap();
        let blocked = u64::from_str_radix(mask, 16).unwrap();
        assert!(
            [libc::SIGINT, libc::SIGIO, libc::SIGALRM].iter().all(|signal| blocked >> (signal - 1) & 1 == 1)
        );
    }
    lisp.run("(close s)");
    eventually("all but the listener to end", || ours(&lisp).len() == 1);
}

#[test]
fn the_child_of_a_fork_gets_a_page_of_its_own() {
    let mut lisp = Lisp::start();
    let page = lisp.watch("s (setq arm (instance test-arm :init 'arm))");
    let mut view = page.view();
    lisp.run("(when (zerop (unix:fork)) (send arm :move #f(1 1)) (watch arm) (exit 0))");
    lisp.run("(unix:wait)");
    assert_ne!(Page::at(lisp.printed[1].strip_prefix("Watch at ").unwrap()).token, page.token);
    lisp.run("(vxw-stop s)");
    view.until("the parent's page to go on", |shown| shown["targets"][0]["state"] == "stopped");
}
