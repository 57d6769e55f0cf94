//! The page in headless Chromium, driven through `chromedriver` with real mouse events.
#![cfg(feature = "browser")]

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use serde_json::{Value as Json, json};

use crate::support::{Frozen, G_PROGRAM, Lisp, Page, Response, eventually};

struct Browser {
    driver: Child,
    port: u16,
    session: String,
    _home: tempfile::TempDir,
}

impl Browser {
    fn open(page: &Page) -> Browser {
        let (home, mut command) = (tempfile::tempdir().unwrap(), Command::new("chromedriver"));
        command.arg("--port=0").env("HOME", home.path()).env("TMPDIR", home.path()).process_group(0);
        let mut driver = command.stdout(Stdio::piped()).spawn().expect("chromium-driver is installed");
        let mut lines = BufReader::new(driver.stdout.as_mut().unwrap()).lines().map_while(Result::ok);
        let port =
            lines.find_map(|line| line.split_once("successfully on port ")?.1.trim_matches('.').parse().ok());
        let mut browser = Browser { driver, port: port.unwrap(), session: "/session".into(), _home: home };
        let mut flags =
            vec!["--headless", "--disable-gpu", "--disable-dev-shm-usage", "--window-size=1400,900"];
        // Nothing but this machine can be reached.
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        let is_root = std::fs::read_to_string("/proc/self/status").unwrap().contains("Uid:\t0\t");
        flags.extend(is_root.then_some("--no-sandbox"));
        let wanted =
            json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "ALL" } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        browser.post("/url", json!({ "url": page.link }));
        browser
    }

    #[track_caller]
    fn post(&self, path: &str, body: Json) -> Json {
        let (Browser { port, session, .. }, body) = (self, body.to_string());
        let head = format!("POST {session}{path} HTTP/1.1\r\nHost: 127.0.0.1:{port}");
        let response =
            Response::to(*port, &format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()));
        let (status, answer) = (response.status, response.body());
        assert_eq!(status, 200, "{body}: {answer}");
        serde_json::from_str::<Json>(&answer).unwrap()["value"].take()
    }

    /// The value of a JavaScript expression, in which `$` finds an element.
    #[track_caller]
    fn value(&self, expression: &str) -> Json {
        let script = format!("const $ = selector => document.querySelector(selector); return {expression}");
        self.post("/execute/sync", json!({ "script": script, "args": [] }))
    }

    #[track_caller]
    fn await_text(&self, selector: &str, text: &str) {
        let seen = format!("$('{selector}')?.innerText.replace(/\\s+/g, ' ') ?? ''");
        eventually(text, || self.value(&seen).as_str().unwrap().contains(text));
    }

    /// A canvas's pixels, two frames from now.
    fn picture(&self, card: &str) -> Json {
        let frame = "new Promise(requestAnimationFrame)";
        self.value(&format!("{frame}.then(() => {frame}).then(() => $('{card} canvas').toDataURL())"))
    }

    /// Presses in the middle of an element, moves `right` pixels, and lets go.
    fn drag(&self, selector: &str, right: i32) {
        let actions = json!([
            { "type": "pointerMove", "origin": self.value(&format!("$('{selector}')")), "x": 0, "y": 0 },
            { "type": "pointerDown", "button": 0 },
            { "type": "pointerMove", "origin": "pointer", "x": right, "y": 0 },
            { "type": "pointerUp", "button": 0 },
        ]);
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "pointer", "id": "mouse", "actions": actions }] }),
        );
    }

    #[track_caller]
    fn assert_no_errors(&self) {
        assert_eq!(self.post("/se/log", json!({ "type": "browser" })), json!([]));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = killpg(Pid::from_raw(self.driver.id() as i32), Signal::SIGKILL);
        _ = self.driver.wait();
    }
}

