//! Serves a host that the target has no room for. It may stop the target and see its state, and no more.

use std::io;
use std::sync::mpsc::channel;
use std::time::Duration;

use vxws_protocol::v2::{Failure, FailureCode, Request, Response};

use super::Worker;
use super::peer::Peer;
use super::reserve::Seat;
use crate::sys::monotonic;

/// After this long without a request, the connection is closed. A host connects again for its next one.
const IDLE: Duration = Duration::from_secs(2);
/// How long it keeps its seat from others, for its next request to come.
const PAUSE: Duration = Duration::from_millis(150);

/// `shortage` says what the target has run out of.
pub fn serve(worker: &Worker, mut peer: Peer, shortage: &str, seat: &Seat) -> io::Result<()> {
    let refusal = format!("{shortage}; until then, this connection can only stop the target");
    let refusal = Response::Failed(Failure::new(FailureCode::Limit, refusal));
    loop {
        seat.keep_for(PAUSE);
        peer.set_probation(Some(IDLE));
        let Ok((id, request)) = peer.next_short_request() else { return Ok(()) };
        let response = match request {
            Some(Request::Status) => Response::Status(worker.status(peer.id, None)),
            Some(Request::Clock) => Response::Clock { time: monotonic().as_nanos() as u64 },
            Some(Request::Stop { only_if_in_control: true, .. }) => Response::Done,
            Some(Request::Stop { reason, .. }) => {
                seat.keep_for(worker.config.stop_timeout);
                let (done, returned) = channel();
                let requested = worker.stop_for(&peer.name, &reason, move || _ = done.send(()));
                requested.map(|()| _ = returned.recv()).map_or_else(Response::Failed, |()| Response::Done)
            }
            _ => refusal.clone(),
        };
        _ = response.encode(id, peer.outbox.buffer());
        peer.send_all()?;
        if response == refusal {
            // Its next request connects again, and may find room.
            peer.part();
            return Ok(());
        }
    }
}
