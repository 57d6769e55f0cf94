//! As much of HTTP/1.1 as the page needs: one request on each connection, without a body.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::{Duration, Instant};

const MAX_HEAD: usize = 32 << 10;
const MAX_HEADERS: usize = 64;
const HEAD_TIME: Duration = Duration::from_secs(5);
const LINGER: Duration = Duration::from_secs(1);

pub(super) struct Request {
    pub method: String,
    pub path: String,
    query: String,
    headers: Vec<(String, Vec<u8>)>,
}

/// A status line, and words for the person who meets it.
pub(super) struct Refusal(pub &'static str, pub &'static str);

impl Request {
    pub fn read(socket: &TcpStream) -> Result<Request, Refusal> {
        const TOO_LARGE: Refusal =
            Refusal("431 Request Header Fields Too Large", "A request may have 64 headers and 32 KiB.");
        let (mut bytes, mut length, deadline) = (vec![0; MAX_HEAD], 0, Instant::now() + HEAD_TIME);
        while length < MAX_HEAD {
            length += read_by(socket, &mut bytes[length..], deadline)
                .ok_or(Refusal("408 Request Timeout", "A request must arrive within five seconds."))?;
            let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
            let mut head = httparse::Request::new(&mut headers);
            match head.parse(&bytes[..length]) {
                Ok(httparse::Status::Partial) => {}
                Ok(httparse::Status::Complete(_)) => return Ok(Request::from_head(&head)),
                Err(httparse::Error::TooManyHeaders) => break,
                Err(_) => return Err(Refusal("400 Bad Request", "That is not an HTTP/1 request.")),
            }
        }
        Err(TOO_LARGE)
    }

    fn from_head(head: &httparse::Request) -> Request {
        let target = head.path.unwrap_or_default();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        Request {
            method: head.method.unwrap_or_default().into(),
            path: path.into(),
            query: query.into(),
            headers: head.headers.iter().map(|it| (it.name.to_ascii_lowercase(), it.value.into())).collect(),
        }
    }

    /// The value of each header called `name`, which is in lower case.
    pub fn headers(&self, name: &str) -> Vec<&[u8]> {
        self.headers.iter().filter(|header| header.0 == name).map(|header| &header.1[..]).collect()
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
    }

    pub fn has_body(&self) -> bool {
        !self.headers("transfer-encoding").is_empty()
            || self.headers("content-length").iter().any(|length| *length != b"0")
    }
}

/// `None` at the deadline or the end.
fn read_by(mut socket: &TcpStream, buffer: &mut [u8], deadline: Instant) -> Option<usize> {
    loop {
        socket.set_read_timeout(Some(deadline.checked_duration_since(Instant::now())?)).ok()?;
        match socket.read(buffer) {
            // Ctrl-Z and `fg` interrupt a read that has a timeout, even with every signal blocked.
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome.ok().filter(|count| *count > 0),
        }
    }
}

/// Starts a response whose body lasts until the connection ends. Each of `headers` ends its line.
pub(super) fn begin(mut socket: &TcpStream, status: &str, kind: &str, headers: &str) -> io::Result<()> {
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}; charset=utf-8\r\nConnection: close\r\n\
         Cache-Control: no-store\r\nReferrer-Policy: same-origin\r\nX-Content-Type-Options: nosniff\r\n\
         Cross-Origin-Resource-Policy: same-origin\r\n{headers}\r\n"
    );
    socket.write_all(head.as_bytes())
}

pub(super) fn respond(
    mut socket: &TcpStream,
    status: &str,
    kind: &str,
    headers: &str,
    body: &str,
) -> io::Result<()> {
    begin(socket, status, kind, &format!("{headers}Content-Length: {}\r\n", body.len()))?;
    socket.write_all(body.as_bytes())?;
    socket.shutdown(Shutdown::Write)?;
    // Closing with input unread would reset the connection, and could discard the response.
    let deadline = Instant::now() + LINGER;
    while read_by(socket, &mut [0; 4096], deadline).is_some() {}
    Ok(())
}