#[test]
fn ten_streams_are_plotted_and_can_be_paused_and_zoomed() {
    let mut lisp = Lisp::start();
    lisp.run(r#"(progn (dotimes (i 10) (watch (sample s (mod i 6)))) (vxw s "set_angle" :auto 0 0.5))"#);
    let browser = Browser::open(&lisp.watch(""));
    browser.await_text(".plot:nth-child(10) h2", "read_angle(3)");
    browser.await_text(".plot .legend", "0.500");
    let has_a_line = "$('.plot canvas').getContext('2d').getImageData(0, 0, 2000, 500).data\
        .some((red, at, all) => at % 4 == 0 && Math.abs(red - 0x5c) < 4 && all[at + 2] > 0xfb)";
    eventually("a line in its colour", || browser.value(has_a_line) == true);

    browser.drag("#pause", 0);
    let paused = browser.picture(".plot");
    lisp.run(r#"(vxw s "set_angle" :auto 0 -0.25)"#);
    eventually("the move", || lisp.run(r#"(vxw s "read_moving" :auto)"#) == "0");
    assert!(browser.picture(".plot") == paused, "a paused plot stands still");
    browser.drag("#zoom-out", 0);
    browser.await_text("#span", "20 s");
    assert!(browser.picture(".plot") != paused, "a paused plot can be zoomed");
    browser.drag("#pause", 0);
    browser.await_text(".plot .legend", "-0.250");
    browser.drag(".plot canvas", 50);
    browser.await_text("#pause", "Resume");
    browser.assert_no_errors();
}

#[test]
fn the_arm_follows_its_measured_angles_and_the_camera_the_mouse() {
    let mut lisp = Lisp::start();
    lisp.run(r#"(setq tied (instance test-arm :init 'tied (list s "joint_angles" '(float-vector 6))))"#);
    let browser = Browser::open(&lisp.watch("(setq free (instance test-arm :init 'free)) tied"));
    browser.await_text(".arm .tool", "100.0 0.0 250.0");
    let before = browser.picture(".arm");
    lisp.run("(send free :move (list 30 (/ pi 2)))");
    browser.await_text(".arm .tool", "30.0 100.0 250.0");
    let moved = browser.picture(".arm");
    assert!(moved != before && moved == browser.picture(".arm"));
    browser.drag(".arm canvas", 80);
    assert!(browser.picture(".arm") != moved);
    lisp.run(r#"(vxw s "set_angle" :auto 1 0.5)"#);
    browser.await_text(".arm:nth-child(2) .joints", "28.6°");
    browser.assert_no_errors();
}

#[test]
fn names_stay_text_and_stop_stops() {
    let mut lisp = Lisp::start();
    let browser = Browser::open(&lisp.watch(r#"s (instance test-arm :init "<b>arm</b>")"#));
    lisp.run(r#"(vxw-stop s "<script>alert(1)</script>")"#);
    browser.await_text(".reason", "<script>alert(1)</script>");
    lisp.run("(vxw-arm s :lease 600)");
    lisp.start_g(G_PROGRAM);
    browser.await_text(".state", "ARMED");
    browser.await_text(".plot h2", "<img src=x>");
    browser.await_text(".arm", "<b>arm</b>");
    browser.await_text(".joints", "<i>slide</i>");
    eventually("overruns to stand out", || browser.value("$('.tasks td.warn') !== null") == true);
    browser.await_text(".tasks tbody", "dawdle");
    assert_eq!(browser.value("document.querySelectorAll('img, b, i, script').length"), 1);

    browser.drag("#stop", 0);
    browser.await_text(".reason", "Stop was pressed on the page");
    assert_eq!(lisp.run("(state s)"), ":stopped");
    browser.assert_no_errors();
}

#[test]
fn stop_gets_past_the_browsers_limit_on_connections() {
    let mut lisp = Lisp::start();
    lisp.run(r#"(dotimes (i 4) (watch (vxw-subscribe s "joint_angles" '(float-vector 6) :rate 1000)))"#);
    lisp.run("(setq silent (start-local-target :sim t :timeout nil))");
    let worker = lisp.run(r#"(vxw silent "getpid" :integer)"#).parse().unwrap();
    let browser = Browser::open(&lisp.watch("s silent"));
    browser.await_text(".state", "IDLE");
    // As four more tabs would, and a fifth whose own stop the silent target never confirms.
    let open = "new Promise(done => (window[`view${n}`] = new EventSource(`events${location.search}`)).onopen = done)";
    browser.value(&format!("Promise.all([1, 2, 3, 4].map(n => {open})).then(() => 0)"));
    let _frozen = Frozen::new(worker);
    browser.value("void fetch(`stop${location.search}`, {method: 'POST'})");
    eventually("the other tab's stop", || lisp.run("(state s)") == ":stopped");
    for _ in 0..3 {
        lisp.run("(vxw-arm s :lease 600)");
        browser.drag("#stop", 0);
        eventually("the stop", || lisp.run("(state s)") == ":stopped");
    }
    browser.await_text("#stop-failure", "no answer yet");
}

#[test]
fn a_silent_host_is_not_shown_as_alive() {
    let mut lisp = Lisp::start();
    let browser = Browser::open(&lisp.watch("s"));
    browser.await_text(".state", "IDLE");
    let host = Pid::from_raw(lisp.child.id() as i32);
    kill(host, Signal::SIGSTOP).unwrap();
    browser.await_text(".state", "UNKNOWN");
    kill(host, Signal::SIGCONT).unwrap();
    browser.await_text(".state", "IDLE");
    drop(lisp);
    browser.await_text("#link-failure", "No news from reus");
    browser.drag("#stop", 0);
    browser.await_text("#stop-failure", "Use the emergency stop");
}
