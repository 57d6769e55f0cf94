//! A running `reus` with the simulated arm, and an HTTP client for its page.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use reus_tests::{PATIENCE, repository, reus};
use serde_json::{Value as Json, json};

/// One task emits a topic, and the other overruns each of its cycles.
pub const G_PROGRAM: &str = r#"
    (defun void beat () (periodically 0.01 (emit "<img src=x>" 0.25)))
    (defun void dawdle () (periodically 0.01 (sleep 0.05)))
    (defun void start () (task beat) (task dawdle))"#;

/// Its variable `s` is a connection to the simulated arm.
pub struct Lisp {
    pub child: Child,
    /// Lines of output that were not answers.
    pub printed: Vec<String>,
    lines: Receiver<String>,
    folder: tempfile::TempDir,
}

impl Lisp {
    pub fn start() -> Lisp {
        let folder = tempfile::tempdir().unwrap();
        let mut command = reus(folder.path());
        command.arg(repository().join("tests/tests/watch/session.l"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let ((sender, lines), output) = (channel(), BufReader::new(child.stdout.take().unwrap()));
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        let mut lisp = Lisp { child, printed: Vec::new(), lines, folder };
        lisp.run("(setq s (start-local-target :sim t :timeout 120 :stop-timeout 60))");
        lisp
    }

    pub fn send(&mut self, form: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{form}").unwrap();
    }

    /// The printed value of `form`, or `error: ` and the message.
    #[track_caller]
    pub fn eval(&mut self, form: &str) -> String {
        self.send(form);
        loop {
            let line = self.lines.recv_timeout(PATIENCE).expect("reus answers");
            match line.strip_prefix("= ") {
                Some(answer) => return answer.into(),
                None => self.printed.push(line),
            }
        }
    }

    #[track_caller]
    pub fn run(&mut self, form: &str) -> String {
        let answer = self.eval(form);
        assert!(!answer.starts_with("error: "), "{form}: {answer}");
        answer
    }

    #[track_caller]
    pub fn watch(&mut self, things: &str) -> Page {
        Page::at(self.run(&format!("(watch {things})")).trim_matches('"'))
    }

    #[track_caller]
    pub fn start_g(&mut self, program: &str) {
        std::fs::write(self.folder.path().join("program.g"), program).unwrap();
        self.run(r#"(progn (g-load "program.g") (vxw s "start" :auto))"#);
    }
}

impl Drop for Lisp {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// A process of the test's own that is suspended until this is dropped.
pub struct Frozen(Pid);

impl Frozen {
    pub fn new(process: i32) -> Frozen {
        kill(Pid::from_raw(process), Signal::SIGSTOP).unwrap();
        Frozen(Pid::from_raw(process))
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        _ = kill(self.0, Signal::SIGCONT);
    }
}

#[derive(Debug, PartialEq)]
pub struct Page {
    pub link: String,
    pub port: u16,
    pub token: String,
}

impl Page {
    pub fn at(link: &str) -> Page {
        let (port, token) = link.strip_prefix("http://127.0.0.1:").unwrap().split_once("/?token=").unwrap();
        Page { link: link.into(), port: port.parse().unwrap(), token: token.into() }
    }

    /// Sends `head`, in which PORT and TOKEN stand for the page's own, and `|` ends a line.
    pub fn open(&self, head: &str) -> Response {
        let head = head.replace("PORT", &self.port.to_string()).replace("TOKEN", &self.token);
        Response::to(self.port, &format!("{head}||").replace('|', "\r\n"))
    }

    pub fn request(&self, method: &str, path: &str) -> Response {
        self.open(&format!("{method} {path}?token=TOKEN HTTP/1.1|Host: 127.0.0.1:PORT"))
    }

    /// Makes a request, and waits for no answer.
    pub fn send(&self, method: &str, path: &str) -> TcpStream {
        let (Page { port, token, .. }, mut socket) =
            (self, TcpStream::connect(("127.0.0.1", self.port)).unwrap());
        write!(socket, "{method} {path}?token={token} HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\n\r\n").unwrap();
        socket
    }

    pub fn view(&self) -> View {
        let response = self.request("GET", "/events");
        assert_eq!(response.status, 200);
        View { response, shown: json!({}) }
    }
}

pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    reader: BufReader<TcpStream>,
}

impl Response {
    pub fn to(port: u16, request: &str) -> Response {
        let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(request.as_bytes()).unwrap();
        let (mut reader, mut head) = (BufReader::new(socket), String::new());
        while reader.read_line(&mut head).unwrap() > 2 {}
        Response {
            status: head.split(' ').nth(1).unwrap().parse().unwrap(),
            head: head.to_lowercase(),
            reader,
        }
    }

    pub fn body(mut self) -> String {
        let length = self.head.lines().find_map(|line| line.strip_prefix("content-length:")).unwrap();
        let mut body = vec![0; length.trim().parse().unwrap()];
        self.reader.read_exact(&mut body).unwrap();
        String::from_utf8(body).unwrap()
    }
}

/// What a browser knows from the events: the latest of each part, and each plot's `rows` so far.
pub struct View {
    response: Response,
    pub shown: Json,
}

impl View {
    #[track_caller]
    pub fn until(&mut self, what: &str, holds: impl Fn(&Json) -> bool) -> &Json {
        let deadline = Instant::now() + PATIENCE / 3;
        while !holds(&self.shown) {
            assert!(
                Instant::now() < deadline,
                "gave up waiting for {what}: {:.3000}",
                self.shown.to_string()
            );
            let mut line = String::new();
            assert_ne!(self.response.reader.read_line(&mut line).unwrap(), 0, "the events ended");
            let Some(event) = line.strip_prefix("data: ") else { continue };
            let Ok(Json::Object(event)) = serde_json::from_str(event) else {
                panic!("not an object: {event}")
            };
            for (id, rows) in event["samples"].as_object().unwrap() {
                match &mut self.shown["rows"][id] {
                    Json::Array(earlier) => earlier.extend_from_slice(rows.as_array().unwrap()),
                    none => *none = rows.clone(),
                }
            }
            self.shown.as_object_mut().unwrap().extend(event);
        }
        &self.shown
    }
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE / 3;
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
