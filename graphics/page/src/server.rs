//! The listener, and the one thread that serves every connection on tokio.
//!
//! That thread only moves bytes, a little at a time. Events are made on a thread for each page in view, and a stop
//! has a thread of its own, so that a request for one is read and carried out whatever else is going on.

use std::collections::VecDeque;
use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;
use unixio::lock;
use unixio::signal::spawn_deaf;

use super::board::Board;
use super::{connection, routes};

/// Connections that have not shown the token. A new one ends the oldest, so they cannot crowd out a stop.
const MAX_STRANGERS: usize = 32;

pub struct Server {
    pub board: Board,
    pub(crate) port: u16,
    pub(crate) token: String,
    listener: RawFd,
    visitors: Mutex<Vec<RawFd>>,
}

/// Each request has its connection's, which the routes set once it has shown the token.
#[derive(Clone, Default)]
pub(crate) struct Admission(pub Arc<AtomicBool>);

/// A connection, which is among the server's visitors for as long as it is open.
struct Visitor {
    socket: TcpStream,
    server: Arc<Server>,
}

impl Drop for Visitor {
    fn drop(&mut self) {
        lock(&self.server.visitors).retain(|&number| number != self.socket.as_raw_fd());
    }
}

impl Server {
    pub fn start() -> io::Result<Arc<Server>> {
        // It looks for new input after every task, and not only after dozens of them.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().event_interval(1).build()?;
        let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        listener.set_nonblocking(true)?;
        let (port, number, visitors) =
            (listener.local_addr()?.port(), listener.as_raw_fd(), Mutex::default());
        let listener = runtime.block_on(async { TcpListener::from_std(listener) })?;
        let server = Arc::new(Server {
            board: Board::new(),
            port,
            token: routes::secret()?,
            listener: number,
            visitors,
        });
        let shared = server.clone();
        spawn_deaf("watch-server", move || runtime.block_on(shared.accept(listener)))?;
        Ok(server)
    }

    pub fn link(&self) -> String {
        format!("http://127.0.0.1:{}/?token={}", self.port, self.token)
    }

    /// For the child of a fork: closes its copies of the sockets, so that they end with the parent.
    pub fn leave_to_parent(self: Arc<Self>) {
        _ = nix::unistd::close(self.listener);
        // A thread that the child does not have may hold the lock for ever.
        if let Ok(visitors) = self.visitors.try_lock() {
            visitors.iter().for_each(|&number| _ = nix::unistd::close(number));
        }
        std::mem::forget(self);
    }

    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let router = routes::router(self.clone());
        let mut strangers = VecDeque::<(AbortHandle, Admission)>::new();
        loop {
            let Ok((socket, _)) = listener.accept().await else {
                // Out of descriptors, most likely, until something is closed.
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            strangers.retain(|(task, admission)| !task.is_finished() && !admission.0.load(Relaxed));
            if strangers.len() >= MAX_STRANGERS {
                strangers.pop_front().inspect(|(oldest, _)| oldest.abort());
            }
            lock(&self.visitors).push(socket.as_raw_fd());
            let (mut visitor, admission) = (Visitor { socket, server: self.clone() }, Admission::default());
            let (router, shown) = (router.clone(), admission.clone());
            // A failure means that the browser has gone, and there is nobody to tell.
            let task =
                tokio::spawn(async move { _ = connection::serve(&mut visitor.socket, router, shown).await });
            strangers.push_back((task.abort_handle(), admission));
            // Its request is read before a flood of others can end it.
            tokio::task::yield_now().await;
        }
    }
}
