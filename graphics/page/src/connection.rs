//! One request on one socket, with limits on the size of its head and on how long each side may take.

use std::io;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use hyper::rt::ReadBufCursor;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep, timeout};
use tower_service::Service;

use super::routes::{COMMON_HEADERS, Refusal};
use super::server::Admission;

const MAX_HEAD: usize = 32 << 10;
const MAX_HEADERS: usize = 64;
const HEAD_TIME: Duration = Duration::from_secs(5);
/// A page that takes nothing for this long is dropped. It connects again when it wakes.
const WRITE_TIME: Duration = Duration::from_secs(5);
const LINGER: Duration = Duration::from_secs(1);
/// The most that one connection writes before the others have their turn.
const TURN: usize = 64 << 10;

pub(super) async fn serve(socket: &mut TcpStream, router: Router, admission: Admission) -> io::Result<()> {
    socket.set_nodelay(true)?;
    let has_request = AtomicBool::new(false);
    let service = hyper::service::service_fn(|mut request| {
        has_request.store(true, Relaxed);
        request.extensions_mut().insert(admission.clone());
        router.clone().call(request)
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.keep_alive(false).half_close(true).title_case_headers(true).auto_date_header(false);
    // Without `writev`, hyper would copy a large event in one piece.
    http.max_headers(MAX_HEADERS).max_buf_size(MAX_HEAD).header_read_timeout(None).writev(true);
    let link = Link { socket, has_request: &has_request, room: MAX_HEAD, stall: None, must_yield: false };
    let outcome = {
        let mut exchange = pin!(http.serve_connection(link, service));
        match timeout(HEAD_TIME, &mut exchange).await {
            Err(_) if has_request.load(Relaxed) => Some(exchange.await),
            outcome => outcome.ok(),
        }
    };
    match (has_request.load(Relaxed), outcome.and_then(Result::err)) {
        (true, None) => {}
        (true, Some(error)) => return Err(io::Error::other(error)),
        (false, error) => socket.write_all(refusal_of_head(error).as_bytes()).await?,
    }
    socket.shutdown().await?;
    // Closing with input unread would reset the connection, and could discard the response.
    timeout(LINGER, tokio::io::copy(socket, &mut tokio::io::sink())).await?.map(drop)
}

/// The whole response to a head that never became a request.
fn refusal_of_head(error: Option<hyper::Error>) -> String {
    let Refusal(status, words) = match error {
        Some(error) if error.is_parse_too_large() => {
            Refusal(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "A request may have 64 headers and 32 KiB.")
        }
        Some(error) if error.is_parse() => Refusal(StatusCode::BAD_REQUEST, "That is not an HTTP/1 request."),
        _ => Refusal(StatusCode::REQUEST_TIMEOUT, "A request must arrive within five seconds."),
    };
    let headers: String = COMMON_HEADERS.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; charset=utf-8\r\nConnection: close\r\n{headers}\
         Content-Length: {}\r\n\r\n{words}\n",
        words.len() + 1
    )
}

/// The socket as hyper sees it.
struct Link<'a> {
    socket: &'a mut TcpStream,
    has_request: &'a AtomicBool,
    /// How much more of the head may be read.
    room: usize,
    /// Runs while the other side takes nothing.
    stall: Option<Pin<Box<Sleep>>>,
    must_yield: bool,
}

impl hyper::rt::Read for Link<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        mut into: ReadBufCursor,
    ) -> Poll<io::Result<()>> {
        let mut bytes = [0; 4096];
        let most = bytes.len().min(into.remaining()).min(self.room);
        let mut buffer = ReadBuf::new(&mut bytes[..most]);
        ready!(Pin::new(&mut *self.socket).poll_read(context, &mut buffer))?;
        self.room -= buffer.filled().len();
        into.put_slice(buffer.filled());
        Poll::Ready(Ok(()))
    }
}

impl hyper::rt::Write for Link<'_> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        // Hyper's own refusal of a bad head gives no reason, so ours is sent in its place.
        if !self.has_request.load(Relaxed) {
            return Poll::Ready(Ok(bytes.len()));
        }
        if std::mem::take(&mut self.must_yield) {
            context.waker().wake_by_ref();
            return Poll::Pending;
        }
        let written = Pin::new(&mut *self.socket).poll_write(context, &bytes[..bytes.len().min(TURN)]);
        if written.is_ready() {
            (self.stall, self.must_yield) = (None, bytes.len() > TURN);
            return written;
        }
        ready!(self.stall.get_or_insert_with(|| Box::pin(sleep(WRITE_TIME))).as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// [`serve`] does it, after any refusal.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
