//! Who gets in, and the three things that they can ask for: the page, its events, and a stop.

use std::io;
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::json;
use subtle::ConstantTimeEq;
use unixio::lock;
use unixio::signal::spawn_deaf;

use super::board::Board;
use super::events;
use super::http::{self, Refusal, Request};

/// Connections that have not shown the token. A new one ends the oldest, so they cannot crowd out a stop.
const MAX_STRANGERS: usize = 32;
/// A browser opens six connections to a server at most, and one must be left for Stop.
const MAX_VIEWERS: usize = 5;
/// A page that takes nothing for this long is dropped. It connects again when it wakes.
const WRITE_TIME: Duration = Duration::from_secs(5);

const SCRIPT: &str = concat!(
    include_str!("../web/dom.js"),
    include_str!("../web/history.js"),
    include_str!("../web/timeline.js"),
    include_str!("../web/plot.js"),
    include_str!("../web/solids.js"),
    include_str!("../web/arm.js"),
    include_str!("../web/target.js"),
    include_str!("../web/main.js"),
);

pub struct Server {
    pub board: Board,
    listener: TcpListener,
    port: u16,
    token: String,
    /// Oldest first.
    visitors: Mutex<Vec<(Arc<TcpStream>, Role)>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Stranger,
    Admitted,
    Viewer,
}

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Page,
    Events,
    Stop,
}

fn secret() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}

impl Server {
    pub fn start() -> io::Result<Arc<Server>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let (port, token) = (listener.local_addr()?.port(), secret()?);
        let server =
            Arc::new(Server { board: Board::new(), listener, port, token, visitors: Mutex::default() });
        let shared = server.clone();
        spawn_deaf("watch-accept", move || shared.accept())?;
        Ok(server)
    }

    pub fn link(&self) -> String {
        format!("http://127.0.0.1:{}/?token={}", self.port, self.token)
    }

    /// For the child of a fork: closes its copies of the sockets, so that they end with the parent.
    pub fn leave_to_parent(self: Arc<Self>) {
        _ = nix::unistd::close(self.listener.as_raw_fd());
        // A thread that the child does not have may hold the lock for ever.
        if let Ok(visitors) = self.visitors.try_lock() {
            visitors.iter().for_each(|(socket, _)| _ = nix::unistd::close(socket.as_raw_fd()));
        }
        std::mem::forget(self);
    }

    fn accept(self: Arc<Self>) {
        for socket in self.listener.incoming() {
            let Ok(socket) = socket.map(Arc::new) else {
                // Out of descriptors, most likely, until something is closed.
                std::thread::sleep(Duration::from_millis(50));
                continue;
            };
            self.enter(&socket);
            let (server, visitor) = (self.clone(), socket.clone());
            let spawned = spawn_deaf("watch-page", move || {
                // A failed write means that the browser has gone, and there is nobody to tell.
                _ = server.serve(&visitor);
                server.forget(&visitor);
            });
            spawned.unwrap_or_else(|_| self.forget(&socket));
        }
    }

    fn enter(&self, socket: &Arc<TcpStream>) {
        let mut visitors = lock(&self.visitors);
        let strangers: Vec<usize> =
            (0..visitors.len()).filter(|at| visitors[*at].1 == Role::Stranger).collect();
        if strangers.len() >= MAX_STRANGERS {
            _ = visitors.remove(strangers[0]).0.shutdown(Shutdown::Both);
        }
        visitors.push((socket.clone(), Role::Stranger));
    }

    fn admit(&self, socket: &Arc<TcpStream>, route: Route) -> Result<Route, Refusal> {
        let mut visitors = lock(&self.visitors);
        let role = if route == Route::Events { Role::Viewer } else { Role::Admitted };
        if role == Role::Viewer && visitors.iter().filter(|it| it.1 == role).count() >= MAX_VIEWERS {
            return Err(Refusal("503 Service Unavailable", "Five pages are in view already. Close one."));
        }
        visitors.iter_mut().filter(|it| Arc::ptr_eq(&it.0, socket)).for_each(|visitor| visitor.1 = role);
        Ok(route)
    }

    fn forget(&self, socket: &Arc<TcpStream>) {
        lock(&self.visitors).retain(|visitor| !Arc::ptr_eq(&visitor.0, socket));
    }

    fn serve(&self, socket: &Arc<TcpStream>) -> io::Result<()> {
        socket.set_write_timeout(Some(WRITE_TIME))?;
        socket.set_nodelay(true)?;
        match Request::read(socket).and_then(|request| self.admit(socket, self.route(&request)?)) {
            Ok(Route::Page) => send_page(socket),
            Ok(Route::Events) => {
                http::begin(socket, "200 OK", "text/event-stream", "")?;
                events::send(&self.board, &**socket)
            }
            Ok(Route::Stop) => {
                let failures = self.board.stop_all();
                let status = if failures.is_empty() { "200 OK" } else { "502 Bad Gateway" };
                let body = json!({ "failures": failures }).to_string();
                http::respond(socket, status, "application/json", "", &body)
            }
            Err(Refusal(status, words)) => {
                http::respond(socket, status, "text/plain", "", &format!("{words}\n"))
            }
        }
    }

    fn route(&self, request: &Request) -> Result<Route, Refusal> {
        const FORBIDDEN: &str = "403 Forbidden";
        // Any other name may be a site's own, pointed at this machine to get round the browser's rules.
        let host = (["127.0.0.1", "localhost"].map(|name| format!("{name}:{}", self.port)).into_iter())
            .find(|ours| matches!(request.headers("host")[..], [host] if host.eq_ignore_ascii_case(ours.as_bytes())))
            .ok_or(Refusal(FORBIDDEN, "Open the link that watch printed, with its own address and port."))?;
        if request.headers("origin").iter().any(|origin| *origin != format!("http://{host}").as_bytes()) {
            return Err(Refusal(FORBIDDEN, "Another site may not use this page."));
        }
        let token = request.parameter("token").unwrap_or_default();
        if !bool::from(token.as_bytes().ct_eq(self.token.as_bytes())) {
            return Err(Refusal(FORBIDDEN, "The token is missing or wrong. (watch) prints the whole link."));
        }
        let (route, method) = match request.path.as_str() {
            "/" => (Route::Page, "GET"),
            "/events" => (Route::Events, "GET"),
            "/stop" => (Route::Stop, "POST"),
            _ => return Err(Refusal("404 Not Found", "There are only /, /events and /stop.")),
        };
        if request.method != method {
            return Err(Refusal("405 Method Not Allowed", "Use GET for / and /events, and POST for /stop."));
        }
        if request.has_body() {
            return Err(Refusal("413 Content Too Large", "A request has no body."));
        }
        Ok(route)
    }
}

/// One document, so that nothing is fetched without the token. The browser runs only its own script.
fn send_page(socket: &TcpStream) -> io::Result<()> {
    let nonce = secret()?;
    let policy = format!(
        "Content-Security-Policy: default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; \
         connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'\r\n"
    );
    let style = format!("<style nonce=\"{nonce}\">\n{}</style>", include_str!("../web/style.css"));
    let script = format!("<script nonce=\"{nonce}\">\n'use strict';\n{SCRIPT}</script>");
    let page = include_str!("../web/index.html")
        .replace("<!-- style -->", &style)
        .replace("<!-- script -->", &script);
    http::respond(socket, "200 OK", "text/html", &policy, &page)
}
