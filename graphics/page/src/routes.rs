//! Who gets in, and the three things that they can ask for: the page, its events, and a stop.

use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode, header};
use axum::middleware::{map_request_with_state, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use axum::{Extension, Router};
use hyper::body::Frame;
use serde_json::json;
use subtle::ConstantTimeEq;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use unixio::signal::spawn_deaf;

use super::events;
use super::server::{Admission, Server};

/// A browser opens six connections to a server at most, and one must be left for Stop.
const MAX_VIEWERS: usize = 5;

pub(super) const COMMON_HEADERS: [(&str, &str); 4] = [
    ("Cache-Control", "no-store"),
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
];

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

/// A status, and words for the person who meets it.
pub(super) struct Refusal(pub StatusCode, pub &'static str);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, format!("{}\n", self.1)).into_response()
    }
}

const EXHAUSTED: Refusal =
    Refusal(StatusCode::SERVICE_UNAVAILABLE, "reus is short of threads or descriptors.");

pub(super) fn secret() -> io::Result<String> {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(format!("{:032x}", u128::from_ne_bytes(bytes)))
}

pub(super) fn router(server: Arc<Server>) -> Router {
    Router::new()
        .route("/", any(page))
        .route("/events", any(view).layer(Extension(Arc::new(Semaphore::new(MAX_VIEWERS)))))
        .route("/stop", any(stop))
        .fallback(async || Refusal(StatusCode::NOT_FOUND, "There are only /, /events and /stop."))
        .layer(map_request_with_state(server.clone(), admit))
        .layer(map_response(async |response: Response| (COMMON_HEADERS, response)))
        .with_state(server)
}

async fn admit(State(server): State<Arc<Server>>, request: Request) -> Result<Request, Refusal> {
    let forbidden = |words| Refusal(StatusCode::FORBIDDEN, words);
    let values = |name| Vec::from_iter(request.headers().get_all(name).iter().map(|value| value.as_bytes()));
    // Any other name may be a site's own, pointed at this machine to get round the browser's rules.
    let host = (["127.0.0.1", "localhost"].map(|name| format!("{name}:{}", server.port)).into_iter())
        .find(|ours| matches!(values(header::HOST)[..], [host] if host.eq_ignore_ascii_case(ours.as_bytes())))
        .ok_or(forbidden("Open the link that watch printed, with its own address and port."))?;
    if values(header::ORIGIN).iter().any(|origin| *origin != format!("http://{host}").as_bytes()) {
        return Err(forbidden("Another site may not use this page."));
    }
    let query = request.uri().query().unwrap_or_default();
    let token = query.split('&').find_map(|pair| pair.strip_prefix("token=")).unwrap_or_default();
    if !bool::from(token.as_bytes().ct_eq(server.token.as_bytes())) {
        return Err(forbidden("The token is missing or wrong. (watch) prints the whole link."));
    }
    request.extensions().get().inspect(|admission: &&Admission| admission.0.store(true, Relaxed));
    Ok(request)
}

/// Axum's own choice of methods would answer HEAD too, and give no reason for a refusal.
fn expect(method: Method, request: Request) -> Result<(), Refusal> {
    if request.method() != method {
        return Err(Refusal(
            StatusCode::METHOD_NOT_ALLOWED,
            "Use GET for / and /events, and POST for /stop.",
        ));
    }
    if !request.body().is_end_stream() {
        return Err(Refusal(StatusCode::PAYLOAD_TOO_LARGE, "A request has no body."));
    }
    Ok(())
}

/// One document, so that nothing is fetched without the token. The browser runs only its own script.
async fn page(request: Request) -> Result<impl IntoResponse, Refusal> {
    expect(Method::GET, request)?;
    let nonce = secret().map_err(|_| EXHAUSTED)?;
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    let style = format!("<style nonce=\"{nonce}\">\n{}</style>", include_str!("../web/style.css"));
    let script = format!("<script nonce=\"{nonce}\">\n'use strict';\n{SCRIPT}</script>");
    let page = include_str!("../web/index.html")
        .replace("<!-- style -->", &style)
        .replace("<!-- script -->", &script);
    Ok(([(header::CONTENT_SECURITY_POLICY, policy)], axum::response::Html(page)))
}

async fn view(
    State(server): State<Arc<Server>>,
    Extension(places): Extension<Arc<Semaphore>>,
    request: Request,
) -> Result<impl IntoResponse, Refusal> {
    expect(Method::GET, request)?;
    let crowded = Refusal(StatusCode::SERVICE_UNAVAILABLE, "Five pages are in view already. Close one.");
    let (_place, (sender, events)) = (places.try_acquire_owned().map_err(|_| crowded)?, mpsc::channel(1));
    let make = move || {
        let mut feed = events::Feed::default();
        while sender.blocking_send(feed.next(&server.board).into()).is_ok() {
            std::thread::sleep(events::PERIOD);
        }
    };
    spawn_deaf("watch-page", make).map_err(|_| EXHAUSTED)?;
    Ok(([(header::CONTENT_TYPE, "text/event-stream; charset=utf-8")], Body::new(Events { events, _place })))
}

struct Events {
    events: mpsc::Receiver<Bytes>,
    _place: OwnedSemaphorePermit,
}

impl HttpBody for Events {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.events.poll_recv(context).map(|event| event.map(|bytes| Ok(Frame::data(bytes))))
    }
}

/// The stop goes on whether or not the browser waits for the answer.
async fn stop(State(server): State<Arc<Server>>, request: Request) -> Result<impl IntoResponse, Refusal> {
    expect(Method::POST, request)?;
    let ((answer, answered), shared) = (oneshot::channel(), server.clone());
    let failures = match spawn_deaf("watch-stop", move || _ = answer.send(shared.board.stop_all())) {
        Ok(()) => answered.await.unwrap_or_else(|_| vec!["an internal fault".into()]),
        // The pages can wait, and the robot cannot.
        Err(_) => server.board.stop_all(),
    };
    let status = if failures.is_empty() { StatusCode::OK } else { StatusCode::BAD_GATEWAY };
    let kind = [(header::CONTENT_TYPE, "application/json; charset=utf-8")];
    Ok((status, kind, json!({ "failures": failures }).to_string()))
}
